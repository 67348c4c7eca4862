import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from skpop import AICSelector, NMixture, Popan, bootstrap, compare
from skpop.datasets import make_histories
from skpop.exceptions import DataWarning

# The 13 trials of the BCG vaccine (Colditz et al. 1994): cases and non-cases among the
# vaccinated, then among the controls. The expected figures are from R's metafor 3.8.1.
BCG = np.array(
    [
        [4, 6, 3, 62, 33, 180, 8, 505, 29, 17, 186, 5, 27],
        [119, 300, 228, 13536, 5036, 1361, 2537, 87886, 7470, 1699, 50448, 2493, 16886],
        [11, 29, 11, 248, 47, 372, 10, 499, 45, 65, 141, 3, 29],
        [128, 274, 209, 12619, 5761, 1079, 619, 87892, 7232, 1600, 27197, 2338, 17825],
    ]
)
EFFECTS = np.log(BCG[0] / BCG[:2].sum(0) / BCG[2] * BCG[2:].sum(0))
ERRORS = np.sqrt(1 / BCG[0] - 1 / BCG[:2].sum(0) + 1 / BCG[2] - 1 / BCG[2:].sum(0))


@pytest.mark.parametrize(
    ("quantity", "link", "inverse", "slope"),
    [
        ("total", np.log, np.exp, lambda v: v),
        ("survival", logit, expit, lambda v: v * (1 - v)),
    ],
)
def test_pooling_agrees_with_metafor(quantity, link, inverse, slope):
    values = inverse(EFFECTS)
    studies = dict(enumerate(zip(values, ERRORS * slope(values), strict=True)))
    result = compare(studies, quantity)
    expected = [[-0.430285, -0.509661, -0.350909], [-0.714968, -1.069510, -0.360426]]
    pooled = link(
        result.pooled.loc[["fixed", "random"], ["estimate", "lower", "upper"]]
    )
    np.testing.assert_allclose(pooled, expected, atol=1e-5)
    spread = result.heterogeneity[["q", "df", "i_squared", "tau_squared"]].tolist()
    assert spread == pytest.approx([152.23301, 12, 0.921173, 0.318068], abs=1e-5)
    # R's lm(effect ~ label, weights = 1 / variance).
    trend = result.trend.loc["slope", ["estimate", "se"]].tolist()
    assert trend == pytest.approx([0.127360, 0.055643], abs=1e-6)


def test_studies_that_agree_have_no_heterogeneity_and_keep_their_own_error():
    result = compare({2020: (100, 10), 2021: (100, 10), 2022: (100, 10)})
    assert result.pooled["se"].tolist() == pytest.approx([10 / np.sqrt(3)] * 2)
    assert result.heterogeneity[["i_squared", "tau_squared"]].tolist() == [0, 0]
    assert result.trend.loc["slope", "se"] == pytest.approx(0.1 / np.sqrt(2))


def test_each_ratio_is_to_the_study_before():
    result = compare({"then": (100, 3), "now": (200, 8)})
    expected = [2, 0.1, 2 * np.exp(-1.959964 * 0.05), 2 * np.exp(1.959964 * 0.05)]
    assert result.ratios.loc["now"].tolist() == pytest.approx(expected)
    assert result.trend is None


def test_any_mix_of_sources_keeps_its_own_interval(survey):
    model, marked = NMixture().fit(*survey), make_histories(random_state=0)
    studies = {
        "counts": model,
        "selector": AICSelector(NMixture(), {"abundance": ["1", "elev"]}).fit(*survey),
        "bootstrap": bootstrap(model, n_resamples=10, random_state=0),
        "marked": Popan().fit(marked.X, marked.y),
    }
    expected = pd.concat([s.estimate("total", level=0.9) for s in studies.values()])
    result = compare(studies | {"row": expected[:1], "paper": (170, 20)}, level=0.9)
    np.testing.assert_allclose(result.table[:5], [*expected.values, expected.values[0]])
    assert result.table.loc["paper", "lower"] == pytest.approx(
        170 / np.exp(1.644854 * 2 / 17)
    )


def test_a_study_with_no_estimate_is_shown_but_not_pooled():
    endless = pd.DataFrame(
        {"estimate": [np.nan], "se": np.nan, "lower": 9, "upper": np.inf}
    )
    with pytest.warns(DataWarning, match="Left out of the pooling.*'c'"):
        result = compare({"a": (10, 1), "b": (10, 1), "c": endless})
    assert result.table.loc["c", "upper"] == np.inf
    assert result.pooled.loc["fixed", "estimate"] == pytest.approx(10)


@pytest.mark.parametrize(
    ("studies", "quantity", "error", "message"),
    [
        ([(1, 1), (2, 1)], "total", TypeError, "must be a dict"),
        ({"a": (1, 1)}, "total", ValueError, "at least two"),
        ({"a": (1, 1), "b": 5}, "total", TypeError, "study 'b' is 5"),
        ({"a": (1, 1), "b": (5, -1)}, "total", ValueError, "study 'b'"),
        ({"a": (0.5, 0.1), "b": (60, 5)}, "survival", ValueError, "by 100"),
    ],
)
def test_bad_studies_are_named(studies, quantity, error, message):
    with pytest.raises(error, match=message):
        compare(studies, quantity)


def test_a_quantity_of_many_rows_asks_for_one(survey):
    model = NMixture(abundance="~ elev").fit(*survey)
    with pytest.raises(ValueError, match="study 'a' has 50 rows"):
        compare({"a": model, "b": (3, 1)}, "abundance")
