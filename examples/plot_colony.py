"""
Nests started in a colony, from aerial photographs
==================================================

Egrets nest over several months, so no one count sees all of their nests. This
example follows Williams, Frederick & Nichols (2011) on a simulated colony that is
photographed twice a week, 30 times.
"""

# %%
# The colony
# ----------
# 500 nests are started: a surge, then a long tail. Each lasts a week with a chance of
# 0.8. Some take over the place of a nest that has gone, and now and then a bird at
# rest looks like a nest. An observer sees an active nest on 80 % of the photographs.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import gamma

from skpop import AICSelector, Popan, colony, goodness_of_fit
from skpop.datasets import make_histories
from skpop.plotting import plot_estimates

rng = np.random.default_rng(0)
weeks = np.resize([3 / 7, 4 / 7], 29)  # Mondays and Thursdays
starts = np.diff(gamma.cdf(1 + np.append(0, weeks.cumsum()), 2.5, scale=2), prepend=0)


def simulate_places(n_nests):
    """Return whether each place holds an active nest on each occasion."""
    study = make_histories(
        n_animals=n_nests,
        n_occasions=30,
        survival=0.8,
        entry=starts,
        intervals=weeks,
        random_state=rng,
    )
    places = np.array(sorted(study.truth.present.to_numpy(), key=np.argmax))
    for nest in places:
        recently = places[:, max(nest.argmax() - 4, 0) :].any(axis=1)
        vacant = np.flatnonzero(places.any(axis=1) & ~recently)
        if len(vacant) and rng.random() < 0.3:
            places[vacant[0]] |= nest
            nest[:] = False
    return places[places.any(axis=1)]


def read_photographs(active, detection=0.8, overlooked=0.0):
    """Return one observer's table of places by photographs."""
    noticed = active[rng.random(len(active)) >= overlooked]
    nests = noticed & (rng.random(noticed.shape) < detection)
    resting = np.eye(30, dtype=bool)[rng.integers(30, size=len(active) // 50)]
    return np.vstack([nests, resting]).astype(int)


active = simulate_places(500)
sightings = read_photographs(active)
peak_count = sightings.sum(axis=0).max()
print(f"{len(sightings)} places, and a peak count of {peak_count}")

# %%
# Histories, four models and their fit
# ------------------------------------
# Four blank photographs in a row end a nest, and each nest's first sighting is
# dropped. Survival and detection are each constant or vary by occasion. RELEASE's
# tests give ĉ, which turns AICc into QAICc.


def analyse(sightings, drop_first=True):
    histories = colony.code_histories(sightings, drop_first=drop_first)
    grid = {"survival": ["~ 1", "~ time"], "detection": ["~ 1", "~ time"]}
    search = AICSelector(Popan(intervals=weeks), grid, c_hat="estimate")
    return search.fit(None, histories)


search = analyse(sightings)
tests = goodness_of_fit(search)
print(tests.table.groupby("component")[["statistic", "df"]].sum().round(1))
print(f"c-hat {tests.c_hat:.2f}, used as {search.c_hat_:.2f}")
print(search.results_[["survival", "detection", "qaicc", "weight"]].round(2))

# %%
# Nests started, and their ratio to the peak count
# ------------------------------------------------

started = search.estimate("total")
print(started.round())
print(colony.peak_ratio(started, peak_count).round(2))

# %%
# What dropping first sightings costs
# -----------------------------------
# It removes the birds at rest, but also every nest that was seen just once. The
# interval does not allow for that, so the estimate is a conservative one.

kept = analyse(sightings, drop_first=False)
both = {"first dropped": started, "first kept": kept.estimate("total")}
both = pd.concat(both).droplevel(1)
print(both.round())
print(f"Dropping lowers N* by {1 - both.iat[0, 0] / both.iat[1, 0]:.0%}")

# %%
# The spread between observers
# ----------------------------
# Two more people read the same photographs. The model makes up for the one who misses
# nests more often, but not for the one who never notices 15 % of the places.

observers = {
    "observer 1": started,
    "observer 2": analyse(read_photographs(active, detection=0.65)).estimate("total"),
    "observer 3": analyse(read_photographs(active, overlooked=0.15)).estimate("total"),
}
observers = pd.concat(observers).droplevel(1)
print(observers.round())
departures = observers["estimate"] / observers["estimate"].mean() - 1
print(f"Mean departure from their mean: {departures.abs().mean():.0%}")

# %%
# A colony too large to follow
# ----------------------------
# Three samples are followed in a colony of 6,000 nests. Their mean ratio of N* to the
# count at the colony's peak scales that peak count up.

samples = [read_photographs(simulate_places(n)) for n in (300, 400, 500)]
rest = sum(read_photographs(simulate_places(480)).sum(axis=0) for _ in range(10))
counts = rest + sum(sample.sum(axis=0) for sample in samples)
whole = colony.extrapolate(
    sizes=[analyse(sample) for sample in samples],
    raw_counts=[sample[:, counts.argmax()].sum() for sample in samples],
    peak_count=counts.max(),
)
print(f"Peak count {counts.max()}")
print(whole.round())

# %%
# The picture
# -----------
# Even the number of nests active at the peak is far below the number started.

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
plot_estimates(kept, "abundance", ax=left)
left.set(title="Active nests, first sightings kept", ylabel="Nests")

table = pd.concat([both.loc[["first kept"]], observers])[::-1]
errors = table["estimate"] - table["lower"], table["upper"] - table["estimate"]
labels = [n if n == "first kept" else f"first dropped, {n}" for n in table.index]
right.errorbar(table["estimate"], labels, xerr=errors, fmt="o")
right.axvline(500, color="black", label="Truth")
right.axvline(peak_count, color="grey", linestyle="--", label="Peak count")
right.set(title="Nests started", xlabel="N* with its 95 % interval", xlim=(0, None))
right.legend()
plt.show()
