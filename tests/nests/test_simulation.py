"""make_nests, and a small part of the paper's simulation grid."""

import numpy as np
import pytest
from scipy import stats

from skpop.datasets import make_nests
from tests.nests.studies import fitted
from tests.studies import nests as grid


def test_the_default_resembles_the_teal_study(study):
    assert 170 < len(study.y) < 240
    assert list(study.area.values()) == [56, 59, 90, 88]
    assert set(study.X.query("cattle == 1")["plot"]) == {"B", "D"}
    assert {gap for d in study.searches.values() for gap in np.diff(d)} == {6, 7, 8, 9}
    assert study.y.equals(make_nests(random_state=0).y)


@pytest.mark.parametrize(
    ("shape", "kurtosis"), [("gaussian", 3), ("raised_cosine", 2.41)]
)
def test_daily_certain_searches_show_the_stated_truth(shape, kurtosis):
    study = make_nests(
        n_nests=20_000,
        success=0.4,
        detection=1 - 1e-12,
        constant_rates=True,
        initiation=shape,
        searches=range(300),
        random_state=0,
    )
    starts = study.y["found"]
    assert len(starts) == study.truth.total == study.truth.available.sum()
    assert (study.y["fate"] == "hatched").mean() == pytest.approx(0.4, abs=0.012)
    assert (starts.mean(), starts.std()) == pytest.approx((128, 14), abs=0.3)
    assert stats.kurtosis(starts, fisher=False) == pytest.approx(kurtosis, abs=0.1)


def test_the_true_model_recovers_the_truth_within_its_errors():
    errors = {"abundance": [], "available": []}
    formulas = {
        "survival": "~ stage + plot + cattle + robel",
        "detection": "~ stage + robel",
    }
    for seed in range(10):
        study = make_nests(
            n_nests=3000, clutch={9: 1, 11: 1}, censored=0.03, random_state=seed
        )
        model = fitted(study, **formulas)
        for name, scores in errors.items():
            table = model.estimate(name, level=0.6827)  # one error either side
            half = (table["upper"] - table["lower"]) / 2
            scores.append((table["estimate"] - study.truth[name]) / half)
    for scores in map(np.array, errors.values()):
        # A study's plots share their rates, so only the studies are independent.
        assert stats.ttest_1samp(scores.mean(axis=1), 0).pvalue > 0.003
        assert scores.std() == pytest.approx(1, abs=3 / np.sqrt(80))


@pytest.mark.parametrize(
    "options",
    [
        {"success": 1},
        {"n_nests": 0},
        {"clutch": [9]},
        {"clutch": {0: 1}},
        {"searches": [0.5]},
    ],
)
def test_impossible_settings_are_refused(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        make_nests(**options)


def test_part_of_the_grid_is_unbiased_and_covers():
    cells = [(0.5, 5, 0.25, 20), (0.8, 15, 0.5, 0), (0.5, 10, 0.9, -10)]
    table = grid.by_cell(grid.simulate(cells, 40))
    assert table["bias"].abs().max() < 5
    assert 90 <= table["coverage"].mean() <= 99.5  # 95, give or take 2.5 errors
    assert not table["flagged"].any()


def test_every_runaway_in_the_hardest_cell_is_flagged():
    results = grid.simulate([(0.2, 15, 0.25, -10)], 40)
    runaway = results["bias"] > 100 * (grid.RUNAWAY - 1)
    assert runaway.any()
    assert results["flagged"][runaway].all()
    assert not results["stalled"].any()
