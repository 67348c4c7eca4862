"""Groups: the levels of one or more columns, each with its own population."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..exceptions import DataWarning
from . import limits
from .arrays import Array, averaging, sum_matrix
from .column import KEEP_UNITS, Column
from .labels import Labels
from .messages import listing, show, warn
from .storage import Record
from .table import Table

NOT_AN_ID = "Name a column whose levels are populations, not one that identifies rows."
Advise = Callable[[str], str] | None


@dataclass(frozen=True, eq=False)
class Groups(Record, tag="groups"):
    """The sorted groups, and the one that each row is in.

    Without grouping columns there is one group, and ``labels`` has no level.
    """

    labels: Labels
    codes: Array

    @classmethod
    def from_table(
        cls, table: Table, groups: Any, user: str = "groups", advise: Advise = None
    ) -> Self:
        """Find the combinations that occur of the columns named by ``groups``.

        Given a column's name, ``advise`` says what to do about the rows that lack it.
        """
        names = group_names(groups, user)
        for name in names:
            if table.column(name, user).scaled:
                message = (
                    f"{user} uses {name!r}, which has been standardised, so its codes "
                    f"no longer name the groups. {KEEP_UNITS.format(name)}"
                )
                warn(DataWarning(message))
        return cls._combine(table, names, advise)

    @classmethod
    def _combine(
        cls, table: Table, names: tuple[str, ...], advise: Advise = None
    ) -> Self:
        if not names:
            return cls(Labels(), np.zeros(len(table), dtype=np.intp))
        columns = [_sorted_levels(table, name, advise) for name in names]
        codes = np.zeros(len(table), dtype=np.intp)
        for column in columns:
            key = codes * len(column.levels) + column.values
            _, first, codes = np.unique(key, return_index=True, return_inverse=True)
        limits.GROUPS.check(len(first), f"groups={show(list(names))}", NOT_AN_ID)
        levels = tuple(
            Labels.of(None, column.levels).levels[0][column.values[first]]
            for column in columns
        )
        return cls(Labels(names, levels), codes)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def names(self) -> tuple[str, ...]:
        """The grouping columns."""
        return self.labels.names

    def locate(self, table: Table) -> Array:
        """Return the position among these groups of each row of another table."""
        found = Groups._combine(table, self.names)
        position = {self.labels.label(i): i for i in range(len(self))}
        keys = [found.labels.label(i) for i in range(len(found))]
        unseen = [key for key in keys if key not in position]
        if unseen:
            raise ValueError(
                f"Each row of X must be in a fitted group, but {listing(unseen)} was "
                f"not among them: {listing(position, 10)}. Correct it, or fit with "
                "that group. In cross-validation, stratify the folds by group."
            )
        return np.array([position[key] for key in keys], dtype=np.intp)[found.codes]

    def rows_in(self, table: Table, what: str) -> list[Array] | None:
        """Return each group's rows of a table that has some of the grouping columns.

        Return None if it has none of them. Rows of other groups are passed over.
        """
        names = tuple(name for name in self.names if name in table.variables())
        if not names:
            return None
        found = Groups._combine(table, names)
        order = np.argsort(found.codes, kind="stable")
        runs = np.split(order, np.cumsum(np.bincount(found.codes))[:-1])
        rows = {found.labels.label(i): run for i, run in enumerate(runs)}
        levels = tuple(self.labels.levels[self.names.index(name)] for name in names)
        keys = [Labels(names, levels).label(i) for i in range(len(self))]
        if absent := list(dict.fromkeys(key for key in keys if key not in rows)):
            raise ValueError(
                f"{what} has {listing(names)}, so it needs rows for every group, but "
                f"it has none for {listing(absent)}. Add them, spelt as in X."
            )
        return [rows[key] for key in keys]

    def terms(self, chosen: Array | None = None) -> tuple[str, ...]:
        """Name a coefficient for each group, or for those of a mask."""
        groups = range(len(self)) if chosen is None else np.flatnonzero(chosen)
        return tuple(":".join(self.labels.terms(g)) or "Intercept" for g in groups)

    def named_in(self, table: Table | None) -> Array:
        """Return a mask of the groups that a table has rows of; all, without one."""
        if table is None:
            return np.ones(len(self), dtype=bool)
        return np.bincount(self.locate(table), minlength=len(self)) > 0

    def first_rows(self) -> Array:
        """Return the position of each group's first row, or -1 if it has none."""
        first = np.full(len(self), -1)
        first[self.codes[::-1]] = np.arange(len(self.codes))[::-1]
        return first

    @cached_property
    def sums(self) -> Any:
        """The sparse matrix that adds up the rows of each group."""
        return sum_matrix(self.codes, len(self))

    @cached_property
    def means(self) -> Any:
        """The sparse matrix that averages them."""
        return averaging(self.sums.copy())

    def varies_within(self, column: Column) -> bool:
        """Tell whether a column takes more than one value in some group."""
        first = column[self.first_rows()[self.codes]]
        same = (column.values == first.values) | (column.missing & first.missing)
        return not same.all()


def group_names(groups: Any, user: str = "groups") -> tuple[str, ...]:
    """Return the ``groups`` argument as a tuple of column names."""
    names = [] if groups is None else [groups] if isinstance(groups, str) else groups
    if not isinstance(names, list | tuple) or not all(type(n) is str for n in names):
        raise TypeError(
            f"{user} must be the name of a column of X, or a list of names, but it is "
            f"{show(groups)}. Put the labels in X and name their column."
        )
    return tuple(dict.fromkeys(names))


def _sorted_levels(table: Table, name: str, advise: Advise) -> Column:
    column = table.column(name, "groups").as_category()
    if column.missing.any():
        usual = (
            "Fill it in, or give those rows a level of their own. Dropping them would "
            "leave them out of the total."
        )
        raise ValueError(
            f"Every row must be in a group, but {name!r} is missing in "
            f"{table.rows.describe(column.missing)}. "
            f"{advise(name) if advise else usual}"
        )
    column.check_spelling(name)
    levels = sorted(column.present_levels(), key=lambda v: (isinstance(v, str), v))
    return Column("category", column.codes_in(levels), tuple(levels))
