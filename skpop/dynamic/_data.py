"""Checked counts over several periods, and the variables that formulas may use."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.arrays import Array, ragged_range
from .._data.column import DATE_TEXT, Column
from .._data.days import label_times
from .._data.inputs import as_frame
from .._data.labels import Labels
from .._data.messages import listing, show
from .._data.periods import Numbering, label_years, read_periods
from .._data.table import OnDemand, Table
from .._formula import Variables, grid_variables
from .._results.requests import check_same_order
from ..nmixture._data import Counts

BUILTINS = ("time", "trend", "visit")
# Dated periods count as even while no gap is this many times another, as months do.
_UNEVEN_DATES = 1.5


@dataclass(frozen=True, eq=False)
class Scheme(Counts, tag="dynamic.scheme"):
    """Counts whose ``visits`` are labelled by period and visit.

    Attributes
    ----------
    secondaries
        The number of y's columns in each period.
    spacing
        The time from one period to the next.
    """

    periods: Labels
    secondaries: Array
    spacing: float

    @classmethod
    def read(cls, X: Any, y: Any, secondaries: Any = None) -> Self:
        """Check what the user passed."""
        plain, given = Counts.read(X, y), Labels.from_index(as_frame(y, "y").columns)
        periods, sizes = read_periods(given, secondaries)
        if len(sizes) < 2:
            raise ValueError(
                "A population changes between periods, so at least two are needed, "
                f"but all {sizes[0]} columns of y are in one period. Check "
                "secondaries, or for one period use NMixture."
            )
        within = given.levels[1] if len(given.levels) > 1 else ragged_range(sizes) + 1
        levels = periods.levels[0].repeat(sizes), within
        visits, spacing = Labels(("period", "visit"), levels), _spacing(periods)
        parts = plain.table, plain.counts, visits, periods, sizes, spacing
        return cls(*parts, seasons_reported=plain.seasons_reported)

    def read_like(self, X: Any, y: Any, same_visits: bool = True) -> "Scheme":
        """Check other sites of the same scheme. Bare columns are the fitted visits."""
        other, given = Counts.read(X, y), Labels.from_index(as_frame(y, "y").columns)
        same = len(given) == len(self.visits)
        if same and len(given.levels) > 1:
            check_same_order(given, self.visits)
            same = given.levels[0].tolist() == self.visits.levels[0].tolist()
        if not same:
            raise ValueError(
                f"y needs the fitted periods, {listing(self.periods.levels[0])}, with "
                f"their {len(self.visits)} visits, but its columns are "
                f"{listing(other.visits.levels[0])}. Give it those columns, with NaN "
                "for a missed visit."
            )
        return replace(self, table=other.table, counts=other.counts)

    def to_tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the ``(X, y)`` that ``fit`` takes."""
        X = self.table.to_frame()
        return X, pd.DataFrame(self.counts, X.index, self.visits.index())

    @cached_property
    def period(self) -> Array:
        """The period of each column."""
        return np.repeat(np.arange(len(self.periods)), self.secondaries)

    @cached_property
    def starts(self) -> Array:
        """The column of each period's first visit."""
        return np.cumsum(self.secondaries) - self.secondaries

    @property
    def trend(self) -> Array:
        """The time of each period since the first."""
        return self.spacing * np.arange(len(self.periods))

    @cached_property
    def largest(self) -> Array:
        """The largest count by (site, period), or 0."""
        return np.nan_to_num(np.fmax.reduceat(self.counts, self.starts, axis=1))

    def last_counted(self, made: Array) -> Array:
        """Return each site's last period with a visit in ``made``, or -1."""
        return np.where(made, self.period, -1).max(axis=1)

    @cached_property
    def by_site(self) -> Variables:
        """The variables of the abundance formula."""
        return self.site_variables(self.table, np.any(self.made, axis=1))

    @cached_property
    def by_step(self) -> Variables:
        """The variables of the dynamics. Steps up to a site's last count are used."""
        steps = np.arange(len(self.periods) - 1)
        return self.step_variables(
            self.table, steps < self.last_counted(self.made)[:, None]
        )

    @cached_property
    def by_visit(self) -> Variables:
        """The variables of the detection formula."""
        return self.visit_variables(self.table, self.made)

    def site_variables(self, table: Table, used: Array | None = None) -> Variables:
        """Offer each covariate as it was in the first period."""
        grid = self.by_period(table, np.zeros(1, np.intp))
        reason = (
            "abundance describes only the first period. Change over time belongs in "
            "the formulas of the dynamics, or in that of detection."
        )
        names = [name for name in grid.columns if name not in grid.refused]
        return Variables(
            (len(table),),
            OnDemand(names, lambda name: grid.columns[name][:, 0]),
            rows=table.rows,
            used=used,
            dot=grid.dot,
            refused={n: reason for n in BUILTINS if n not in names} | {**grid.refused},
        )

    def step_variables(self, table: Table, used: Array | None = None) -> Variables:
        """Offer (sites, steps), each with the covariates of the period at its start."""
        variables = self.by_period(table, np.arange(len(self.periods) - 1), used)
        variables.advise = partial(_advise, self.periods, table)
        if "visit" not in variables.columns:
            reason = "the population changes between periods, not visits. Write time."
            variables.refused = {**variables.refused, "visit": reason}
        return variables

    def visit_variables(self, table: Table, used: Array | None = None) -> Variables:
        """Offer (sites, visits), with the covariates of sites, periods and visits."""
        coarse = self.by_period(table, self.period, used)
        fine = grid_variables(table, self.visits, coarse.builtins).columns
        codes, labels = pd.factorize(self.visits.levels[1], use_na_sentinel=False)
        columns = coarse.columns
        coarse.columns = OnDemand(
            columns, lambda name: (fine if name in fine else columns)[name]
        )
        visit = Column.categories(codes[None], labels)
        coarse.builtins = {**coarse.builtins, "visit": visit}
        return coarse

    def by_period(
        self, table: Table, positions: Array, used: Array | None = None
    ) -> Variables:
        """Offer rows by some periods. A period has its first visit's covariates."""
        builtins = {
            "time": Column.categories(positions[None], self.periods.levels[0]),
            "trend": Column("number", self.trend[None, positions]),
        }
        options: Any = {"positions": positions, "secondaries": self.secondaries}
        return grid_variables(table, self.periods, builtins, used=used, **options)


