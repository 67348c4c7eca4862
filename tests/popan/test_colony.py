"""The paper's steps before and after the model."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from skpop import AICSelector, Popan
from skpop.colony import code_histories, extrapolate, lognormal_interval, peak_ratio
from skpop.datasets import make_histories
from skpop.exceptions import DataWarning, IdentifiabilityWarning


def texts(histories):
    return {k: "".join(map(str, row)) for k, row in histories.iterrows()}


def test_four_blanks_start_a_new_nest_and_three_do_not():
    sightings = pd.Series({"a": "110001100", "b": "110000110", "c": "100001000"})
    assert texts(code_histories(sightings, drop_first=False)) == {
        ("a", 1): "110001100",
        ("b", 1): "110000000",
        ("b", 2): "000000110",
        ("c", 1): "100000000",
        ("c", 2): "000001000",
    }
    assert texts(code_histories(sightings)) == {
        ("a", 1): "010001100",
        ("b", 1): "010000000",
        ("b", 2): "000000010",
    }


@given(
    arrays(
        float, (6, 14), elements=st.sampled_from([0, 0, 1, np.nan]), fill=st.nothing()
    ),
    st.integers(1, 5),
    st.booleans(),
)
def test_coding_equals_walking_through_the_photographs(sightings, gap, drop_first):
    expected = {}
    for place, row in enumerate(sightings):
        blanks, nest = gap, 0
        for i, cell in enumerate(row):
            if cell == 1:
                nest += blanks >= gap
                if blanks < gap or not drop_first:
                    expected.setdefault((place, nest), []).append(i)
            blanks = 0 if cell == 1 else blanks + (cell == 0)
    given = sightings.copy()
    found = code_histories(given, failure_gap=gap, drop_first=drop_first)
    np.testing.assert_array_equal(given, sightings)
    assert {k: np.flatnonzero(r == 1).tolist() for k, r in found.iterrows()} == expected


def test_labels_are_kept_and_a_missed_flight_stays_missing():
    days = pd.date_range("2006-03-01", periods=4)
    places = pd.MultiIndex.from_product([["north"], [7, 8]], names=["sample", "tree"])
    sightings = pd.DataFrame([[1, None, 1, 1], [1, None, None, 1]], places, days)
    histories = code_histories(sightings)
    assert histories.index.names == ["sample", "tree", "nest"]
    assert histories.columns.equals(days)
    np.testing.assert_array_equal(histories, [[0, np.nan, 1, 1], [0, np.nan, 0, 1]])


def test_a_colony_with_no_nest_gives_no_rows():
    assert code_histories(["0100", "0000"]).shape == (0, 4)


@pytest.mark.parametrize(
    ("sightings", "options", "error", "message"),
    [
        ([[1, 0], [1, 2]], {}, ValueError, "place 1, photograph 2 holds 2"),
        ([["a", 1, 0]], {}, ValueError, "holds 'a'.*name in the index"),
        ([110, 11], {}, ValueError, "leading zeros"),
        ([], {}, ValueError, "a row for each place"),
        (["11"], {"failure_gap": 0}, ValueError, "at least 1"),
        (["11"], {"drop_first": "no"}, TypeError, "True or False"),
    ],
)
def test_bad_sightings_are_refused(sightings, options, error, message):
    with pytest.raises(error, match=message):
        code_histories(sightings, **options)


def test_the_lognormal_interval_is_marks():
    # MARK's printed limits for 16 female and 29 male turtles.
    found = lognormal_interval([23.292518, 34.165867], [5.1596235, 4.3066667], [16, 29])
    np.testing.assert_allclose(found, [[18.0922, 30.2439], [41.4192, 50.4530]], 1e-4)


def test_the_lognormal_interval_at_its_edges():
    assert lognormal_interval(99, 2, 100, level=0.9) == pytest.approx((100, 103.28971))
    assert np.isnan(lognormal_interval(np.nan, 2, 100)).all()
    with pytest.warns(IdentifiabilityWarning, match="not positive"):
        assert np.isnan(lognormal_interval(120, 0, 100)).all()
    with pytest.raises(ValueError, match="se must be finite numbers, 0 or more"):
        lognormal_interval(120, -1, 100)
    with pytest.raises(ValueError, match="one shape"):
        lognormal_interval([120, 130], [1, 2, 3], 100)


@pytest.mark.parametrize(
    ("peak", "size", "ratio"),
    [
        (155, (480, 476, 491), (3.10, 3.07, 3.17)),
        (173, (254, 251, 260), (1.47, 1.45, 1.50)),
    ],
)
def test_the_ratio_is_that_of_the_papers_table(peak, size, ratio):
    row = pd.Series([*size, 4], ["estimate", "lower", "upper", "se"])
    found = peak_ratio(row, peak).loc["all"]
    np.testing.assert_allclose(found.drop("se"), ratio, atol=0.005)


def test_the_ratio_of_a_bare_pair_takes_the_peak_as_seen():
    found = peak_ratio((400, 30), 100, level=0.9).loc["all"]
    assert found["se"] == pytest.approx(np.sqrt(0.09 + 0.12))
    factor = np.exp(1.644854 * np.sqrt(np.log(1.01)))
    np.testing.assert_allclose(found.drop("se"), [4, 1 + 3 / factor, 1 + 3 * factor])


def test_a_size_may_be_a_model_a_selector_or_its_estimate():
    s = make_histories(random_state=0)
    model = Popan(groups="sex").fit(s.X, s.y)
    total = model.estimate("total", level=0.8)
    for size in (model, AICSelector(model, {}).fit(s.X, s.y), total, total.iloc[0]):
        found = peak_ratio(size, 200, level=0.8)
        np.testing.assert_allclose(
            found.drop(columns="se"), total.drop(columns="se") / 200
        )
    by_sex = model.estimate("gross_superpopulation")
    with pytest.raises(ValueError, match="has 2 rows"):
        peak_ratio(by_sex, 200)
    pairs = by_sex[["estimate", "se"]].to_numpy().tolist()
    pd.testing.assert_frame_equal(
        extrapolate(by_sex, {"male": 90, "female": 120}, 1000),
        extrapolate(pairs, [120, 90], 1000),
    )


@pytest.mark.parametrize(
    ("sizes", "of_ratio"),
    [
        ([(200, 10), (400, 10)], 1.0),  # the ratios' own spread: var([2, 4]) / 2
        ([(300, 10), (300, 20)], (0.07 + 0.10) / 4),  # their errors
    ],
)
def test_a_whole_colony_has_goodmans_variance(sizes, of_ratio):
    found = extrapolate(sizes, [100, 100], 900).loc["all"]
    se = np.sqrt(900**2 * of_ratio + 9 * 600 - of_ratio * 600)
    np.testing.assert_allclose(found, [2700, se, *lognormal_interval(2700, se, 900)])


def test_doubtful_sizes_come_with_a_warning():
    with pytest.warns(DataWarning, match="One sample"):
        assert extrapolate([(300, 10)], [100], 900).iat[0, 0] == 2700
    low = pd.Series({"estimate": 90, "se": 5, "lower": 85, "upper": 105})
    with pytest.warns(DataWarning, match="below the peak count"):
        np.testing.assert_allclose(peak_ratio(low, 100), [low / 100])
    endless = pd.Series([np.nan, np.nan, 150, np.inf], low.index)
    np.testing.assert_array_equal(peak_ratio(endless, 100), [endless / 100])
    with pytest.warns(IdentifiabilityWarning, match="sample 'b'"):
        found = extrapolate({"a": (300, 10), "b": endless}, [100, 100], 900)
    np.testing.assert_array_equal(found, [[np.nan, np.nan, 900, np.inf]])


@pytest.mark.parametrize(
    ("sizes", "counts", "peak", "error", "message"),
    [
        ([(300, 10)], [100, 90], 900, ValueError, "one entry per sample"),
        ([], [], 900, ValueError, "at least one"),
        ([(300, 10), (9, 1)], [100, 0], 900, ValueError, "none for sample 1"),
        ({"a": (300, 10)}, {"b": 100}, 900, ValueError, "same samples"),
        ([300, 200], [100, 90], 900, TypeError, "sample 0 is 300"),
        ([(300, -1)], [100], 900, ValueError, "0 or more"),
        ([(300, 10)], [100], 0, ValueError, "peak_count must be a number above 0"),
        (Popan(), [100], 900, TypeError, "one size per sample"),
    ],
)
def test_bad_samples_are_refused(sizes, counts, peak, error, message):
    with pytest.raises(error, match=message):
        extrapolate(sizes, counts, peak)
