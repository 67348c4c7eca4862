"""The array type, and small array routines."""

import hashlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def ragged_range(lengths: Array) -> Array:
    """Return ``arange(n)`` for each ``n`` of ``lengths``, end to end."""
    starts = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) - np.repeat(starts, lengths)


def triangular(matrix: Array) -> Array:
    """Return the R of a QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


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
