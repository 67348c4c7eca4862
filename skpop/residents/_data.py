"""The groups of a study by kind, and which of its animals show that they stayed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._capture.heterogeneity import CLASS
from .._capture.histories import Histories
from .._capture.periods import RobustStudy, any_later
from .._data.arrays import Array, distinct, nonzero_cells
from .._data.column import Column
from .._data.table import OnDemand, Table
from .._formula import Variables, dot_names, grid_variables

RATES = ("survival", "detection", "arrivals")
BUILTINS = ("time", "trend", "visit", CLASS)
_ROUNDING = 1e-9  # of a difference between times


def read_histories(X: Any, y: Any, sample_weight: Any, groups: Any) -> Histories:
    """Check histories, in which every animal must have been released."""
    reason = "An animal shows that it is a resident by being caught again"
    return Histories.read(X, y, sample_weight, groups).all_released(reason)


@dataclass(frozen=True)
class Visits:
    """The columns of ``y``.

    Attributes
    ----------
    period, number
        Each one's period, and its label within that.
    far
        The first later visit on which a recapture shows residence, which may be the
        first of the next period.
    """

    period: Array
    number: Array
    far: Array

    @classmethod
    def of(cls, study: RobustStudy) -> Self:
        """Apply ``min_residence`` to the times of the visits."""
        period = np.repeat(np.arange(len(study.periods)), study.secondaries)
        own, labels = np.arange(len(period)), study.histories.occasions.levels
        numbered = len(labels) == 2 and labels[1].dtype.kind in "iu"
        number = labels[1] if numbered else own - study.starts[period] + 1
        least = (study.min_residence or 0) * (1 - _ROUNDING)
        near = (period == period[:, None]) & (
            study.times - study.times[:, None] < least
        )
        return cls(period, number, np.sum(near | (own <= own[:, None]), axis=1))

    def further(self, surveyed: Array) -> Array:
        """Return `far` as it would be if one more visit made were too near."""
        n = len(self.period)
        made = np.where(surveyed, np.arange(n), n)
        made = np.minimum.accumulate(made[:, ::-1], axis=1)[:, ::-1]
        ends = np.searchsorted(self.period, self.period, side="right")
        return np.minimum(made[:, np.minimum(self.far, n - 1)] + 1, ends)


@dataclass(frozen=True)
class Catch:
    """The animals caught: those of the study, or of a draw.

    Attributes
    ----------
    rows, group, weights
        By animal: the row of the study that it takes after, its group and frequency.
    animal, visit
        By capture, in the order of animals and then of visits.
    """

    rows: Array
    group: Array
    weights: Array
    animal: Array
    visit: Array
    visits: Visits

    @classmethod
    def of(cls, study: RobustStudy) -> "Catch":
        """Return the study's own animals."""
        h = study.histories

        def find() -> "Catch":
            animals = np.arange(len(h.weights)), h.groups.codes, h.weights
            animal, visit = nonzero_cells(h.captures)
            return cls(*animals, animal, visit, Visits.of(study))

        return study.by_period.remember("catch", find)

    @cached_property
    def starts(self) -> Array:
        """The position of each animal's first capture, and the end."""
        return np.searchsorted(self.animal, np.arange(len(self.rows) + 1))

    @cached_property
    def times(self) -> Array:
        """How often each animal was caught."""
        return self.starts[1:] - self.starts[:-1]

    @cached_property
    def ends(self) -> Array:
        """The visits of each animal's first and last capture."""
        return self.visit[np.array([self.starts[:-1], self.starts[1:] - 1])]

    @cached_property
    def periods(self) -> Array:
        """The periods of those."""
        return self.visits.period[self.ends]

    @cached_property
    def kept(self) -> Array:
        """The frequency of each animal that shows residence, and 0 for the others."""
        return self.weights * (self.ends[1] >= self.visits.far[self.ends[0]])

    @property
    def recaptures(self) -> float:
        """The captures of the kept animals, beyond the first of each."""
        return float(self.kept @ (self.times - 1))

    def tally(self, study: RobustStudy, period: Array, weights: Array) -> Array:
        """Add up some weights of the animals, by (group, period)."""
        cells = self.group * len(study.periods) + period
        return np.bincount(cells, weights, study.worked.size).reshape(
            study.worked.shape
        )

    def known(self, study: RobustStudy) -> Array:
        """Count the kept animals caught in each period, or on both sides of it."""
        first, last = (self.tally(study, period, self.kept) for period in self.periods)
        return np.cumsum(first - last, axis=1) + last

    def not_kept(self, study: RobustStudy) -> Array:
        """Count the other animals, by (group, period)."""
        return self.tally(study, self.periods[0], self.weights - self.kept)


