"""Checked histories with their occasions, and the variables that formulas may use."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from .._data.arrays import Array, digest
from .._data.column import Column
from .._data.days import elapsed, read_intervals
from .._data.groups import Groups
from .._data.labels import Labels
from .._data.messages import counted, show
from .._data.storage import Record
from .._data.table import Collapsed, Table
from .._formula import Variables, dot_names, grid_variables
from .._results.requests import check_same_order
from .histories import Histories
from .occasions import for_groups, read_occasions

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class _KindLabels(Labels, tag="capture.kind_labels"):
    """Labels of kinds of animal, for which a message names every fitted row."""

    fitted: Labels = field(default_factory=Labels)
    codes: Array = field(default_factory=lambda: np.zeros(0, np.intp))

    def describe(self, chosen: Array, noun: str = "row") -> str:
        """Name the rows of the kinds in a mask, or at some positions."""
        kinds = np.arange(len(self))[chosen]
        return self.fitted.describe(np.isin(self.codes, kinds), noun)


@dataclass(frozen=True, eq=False)
class Study(Record, tag="popan.study"):
    """Capture histories, the time between their occasions, and occasion covariates."""

    histories: Histories
    intervals: Array
    occasions: Table

    @classmethod
    def read(
        cls,
        X: Any,
        y: Any,
        sample_weight: Any,
        groups: Any,
        intervals: Any,
        occasions: Any,
    ) -> Self:
        """Check what the user passed."""
        return cls.of(read_weighted(X, y, sample_weight, groups), intervals, occasions)

    @classmethod
    def of(cls, histories: Histories, intervals: Any, occasions: Any) -> Self:
        """Check the arguments that describe the occasions of some histories."""
        labels, name = _occasion_labels(histories), histories.occasions.names[0]
        lengths = read_intervals(intervals, labels.levels[0])
        return cls(
            histories,
            lengths,
            read_occasions(occasions, labels, name, histories.groups),
        )

    def read_like(self, X: Any, y: Any, sample_weight: Any = None) -> "Study":
        """Check other animals of the same study, which may be of a new group."""
        other = read_weighted(X, y, sample_weight, list(self.groups.names))
        fitted = self.histories
        if len(other.occasions) != len(fitted.occasions):
            raise ValueError(
                f"y must have the {len(fitted.occasions)} fitted occasions, but it has "
                f"{len(other.occasions)}. Score histories from the same study."
            )
        check_same_order(other.occasions, fitted.occasions)
        occasions = for_groups(self.occasions, self.groups, other.table, other.groups)
        return Study(other, self.intervals, occasions)

    @property
    def table(self) -> Table:
        """The fitted ``X``."""
        return self.histories.table

    @property
    def groups(self) -> Groups:
        """The populations."""
        return self.histories.groups

    @cached_property
    def trend(self) -> Array:
        """The time of each occasion since the first."""
        return elapsed(self.intervals)

    @property
    def mean_interval(self) -> float:
        """The mean time between occasions."""
        return float(self.trend[-1]) / len(self.intervals)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the observations."""
        return digest(self.histories.captures, self.histories.weights)

    @cached_property
    def _memory(self) -> dict[Any, Any]:
        return {}

    def remember(self, key: Any, compute: Callable[[], T]) -> T:
        """Keep what takes a pass over the animals, for candidates and estimates."""
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]

    @cached_property
    def dot(self) -> tuple[str, ...]:
        """What ``.`` stands for in a formula."""
        names = dot_names(self.table, len(self.occasions))
        own = (name for name in names if name not in self.groups.names)
        return (*own, *self.occasions.columns)

    def collapse(
        self, names: Iterable[str], builtins: Iterable[str], *keys: Array
    ) -> Collapsed:
        """Merge the animals of a group that agree in some variables and in ``keys``."""
        outranked = {*builtins, *self.occasions.columns}
        kinds = self.table.collapse(
            names, self.groups.codes, *keys, outranked=outranked
        )
        own = kinds.table.rows
        rows = _KindLabels(own.names, own.levels, self.table.rows, kinds.codes)
        return kinds._replace(table=Table(kinds.table.columns, rows))

    def individual(self, names: Iterable[str], builtins: Iterable[str]) -> list[str]:
        """Return those of ``names`` that are in X and vary within a group."""
        # A column that clashes with another variable is refused, with that reason.
        others = {*builtins, *self.occasions.columns, *self.groups.names}

        def varies(name: str) -> bool:
            columns = self.table.select([name]).columns.values()
            return self.remember(
                ("varies", name), lambda: any(map(self.groups.varies_within, columns))
            )

        return sorted(name for name in set(names) - others if varies(name))

    def variables(
        self,
        table: Table,
        groups: Array,
        positions: Array,
        builtins: Mapping[str, Column] | None = None,
        **options: Any,
    ) -> Variables:
        """Offer some rows by occasions, with ``time``, ``trend`` and more built-ins.

        The occasions are given by position, or as -1 for a blank. An interval is at
        the occasion that starts it. ``options`` are those of `Variables`.
        """
        axes = max([2, *(column.values.ndim for column in (builtins or {}).values())])
        cells = positions.reshape(1, -1, *[1] * (axes - 2))
        clock = {
            "time": Column.categories(cells, self.occasions.rows.levels[0]),
            "trend": Column("number", self.trend[cells]).blanked(cells < 0),
        }
        shared = self.table.columns.keys() & self.occasions.columns
        clash = "it is a column of both X and occasions. Rename one."
        options.setdefault("dot", self.dot)
        options.setdefault("refused", dict.fromkeys(shared, clash))
        return grid_variables(
            table,
            self.occasions.rows,
            clock | dict(builtins or {}),
            by_time=self.occasions,
            groups=groups,
            positions=positions,
            **options,
        )

    def tables(
        self, rows: Array, captures: Array, names: Iterable[str]
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return simulated histories, with the covariates of the rows that they copy.

        The index keeps the levels among ``names``, which the formulas use.
        """
        X = self.table.take(rows).to_frame(
            renumber=True, keep={*names, *self.groups.names}
        )
        surveyed, cells = self.histories.surveyed, captures.astype(np.int64)
        if not surveyed.all():
            cells = np.where(surveyed[self.groups.codes[rows]], cells, np.nan)
        return X, pd.DataFrame(cells, X.index, self.histories.occasions.index())


def read_weighted(X: Any, y: Any, sample_weight: Any, groups: Any) -> Histories:
    """Check histories. A row of frequency 0 goes, and so may a whole group."""
    histories = Histories.read(X, y, sample_weight, groups)
    kept = histories.weights > 0
    if kept.all():
        return histories
    left, codes = np.unique(histories.groups.codes[kept], return_inverse=True)
    return replace(
        histories,
        table=histories.table.take(kept),
        groups=Groups(histories.groups.labels.take(left), codes),
        weights=histories.weights[kept],
        captures=histories.captures[kept],
        surveyed=histories.surveyed[left],
    )


def _occasion_labels(histories: Histories) -> Labels:
    if len(histories.occasions.levels) > 1:
        # The maximum alone would turn a loss on capture into a miss.
        pooled = "max()"
        if (histories.captures < 0).any():
            pooled = "pipe(lambda g: g.max().mask(g.min() < 0, -1))"
        raise ValueError(
            "y must have one level of column labels, but it has "
            f"{len(histories.occasions.levels)}. Pool each period's occasions, as with "
            f"y.T.groupby(level=0, sort=False).{pooled}.T, or use RobustDesign or "
            "TransientJackknife."
        )
    labels = histories.occasions.named("occasion")
    if len(set(labels.levels[0].tolist())) < len(labels):
        index = labels.index()
        raise ValueError(
            "Each occasion needs its own label, but y has more than one column "
            f"{show(index[index.duplicated()][0])}. Rename or pool them."
        )
    n_surveyed = int(np.any(histories.surveyed, axis=0).sum())
    if n_surveyed < 2:
        raise ValueError(
            "Recaptures need at least two occasions, but y has "
            f"{counted(n_surveyed, 'surveyed occasion')}. Give y one column per "
            "occasion; for one row per capture, use skpop.io.histories_from_captures."
        )
    return labels
