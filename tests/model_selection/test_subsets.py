import pandas as pd
import pytest

from skpop.model_selection import all_subsets
from tests.support import shared


def test_it_builds_the_papers_twelve_abundance_formulas():
    grid = pd.read_csv(shared("reference/nmixture_mallard_240_models.csv"))
    built = all_subsets("~ length + forest + elev + I(elev**2)")
    assert sorted(built) == sorted(set(grid["abundance"]))


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        ("a * b", {}, ["1", "a", "b", "a + b", "a + b + a:b"]),
        ("x + I(x^2) + I(x^3)", {"max_terms": 2}, ["1", "x", "x + I(x**2)"]),
        ("x + I(x*x)", {}, ["1", "x", "x + I(x * x)"]),
        ("a * b", {"keep": "b:a"}, ["a + b + a:b"]),
        ("a", {"keep": ["b"]}, ["b", "a + b"]),
        ("a + offset(log(s))", {}, ["1 + offset(log(s))", "a + offset(log(s))"]),
        ("0 + `a b`", {}, ["1", "0 + `a b`"]),
    ],
)
def test_a_term_comes_only_with_its_parts(formula, options, expected):
    assert all_subsets(formula, **options) == [f"~ {text}" for text in expected]


@pytest.mark.parametrize(("formula", "count"), [("a*b*c", 19), ("a*b*c*d", 167)])
def test_hierarchical_models_number_one_less_than_dedekinds(formula, count):
    assert len(set(all_subsets(formula))) == count


def test_max_terms_makes_a_wide_formula_usable():
    formula = " + ".join(f"x{i}" for i in range(40))
    assert len(all_subsets(formula, max_terms=2)) == 1 + 40 + 40 * 39 // 2
    with pytest.raises(ValueError, match="keep needs 3 terms"):
        all_subsets("a * b", keep="a:b", max_terms=2)
