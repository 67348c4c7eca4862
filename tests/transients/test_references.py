"""Real data, and the figures that other programs get."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpop import TransientJackknife, io
from skpop.exceptions import DataWarning, IdentifiabilityWarning
from skpop.transients import _jackknife as jackknife
from tests.support import reference, shared

JACKKNIVES = ["cottontail", *(f"ovenbird_{year}" for year in range(2005, 2010))]


def captures(name):
    return io.read_table(shared(f"data/ringing/{name}"))


def histories(table, secondary="visit", **options):
    return io.histories_from_captures(
        table, animal="ring", occasion="year", secondary=secondary, **options
    )


@pytest.mark.parametrize("case", range(8))
def test_the_separate_implementation_is_reproduced(case):
    expected = reference("transients.json")[case]
    table = captures(expected["file"])
    n_visits = 4
    if expected["rows"] != "all":
        n_visits = 12
        table = table[table.groupby("site")["year"].transform("nunique") == 8]
    X, y = histories(table, covariates=[], n_visits=n_visits)
    model = TransientJackknife(**expected["model"]).fit(X, y)
    by_detection = TransientJackknife(**expected["model"], method="jolly_seber")

    assert model.log_likelihood_ == pytest.approx(expected["log_likelihood"], abs=1e-4)
    for name in ["survival", "detection"]:
        assert_allclose(model.estimate(name)["estimate"], expected[name], rtol=1e-4)
    for name in ["transient_rate", "abundance", "uncorrected"]:
        found = model.estimate(name)["estimate"].iloc[:-1]
        assert_allclose(found, expected[name], rtol=1e-4)
    assert model.order_.iloc[:-1].tolist() == expected["order"]
    found = by_detection.fit(X, y).predict()[0, :-1]
    assert_allclose(found, np.array(expected["jolly_seber"], float), rtol=1e-4)


def fit_frequencies(frequencies, order):
    """Fit a second period with these frequencies, all of birds marked in the first."""
    visits = len(frequencies)
    y = ["11" + "1" * j + "0" * (visits - j) for j in range(1, visits + 1)]
    model = TransientJackknife(secondaries=[2, visits], order=order)
    # The first period has no say here, and its two visits allow only order 1.
    y, weights = [*y, "11" + "0" * visits], [*frequencies, 500]
    with pytest.warns(IdentifiabilityWarning, match="confounded"):  # as two periods are
        return model.fit(None, y, weights)


@pytest.mark.filterwarnings("ignore:.*(NaN in period|no interval in row) 1, as")
@pytest.mark.parametrize("quantity", ["abundance", "uncorrected"])
@pytest.mark.parametrize("name", JACKKNIVES)
def test_with_no_unknown_animals_the_jackknife_is_secrs(name, quantity):
    expected = reference("jackknife.json")[name]
    for order in range(1, 6):
        found = fit_frequencies(expected["frequencies"], order).estimate(quantity)
        wanted = expected["by_order"][order - 1], expected["se_by_order"][order - 1]
        assert_allclose(found.loc[2, ["estimate", "se"]], wanted, atol=1e-5)


@pytest.mark.parametrize("name", JACKKNIVES)
def test_orders_are_tested_selected_and_interpolated_as_in_secr(name):
    expected = reference("jackknife.json")[name]
    frequencies, order = expected["frequencies"], expected["selected_order"]
    classes = np.array([[*frequencies[:5], sum(frequencies[5:])]])
    tests = jackknife.order_tests(
        classes, jackknife.coefficients(len(frequencies))[None]
    )
    assert_allclose(tests[0], expected["chi2_against_next_order"], atol=1e-5)
    assert fit_frequencies(frequencies, "select").order_[2] == order
    blended = fit_frequencies(frequencies, "interpolate")
    wanted = expected.get("interpolated", expected["by_order"][0])
    assert blended.predict()[0, 1] == pytest.approx(wanted, abs=1e-5)
    assert order - 1 < blended.order_[2] <= order


def test_robins_go_from_the_file_to_residents_by_site_and_year():
    table = captures("robin_ces.csv")
    with pytest.warns(DataWarning, match="taken as not worked"):
        X, y = histories(table, groups="site")
    model = TransientJackknife(groups="site").fit(X, y)
    with pytest.warns(IdentifiabilityWarning, match="no standard error"):
        residents = model.estimate("abundance").dropna(subset="estimate")

    caught = table[table["year"] < 2008].groupby(["site", "year"])["ring"].nunique()
    assert residents.index.tolist() == caught.index.tolist()
    assert residents.index.get_level_values("site").nunique() == 19
    assert (residents["lower"] <= residents["estimate"]).all()
    assert (residents["estimate"] < residents["upper"]).all()


def test_ovenbirds_go_from_the_file_to_residents_by_year():
    X, y = histories(captures("ovenbird.csv"), "day", n_visits=[9, 10, 10, 10, 10])
    model = TransientJackknife().fit(X, y)
    expected = [reference("jackknife.json")[name] for name in JACKKNIVES[1:]]
    ordinary = [year["by_order"][year["selected_order"] - 1] for year in expected]
    uncorrected, residents = map(model.estimate, ["uncorrected", "abundance"])
    assert_allclose(uncorrected["estimate"], ordinary, atol=1e-5)
    assert residents.dropna().index.tolist() == [2005, 2006, 2007, 2008]
    # There was no transient in 2005, by the estimate, but that is far from certain.
    assert residents.loc[2005, "estimate"] == pytest.approx(ordinary[0], abs=1e-4)
    assert residents.loc[2005, "se"] > 1.5 * uncorrected.loc[2005, "se"]
