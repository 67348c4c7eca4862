"""Each message names the cause and the fix."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skpop import NMixture
from skpop.datasets import make_counts
from skpop.exceptions import DataWarning


@pytest.fixture
def survey():
    survey = make_counts(n_sites=40, missed=0, random_state=0)
    labels = [f"Q{i:03}" for i in range(40)]
    X = survey.X.set_axis(labels).assign(habitat=["wood", "field"] * 20)
    return X, survey.y.set_axis(labels)


@pytest.mark.parametrize(
    ("value", "rule"),
    [
        (-1, "cannot be negative"),
        (2.5, "must be whole numbers"),
        (np.inf, "must be finite"),
        ("many", "must be numbers"),
    ],
)
def test_a_bad_count_is_named(survey, value, rule):
    X, y = survey
    y = y.astype(object)
    y.loc["Q017", 2] = value
    message = f"Counts {rule}, but site 'Q017', visit 2 holds '?{value}.*Use NaN"
    with pytest.raises(ValueError, match=message):
        NMixture().fit(X, y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: (X[:-1], y), "X has 39 rows and y has 40. Select the same"),
        (lambda X, y: (X[::-1], y), r"different order.*y\.loc\[X\.index\]"),
        (lambda X, y: (X.rename({"Q003": "R"}), y), "different labels.*'R'.*'Q003'"),
        (lambda X, y: (X, y * 0), "all counts are zero.*Check that y"),
        (lambda X, y: (X, y[1]), "single visit.*counts_from_long"),
        (lambda X, y: (X, y.where(np.eye(40, 3) > 0)), "single visit"),
        (lambda X, y: (X, y[[1, 2, 1]]), "more than one column 1. Rename"),
        (lambda X, y: (X, None), "requires y"),
        (lambda X, y: (X[:0], y[:0]), "empty"),
        (lambda X, y: (None, [[1, 2], [1]]), "row 1 has 1. Fill the gaps"),
        (lambda X, y: (X[["elev", "elev"]], y), "more than one 'elev'"),
    ],
)
def test_tables_that_do_not_suit(survey, change, message):
    with pytest.raises(ValueError, match=message):
        NMixture().fit(*change(*survey))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"abundance": "~ forrest"}, "no such column. Did you mean 'forest'"),
        ({"detection": "~ Date"}, "case-sensitive: did you mean 'date'"),
        ({"abundance": "~ date"}, "varies between visits.*detection formula"),
        ({"abundance": "~ __import__('os')"}, "data, not code"),
        ({"mixture": "Poisson"}, "must be one of 'poisson'"),
        ({"max_abundance": 1}, "below the largest count"),
    ],
)
def test_arguments_that_do_not_suit(survey, settings, message):
    with pytest.raises(ValueError, match=message):
        NMixture(**settings).fit(*survey)


def test_a_visit_covariate_needs_every_visit(survey):
    X, y = survey
    with pytest.raises(ValueError, match=r"date\.1 to date\.3"):
        NMixture(detection="~ date").fit(X.drop(columns="date.3"), y)


def test_visits_out_of_order_are_not_silently_paired_with_covariates(survey):
    X, y = survey
    y = y.set_axis(["y.1", "y.10", "y.2"], axis=1)
    assert NMixture(detection="~ elev").fit(X, y).converged_
    with pytest.warns(DataWarning, match="by position, but those are out of order"):
        NMixture(detection="~ date").fit(X, y)


def test_text_among_a_covariates_numbers_is_named(survey):
    X, y = survey
    X = X.astype({"elev": object})
    X.loc["Q005", "elev"] = "high"
    with pytest.raises(ValueError, match=r"'high' among its numbers in row 'Q005'"):
        NMixture(abundance="~ elev").fit(X, y)


def test_an_unseen_category_is_refused(survey):
    model = NMixture(abundance="~ habitat").fit(*survey)
    with pytest.raises(ValueError, match=r"unseen category 'marsh'\. Correct it"):
        model.predict(pd.DataFrame({"habitat": ["wood", "marsh"]}))


def test_sparse_covariates_and_file_names_are_refused_with_the_fix(survey):
    with pytest.raises(TypeError, match="sparse_output=False"):
        NMixture().fit(sparse.eye_array(40), survey[1])
    with pytest.raises(TypeError, match="read_table"):
        NMixture().fit(None, "counts.csv")


def test_latent_abundance_takes_no_other_sites(survey):
    with pytest.raises(ValueError, match='estimate "abundance"'):
        NMixture().fit(*survey).estimate("latent_abundance", survey[0])
