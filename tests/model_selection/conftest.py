import pytest

from skpop.datasets import make_counts


@pytest.fixture(scope="package")
def survey():
    """A survey so small that several models share the weight."""
    survey = make_counts(
        n_sites=50, forest_effect=0.1, date_effect=-0.15, random_state=0
    )
    return survey.X, survey.y
