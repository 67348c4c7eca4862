"""Arrays that carry their derivatives, so that the chain rule is written once.

A function of rates is written with NumPy. Given arrays it returns the value, and
given `Dual` arrays it returns the derivatives too. An operation that is not listed
here is a TypeError, so a derivative is never lost silently.
"""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.special import expit, log_expit

from .._data.arrays import Array, spread_out

#: An array, or a `Dual`.
Values: TypeAlias = Any

# The slope of y = f(x), and the two slopes of y = f(a, b).
_SLOPES: dict[Any, Sequence[Callable[..., Any] | None]] = {
    np.negative: [lambda x, y: -1.0],
    np.exp: [lambda x, y: y],
    np.expm1: [lambda x, y: np.exp(x)],
    np.log: [lambda x, y: 1 / x],
    np.log1p: [lambda x, y: 1 / (1 + x)],
    np.sqrt: [lambda x, y: 0.5 / y],
    expit: [lambda x, y: y * expit(-x)],
    log_expit: [lambda x, y: expit(-x)],
    np.add: [None, None],
    np.subtract: [None, lambda a, b, y: -1.0],
    np.multiply: [lambda a, b, y: b, lambda a, b, y: a],
    np.divide: [lambda a, b, y: 1 / b, lambda a, b, y: -y / b],
    np.power: [lambda a, b, y: b * a ** (b - 1), lambda a, b, y: y * np.log(a)],
    np.maximum: [lambda a, b, y: a >= b, lambda a, b, y: a < b],
    np.minimum: [lambda a, b, y: a <= b, lambda a, b, y: a > b],
}
_TESTS = {np.isnan, np.less, np.less_equal, np.greater, np.greater_equal, np.equal}


