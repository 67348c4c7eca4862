"""Linear recurrences over time, which is the first axis."""

import math
import sys
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtbtrs

from .._data.arrays import Array
from .dual import Dual, Values, value_of

# For each lag, the times that receive and those that give.
_LAGS = {1: np.s_[1:, :-1], 0: np.s_[:, :], -1: np.s_[:-1, 1:]}


class Recurrence:
    """Steps that each keep a share of ``x``, to be solved for any inflows."""

    def __init__(self, kept: Array, shape: tuple[int, ...]) -> None:
        n = shape[0]
        self.kept, self.bands = kept[: n - 1], None
        if math.prod(shape) == n > 0:  # a loop would be all overhead
            self.bands = np.zeros((2, n), order="F")
            self.bands[1, :-1] -= self.kept.ravel()

    def solve(self, inflow: Array, *, forward: bool) -> Array:
        """Run `forwards` or `backwards` on an array."""
        if self.bands is None:
            return self.solve_each(inflow[None], forward=forward)[0]
        return self.solve_each(inflow, forward=forward)

    def solve_each(self, inflows: Array, *, forward: bool) -> Array:
        """Run the recurrence for each of ``inflows``."""
        if self.bands is not None and inflows.size:
            columns = inflows.reshape(-1, self.bands.shape[1]).T
            solved = dtbtrs(self.bands, columns, "L", "N" if forward else "T", "U")[0]
            return solved.T.reshape(inflows.shape)
        solved = inflows.astype(float)
        x, kept = solved.swapaxes(0, 1), self.kept
        if not forward:
            x, kept = x[::-1], kept[::-1]
        for share, before, after in zip(kept, x, x[1:], strict=False):
            after += share * before
        return solved

    def chain(
        self, value: Array, *parts: tuple[Values, Any, int], forward: bool
    ) -> Values:
        """Give slopes to a solution.

        Each part is an input, the slope by it of the step that it enters, and a lag of
        1, 0 or -1: the input at time i enters the step to ``x[i + lag]``.
        """
        duals, first, stop = [], sys.maxsize, 0
        for part in parts:
            if isinstance(x := part[0], Dual):
                duals.append(part)
                first, stop = min(first, x.first), max(stop, x.place.stop)
        if not duals:
            return value
        inflows = np.zeros((stop - first, *value.shape))
        for x, slope, lag in duals:
            start, (target, source) = x.first - first, _LAGS[lag]
            cells, own = inflows[start : start + len(x.slopes)], x.slopes * slope
            if lag:
                cells, own = cells[:, target], own[:, source]
            cells += own
        return Dual(value, self.solve_each(inflows, forward=forward), first)


def forwards(kept: Values, inflow: Values) -> Values:
    """Solve ``x[i] = kept[i - 1] * x[i - 1] + inflow[i]``."""
    steps = Recurrence(value_of(kept), inflow.shape)
    value = steps.solve(value_of(inflow), forward=True)
    return steps.chain(value, (inflow, 1.0, 0), (kept, value, 1), forward=True)


def backwards(kept: Values, inflow: Values) -> Values:
    """Solve ``x[i] = kept[i] * x[i + 1] + inflow[i]``."""
    steps = Recurrence(value_of(kept), inflow.shape)
    value = steps.solve(value_of(inflow), forward=False)
    later = following(value) if isinstance(kept, Dual) else None
    return steps.chain(value, (inflow, 1.0, 0), (kept, later, 0), forward=False)


def following(values: Values) -> Values:
    """Give each time the next one's values, and the last zeros."""
    return _shifted(values, *_LAGS[-1])


def preceding(values: Values) -> Values:
    """Give each time the previous one's values, and the first zeros."""
    return _shifted(values, *_LAGS[1])


def _shifted(values: Values, target: slice, source: slice) -> Values:
    if isinstance(values, Dual):
        slopes = np.zeros(values.slopes.shape)
        slopes[:, target] = values.slopes[:, source]
        return Dual(_shifted(values.value, target, source), slopes, values.first)
    shifted = np.zeros(values.shape)
    shifted[target] = values[source]
    return shifted
