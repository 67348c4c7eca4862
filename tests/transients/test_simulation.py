"""Simulated studies: the paper's scenarios, and those from a fitted model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skpop import TransientJackknife
from skpop.datasets import make_robust_design
from tests.transients import plain
from tests.transients.studies import from_counts, with_covariates, without_visits

PER_VISIT = 1 - 0.5**0.25


def residents_caught(scenario):
    """By period, whether each resident of a very large site was caught."""
    study = make_robust_design(scenario=scenario, n_residents=100_000, random_state=0)
    return study.y[~study.truth.transient].to_numpy().reshape(-1, 4, 4).any(axis=2)


@pytest.mark.parametrize(
    ("scenario", "again"),
    [
        (1, 0.5),
        (2, 1 - (1 - 0.4 * PER_VISIT) ** 4),
        (3, 0.5 + 0.032**2 / 0.5),
        (4, 0.5 + 0.1**2 / 0.5),
    ],
)
def test_scenarios_have_the_papers_rates(scenario, again):
    caught = residents_caught(scenario)
    # Both tolerances are three standard errors.
    assert caught[:, 0].sum() == pytest.approx(50_000, abs=475)
    assert caught[caught[:, 0], 1].mean() == pytest.approx(0.6 * again, abs=0.006)


def test_transients_are_caught_once():
    study = make_robust_design(n_sites=3, n_transients=80, random_state=0)
    passing = study.y[study.truth.transient]
    assert (passing.sum(axis=1) == 1).all()
    by_site = passing.groupby(study.X["site"]).sum().T.groupby(level="period").sum()
    assert (by_site == 80).all(axis=None)


def test_a_large_study_recovers_the_truth():
    study = make_robust_design(
        n_sites=3, n_residents=4000, n_transients=1600, random_state=0
    )
    model = TransientJackknife(groups=study.groups, method="jolly_seber")
    model.fit(study.X, study.y)
    for name in ["survival", "detection", "abundance", "total"]:
        found = model.estimate(name)
        errors = ((found["estimate"] - study.truth[name]) / found["se"]).dropna()
        assert len(errors) >= 2
        assert errors.abs().max() < 3
    rates = model.estimate("transient_rate")["estimate"]
    assert (rates - study.truth.transient_rate).abs().max() < 0.05


@pytest.mark.parametrize(
    "arguments", [{"scenario": 5}, {"detection": 1}, {"n_periods": 1}, {"survival": 2}]
)
def test_an_impossible_design_is_refused(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must be"):
        make_robust_design(**arguments)


def test_simulate_keeps_first_periods_and_the_visits_not_made():
    gaps = ("S1", 3, [1, 2, 3, 4]), ("S2", 2, [2])
    X, y = without_visits(*with_covariates(n_sites=2), *gaps)
    model = TransientJackknife(groups="site").fit(X, y)
    new_X, new_y = model.simulate(random_state=0)
    pd.testing.assert_frame_equal(new_X, X, check_index_type=False)
    assert new_y.isna().equals(y.isna())
    assert not new_y.equals(y)
    assert new_y.equals(model.simulate(random_state=0)[1])
    first = np.array([animal[1] for animal in plain.classify(y, [4] * 4)])
    kept = np.arange(16) // 4 <= first[:, None]
    assert new_y.where(kept).equals(y.where(kept))


def test_simulated_returns_follow_the_fitted_rates():
    y = make_robust_design(random_state=0).y
    arguments = {"intervals": [1, 2, 0.5], "detection": "~ status"}
    model = TransientJackknife(**arguments).fit(None, y, np.full(len(y), 200))
    X, new_y = model.simulate(random_state=0)
    assert len(new_y) == 200 * len(y)
    again = TransientJackknife(**arguments).fit(X, new_y)
    assert ((again.coef_ - model.coef_) / again.summary()["se"]).abs().max() < 3


def test_a_recapture_takes_the_visits_of_a_known_resident():
    histories = {"110 011 110": 300, "110 000 011": 100, "110 000 000": 300}
    model = from_counts(histories | {"100 000 000": 300, "100 011 000": 100})
    y = model.simulate(random_state=0)[1].to_numpy()[:, 3:].reshape(-1, 3)
    patterns, counts = np.unique(y[y.any(axis=1)], axis=0, return_counts=True)
    assert patterns.tolist() == [[0, 1, 1], [1, 1, 0]]
    assert_allclose(counts / counts.sum(), [1 / 3, 2 / 3], atol=0.05)