class Dual(NDArrayOperatorsMixin):
    """Values, with their slopes by a run of theta that begins at ``first``.

    ``slopes`` has the shape ``(coefficients, *value.shape)``.
    """

    __slots__ = ("first", "place", "slopes", "value")

    def __init__(self, value: Array, slopes: Array, first: int = 0) -> None:
        self.value, self.slopes, self.first = value, slopes, first
        #: The run of theta that the slopes cover.
        self.place = slice(first, first + len(slopes))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the values."""
        return self.value.shape

    @property
    def ndim(self) -> int:
        """The number of their axes."""
        return self.value.ndim

    @property
    def rows(self) -> Array:
        """The slopes, as (coefficients, cells)."""
        return self.slopes.reshape(len(self.slopes), self.value.size)

    @property
    def T(self) -> "Dual":
        """The values with their axes reversed."""
        return Dual(self.value.T, reverse_cells(self.slopes), self.first)

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, key: Any) -> "Dual":
        return Dual(self.value[key], take_cells(self.slopes, key), self.first)

    def reshape(self, *shape: int) -> "Dual":
        """Give the values another shape."""
        value = self.value.reshape(shape)
        slopes = self.slopes.reshape(len(self.slopes), *value.shape)
        return Dual(value, slopes, self.first)

    def ravel(self) -> "Dual":
        """Flatten the values."""
        return Dual(self.value.ravel(), self.rows, self.first)

    def swapaxes(self, a: int, b: int) -> "Dual":
        """Swap two axes, counted from the front."""
        return Dual(
            self.value.swapaxes(a, b), self.slopes.swapaxes(a + 1, b + 1), self.first
        )

    def sum(self, axis: int, keepdims: bool = False) -> "Dual":
        """Sum over an axis."""
        add: Any = np.add.reduce
        slopes = add(self.slopes, axis + (axis >= 0), keepdims=keepdims)
        return Dual(add(self.value, axis, keepdims=keepdims), slopes, self.first)

    def cumsum(self, axis: int) -> "Dual":
        """Sum cumulatively along an axis."""
        slopes = self.slopes.cumsum(axis + (axis >= 0))
        return Dual(self.value.cumsum(axis), slopes, self.first)

    # The commonest operations, without the cost of NumPy's dispatch.

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.slopes, self.first)

    def __add__(self, other: Values) -> "Dual":
        return chain(self.value + value_of(other), (self, None), (other, None))

    def __mul__(self, other: Values) -> "Dual":
        factor = value_of(other)
        return chain(self.value * factor, (self, factor), (other, self.value))

    def __array__(self, *args: Any, **options: Any) -> Array:
        raise TypeError("As an array, these values would lose their derivatives.")

    def __array_ufunc__(
        self, ufunc: Any, method: str, *inputs: Any, **options: Any
    ) -> Any:
        plain = [value_of(x) for x in inputs]
        if method == "__call__" and ufunc in _TESTS:
            return ufunc(*plain)
        # ``a += b`` comes with out=, and gets a new array instead.
        if method != "__call__" or ufunc not in _SLOPES or options.keys() - {"out"}:
            return NotImplemented
        value = ufunc(*plain)
        parts = [
            (x, slope and slope(*plain, value))
            for x, slope in zip(inputs, _SLOPES[ufunc], strict=True)
            if isinstance(x, Dual)
        ]
        return chain(value, *parts)

    def __array_function__(
        self, function: Any, types: Any, args: Any, options: Any
    ) -> Any:
        if function not in _FUNCTIONS:
            return NotImplemented
        return _FUNCTIONS[function](*args, **options)


class Joint:
    """The slopes of several arrays end to end, without the gaps between their runs.

    A term that concerns one group then costs the same however many groups there are.
    With random effects, the runs may overlap.
    """

    def __init__(self, *parts: Dual) -> None:
        runs = (np.arange(part.first, part.place.stop) for part in parts)
        self.places = np.concatenate(list(runs))
        self._overlap = len({*self.places.tolist()}) < len(self.places)

    def add_to(self, whole: Array, key: Any, values: Array) -> None:
        """Add ``values`` to ``whole[key]``, where the key is made of ``places``."""
        if self._overlap:
            np.add.at(whole, key, values)
        else:
            whole[key] += values

    def dual(self, value: Array, slopes: Array) -> Dual:
        """Return values whose ``slopes`` are end to end in this way."""
        whole = np.zeros((self.places.max(initial=-1) + 1, *value.shape))
        self.add_to(whole, self.places, slopes)
        return Dual(value, whole)


def value_of(values: Values) -> Array:
    """Return values without any derivatives."""
    return values.value if isinstance(values, Dual) else values


def chain(value: Array, *parts: tuple[Values, Any]) -> Values:
    """Return ``value`` with derivatives, given its slope by each of some inputs.

    Each part is an input, which broadcasts to the value, and that slope (None for 1).
    """
    terms, still, first, stop = [], None, sys.maxsize, 0
    for x, slope in parts:
        if not isinstance(x, Dual):
            continue
        slopes, start = x.slopes, x.first
        if not len(slopes):
            still = still if still is not None else start
            continue
        if slopes.ndim <= value.ndim:
            slopes = slopes[(slice(None), *[None] * (value.ndim - x.ndim))]
        terms.append((start, slopes if slope is None else slopes * slope))
        first, stop = min(first, start), max(stop, x.place.stop)
    if not terms:
        if still is None:
            return value
        return Dual(value, np.zeros((0, *value.shape)), still)
    if len(terms) == 1:
        return Dual(value, spread_out(terms[0][1], (stop - first, *value.shape)), first)
    total = np.zeros((stop - first, *value.shape))
    for start, term in terms:
        total[start - first : start - first + len(term)] += term
    return Dual(value, total, first)


def weighted(matrix: Any, values: Values) -> Values:
    """Return ``matrix @ values`` along their first axis. The matrix may be sparse."""
    if not isinstance(values, Dual):
        if values.ndim <= 2:
            return matrix @ values
        flat = values.reshape(len(values), math.prod(values.shape[1:]))
        return (matrix @ flat).reshape(matrix.shape[0], *values.shape[1:])
    slopes = weighted(matrix, values.slopes.swapaxes(0, 1)).swapaxes(0, 1)
    return Dual(weighted(matrix, values.value), slopes, values.first)


def jacobian(values: Values, size: int) -> Array:
    """Return the derivatives by all of theta, as (cells, ``size``)."""
    matrix = np.zeros((np.size(value_of(values)), size))
    if isinstance(values, Dual):
        matrix[:, values.place] = values.rows.T
    return matrix


def take_cells(slopes: Array, key: Any) -> Array:
    """Index all axes but the first."""
    if not isinstance(key, tuple):
        return slopes[:, key]
    picks = [i for i, k in enumerate(key) if not isinstance(k, slice | None)]
    if len(picks) > 1 and picks[-1] - picks[0] >= len(picks):
        # NumPy puts the axis of index arrays that stand apart first.
        taken = np.moveaxis(slopes, 0, -1)[(*key, slice(None))]
        return np.moveaxis(taken, -1, 0)
    return slopes[(slice(None), *key)]


def reverse_cells(slopes: Array) -> Array:
    """Reverse all axes but the first."""
    return slopes.transpose(0, *range(slopes.ndim - 1, 0, -1))


def _where(mask: Array, yes: Values, no: Values) -> Values:
    value = np.where(mask, value_of(yes), value_of(no))
    parts = []
    for branch, taken in (yes, mask), (no, ~mask):
        if isinstance(branch, Dual):  # selected, as NaN times 0 would be NaN
            whole = chain(value, (branch, None))
            slopes = np.where(taken, whole.slopes, 0.0)
            parts.append((Dual(value, slopes, whole.first), None))
    return chain(value, *parts)


def _concatenate(parts: Sequence[Values], axis: int = 0) -> Dual:
    value = np.concatenate([value_of(part) for part in parts], axis)
    places = [part.place for part in parts if isinstance(part, Dual)]
    first = min(place.start for place in places)
    slopes = np.zeros((max(place.stop for place in places) - first, *value.shape))
    along, end = slopes.swapaxes(1, axis % value.ndim + 1), 0
    for part in parts:
        start, end = end, end + part.shape[axis]
        if isinstance(part, Dual):
            own = part.slopes.swapaxes(1, axis % value.ndim + 1)
            along[part.first - first : part.place.stop - first, start:end] = own
    return Dual(value, slopes, first)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.concatenate: _concatenate,
    np.stack: lambda parts: _concatenate([part[None] for part in parts]),
    np.broadcast_to: lambda x, shape: chain(spread_out(x.value, shape), (x, None)),
    np.nansum: lambda x, axis: _where(np.isnan(x.value), 0.0, x).sum(axis),
    np.ravel: Dual.ravel,
}
