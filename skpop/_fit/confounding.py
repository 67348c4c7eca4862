"""What no data of a design could tell: the null space of its expected values."""

from collections.abc import Iterable

import numpy as np

from .._data.arrays import Array, arbitrary
from .._data.linalg import singular, triangular
from .dual import Dual, Values, jacobian
from .rates import Predictor

# An expected value below this is of something that a rate of 0 rules out.
_IMPOSSIBLE = 1e-30
# The predictor that makes a rate 0 for that purpose, with room for large factors.
_BLIND = -120.0
# Singular values below this share of the largest are rounding error.
_EXACT = 1e-8
# Differences are accurate to about this share of the largest slope.
DIFFERENCED = 1e-6
# A cell that a direction of unit length moves by less than this is not on it.
_MOVED = 1e-3
_CERTAIN = 0.99


def interior_point(start: Array) -> Array:
    """Return a point near the starting values at which nothing coincides by chance."""
    return start + 0.5 * arbitrary(len(start)) / np.sqrt(max(len(start), 1))


def log_slopes(expected: Iterable[Values], size: int) -> Array:
    """Return rows that span the derivatives of the logs of some expected values."""
    rows = np.zeros((0, size))
    for part in expected:
        if isinstance(part, Dual):
            part = part.ravel()
            logs = np.log(part[part.value > _IMPOSSIBLE])
            if len(rows) > 2 * size:
                rows = triangular(rows)  # spans the same, and bounds the memory
            rows = np.vstack([rows, _unit_rows(jacobian(logs, size))])
    return rows


def _unit_rows(rows: Array) -> Array:
    lengths = np.sqrt(np.add.reduce(rows * rows, 1))
    keep = lengths > 1e-12 * lengths.max(initial=1)
    return rows[keep] / lengths[keep, None]


def null_space(rows: Array, tolerance: float = _EXACT) -> Array:
    """Return, as columns, the directions in which none of ``rows`` changes."""
    if not rows.any():
        return np.eye(rows.shape[1])
    sizes, directions = singular(triangular(rows))
    return directions[(sizes > tolerance * sizes.max()).sum() :].T


def determined(matrix: Array, known: Array) -> Array:
    """Mark the cells whose predictor follows from that of the ``known`` cells.

    ``matrix`` is (*grid, columns).
    """
    rows = matrix.reshape(known.size, matrix.shape[-1])
    scale = np.abs(rows).max(axis=0, initial=0)
    rows = rows / np.where(scale > 0, scale, 1)
    free = null_space(_unit_rows(rows[known.ravel()]))
    return np.all(np.abs(rows @ free) < 10 * _EXACT, axis=1).reshape(known.shape)


def blinding(
    detection: Predictor, theta: Array, free: Array, point: Array
) -> Array | None:
    """Move a point to where detection is 0 wherever the data leave that open.

    ``free`` has, as rows, the flat directions at ``theta`` among its coefficients.
    Return None if they concern no cell, or only cells of certain detection.
    """
    moves = free[:, detection.place] @ detection.rows
    fitted, now = (
        at[detection.place] @ detection.rows + detection.offset.ravel()
        for at in (theta, point)
    )
    loose = np.any(np.abs(moves) > _MOVED, axis=0)
    blind = loose & (detection.link.inverse(fitted) < _CERTAIN)
    if not blind.any():
        return None
    wanted = np.where(blind, np.minimum(6 * fitted, _BLIND), fitted)
    return point + np.linalg.lstsq(moves.T[loose], (wanted - now)[loose])[0] @ free
