"""The likelihood and the sizes, against sums over every history and every life."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from skpop import ResidentAbundance
from skpop._fit.parameters import coefficient_labels, coefficient_map
from skpop._fit.rates import Rates
from skpop.datasets import make_residents
from skpop.residents import _chances, _checks, _likelihood, _sizes
from tests.residents import plain
from tests.support import finite_differences

PERIOD = np.repeat(np.arange(4), [3, 2, 1, 3])
DAYS = np.array([1, 2, 5, 1, 4, 1, 1, 3, 4])
INTERVALS = np.array([1, 2, 0.5])
# Two sites are alike. One starts late, one skips a period and a visit, one ends early.
MISSED = {"S1": [], "S2": [], "S3": [0, 1, 2], "S4": [1, 3, 4], "S5": [6, 7, 8]}
COVER = {"S1": 0.0, "S2": 0.0, "S3": 1.0, "S4": -1.0, "S5": 0.5}
EFFORT = np.array([1, 2, 0, 1, 1, 3, 2, 0, 1.0])
RAIN = np.array([0.3, -1, 1, 0])
VARIANTS = [
    (None, None, "effort"),
    ("normal", 3, "effort"),
    (2, 2, "rain"),
    ("normal", np.inf, "cover"),
    (None, 3, "cover"),
]


@cache
def data():
    options = {"n_residents": 40, "n_transients": 8, "n_periods": 4, "n_visits": 3}
    study = make_residents(n_sites=5, **options, random_state=0)
    y = study.y.iloc[:, [0, 1, 2, 3, 4, 6, 9, 10, 11]].astype(float)
    y.columns = pd.MultiIndex.from_arrays([PERIOD + 1, DAYS])
    for site, visits in MISSED.items():
        y.iloc[(study.X["site"] == site).to_numpy(), visits] = np.nan
    X = study.X.assign(
        cover=study.X["site"].map(COVER),
        **{f"effort.{i + 1}": value for i, value in enumerate(EFFORT)},
        **{f"rain.{i + 1}": value for i, value in enumerate(RAIN)},
    )
    seen = y.sum(axis=1) > 0
    return X[seen], y[seen], np.arange(seen.sum()) % 3


def bound(heterogeneity, least, covariate):
    """Return the model, and a point that is no maximum."""
    estimator = ResidentAbundance(
        survival="~ cover" + " + hidden_class" * (heterogeneity == 2),
        detection=f"~ {covariate}",
        arrivals="~ trend",
        groups="site",
        intervals=INTERVALS,
        heterogeneity=heterogeneity,
        min_residence=least,
    )
    model = estimator._model_class(estimator._read(*data()), estimator._settings())
    theta = model.start().theta + np.random.default_rng(0).normal(0, 0.2, model.size)
    return model, theta


def by_site(model, theta, heterogeneity, least, covariate):
    """Yield each site's possible histories, their frequencies, status and lives."""
    blocks, (X, y, weights) = model.blocks.values(), data()
    coef = pd.Series(
        coefficient_map(blocks) @ theta, coefficient_labels(blocks).index()
    )
    coef, shift, lasting, shares = coef.to_dict(), 0, 0, np.ones(1)
    if heterogeneity == "normal":
        z, shares = plain.normal_nodes(80)
        shift = coef["detection_sd", "Intercept"] * z
    if heterogeneity == 2:
        names = "detection", "survival", "class_share"
        shift, lasting, odds = (
            np.array([0, coef[n, "hidden_class[T.2]"]]) for n in names
        )
        shares = np.exp(odds) / np.exp(odds).sum()

    def linear(rate, name, values):
        return coef[rate, "Intercept"] + coef[rate, name] * values

    for site, cover in COVER.items():
        own = (X["site"] == site).to_numpy()
        made = y[own].iloc[0].notna().to_numpy()
        x = {"effort": EFFORT, "rain": RAIN[PERIOD], "cover": np.full(9, cover)}
        detection = expit(linear("detection", covariate, x[covariate])[:, None] + shift)
        survival = (
            expit(linear("survival", "cover", cover) + lasting) ** INTERVALS[:, None]
        )
        arrivals = np.exp(linear("arrivals", "trend", np.cumsum([0, *INTERVALS])))
        arrivals[: PERIOD[made][0] + 1] = [*[0] * PERIOD[made][0], 1]
        arrivals *= np.exp(coef["initial_abundance", f"site[{site}]"])
        every = plain.every_history(made)
        codes = y[own].to_numpy()[:, made] @ 2 ** np.arange(made.sum())[::-1]
        number = np.bincount(codes.astype(int), weights[own], len(every))
        kept = np.array([plain.is_kept(h, PERIOD, DAYS, least or 0) for h in every])
        parts = plain.lives(every, PERIOD, arrivals, survival, detection, shares)
        yield every, number, kept, *parts


