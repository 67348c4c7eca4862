"""From derivatives by rates to those by theta, or else by differences."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.arrays import Array
from .dual import Dual, Joint, Values
from .rates import Rates

# Steps that balance truncation against rounding, for first and second differences.
_STEP, _WIDE_STEP = 1e-5, 1e-3


class Derivatives:
    """The gradient and Hessian of a log-likelihood, added up a term at a time.

    Each method takes `Dual` arrays, such as rates on their link scale, and weights of
    the same shape: the log-likelihood's derivatives by those arrays.

    Attributes
    ----------
    reach
        The log of the largest ratio of a population to the number seen of it.
    """

    def __init__(self, size: int) -> None:
        self.gradient, self.hessian = np.zeros(size), np.zeros((size, size))
        self.reach = 0.0

    def add(self, x: Dual, first: Array | None, second: Array | None = None) -> None:
        """Add the first and second derivatives by each cell of ``x``."""
        rows, place = x.rows, x.place
        if not len(rows):
            return
        if first is not None:
            own = self.gradient[place]
            own += rows.dot(first.ravel())
        if second is not None:
            own = self.hessian[place, place]
            own += (rows * second.ravel()).dot(rows.T)

    def add_mixed(self, x: Dual, y: Dual, weights: Array) -> None:
        """Add the mixed second derivative by each cell of ``x`` and that of ``y``."""
        if len(x.slopes) > len(y.slopes):
            x, y = y, x
        block = (x.rows * weights.ravel()).dot(y.rows.T)
        own, mirrored = self.hessian[x.place, y.place], self.hessian.T[x.place, y.place]
        own += block
        mirrored += block

    def add_across(self, x: Dual, y: Dual, weights: Array) -> None:
        """Add second derivatives between times, given as (rows, x's time, y's time).

        ``x`` and ``y`` are (rows, times), and an axis along which one does not vary
        may have length 1. They may be the same array.
        """
        (x_rows, x_times), (y_rows, y_times) = x.value.shape, y.value.shape
        weights = sum_to(weights, (max(x_rows, y_rows), x_times, y_times))
        if len(weights) == 1:
            right = weights.dot(y.slopes[:, 0].T)
        else:
            right = sum_to(weights @ y.slopes.transpose(1, 2, 0), x.shape)
        self._add_summed(x, y, right)

    def _add_summed(self, x: Dual, y: Dual, right: Array) -> None:
        """Add the slopes of ``x`` times ``right``, which has those of ``y`` last."""
        block = x.rows.dot(right.reshape(x.value.size, len(y.slopes)))
        self.hessian[x.place, y.place] += block
        if x is not y:
            self.hessian[y.place, x.place] += block.T

    def add_products(self, joint: Joint, products: Array) -> None:
        """Add to the Hessian a sum of products of slopes that are end to end."""
        joint.add_to(self.hessian, (joint.places[:, None], joint.places), products)

    def note_size(self, size: Array, seen: Array) -> None:
        """Tell how far populations exceed what was seen, to stop a runaway."""
        ratios = np.where(seen > 0, size, 0) / np.maximum(seen, 1)
        ratio = np.maximum.reduce(ratios, None, initial=1)
        self.reach = max(self.reach, math.log(ratio))


def sum_to(values: Array, shape: tuple[int, ...]) -> Array:
    """Sum over those of the leading axes that have length 1 in ``shape``."""
    if values.shape[: len(shape)] == shape:
        return values
    for axis, n in enumerate(shape):
        if values.shape[axis] != n:
            values = np.add.reduce(values, axis, keepdims=True)
    return values


def differences(function: Callable[[Array], Any], theta: Array) -> Array:
    """Return derivatives by central differences, with theta as the first axis."""
    slopes = [
        np.subtract(function(theta + shift), function(theta - shift)) / (2 * _STEP)
        for shift in _STEP * np.eye(len(theta))
    ]
    return np.array(slopes) if slopes else np.zeros((0, *np.shape(function(theta))))


def second_differences(function: Callable[[Array], float], theta: Array) -> Array:
    """Return a function's Hessian by central differences."""
    shifts, twice = _WIDE_STEP * np.eye(len(theta)), 2 * function(theta)
    along = np.zeros_like(shifts)  # the second difference along each sum of two steps
    for i, j in zip(*np.triu_indices(len(theta)), strict=True):
        shift = shifts[i] + shifts[j] * (i != j)
        along[i, j] = function(theta + shift) + function(theta - shift) - twice
    own = along.diagonal()
    mixed = np.triu(along - own - own[:, None], 1) / 2
    return (mixed + mixed.T + np.diag(own)) / _WIDE_STEP**2


def numerically(function: Callable[[Rates], Array], rates: Rates) -> Values:
    """Apply a function that cannot take `Dual` arrays, with differences for slopes."""
    value = function(rates.plain)
    if not rates.sloped:
        return value
    origin = np.zeros(rates.width)
    return Dual(value, differences(lambda s: function(rates.plain.shifted(s)), origin))
