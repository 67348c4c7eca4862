"""
Birds from repeated counts
==========================

The analysis of Kéry, Royle & Schmid (2005), for three simulated species: rank the
models, test and bootstrap the best, and report what their Table 1 does.
"""

import matplotlib.pyplot as plt
import pandas as pd

import skpop
from skpop import plotting
from skpop.datasets import make_counts
from skpop.model_selection import all_subsets

surveys = {
    "Scarce, easy": make_counts(abundance=0.6, detection=0.7, random_state=1),
    "Common, shy": make_counts(abundance=6, detection=0.35, random_state=2),
    "Patchy": make_counts(mixture="negative_binomial", size=1.5, random_state=3),
}
grid = {
    "abundance": all_subsets("~ forest + elev + I(elev**2)"),
    "detection": all_subsets("~ date + I(date**2)"),
    "mixture": ["poisson", "negative_binomial"],
}
mid_season = pd.DataFrame({"date": [140]})

# %%
# Table 1
# -------
# The total and the density are averaged over the 36 models. The first interval is for
# the birds that were there. The bootstrap's also redraws the population.


def with_interval(table, digits=0):
    estimate, _, lower, upper = table.iloc[0]
    return f"{estimate:.{digits}f} ({lower:.{digits}f}–{upper:.{digits}f})"


rows = {}
for species, survey in surveys.items():
    search = skpop.AICSelector(skpop.NMixture(), grid, criterion="aic")
    best = search.fit(survey.X, survey.y).best_estimator_
    test = skpop.goodness_of_fit(best, random_state=0)
    resamples = skpop.bootstrap(best, random_state=0)
    overall = search.estimate("overall_detection", mid_season)
    rows[species] = {
        "Best mixture": best.mixture,
        "AIC": f"{best.aic_:.1f}",
        "Fit P": f"{test.p_value:.2f}",
        "Seen": f"{survey.y.max(axis=1).sum():.0f}",
        "Total, averaged": with_interval(search.estimate("total")),
        "Total, bootstrap": with_interval(resamples.estimate("total")),
        "True total": survey.truth.total,
        "Birds per site": with_interval(search.estimate("mean_abundance"), 2),
        "Overall detection": with_interval(overall, 2),
    }
print(pd.DataFrame(rows).to_string())

# %%
# The last species
# ----------------

plotting.plot_weights(search, top=5)

# %%

figure, axes = plt.subplots(2, 2, figsize=(9, 7), layout="constrained")
plotting.plot_effect(search, "elev", unit="m", ax=axes[0, 0])
plotting.plot_effect(search, "date", unit="day of the year", ax=axes[0, 1])
plotting.plot_fit_test(test, ax=axes[1, 0])
plotting.plot_residuals(best, ax=axes[1, 1])
plt.show()