@dataclass(frozen=True)
class Kinds:
    """Groups that agree in their covariates and in the visits that were made.

    Attributes
    ----------
    codes
        The kind of each group.
    table, group, surveyed, worked
        By kind: its covariates, one of its groups, and its visits and periods.
    """

    codes: Array
    table: Table
    group: Array
    surveyed: Array
    worked: Array

    @classmethod
    def of(cls, study: RobustStudy, names: Collection[str]) -> Self:
        """Find the kinds for some variables."""
        surveyed, rows = study.histories.surveyed, study.groups.first_rows()
        keys = np.packbits(surveyed, axis=1).T if len(rows) > 1 else ()
        table, codes, first = study.table.take(rows).collapse(
            names, *keys, outranked=BUILTINS
        )
        return cls(codes, table, first, surveyed[first], study.worked[first])

    @cached_property
    def begun(self) -> Array:
        """Whether this period or an earlier one was worked."""
        return np.cumsum(self.worked, axis=1) > 0

    @cached_property
    def followed(self) -> Array:
        """Whether the interval after each period but the last is within the span."""
        return (self.begun & any_later(self.worked))[:, :-1]


def individual(study: RobustStudy, names: Collection[str]) -> list[str]:
    """Return those of ``names`` that are in X and vary within a group."""

    def varies(name: str) -> bool:
        columns = study.table.select([name]).columns.values()
        return study.by_period.remember(
            ("varies", name), lambda: any(map(study.groups.varies_within, columns))
        )

    return sorted(filter(varies, set(names) - {*BUILTINS, *study.groups.names}))


def by_visit(study: RobustStudy, table: Table) -> list[str]:
    """Return the covariates that have a column for each visit."""
    return [n for n in dot_names(table, len(study.times)) if n not in table.columns]


def alike_visits(study: RobustStudy, names: Collection[str]) -> tuple[Array, Array]:
    """Return `distinct` of the visits, for a formula that uses some variables."""
    visits, table = Catch.of(study).visits, study.table
    changing = {n for n in names if n not in BUILTINS and table.sources(n) != [n]}
    keys = [visits.period] * bool(changing or {"time", "trend"} & {*names})
    keys += [visits.number] * ("visit" in names)
    if changing.intersection(by_visit(study, table)):
        keys = [np.arange(len(visits.period))]
    return distinct(len(visits.period), keys)


def rate_variables(
    study: RobustStudy,
    rate: str,
    table: Table,
    places: Array,
    classes: Mapping[str, Column],
    **options: Any,
) -> Variables:
    """Offer some rows by periods, or for detection by visits, and then by classes."""
    options |= {"secondaries": study.secondaries, "rows": table.rows}
    offer, groups = study.by_period.variables, np.zeros(len(table), dtype=np.intp)
    if rate != "detection":
        reason = {"visit": f"{rate} is the same for all the visits of a period."}
        return offer(table, groups, places, classes, refused=reason, **options)
    visits = Catch.of(study).visits
    numbers, codes = np.unique(visits.number, return_inverse=True)
    cells = codes[places].reshape(1, -1, *[1] * len(classes))
    builtins = {"visit": Column.categories(cells, numbers), **classes}
    variables = offer(table, groups, visits.period[places], builtins, **options)
    if stems := by_visit(study, table):  # a period would take its first visit's value
        labels, coarse = study.histories.occasions, variables.columns
        finer = grid_variables(table, labels, builtins, positions=places).columns
        variables.columns = OnDemand(
            coarse, lambda name: (finer if name in stems else coarse)[name]
        )
    return variables
