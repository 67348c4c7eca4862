"""Visits arranged by period, and the distinct histories within periods."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._data.arrays import Array, adding, distinct, ragged_range
from ..._data.column import Column
from ..._data.labels import Labels
from ..._data.table import Table
from ..._formula import Variables
from ..study import Study


@dataclass(frozen=True)
class Visits:
    """A study whose occasions are visits, and the periods that they fall into.

    Arrays by visit are (periods, slots), padded to the longest period. A single period
    has labels with no level.
    """

    study: Study
    periods: Labels
    secondaries: Array

    @cached_property
    def period(self) -> Array:
        """The period of each visit."""
        return np.repeat(np.arange(len(self.periods)), self.secondaries)

    @cached_property
    def visit(self) -> Array:
        """The built-in ``visit``: each one's label, or its place in its period.

        Places stand in for labels, such as dates, that no two periods share.
        """
        labels = self.study.occasions.rows.levels[1]
        if labels.dtype.kind in "iu" or len(pd.unique(labels)) < len(labels):
            return labels
        return ragged_range(self.secondaries) + 1

    @cached_property
    def starts(self) -> Array:
        """The first visit of each period."""
        return np.cumsum(self.secondaries) - self.secondaries

    @cached_property
    def real(self) -> Array:
        """Mask of the slots that hold a visit."""
        return np.arange(self.secondaries.max()) < self.secondaries[:, None]

    @cached_property
    def slots(self) -> Array:
        """The visit in each slot."""
        return (self.starts[:, None] + np.arange(self.real.shape[1])) * self.real

    def arrange(self, cells: Array) -> Array:
        """Take (rows, visits) to (rows, periods, slots), with 0 in the padding."""
        return cells[:, self.slots] * self.real

    @cached_property
    def surveyed(self) -> Array:
        """Whether a visit was made, by (group, period, slot)."""
        return self.arrange(self.study.histories.surveyed)

    @cached_property
    def worked(self) -> Array:
        """Whether any was, by (group, period)."""
        return np.any(self.surveyed, axis=2)

    def variables(
        self,
        table: Table,
        groups: Array,
        names: Collection[str],
        classes: Mapping[str, Column],
        **options: Any,
    ) -> Variables:
        """Offer (rows, visits, marked, hidden classes) to a formula of ``names``."""
        builtins = {"marked": Column("number", np.arange(2.0).reshape(1, 1, 2, 1))}
        if self.periods.levels:
            visit = pd.factorize(self.visit)
            clock = {"time": (self.period, self.periods.levels[0]), "visit": visit}
            for name, (codes, levels) in clock.items():
                builtins[name] = Column.categories(codes.reshape(1, -1, 1, 1), levels)
            table = self._by_visit(table, names)
        builtins |= classes
        positions = np.arange(len(self.period))
        return self.study.variables(table, groups, positions, builtins, **options)

    def _by_visit(self, table: Table, names: Collection[str]) -> Table:
        """Give each visit the column of its period, for covariates that have those."""
        columns, numbers = dict(table.columns), list(range(1, len(self.periods) + 1))
        for separator in "._":
            for stem, found in table.numbered.get(separator, {}).items():
                if stem in names and sorted(found) == numbers:
                    own = [table.columns[found[t + 1]] for t in self.period]
                    for name in found.values():
                        del columns[name]
                    columns |= {
                        f"{stem}{separator}{j}": c for j, c in enumerate(own, 1)
                    }
        return Table(columns, table.rows)


@dataclass(frozen=True)
class Catches:
    """Distinct histories within a period, of the animals that were caught in it.

    Attributes
    ----------
    rows, kind, period, weights
        A fitted row that each takes after, its kind and period, and its frequency.
    cells
        (histories, slots): 1 caught, -1 caught and not released, else 0.
    """

    rows: Array
    kind: Array
    period: Array
    weights: Array
    cells: Array

    @classmethod
    def of(
        cls, visits: Visits, kind: Array, rows: Array, captures: Array, weights: Array
    ) -> Self:
        """Merge what is the same, and of one ``kind`` of fitted row."""
        arranged = visits.arrange(captures)
        animal, period = np.nonzero(np.any(arranged, axis=2))
        cells, rows = arranged[animal, period], rows[animal]
        place = (kind[rows] * len(visits.periods) + period) * 2 + np.any(cells < 0, 1)
        codes, first = distinct(len(rows), [place, *np.packbits(cells != 0, axis=1).T])
        parts = rows[first], kind[rows[first]], period[first]
        return cls(*parts, np.bincount(codes, weights[animal]), cells[first])

    @cached_property
    def caught(self) -> Array:
        """Mask of the captures."""
        return self.cells != 0

    @cached_property
    def marked(self) -> Array:
        """Mask of the slots after the first capture."""
        return self.caught.cumsum(axis=1) > self.caught

    @cached_property
    def present(self) -> Array:
        """Mask of the slots up to any loss."""
        lost = self.cells < 0
        return lost.cumsum(axis=1) == lost

    def total(self, values: Array, unit: Array, shape: tuple[int, int]) -> Array:
        """Add up (histories, ...) by (``unit``, period), over the animals."""
        sums = np.zeros((*shape, *values.shape[1:]))
        np.add.at(sums, (unit, self.period), (values.T * self.weights).T)
        return sums


@dataclass(frozen=True)
class Trials:
    """The distinct visits with their outcomes, that the histories of some kinds hold.

    Attributes
    ----------
    kinds, chosen
        A run of the kinds, and their places in `Catches`.
    cells, caught
        Each trial's (kind, period, slot, marked), and its outcome.
    histories, misses
        Matrices of the trials in each history, and in the empty history of each (kind,
        period). Large ones are sparse.
    """

    kinds: slice
    chosen: Array
    cells: tuple[Array, ...]
    caught: Array
    histories: Any
    misses: Any

    @classmethod
    def of(cls, catches: Catches, kinds: slice, surveyed: Array) -> Self:
        """Find them, given the visits that were made by (kind, period, slot)."""
        chosen = np.flatnonzero(
            (catches.kind >= kinds.start) & (catches.kind < kinds.stop)
        )
        surveyed, kind = surveyed[kinds], catches.kind[chosen] - kinds.start
        visit = 4 * np.arange(surveyed.size).reshape(surveyed.shape)
        place = kind, catches.period[chosen]
        tried = surveyed[place] & catches.present[chosen]
        own = visit[place] + 2 * catches.marked[chosen] + catches.caught[chosen]
        codes, needed = (own[tried], visit[surveyed]), np.zeros(4 * visit.size, bool)
        needed[codes[0]] = needed[codes[1]] = True
        column, found = np.cumsum(needed) - 1, np.flatnonzero(needed)
        matrices = []
        for own, mask in zip(codes, (tried, surveyed), strict=True):
            counts = mask.sum(-1).ravel()
            rows = np.arange(len(counts)).repeat(counts)
            matrices.append(adding((len(counts), len(found)), rows, column[own]))
        kind, *cells, caught = np.unravel_index(found, (*surveyed.shape, 2, 2))
        return cls(kinds, chosen, (kind + kinds.start, *cells), caught > 0, *matrices)
