"""Blocks of coefficients, and the well-conditioned basis in which they are fitted.

Likelihoods see a vector ``theta`` in which each formula's columns are orthonormal,
so that raw units converge as standardised ones do.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from .._data.arrays import Array
from .._data.labels import Labels
from .._data.linalg import inverse_of_upper, triangular
from .._data.storage import Record
from .._formula import Design, Linear
from .._formula.design import RandomTerm

# A column is collinear if the earlier ones leave less than this share of its length.
_COLLINEAR = 1e-10


@dataclass(frozen=True, eq=False)
class Block(Record, tag="block"):
    """The coefficients of one parameter: ``transform @ theta[its slice]``.

    Attributes
    ----------
    transform
        (terms, free values). The row of a term that was left out is zero.
    idle
        The terms that describe only fixed cells, and so are not reported.
    spread
        Under a penalty, the standard deviation of each term's column.
    """

    parameter: str
    terms: tuple[str, ...]
    transform: Array
    design: Design | None = None
    idle: tuple[str, ...] = ()
    spread: Array | None = None

    @classmethod
    def plain(cls, parameter: str, terms: Sequence[str] = ("Intercept",)) -> Self:
        """Make a block that has no formula, and is fitted as it is reported."""
        return cls(parameter, tuple(terms), np.eye(len(terms)))

    @classmethod
    def conditioned(
        cls,
        design: Design,
        raw: Linear,
        cells: Array,
        weights: Array | None = None,
        scale: float = 1.0,
    ) -> Self:
        """Make a block whose columns have the root mean square ``scale``.

        ``cells`` marks those in the likelihood. Under a penalty, ``weights`` say how
        many observations each of them stands for.
        """
        matrix, known = raw.columns_in(cells), raw.known
        if known is not None:
            idle = np.any(_orthonormalise(matrix), axis=1) | ~np.any(matrix, axis=0)
            matrix = matrix[~known[cells]]
            weights = None if weights is None else weights[~known[cells]]
        transform, spread = _orthonormalise(matrix), None
        if weights is not None and transform.size:
            centred = matrix - np.average(matrix, axis=0, weights=weights)
            spread = np.sqrt(np.average(centred**2, axis=0, weights=weights))
            spread[np.ptp(matrix, axis=0) == 0] = 0
            transform = _least_penalised(transform, matrix, spread)
        unused: tuple[str, ...] = ()
        if known is not None:
            unused = tuple(compress(design.columns, idle & ~np.any(transform, axis=1)))
        parts = design.columns, transform * scale, design, unused, spread
        return cls(design.parameter, *parts)

    @property
    def size(self) -> int:
        """The number of free values."""
        return self.transform.shape[1]

    @property
    def reported(self) -> Array:
        """Mask of the terms that have a coefficient."""
        return np.array([term not in self.idle for term in self.terms], dtype=bool)

    @property
    def collinear(self) -> Array:
        """Mask of the terms that the earlier ones leave nothing to describe."""
        return ~self.transform.any(axis=1) & self.reported

    @property
    def names(self) -> tuple[str, ...]:
        """The variables that its formula and its conditions use."""
        return self.design.names if self.design else ()

    @property
    def penalty(self) -> Array:
        """The information that a ridge of strength 1 adds."""
        if self.spread is None:
            return np.zeros((self.size, self.size))
        scaled = self.spread[:, None] * self.transform
        return scaled.T @ scaled


def coefficient_labels(blocks: Iterable[Block]) -> Labels:
    """Label every coefficient by (parameter, term)."""
    pairs = [
        (b.parameter, term) for b in blocks for term in b.terms if term not in b.idle
    ]
    levels = np.array(pairs, dtype=object).reshape(-1, 2).T
    return Labels(("parameter", "term"), tuple(levels))


def random_terms(blocks: Mapping[str, Block]) -> list[tuple[str, RandomTerm]]:
    """Return each random term, with the name of its rate."""
    designs = (block.design for block in blocks.values() if block.design)
    return [(design.parameter, term) for design in designs for term in design.random]


def coefficient_map(blocks: Iterable[Block]) -> Array:
    """Return the matrix that takes theta to every coefficient."""
    return side_by_side([block.transform[block.reported] for block in blocks])


def side_by_side(matrices: Sequence[Array]) -> Array:
    """Return the block-diagonal matrix of some matrices, which may be empty."""
    whole = np.zeros([sum(m.shape[axis] for m in matrices) for axis in (0, 1)])
    i = j = 0
    for matrix in matrices:
        whole[i : (i := i + len(matrix)), j : (j := j + matrix.shape[1])] = matrix
    return whole


def moving_coefficients(
    blocks: Iterable[Block], directions: Array, threshold: float
) -> Array:
    """Return a mask of the coefficients that change along the given columns."""
    transform = coefficient_map(blocks)
    drift = np.linalg.norm(transform @ directions, axis=1)
    return drift > threshold * np.linalg.norm(transform, axis=1)


def _least_penalised(transform: Array, matrix: Array, spread: Array) -> Array:
    """Share each effect among collinear columns, as the penalty would."""
    left_out = ~np.any(transform, axis=1) & (spread > 0)
    if not left_out.any():
        return transform
    # Each column of `spare` is a change of the coefficients that changes no cell.
    loadings = transform.T @ (matrix.T @ matrix[:, left_out]) / len(matrix)
    spare = np.eye(len(spread))[:, left_out] - transform @ loadings
    scaled = spread[:, None]
    return transform - spare @ np.linalg.lstsq(scaled * spare, scaled * transform)[0]


def _orthonormalise(matrix: Array) -> Array:
    n_rows, n_columns = matrix.shape
    if not matrix.size:
        return np.zeros((n_columns, 0))
    if n_columns == 1 and (length := np.hypot.reduce(matrix[:, 0], initial=0)):
        return np.array([[n_rows**0.5 / length]])
    triangle = triangular(matrix)
    lengths = np.hypot.reduce(triangle, axis=0, initial=0)
    lengths[lengths == 0] = 1
    triangle = triangle / lengths
    kept = np.arange(n_columns)
    if n_rows < n_columns or min(map(abs, triangle.diagonal().tolist())) < _COLLINEAR:
        kept = _independent_columns(triangle)
        triangle = triangular(triangle[:, kept])
    triangle = triangle * np.sign(triangle.diagonal())[:, None]
    transform = np.zeros((n_columns, len(kept)))
    transform[kept] = inverse_of_upper(triangle) * (n_rows**0.5 / lengths[kept, None])
    return transform


def _independent_columns(matrix: Array) -> Array:
    """Keep each column that the earlier ones do not span, so the later copy goes."""
    basis = np.zeros((matrix.shape[1], len(matrix)))
    kept: list[int] = []
    for j, column in enumerate(matrix.T):
        found = basis[: len(kept)]
        for _ in range(2):  # the second pass removes the rounding error of the first
            column = column - (found @ column) @ found
        if (length := np.linalg.norm(column)) > _COLLINEAR:
            basis[len(kept)] = column / length
            kept.append(j)
    return np.array(kept, dtype=np.intp)
