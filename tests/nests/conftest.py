import pytest

from skpop.datasets import make_nests
from tests.nests.studies import fitted


@pytest.fixture(scope="package")
def study():
    return make_nests(random_state=0)


@pytest.fixture(scope="package")
def model(study):
    return fitted(study, survival="~ stage + cattle", detection="~ stage")
