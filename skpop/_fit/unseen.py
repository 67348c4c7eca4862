"""The part of a full likelihood that holds the number never seen, f₀."""

import numpy as np
from scipy.special import betaln, digamma, gammaln, zeta

from .._data.arrays import Array

# Fewer than this is a fit on the boundary, where none was missed.
NONE_UNSEEN = 1e-6


def unseen_term(seen: Array, unseen: Array, log_missed: Array) -> tuple[Array, ...]:
    """Return ln Γ(N+1) − ln Γ(f₀+1) + f₀·ln P₀, and two derivatives by ln f₀."""
    # The beta function keeps the difference of two huge ln Γ exact.
    some, rest = np.maximum(seen, 1.0), unseen + 1.0
    whole = seen + rest
    orderings = (seen > 0) * (gammaln(some) - betaln(some, rest))
    slope = unseen * (digamma(whole) - digamma(rest) + log_missed)
    curvature = slope + unseen * unseen * (zeta(2.0, whole) - zeta(2.0, rest))
    return orderings + unseen * log_missed, slope, curvature
