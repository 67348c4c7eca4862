"""Small studies that the tests share."""

import numpy as np
import pandas as pd

from skpop import TransientJackknife
from skpop.datasets import make_robust_design


def with_covariates(random_state=0, **design):
    """A study whose birds have a sex and a wing length that affect nothing."""
    study = make_robust_design(random_state=random_state, **design)
    rng = np.random.default_rng(random_state)
    X = study.X.assign(
        sex=rng.choice(["female", "male"], len(study.X)),
        wing=rng.normal(72, 2, len(study.X)).round(),
    )
    return X, study.y


def without_visits(X, y, *absences):
    """Make NaN the visits that a site did not make, given as (site, period, visits)."""
    y = y.astype(float)
    for site, period, visits in absences:
        y.loc[X["site"] == site, [(period, visit) for visit in visits]] = np.nan
    caught = y.sum(axis=1) > 0
    return X[caught], y[caught]


def from_counts(histories, **arguments):
    """Fit histories such as ``{"110 001": 4}``, with a space between periods."""
    y = [history.replace(" ", "") for history in histories]
    secondaries = [len(period) for period in next(iter(histories)).split()]
    model = TransientJackknife(secondaries=secondaries, **arguments)
    return model.fit(None, y, list(histories.values()))


def assert_same_sizes(model, other, rtol=1e-6):
    assert np.isclose(model.log_likelihood_, other.log_likelihood_, rtol=1e-9)
    ours, theirs = (m.estimate("abundance") for m in (model, other))
    assert ours["estimate"].notna().any()
    pd.testing.assert_frame_equal(ours, theirs, rtol=rtol)