def _advise(periods: Labels, table: Table, name: str, gaps: Array) -> str | None:
    if name in table.variables():
        return None
    when = periods.describe(np.flatnonzero(np.any(gaps, axis=0)), "period")
    return (
        f" for {when}, at {table.rows.describe(np.any(gaps, axis=1), 'site')}. The "
        "population changes whether or not it is counted, so the covariate is "
        "needed for every period before a site's last count. Give its real values "
        "there, or leave it out of the formula."
    )


def _spacing(periods: Labels) -> float:
    """Check that periods are evenly spaced, and return their distance, or else 1."""
    labels = periods.levels[0]
    if pd.isna(labels).any():
        raise ValueError("Each column of y needs a period, but one is NaN. Label it.")
    column = label_times(labels)
    if column is None and all(DATE_TEXT.fullmatch(str(label)) for label in labels):
        raise ValueError(
            f"The periods {listing(labels)} are dates stored as text, so their order "
            "is not known. Label them by year, or convert them with pandas.to_datetime."
        )
    if numbering := Numbering.read(labels):
        column = Column("number", numbering.numbers)  # 2010-11 is no November
    if column is not None:
        dated = column.kind == "date"
        step = _even_step(labels, column.values, _UNEVEN_DATES if dated else 1 + 1e-5)
        return 1.0 if dated else step
    if (years := label_years(labels)) is not None and np.ptp(years):
        # Several periods may share a year, so only the years' own steps are known.
        first = np.append(True, np.diff(years) != 0)
        _even_step(labels[first], years[first], 1.0)
    return 1.0


def _even_step(labels: Array, times: Array, tolerance: float) -> float:
    """Return the gap between times, if none is over ``tolerance`` times another."""
    gaps = np.diff(times.astype(float))
    if (gaps <= 0).any():
        raise ValueError(
            f"The periods must be in order of time, but they are {listing(labels, 8)}. "
            "Sort the columns of y, and any dotted columns of X with them. From a long "
            "table, give each period one label, best a number."
        )
    if gaps.max() > gaps.min() * tolerance:
        at = int(gaps.argmax())
        raise ValueError(
            "The population takes one step from each period to the next, so they must "
            f"be evenly spaced, but {show(labels[at])} is followed by "
            f"{show(labels[at + 1])}. Give y a column of NaN for each period with no "
            "survey, and number any dotted columns of X to match. "
            "skpop.io.counts_from_long does this where periods are numbered."
        )
    return float(gaps[0])
