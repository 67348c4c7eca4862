"""Burnham and Overton's jackknife, for many closed populations at once.

An estimate is Σ aⱼ·fⱼ, where fⱼ animals were caught on j of the t visits.
"""

from fractions import Fraction
from functools import lru_cache
from math import comb, factorial

import numpy as np

from .._data.arrays import Array

HIGHEST_ORDER = 5
# An animal caught more often than the order has weight 1, so the last class is open.
N_CLASSES = HIGHEST_ORDER + 1
_CRITICAL = 3.841458820694124  # χ² with 1 degree of freedom at P = 0.05
_CRITICAL_IN_SECR = 3.84


@lru_cache(maxsize=256)
def coefficients(visits: int) -> Array:
    """Return aⱼ by (order, frequency class); NaN for orders of ``visits`` or more."""
    table = np.full((HIGHEST_ORDER, N_CLASSES), np.nan)
    for order in range(1, min(HIGHEST_ORDER + 1, visits)):
        table[order - 1] = [_weight(visits, order, j + 1) for j in range(N_CLASSES)]
    table.flags.writeable = False
    return table


def _weight(visits: int, order: int, frequency: int) -> float:
    """Extrapolate the chance of still being seen when some visits are left out."""
    total = Fraction(0)
    for dropped in range(order + 1):
        lost = Fraction(0)
        if dropped >= frequency:
            lost = Fraction(comb(dropped, frequency), comb(visits, frequency))
        sign = (-1) ** dropped
        total += sign * comb(order, dropped) * (visits - dropped) ** order * (1 - lost)
    return float(total / factorial(order))


def order_tests(frequencies: Array, table: Array) -> Array:
    """Return χ² for each order against the next, by (population, order)."""
    change = table[:, 1:] - table[:, :-1]
    seen = frequencies.sum(axis=1, keepdims=True)
    gain = np.einsum("ikj,ij->ik", change, frequencies)
    with np.errstate(all="ignore"):
        centred = change - (gain / seen)[..., None]
        spread = np.einsum("ikj,ij->ik", centred**2, frequencies) * seen / (seen - 1)
        return np.where((seen <= 1) | (gain == 0), 0, gain**2 / spread)


def weights(frequencies: Array, visits: Array, order: int | str) -> tuple[Array, Array]:
    """Return aⱼ by (population, frequency class), and the order that gave them.

    Both are NaN where the visits are too few. An interpolated order is fractional.
    """
    counts = np.bincount(visits).nonzero()[0]
    table = np.array([*map(coefficients, counts.tolist())])[counts.searchsorted(visits)]
    each = np.arange(len(visits))
    if not isinstance(order, str):
        return table[:, order - 1], np.where(visits > order, float(order), np.nan)
    tests = order_tests(frequencies, table)
    # Past the highest order that the visits allow, a test is NaN and rejects nothing.
    step = np.cumprod(tests >= _CRITICAL, axis=1).sum(axis=1)
    chosen, used = table[each, step], np.where(visits > 1, step + 1.0, np.nan)
    if order == "interpolate":
        i = np.flatnonzero((step > 0) & (used < np.minimum(HIGHEST_ORDER, visits - 1)))
        rejected, accepted = tests[i, step[i] - 1], tests[i, step[i]]
        back = np.maximum(_CRITICAL_IN_SECR - accepted, 0) / (rejected - accepted)
        chosen[i] += back[:, None] * (table[i, step[i] - 1] - chosen[i])
        used[i] -= back
    return chosen, used


def expected_share(weights: Array, visits: Array, detection: Array) -> Array:
    """Return E(Σ aⱼ·fⱼ)/N, where each animal is caught at all with ``detection``."""
    times, visits = np.arange(1, N_CLASSES), np.maximum(visits, 1)[:, None]
    miss = (1 - detection[:, None]) ** (1 / visits)
    ways = np.cumprod((visits - times + 1) / times, axis=1)
    chances = ways * (1 - miss) ** times * miss ** np.maximum(visits - times, 0)
    return detection + np.sum((weights[:, :-1] - 1) * chances, axis=1)