@pytest.fixture(params=[False, True], ids=["whole", "in runs"])
def runs(request, monkeypatch):
    for module in (_chances, _likelihood, _sizes) if request.param else ():
        monkeypatch.setattr(module, "CELLS_PER_RUN", 500)
    monkeypatch.setattr("skpop._data.arrays._DENSE", 0 if request.param else 10**6)
    return request.param


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_likelihood_and_sizes_are_sums_over_all_lives(variant, runs):
    model, theta = bound(*variant)
    rates, total, given_kept, n_periods = Rates(theta), 0, 0, 4
    present, among = _sizes.present(model, rates), _sizes.unrecognised(model, rates)
    roots = np.vstack([part.toarray() for part in _sizes.noise(model, rates)])
    assert (len(model.runs) > 1) == runs
    for g, (every, number, kept, spans, mu) in enumerate(
        by_site(model, theta, *variant)
    ):
        whole = mu.sum(axis=0)
        total += number[kept] @ np.log(whole[kept]) - whole[kept].sum()
        given_kept += number[kept] @ np.log(whole[kept] / whole[kept].sum())
        worked, chance = model.data.worked[g], mu[:, kept] / whole[kept]
        lives = chance @ number[kept] + mu[:, ~kept].sum(axis=1)
        assert_allclose(present[g, worked], (lives @ spans)[worked], 1e-6)
        caught = np.nan_to_num(every[~kept]) @ (PERIOD[:, None] == range(4)) > 0
        assert_allclose(among[g], whole[~kept] @ caught, 1e-6, 1e-12)

        w = spans.T @ chance
        sizes = spans.T * lives @ spans - w * number[kept] @ w.T
        mixed = spans.T @ mu[:, ~kept] @ caught
        covariance = np.block([[sizes, mixed], [mixed.T, np.diag(among[g])]])
        rows = g * n_periods + np.r_[:4, 20:24][both := np.tile(worked, 2)]
        found = roots[rows] @ roots[rows].T
        assert_allclose(found, covariance[np.ix_(both, both)], 1e-5, 1e-9)
    assert model.log_likelihood(rates).sum() == pytest.approx(total, abs=1e-4)
    assert model.evaluate(theta).value == pytest.approx(total, abs=1e-4)
    score = model.score(rates, *data())
    assert score == pytest.approx(given_kept / model.n_effective, abs=1e-6)


@pytest.mark.parametrize("variant", VARIANTS[:3])
def test_the_fit_tests_cells_are_sums_over_all_histories(variant):
    model, theta = bound(*variant)
    cells = model.expected(Rates(theta))
    for g, (every, number, kept, _, mu) in enumerate(by_site(model, theta, *variant)):
        counted = np.zeros((len(every), 4, len(_checks.CATCHES)))
        for i in np.flatnonzero(kept):
            caught = np.flatnonzero(every[i] == 1)
            periods, times = np.unique(PERIOD[caught], return_counts=True)
            counted[i, periods[1:], 3 + (times[1:] > 1)] = 1
            sooner = every[i].copy()
            sooner[caught[0] + 1 :] = 0
            sooner[np.flatnonzero(every[i, : caught[-1]] >= 0)[-1]] = 1
            longer = plain.is_kept(sooner, PERIOD, DAYS, variant[1] or 0)
            counted[i, periods[0], 2 if len(periods) > 1 else int(longer)] = 1
        assert_allclose(cells.observed[g], np.tensordot(number, counted, 1))
        assert_allclose(cells.mean[g], np.tensordot(mu.sum(0), counted, 1), 1e-6, 1e-9)


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("variant", VARIANTS[:3])
def test_the_derivatives_are_exact(variant, conditional):
    model, theta = bound(*variant)
    model.conditional = conditional
    here = model.evaluate(theta)

    def both(theta):
        found = model.evaluate(theta)
        return np.append(found.value, found.gradient)

    exact = np.column_stack([here.gradient, here.hessian])
    found = finite_differences(both, theta)
    assert_allclose(found if found.shape == exact.shape else found.T, exact, 1e-5, 1e-5)


def test_runs_give_the_same_derivatives(monkeypatch):
    model, theta = bound(*VARIANTS[2])
    whole = model.evaluate(theta)
    for module in (_chances, _likelihood):
        monkeypatch.setattr(module, "CELLS_PER_RUN", 300)
    assert_allclose(
        bound(*VARIANTS[2])[0].evaluate(theta).hessian, whole.hessian, 0, 1e-9
    )


def test_at_no_spread_the_errors_allow_for_its_variance():
    """The information is that of differences in σ², taken on one side of 0."""
    studies = (make_residents(detection_sd=0, random_state=seed) for seed in range(9))
    fits = (ResidentAbundance().fit(None, study.y) for study in studies)
    fitted = next(fit for fit in fits if fit.coef_["detection_sd"].item() < 0.01)
    model, theta = fitted._model(), fitted._result.solution.theta
    place = model.place("detection_sd")

    def rates(point):
        point = point.copy()
        point[place] = np.sqrt(point[place])
        return Rates(point)

    centre, step = theta.copy(), 2e-4
    centre[place] = 2.5 * step
    information = -finite_differences(
        lambda t: finite_differences(
            lambda u: model.log_likelihood(rates(u)).sum(), t, step
        ),
        centre,
        step,
    )
    slopes = finite_differences(
        lambda t: _sizes.present(model, rates(t))[0, 2], centre, step
    )
    errors = fitted._estimates("abundance").errors[0]
    expected = slopes @ np.linalg.solve(information, slopes)
    assert errors.coefficient_variance[2] == pytest.approx(expected, rel=0.01)
