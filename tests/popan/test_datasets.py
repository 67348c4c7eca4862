"""The simulated study."""

import pandas as pd
import pytest

from skpop import Popan
from skpop.datasets import make_histories


def test_a_seed_fixes_a_study_that_fits_cleanly():
    study = make_histories(random_state=1)
    pd.testing.assert_frame_equal(study.y, make_histories(random_state=1).y)
    assert study.X.index.equals(study.y.index)
    assert Popan().fit(study.X, study.y).converged_


def test_arrivals_are_spread_through_the_interval():
    truth = make_histories(
        n_animals=100_000, n_occasions=2, survival=0.5, entry=[0, 1], random_state=0
    ).truth
    # The integral of 0.5 ** t from 0 to 1.
    assert truth.superpopulation / truth.total == pytest.approx(0.7213, abs=0.005)


@pytest.mark.parametrize(
    "options",
    [
        {"survival": 1.2},
        {"detection": [0.5, 0.5]},
        {"entry": 0},
        {"losses": -1},
        {"n_occasions": 1},
        {"intervals": [1, 2]},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} must"):
        make_histories(**options)
