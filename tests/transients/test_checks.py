"""The jackknife says when its own bias is too large for its interval."""

import warnings

import numpy as np
import pytest

import skpop
from skpop import ResidentAbundance, TransientJackknife
from skpop.datasets import make_robust_design
from skpop.exceptions import FitWarning
from tests.studies.harness import missed_maximum
from tests.studies.thin_transients import HARD, simulate


def ringing(residents, detection, seed=0, **design):
    return simulate(np.random.default_rng(seed), residents, detection, **design)[1]


@pytest.mark.parametrize(("detection", "way"), [(0.8, "high"), (0.3, "low")])
def test_the_warning_gives_the_bias_and_its_advice_removes_it(detection, way):
    y = ringing(5000, detection)
    with pytest.warns(FitWarning, match=f"too {way}.*Fit ResidentAbundance") as caught:
        model = TransientJackknife(secondaries=4).fit(None, y)
    told = float(str(caught[0].message).split("about ")[1].split("%")[0])
    error = model.predict()[0, :3] / 5000 - 1
    assert (error > 0).all() if way == "high" else (error < 0).all()
    assert told / 100 == pytest.approx(np.abs(error).max(), abs=0.08)
    advised = ResidentAbundance(secondaries=4, heterogeneity=None).fit(None, y)
    table = advised.estimate("abundance", interval="wald")
    assert (abs(table["estimate"] - 5000) < 3 * table["se"]).all()


def test_the_jolly_seber_form_has_no_such_bias_to_check():
    model = TransientJackknife(secondaries=4, method="jolly_seber")
    table = skpop.check(model.fit(None, ringing(1000, 0.8)))
    assert table["passed"].all() and "jackknife_bias" not in table.index


def test_a_high_order_that_the_data_selected_is_never_silent():
    high = 0
    for seed in range(12):
        with warnings.catch_warnings(action="ignore"):
            model = TransientJackknife(secondaries=12)
            model.fit(None, ringing(100, 0.5, seed, visits=12))
        if np.nanmax(model.order_) >= 4:
            high += 1
            assert not skpop.check(model)["passed"]["jackknife_bias"]
    assert high >= 3


@pytest.mark.parametrize("seed", [10, 150, 157])
def test_random_starts_find_no_higher_maximum_with_detection_by_status(seed):
    assert missed_maximum(HARD[3].study, seed, n_starts=10) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_ample_data_reach_the_highest_maximum_by_status_too(seed):
    def study(seed):
        y = make_robust_design(n_residents=2000, n_periods=6, random_state=seed).y
        model = TransientJackknife(survival="~ time", detection="~ status + time")
        return model, None, y, None

    assert missed_maximum(study, seed, n_starts=10) < 0.01
