"""The animals of a study by kind, and the sums on which the likelihood depends."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import gammaln

from .._capture.heterogeneity import CLASS
from .._capture.study import Study
from .._data.arrays import Array, nonzero_cells
from .._data.column import Column
from .._data.table import Table
from .._formula import Variables

RATES = ("survival", "detection", "entry")
BUILTINS = ("time", "trend")
_CELLS_PER_BLOCK = 4_000_000


@dataclass(frozen=True)
class Tally:
    """Numbers of animals, each of shape (occasions, kinds).

    Attributes
    ----------
    first
        Caught for the first time.
    caught
        Caught, whether for the first time or not.
    lost
        Caught and not released.
    last
        Released and never seen again.
    """

    first: Array
    caught: Array
    lost: Array
    last: Array

    @classmethod
    def of(cls, captures: Array, weights: Array, kind: Array, n_kinds: int) -> Self:
        """Sum histories of shape (rows, occasions) within each kind."""
        n_occasions = captures.shape[1]
        sums = np.zeros((4, n_occasions * n_kinds))
        step = max(1, _CELLS_PER_BLOCK // n_occasions)
        for start in range(0, len(captures), step):
            block = captures[start : start + step]
            row, occasion = nonzero_cells(block)
            cell = occasion * n_kinds + kind[start + row]
            weight = weights[start + row]
            breaks = np.ones(len(row) + 1, dtype=bool)
            breaks[1:-1] = row[1:] != row[:-1]
            first, final = breaks[:-1], breaks[1:]
            lost = block[row, occasion] < 0
            shares = weight * first, weight, weight * lost, weight * (final & ~lost)
            for total, share in zip(sums, shares, strict=True):
                total += np.bincount(cell, share, len(total))
        return cls(*sums.reshape(4, n_occasions, n_kinds))

    def apply(self, function: Callable[[Array], Array]) -> "Tally":
        """Apply a function to each of the sums."""
        return Tally(*map(function, (self.first, self.caught, self.lost, self.last)))

    def of_kinds(self, chosen: slice | Array) -> "Tally":
        """Select some kinds."""
        return self.apply(lambda sums: sums[:, chosen])

    @cached_property
    def seen(self) -> Array:
        """The animals of each kind."""
        return self.first.sum(axis=0)

    @cached_property
    def log_orders(self) -> Array:
        """Σ ln firstᵢ!, a constant of the full likelihood."""
        return gammaln(self.first + 1).sum(axis=0)

    @cached_property
    def recaptured(self) -> Array:
        """Caught on this occasion, and before it."""
        return self.caught - self.first

    @cached_property
    def empty(self) -> tuple[Array, Array]:
        """1 where ``first`` is 0, and where ``last`` is."""
        return 1.0 * (self.first == 0), 1.0 * (self.last == 0)

    @cached_property
    def released(self) -> Array:
        """Caught and let go."""
        return self.caught - self.lost

    @cached_property
    def survived(self) -> Array:
        """Caught by this occasion, and again after it."""
        return (self.first - self.last - self.lost).cumsum(axis=0)

    @cached_property
    def missed(self) -> Array:
        """Caught before this occasion and after it, but not on it."""
        return self.survived + self.last + self.lost - self.caught


@dataclass(frozen=True)
class Kinds:
    """Animals that agree in their group and some covariates, in the order of groups.

    Attributes
    ----------
    table, group, tally
        Each kind's covariates, group and sums.
    codes, rows
        The kind of each row of the study, and the first row of each kind.
    n_classes
        How many times in a row each kind stands, for a rate with hidden classes.
    """

    table: Table
    group: Array
    tally: Tally
    codes: Array
    rows: Array
    n_classes: int = 1

    @classmethod
    def of(cls, study: Study, names: Iterable[str] = ()) -> "Kinds":
        """Find the kinds for some variables. With none, they are the groups."""
        own = frozenset(name for name in names if study.table.sources(name))
        histories = study.histories

        def find() -> "Kinds":
            table, codes, first = study.collapse(own, BUILTINS)
            rows = first
            if len(first) > 1:
                order = np.argsort(study.groups.codes[first], kind="stable")
                table, codes, rows = (
                    table.take(order),
                    np.argsort(order)[codes],
                    first[order],
                )
            # Variables that split no group all give the same kinds.
            codes, tally = study.remember(
                ("tally", own if len(rows) > len(study.groups) else None),
                lambda: (
                    codes,
                    Tally.of(histories.captures, histories.weights, codes, len(rows)),
                ),
            )
            return cls(table, study.groups.codes[rows], tally, codes, rows)

        return study.remember(("kinds", own), find)

    def by_class(self, study: Study, n: int) -> "Kinds":
        """Repeat each kind for ``n`` hidden classes. ``codes`` then gives the first."""

        def repeat() -> "Kinds":
            each = np.arange(len(self.group)).repeat(n)
            parts = self.table.take(each), self.group[each], self.tally.of_kinds(each)
            return Kinds(*parts, self.codes * n, self.rows[each], n)

        return self if n == 1 else study.remember(("classes", id(self), n), repeat)

    def variables(self, study: Study, rate: str, **options: Any) -> Variables:
        """Offer these kinds to a rate's formula."""
        parts = self.table, self.group, self.n_classes
        return rate_variables(study, rate, *parts, **options)


def rate_variables(
    study: Study, rate: str, table: Table, groups: Array, n_classes: int, **options: Any
) -> Variables:
    """Offer some rows by occasions, for detection, or else by intervals.

    The rows take any hidden classes in turn.
    """
    positions = np.arange(len(study.intervals) + (rate == "detection"))
    if rate == "detection":  # it needs no covariate, such as effort, off the surveys
        positions[~np.any(study.histories.surveyed, axis=0)] = -1
    # One row cannot be told from an occasion covariate, which belongs to no row.
    rows, more = table.rows if len(table) > n_classes else None, {}
    if n_classes > 1:
        codes = np.arange(len(groups))[:, None] % n_classes
        more[CLASS] = Column.categories(codes, range(1, n_classes + 1))
    return study.variables(table, groups, positions, more, rows=rows, **options)


def name_groups(study: Study, chosen: Array) -> str:
    """Name the groups of a mask, and their rows."""
    groups, rows = study.groups, study.table.rows.describe(chosen[study.groups.codes])
    return (
        f"{groups.labels.describe(chosen, 'group') if groups.names else 'y'} ({rows})"
    )


def name_cells(study: Study, cells: Array) -> str:
    """Name the cells of a mask of (groups, occasions)."""
    noun = "cell" if study.groups.names else "occasion"
    return (study.groups.labels * study.occasions.rows).describe(cells.ravel(), noun)


def empty_surveys(study: Study, empty: Array) -> tuple[str, str]:
    """Name surveys, by (group, occasion), that hide who was there, and advise."""
    rows = " in that group's rows" if study.groups.names else ""
    return (
        f"Nothing was caught at {name_cells(study, empty)}, so detection there can be "
        "0, which hides who was present.",
        f"Write NaN in that column of y{rows}, to pass over the survey.",
    )


def pass_over(study: Study, empty: Array) -> str:
    """Return `empty_surveys` as one text."""
    return " ".join(empty_surveys(study, empty))
