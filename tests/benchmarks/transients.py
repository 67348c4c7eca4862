"""TransientJackknife's speed and memory: ``python -m tests.benchmarks.transients``.

No public program fits this model, so the baseline is the tests' plain likelihood.
"""

import warnings

import numpy as np

from skpop import TransientJackknife
from skpop.datasets import make_robust_design
from skpop.exceptions import IdentifiabilityWarning
from tests.benchmarks.harness import compare_speed, peak_megabytes, seconds
from tests.transients import plain

SCHEME_MODELS = {
    "the default model": {},
    "every rate by year": {"survival": "~ time", "detection": "~ status + time"},
    "detection by site": {"detection": "~ site"},
    "survival by wing length": {"survival": "~ wing"},
}


def scenario_one():
    """Mean times over ten studies, each timed in turn by skpop and the baseline."""
    ours, whole_fit, search, intervals = np.mean(
        [time_study(make_robust_design(random_state=seed).y) for seed in range(10)], 0
    )
    what = "Scenario 1 with its intervals"
    peer = "the plain likelihood under scipy.optimize.minimize"
    compare_speed(what, ours, f"{peer}, from y", whole_fit, target=10)
    compare_speed(what, ours, "the call to minimize alone", search)
    compare_speed(what, ours, "the plain fit with its errors", whole_fit + intervals)


def time_study(y):
    def ours():
        model = TransientJackknife().fit(None, y)
        return model.log_likelihood_, model.estimate("abundance")

    def errors():
        influence = plain.influences(rates, animals)
        weights = plain.jackknife_weights(4, 3)
        return [plain.size(rates, influence, animals, t, weights) for t in range(3)]

    animals = plain.classify(y, [4] * 4)
    rates, log_likelihood = plain.fit(animals, 5)
    assert abs(ours()[0] - log_likelihood) < 1e-3
    return [
        seconds(ours, 30),
        seconds(lambda: plain.fit(plain.classify(y, [4] * 4), 5), 3),
        seconds(lambda: plain.fit(animals, 5), 3),
        seconds(errors, 3),
    ]


def scheme(n_sites):
    """20 years of 12 visits, with about 400 birds a site and y as floats."""
    study = make_robust_design(
        n_sites=n_sites,
        n_periods=20,
        n_visits=12,
        n_residents=32,
        n_transients=11,
        random_state=0,
    )
    wing = np.random.default_rng(0).normal(72, 2, len(study.X)).round(1)
    return study.X.assign(wing=wing), study.y.astype(float)


def national_scheme():
    tenth, whole = scheme(50), scheme(500)
    given = sum(table.memory_usage(deep=True).sum() for table in whole) / 1e6
    print(f"National scheme: {len(whole[1]):,} birds; X and y take {given:,.0f} MB")
    for name, formulas in SCHEME_MODELS.items():
        model = TransientJackknife(groups="site", **formulas)

        def analyse(data, model=model):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", IdentifiabilityWarning)
                model.fit(*data).estimate("abundance")
            assert model.converged_

        small = seconds(lambda: analyse(tenth), 5)
        large = seconds(lambda: analyse(whole), 3)
        peak = given + peak_megabytes(lambda: analyse(whole))
        goals = ("", "") if formulas else (" (target 12x)", " (target 2,000 MB)")
        print(
            f"  {name}: {large:.2f} s, {large / small:.1f}x a tenth of it{goals[0]}; "
            f"{peak:,.0f} MB with the data{goals[1]}",
            flush=True,
        )


if __name__ == "__main__":
    scenario_one()
    national_scheme()
