"""The same study gives the same estimates, however it was saved or is held."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone

from skpop import (
    NestAbundance,
    NestSurvival,
    NMixture,
    Popan,
    TransientJackknife,
    datasets,
    io,
)
from tests.io.forms import FORMS


def as_dates(days):
    return pd.Timestamp("2010-12-31") + pd.to_timedelta(days, unit="D")


def with_covariates(X):
    """Add labels with accents and a number with decimals."""
    rows = np.arange(len(X))
    return X.assign(place=np.where(rows % 3, "Forêt", "Höhe"), size=rows % 7 / 4)


def side_by_side(X, y):
    return pd.concat([X, y], axis=1).reset_index(drop=True)


# Each study is a model, X and y, a table of them, and how a user gets them from it.


def wide_counts():
    study = datasets.make_counts(n_sites=40, missed=0.1, random_state=0)
    X, y = with_covariates(study.X), study.y
    table = side_by_side(X, y.add_prefix("y."))
    model = NMixture(abundance="~ place + size", detection="~ date")
    return model, X, y, table, lambda t: (t, t[["y.1", "y.2", "y.3"]])


def long_counts():
    model, X, y, *_ = wide_counts()
    visits = [
        X[["place", "size"]].assign(visit=8 + k, date=as_dates(X[f"date.{k}"]), n=y[k])
        for k in y.columns
    ]
    table = pd.concat(visits[::-1]).reset_index()
    roles = {"site": "site", "visit": "visit", "count": "n"}
    return model, X, y, table, lambda t: io.counts_from_long(t, **roles)


def histories():
    study = datasets.make_histories(n_animals=90, n_occasions=5, random_state=0)
    X, y = with_covariates(study.X), study.y
    table = X.assign(ch=["".join(map(str, row)) for row in y.to_numpy()])
    model = Popan(
        detection="~ size", entry="~ 1", groups="place", likelihood="conditional"
    )
    return model, X, y, table, lambda t: (t, t["ch"])


def nests():
    study = datasets.make_nests(n_nests=70, n_plots=1, censored=0.1, random_state=0)
    X, y = with_covariates(study.X), study.y
    y = y.assign(
        **{c: as_dates(y[c]) for c in ["found", "last_active", "last_checked"]}
    )
    typed = y.assign(fate=y["fate"].str.title()).rename(columns=str.title)
    model = NestAbundance(
        survival="~ size",
        stages=study.stages,
        searches=list(as_dates(study.searches["A"])),
        groups="place",
    )
    return model, X, y, side_by_side(X, typed), lambda t: (t, t)


def nest_survival():
    return NestSurvival(survival="~ day"), *nests()[1:]


def captures():
    study = datasets.make_robust_design(n_residents=40, n_transients=15, random_state=0)
    X, y = with_covariates(study.X), study.y
    animal, column = np.nonzero(y.to_numpy())
    table = side_by_side(
        X.iloc[animal].reset_index(drop=True), y.columns[column].to_frame(index=False)
    )
    # As numbers, 1911.1 and 1911.10 would be one bird.
    table["ring"] = [f"1911.{k}" for k in animal]
    model = TransientJackknife(survival="~ size", transience="~ place", secondaries=4)
    roles = {"animal": "ring", "occasion": "period", "secondary": "visit"}
    return model, X, y, table, lambda t: io.histories_from_captures(t, **roles)


def figures(model, X, y):
    model = clone(model).fit(X, y)
    quantity = "survival" if isinstance(model, NestSurvival) else "total"
    estimates = model.estimate(quantity).to_numpy()
    assert np.isfinite(estimates).any()
    return np.r_[model.log_likelihood_, model.coef_, estimates.ravel()]


@pytest.fixture(
    scope="module",
    params=[wide_counts, long_counts, histories, nests, nest_survival, captures],
)
def study(request):
    model, X, y, table, arrange = request.param()
    return model, X, y, table, arrange, figures(model, X, y)


@pytest.mark.parametrize("form", FORMS)
def test_a_file_in_each_form_gives_the_estimates_of_its_data(study, form, tmp_path):
    model, _, _, table, arrange, expected = study
    FORMS[form](table, tmp_path / "study")
    found = figures(model, *arrange(io.read_table(tmp_path / "study")))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def categorical_text(table):
    text = [name for name in table.columns if table[name].dtype.kind == "O"]
    return table.astype(dict.fromkeys(text, "category"))


def spaced_names(table):
    return table.rename(columns=lambda c: f" {c} " if isinstance(c, str) else c)


def flat(table):
    return table.set_axis(list(map(str, table.columns)), axis=1).reset_index(drop=True)


CONTAINERS = {
    "nullable": pd.DataFrame.convert_dtypes,
    "Arrow dtypes": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda table: table.astype(object),
    "categoricals": categorical_text,
    "stray spaces": spaced_names,
    "dict of lists": lambda table: flat(table).to_dict("list"),
    "list of dicts": lambda table: flat(table).to_dict("records"),
    "record array": lambda table: flat(table).to_records(index=False),
    "polars": lambda table: pl.from_pandas(flat(table)),
    "Arrow table": lambda table: pa.Table.from_pandas(flat(table)),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_each_container_gives_the_same_estimates(study, container):
    model, X, y, *_, expected = study
    found = figures(model, CONTAINERS[container](X), CONTAINERS[container](y))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def masked(y):
    return np.ma.masked_array(y.fillna(99).to_numpy(int), y.isna().to_numpy())


@pytest.mark.parametrize("make", [wide_counts, histories, captures])
@pytest.mark.parametrize(
    "container",
    [
        masked,
        lambda y: masked(y).tolist(),
        lambda y: list(masked(y)),
        lambda y: y.to_numpy().tolist(),
        lambda y: y.astype("category"),
    ],
    ids=["masked", "lists with None", "masked rows", "lists", "categorical"],
)
def test_y_may_be_a_masked_array_or_lists(make, container):
    model, X, y, *_ = make()
    np.testing.assert_allclose(figures(model, X, container(y)), figures(model, X, y))


def test_the_same_labels_in_another_order_are_refused(study):
    model, X, y, *_ = study
    with pytest.raises(ValueError, match="same labels in a different order"):
        clone(model).fit(X[::-1], y)


def test_levels_that_differ_only_in_case_or_spaces_are_refused(study):
    model, X, y, *_ = study
    X = X.assign(place=["höhe ", *X["place"][1:]])
    if isinstance(model, NestSurvival):
        model = NestSurvival(survival="~ place")
    with pytest.raises(ValueError, match="letter case"):
        clone(model).fit(X, y)


def test_a_formula_that_misses_a_column_by_case_is_told_so(study):
    model, X, y, *_ = study
    name = "survival" if isinstance(model, NestSurvival) else "detection"
    with pytest.raises(ValueError, match=r"case-sensitive.*'size'"):
        clone(model).set_params(**{name: "~ Size"}).fit(X, y)


def test_a_mark_file_gives_the_estimates_of_its_data(tmp_path):
    model, X, y, *_ = histories()
    options = io.write_inp(tmp_path / "study.inp", X, y)
    found = figures(model, *io.read_inp(tmp_path / "study.inp", **options))
    np.testing.assert_allclose(found, figures(model, X, y), rtol=1e-7)


def test_uneven_dates_in_a_header_are_not_taken_as_even(tmp_path):
    _, _, y, *_ = histories()
    y.columns = [f"{day}/06/2011" for day in (1, 2, 9, 10, 30)]
    y.to_csv(tmp_path / "study.csv", index=False)
    with pytest.raises(ValueError, match="unevenly spaced"):
        Popan().fit(None, io.read_table(tmp_path / "study.csv"))


def test_occasions_sorted_as_text_are_not_taken_as_in_order():
    y = datasets.make_histories(n_occasions=11, random_state=0).y.add_prefix("t")
    with pytest.raises(ValueError, match="order"):
        Popan().fit(None, y[sorted(y.columns)])
