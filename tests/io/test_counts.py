import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skpop.io import counts_from_long

NAN = np.nan
LONG = pd.DataFrame(
    {
        "plot": ["P10", "P9 ", "P9", "P10", "P9"],
        "round": [10, 9, 10, 1, 1],
        "birds": [5, 2, NAN, 4, 0],
        "wind": [3, 1, 2, 0, 4],
        "habitat": ["bog", None, "fen", "bog", "fen"],
    }
)


def arrange(table):
    return counts_from_long(table, site="plot", visit="round", count="birds")


@pytest.mark.parametrize(
    "container",
    [
        pd.DataFrame.copy,
        pd.DataFrame.convert_dtypes,
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: table.astype("category"),
        lambda table: table.astype(object),
        lambda table: table.to_dict("list"),
        lambda table: table.to_dict("records"),
        pl.from_pandas,
    ],
)
def test_counts_and_covariates_land_in_their_cells(container):
    X, y = arrange(container(LONG))
    assert list(X.index) == list(y.index) == ["P9", "P10"]
    assert list(y.columns) == [1, 9, 10]
    np.testing.assert_array_equal(y, [[0, 2, NAN], [4, NAN, 5]])
    assert list(X.columns) == ["habitat", "wind.1", "wind.2", "wind.3"]
    assert X["habitat"].tolist() == ["fen", "bog"]
    winds = X.iloc[:, 1:].astype("Float64").to_numpy(float, na_value=NAN)
    np.testing.assert_array_equal(winds, [[4, 1, 2], [0, NAN, 3]])


@pytest.mark.parametrize(
    "visits",
    [
        ["V1", "V9", "V10"],
        ["1", "9", "10"],
        ["30/05/2011", "02/06/2011", "01/07/2011"],
        ["9-May-11", "2-Jun-11", "1-Jul-11"],
        pd.to_datetime(["2011-05-30", "2011-06-02", "2011-07-01"]),
        pd.Categorical(["May", "June", "July"], ["May", "June", "July"], ordered=True),
    ],
)
def test_visits_are_sorted_in_time(visits):
    table = pd.DataFrame({"plot": "A", "round": visits, "birds": [1, 2, 3]})
    assert arrange(table[::-1])[1].to_numpy().tolist() == [[1, 2, 3]]


def test_visits_that_are_dates_are_also_a_covariate():
    dates = pd.to_datetime(["2011-05-30", "2011-06-02"])
    X, y = arrange(pd.DataFrame({"plot": "A", "round": dates, "birds": 1}))
    assert list(y.columns) == list(X.loc["A", ["round.1", "round.2"]]) == list(dates)


@given(
    st.dictionaries(
        st.tuples(st.integers(0, 5), st.integers(1, 12)), st.integers(0, 9), min_size=1
    )
)
def test_the_result_is_the_pivot_of_pandas(counts):
    rows = [(*key, count) for key, count in counts.items()]
    table = pd.DataFrame(rows, columns=["plot", "round", "birds"])
    before = table.copy()
    expected = table.pivot(index="plot", columns="round", values="birds")
    pd.testing.assert_frame_equal(arrange(table)[1], expected.astype(float))
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"round": [10, 9, 9, 1, 1]},
            "site 'P9', visit 9 is duplicated in rows 1 and 2",
        ),
        ({"round": [10, 9, NAN, 1, 1]}, "'round' is missing in row 2"),
        ({"round": [f"0{k}/02/2011" for k in range(1, 6)]}, "dayfirst"),
        ({"round": ["2011-06-17"] * 4 + ["late"]}, "'late' among its dates"),
        ({"plot": ["a", "A", "b", "c", "d"]}, "letter case"),
        ({"plot": ["a", " ", "b", "c", "d"]}, "'plot' is missing in row 1"),
        ({"birds": [1, 2, "many", 3, 4]}, "row 2.*'many'"),
        ({"wind.1": 0}, "'wind.1' already"),
    ],
)
def test_a_bad_table_is_refused_with_its_rows(change, message):
    with pytest.raises(ValueError, match=message):
        arrange(LONG.assign(**change))


def test_a_missing_column_is_explained():
    with pytest.raises(ValueError, match="did you mean 'Plot'"):
        arrange(LONG.rename(columns={"plot": "Plot"}))
    with pytest.raises(ValueError, match="reset_index"):
        arrange(LONG.set_index("plot"))
    with pytest.raises(TypeError, match="read_table"):
        arrange("counts.csv")
