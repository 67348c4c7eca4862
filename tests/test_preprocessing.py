import numpy as np
import pandas as pd
import pytest

from skpop.preprocessing import VisitScaler

X = pd.DataFrame(
    {
        "elev": [100.0, 300.0],
        "soil": ["clay", "sand"],
        "date.1": [10.0, 20.0],
        "date.2": [30.0, np.nan],
        "wind_1": [0, 0],
        "wind_2": [2, 2],
    },
    index=["a", "b"],
)


def test_a_visit_covariate_is_scaled_as_one_so_the_season_stays():
    scaled = VisitScaler().fit_transform(X)
    step = np.sqrt(1.5)
    expected = X.assign(
        elev=[-1.0, 1.0],
        wind_1=0.0,
        wind_2=0.0,
        **{"date.1": [-step, 0], "date.2": [step, np.nan]},
    )
    pd.testing.assert_frame_equal(scaled, expected)


def test_listed_stems_join_their_underscored_columns():
    scaled = VisitScaler(["wind"]).fit_transform(X)
    assert scaled[["wind_1", "wind_2"]].iloc[0].tolist() == [-1, 1]
    with pytest.raises(ValueError, match="Did you mean 'wind'"):
        VisitScaler(["wynd"]).fit(X)


def test_a_grid_is_scaled_as_the_training_data_were():
    grid = pd.DataFrame({"elev": [500.0], "date": [20.0]})
    assert VisitScaler().fit(X).transform(grid).iloc[0].tolist() == [3, 0]


def test_dates_are_scaled_as_days():
    start = pd.Timestamp("2014-01-01")
    days = X[["date.1", "date.2"]]
    dates = days.apply(lambda column: start + pd.to_timedelta(column, "D"))
    pd.testing.assert_frame_equal(
        VisitScaler().fit_transform(dates), VisitScaler().fit_transform(days)
    )


def test_text_in_place_of_numbers_is_refused():
    with pytest.raises(ValueError, match="'elev' was fitted as numbers"):
        VisitScaler().fit(X).transform(X.assign(elev="high"))
