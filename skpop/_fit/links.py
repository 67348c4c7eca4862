"""Links between a rate and its linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from .._data.arrays import Array
from .dual import Values

# The predictors of rates that are fixed at 1 and at 0. Unlike infinities, they may be
# multiplied by 0. The first rounds to 1, and the second is below `NOTHING`.
ALWAYS, NEVER = 40.0, -200.0
#: Less than this comes only from a rate that is fixed at 0, and is reported as 0.
NOTHING = 1e-60


@dataclass(frozen=True)
class Link:
    """A link, its inverse, and the range of the rate."""

    function: Callable[[Array], Array]
    inverse: Callable[[Values], Values]
    low: float
    high: float

    def __call__(self, rate: Array | float) -> Array:
        """Return the predictor of a rate, which is finite even at 0 or 1."""
        if isinstance(rate, float) and self.low < rate < self.high:
            return np.asarray(self.function(np.asarray(rate)))
        with np.errstate(divide="ignore"):
            linear = self.function(np.asarray(rate, dtype=float))
        if np.count_nonzero(infinite := np.isinf(linear)):
            return np.where(infinite, np.where(linear > 0, ALWAYS, NEVER), linear)
        return np.asarray(linear)


def _same(values: Values) -> Values:
    return values


LOGIT = Link(logit, expit, 0, 1)
LOG = Link(np.log, np.exp, 0, np.inf)
IDENTITY = Link(_same, _same, -np.inf, np.inf)
