"""Capture histories of a robust design: several visits in each primary period."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._data.arrays import Array, ragged_range
from .._data.column import Column
from .._data.days import label_times, read_intervals
from .._data.groups import Groups
from .._data.labels import Labels
from .._data.messages import check_range, listing, show
from .._data.periods import read_periods
from .._data.storage import Record
from .._data.table import Table
from .._formula import Variables, dot_names
from .dated import check_periods, first_period, suggest_periods
from .histories import Histories
from .occasions import for_groups, read_occasions
from .study import Study

_DATE = re.compile(r"\d+[/.-]\w+[/.-]\d+")


@dataclass(frozen=True, eq=False)
class RobustStudy(Record, tag="transients.study"):
    """Capture histories whose visits fall into primary periods.

    Attributes
    ----------
    secondaries
        The number of y's columns in each period.
    times
        When each visit was, in the units of ``min_residence``.
    occasions
        The covariates of the visits, if any.
    """

    histories: Histories
    periods: Labels
    secondaries: Array
    times: Array
    intervals: Array
    min_residence: float | None
    occasions: Table | None = None

    @classmethod
    def read(
        cls,
        histories: Histories,
        secondaries: Any,
        intervals: Any,
        occasions: Any,
        min_residence: Any = None,
    ) -> Self:
        """Check the arguments that divide the histories into periods."""
        visits = histories.occasions
        try:
            periods, sizes = read_periods(visits, secondaries)
        except ValueError as error:
            raise ValueError(f"{error}{suggest_periods(visits)}") from None
        if len(sizes) < 2:
            code = f", as with {first_period(visits)}" * (len(visits.levels) > 1)
            raise ValueError(
                "Survival is told by who returns in a later primary period, so at "
                f"least two are needed, but all {sizes[0]} columns of y are in a "
                "single primary period. Check secondaries, or add a period."
                f"{suggest_periods(visits)} For the size in one period, use "
                f"ClosedCapture{code}."
            )
        times = ragged_range(sizes).astype(float)
        if min_residence is not None:
            min_residence = check_range("min_residence", min_residence, 0, np.inf)
            if 0 < min_residence < np.inf:
                times = _visit_times(visits, times)
        lengths = read_intervals(intervals, periods.levels[0], "period")
        if occasions is not None:
            labels = visits.named("visit")
            occasions = read_occasions(
                occasions, labels, visits.names[0], histories.groups
            )
        check_periods(visits, sizes, intervals)
        return cls(histories, periods, sizes, times, lengths, min_residence, occasions)

    def with_histories(self, other: Histories) -> Self:
        """Take other animals of the same study. Bare columns are the fitted visits."""
        if len(other.occasions) != len(self.times):
            raise ValueError(
                f"y needs the {len(self.times)} visits that were fitted, but it has "
                f"{len(other.occasions)}. Add the rest, with NaN where the row's "
                "group was not surveyed."
            )
        if all(len(h.occasions.levels) == 2 for h in (other, self.histories)):
            periods = other.occasions.levels[0][self.starts]
            if periods.tolist() != self.periods.levels[0].tolist():
                raise ValueError(
                    f"y needs the fitted periods, {listing(self.periods.levels[0])}, "
                    f"but it has {listing(periods)}. Score animals of the same study."
                )
        read_periods(other.occasions, self.secondaries.tolist())
        occasions = self.occasions
        if occasions is not None:
            occasions = for_groups(occasions, self.groups, other.table, other.groups)
        return replace(self, histories=other, occasions=occasions)

    @property
    def table(self) -> Table:
        """The fitted ``X``."""
        return self.histories.table

    @property
    def groups(self) -> Groups:
        """The populations."""
        return self.histories.groups

    @cached_property
    def starts(self) -> Array:
        """The column of each period's first visit."""
        return np.cumsum(self.secondaries) - self.secondaries

    @cached_property
    def visits(self) -> Array:
        """The number of visits made, by (group, period)."""
        return np.add.reduceat(self.histories.surveyed, self.starts, 1, dtype=np.intp)

    @cached_property
    def worked(self) -> Array:
        """Whether any visit was made, by (group, period)."""
        return self.visits > 0

    @cached_property
    def followed(self) -> Array:
        """Whether a later period was worked, by (group, period)."""
        return any_later(self.worked)

    @cached_property
    def by_period(self) -> Study:
        """The study with periods for occasions, each with its first visit's covariates.

        Its histories are still by visit.
        """
        columns = {} if self.occasions is None else self.occasions.columns
        first = {name: column[self.starts] for name, column in columns.items()}
        return Study(self.histories, self.intervals, Table(first, self.periods))

    @cached_property
    def latest(self) -> dict[str, Any]:
        """What a model leaves for the next one built on this study. See `twin`."""
        return {}

    @cached_property
    def twin(self) -> Self:
        """A copy without `latest`, for what is left there to refer to.

        A reference to the study itself would be a cycle, and hold a large scheme in
        memory after its fit had gone.
        """
        twin = replace(self)
        for name in ("by_period", "starts", "visits", "worked", "followed"):
            vars(twin)[name] = getattr(self, name)
        return twin

    @cached_property
    def dot(self) -> tuple[str, ...]:
        """What ``.`` stands for in a formula."""
        names = dot_names(self.table, len(self.periods), self.secondaries)
        own = (name for name in names if name not in self.groups.names)
        return (*own, *self.by_period.occasions.columns)

    def variables(
        self,
        table: Table,
        groups: Array,
        periods: Array,
        builtins: Mapping[str, Column],
        **options: Any,
    ) -> Variables:
        """Offer some rows by periods. See `Study.variables`."""
        options |= {"dot": self.dot, "secondaries": self.secondaries}
        return self.by_period.variables(table, groups, periods, builtins, **options)


def any_later(mask: Array) -> Array:
    """Tell, for each cell of a mask, whether a later one on the last axis is set."""
    return mask[..., ::-1].cumsum(axis=-1)[..., ::-1] > mask


def _visit_times(occasions: Labels, positions: Array) -> Array:
    labels = occasions.levels[-1]
    column = label_times(labels)
    if column is None:
        if any(_DATE.fullmatch(str(label)) for label in labels):
            raise ValueError(
                "min_residence is in days where visits are labelled by dates, but the "
                f"labels {listing(labels, 3)} are text that could be read in more than "
                "one way. Convert them with pandas.to_datetime, giving their format, "
                'such as format="%d/%m/%Y".'
            )
        return positions
    times = column.values.astype(float)
    backwards = np.flatnonzero((np.diff(times) < 0) & (positions[1:] > 0))
    if len(backwards):
        visit = int(backwards[0])
        raise ValueError(
            "min_residence needs the visits of each period in order of time, but "
            f"{show(occasions.label(visit + 1))} comes after "
            f"{show(occasions.label(visit))}. Put the columns of y in that order."
        )
    return times
