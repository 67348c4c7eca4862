"""Bias and coverage of Popan: ``python -m tests.studies.popan [runs]``.

It prints the tables of docs/popan.md and docs/colonies.md.
"""

import sys
import warnings

import numpy as np
from scipy.stats import gamma

from skpop import AICSelector, Popan
from skpop.colony import code_histories, lognormal_interval
from skpop.datasets import make_histories
from skpop.exceptions import SkpopWarning

FOUR_MODELS = {"survival": ["~ 1", "~ time"], "detection": ["~ 1", "~ time"]}
WEEKS = np.resize([3 / 7, 4 / 7], 29)
# A surge of nests, then a long tail. The first photograph is taken a week into it.
STARTS = np.diff(gamma.cdf(1 + np.append(0, np.cumsum(WEEKS)), 2.5, scale=2), prepend=0)


def colony(seed, n_nests, survival, detection):
    return make_histories(
        n_animals=n_nests,
        n_occasions=30,
        survival=survival,
        detection=detection,
        entry=STARTS,
        intervals=WEEKS,
        random_state=seed,
    ).y


def averaged(y):
    return AICSelector(Popan(intervals=WEEKS), FOUR_MODELS, c_hat="estimate").fit(
        None, y
    )


def summarise(tables, truth):
    """Return the mean estimate, the coverage and the runs with no estimate."""
    estimate, _, lower, upper = np.transpose(tables)
    covered = (lower <= truth) & (truth <= upper) & ~np.isnan(estimate)
    return (
        f"{np.nanmean(estimate):.0f}",
        f"{covered.mean():.1%}",
        np.isnan(estimate).sum(),
    )


def total(model):
    return model.estimate("total").to_numpy()[0]


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)).replace("%", " %") + " |", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")


def single_models(runs):
    print_header("Simulated", "Fitted", "Mean N*", "Coverage", "No estimate")
    by_time = {"survival": "~ time", "detection": "~ time"}
    conditional = {"detection": "~ mass", "likelihood": "conditional"}
    for simulated, design, fitted, options in [
        ("detection 0.5", {}, "default", {}),
        ("detection 0.5", {}, "all rates by time", by_time),
        ("detection 0.2", {"detection": 0.2}, "default", {}),
        ("detection 0.9", {"detection": 0.9}, "default", {}),
        ("10% lost on capture", {"losses": 0.1}, "default", {}),
        ("detection rises with mass", {"mass_effect": 1}, "default", {}),
        (
            "detection rises with mass",
            {"mass_effect": 1},
            "conditional, `~ mass`",
            conditional,
        ),
    ]:
        studies = (make_histories(**design, random_state=seed) for seed in range(runs))
        tables = [total(Popan(**options).fit(s.X, s.y)) for s in studies]
        print_row(simulated, fitted, *summarise(tables, 600))


def colonies(runs):
    print_header(
        *("Nests", "Weekly survival", "Detection", "Mean N*", "Coverage"),
        *("No estimate", "Coverage of the paper's interval"),
        "Mean N*, coded from photographs",
    )
    for design in [(500, 0.8, 0.8), (500, 0.7, 0.95), (250, 0.85, 0.6)]:
        ours, papers, coded = [], [], []
        for seed in range(runs):
            y = colony(seed, *design)
            ours.append(total(averaged(y)))
            papers.append([*ours[-1][:2], *lognormal_interval(*ours[-1][:2], len(y))])
            if seed < runs // 4:
                coded.append(total(averaged(code_histories(y))))
        n = design[0]
        print_row(
            *design,
            *summarise(ours, n),
            summarise(papers, n)[1],
            summarise(coded, n)[0],
        )


if __name__ == "__main__":
    # A run with no estimate is counted, and counts as not covered.
    warnings.simplefilter("ignore", SkpopWarning)
    n_runs = int(sys.argv[1]) if sys.argv[1:] else 400
    single_models(n_runs)
    colonies(n_runs)
