"""The array type, and small array routines."""

import hashlib
import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]

# Up to this many cells, a table in full is quicker than a sparse one or a hashed one.
_DENSE = 20_000
# Up to this many numbers, a call's overhead is most of its cost.
_FEW = 1_000


def ragged_range(lengths: Array) -> Array:
    """Return ``arange(n)`` for each ``n`` of ``lengths``, end to end."""
    starts = (lengths.cumsum() - lengths).repeat(lengths)
    return np.arange(len(starts)) - starts


def spread_out(values: Array, shape: tuple[int, ...]) -> Array:
    """Broadcast values that will only be read. A copy of a few is the quicker way."""
    if values.shape == shape:
        return values
    if math.prod(shape) > _FEW:
        return np.broadcast_to(values, shape)
    whole = np.empty(shape, values.dtype)
    whole[...] = values
    return whole


def within(values: Array, low: float, high: float) -> Array:
    """Return ``np.clip``, without its overhead."""
    return np.minimum(np.maximum(values, low), high)


def distinct(n_rows: int, keys: Iterable[Array]) -> tuple[Array, Array]:
    """Give the same code to rows that agree in every key.

    Returns each row's code, in order of appearance, and the first row of each code.
    """
    codes, size, in_order = np.zeros(n_rows, dtype=np.int64), min(n_rows, 1), True
    room = max(n_rows, _DENSE)
    for key in keys:
        if not np.count_nonzero(key != key[:1]):
            continue
        # Small whole numbers are codes already, and need no table of their own.
        small = key.dtype.kind in "biu" and 0 <= key.min() <= (top := key.max()) < room
        if small:
            values, n_values = key.astype(np.int64, copy=False), int(top) + 1
        else:
            values, found = pd.factorize(key, use_na_sentinel=False)
            n_values = len(found)
        if size * n_values > 2**62:
            codes, found = pd.factorize(codes)
            size = len(found)
        in_order = size == 1 and not small
        codes, size = codes * n_values + values, size * n_values
    if not in_order and size <= room:
        table = np.full(size, n_rows)
        table[codes[::-1]] = np.arange(n_rows - 1, -1, -1)
        (first := table[table < n_rows]).sort()
        table[codes[first]] = np.arange(len(first))
        return table[codes], first
    if not in_order:
        codes, found = pd.factorize(codes, size_hint=min(size, n_rows))
        size = len(found)
    return codes, np.maximum.accumulate(codes).searchsorted(np.arange(size))


def sum_matrix(into: Array, n_sums: int, weights: Array | None = None) -> Any:
    """Return the sparse matrix that adds each entry into a sum; -1 is into none."""
    order = np.argsort(into, kind="stable")
    ends = into[order].searchsorted(np.arange(n_sums + 1))
    order = order[ends[0] :]
    data = np.ones(len(order)) if weights is None else weights[order]
    return sparse.csr_array((data, order, ends - ends[0]), (n_sums, len(into)))


def adding(
    shape: tuple[int, int], rows: Array, columns: Array, values: Any = 1.0
) -> Any:
    """Return the matrix that is the sum of some entries: sparse, unless it is small."""
    values = values * np.ones(len(rows))
    if shape[0] * shape[1] > _DENSE:
        return sparse.csr_array((values, (rows, columns)), shape)
    cells = np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1])
    return cells.reshape(shape)


def averaging(matrix: Any) -> Any:
    """Turn a `sum_matrix` into one of means, in place."""
    sizes = np.diff(matrix.indptr)
    matrix.data /= sizes.repeat(sizes)
    return matrix


def square_sums(matrix: Any, weights: Array | None = None) -> Array:
    """Return the sum of the squares in each row of a sparse matrix, by ``weights``."""
    matrix = matrix.tocsr()
    matrix.sum_duplicates()
    squares = matrix.data**2 * (1.0 if weights is None else weights[matrix.indices])
    rows = np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
    return np.bincount(rows, squares, matrix.shape[0])


def nonzero_cells(table: Array) -> tuple[Array, Array]:
    """Return ``np.nonzero`` of a table, several times as fast."""
    places = (table if table.dtype == bool else table != 0).ravel().nonzero()[0]
    rows = places // table.shape[1]
    places -= rows * table.shape[1]
    return rows, places


def digest(*arrays: Array) -> str:
    """Return a hash that is equal for arrays of equal shapes and numbers."""
    state = hashlib.blake2b(digest_size=16)
    for array in arrays:
        state.update(repr(array.shape).encode())
        state.update(np.ascontiguousarray(array).tobytes())
    return state.hexdigest()


def arbitrary(size: int) -> Array:
    """Return fixed numbers in (-1, 1) that stand in no special relation."""
    return 2 * np.modf(np.abs(np.sin(np.arange(1.0, size + 1)) * 1e4))[0] - 1
