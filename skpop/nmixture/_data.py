"""Checked counts, and the variables that the two formulas may use."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data import limits
from .._data.arrays import Array, digest
from .._data.column import Column
from .._data.inputs import check_no_totals, read_numbers, read_pair, refuse_cells
from .._data.labels import Labels
from .._data.messages import show
from .._data.seasons import REPORTED
from .._data.storage import Record
from .._data.table import Table
from .._formula import Variables, grid_variables, row_variables
from .._results.requests import check_same_order

_NOUNS = ("site", "visit")
_MISSED = "Correct it to the number seen. Use NaN for a missed visit."


@dataclass(frozen=True, eq=False)
class Counts(Record, tag="nmixture.counts"):
    """A survey: counts of shape (sites, visits), with NaN for a missed visit.

    ``seasons_reported`` says that ``counts_from_long`` has warned of mixed seasons.
    """

    table: Table
    counts: Array
    visits: Labels
    seasons_reported: bool = field(default=False, kw_only=True)

    @classmethod
    def read(cls, X: Any, y: Any) -> Self:
        """Check what the user passed."""
        table, frame = read_pair(X, y)
        rows = table.rows
        counts = read_numbers(frame, rows, "Counts must be numbers", _MISSED, _NOUNS)
        check_no_totals(table, frame, counts)
        faults = {
            "Counts must be finite": np.isinf(counts),
            "Counts cannot be negative": counts < 0,
            "Counts must be whole numbers": counts > np.floor(counts),
            f"The limit is {limits.COUNT.most:,} {limits.COUNT.what}": (
                counts > limits.COUNT.most
            ),
        }
        for rule, bad in faults.items():
            refuse_cells(bad, frame, rows, rule, _MISSED, _NOUNS)
        if frame.columns.has_duplicates:
            raise ValueError(
                "Each visit needs its own label, but y has more than one column "
                f"{show(frame.columns[frame.columns.duplicated()][0])}. Rename them."
            )
        visits = Labels.of("visit", frame.columns.to_numpy(copy=True))
        reported = isinstance(y, pd.DataFrame) and REPORTED in y.attrs
        return cls(table, counts, visits, seasons_reported=reported)

    def read_like(self, X: Any, y: Any, same_visits: bool = True) -> "Counts":
        """Check other sites of the same survey."""
        other = Counts.read(X, y)
        check_same_order(other.visits, self.visits)
        if not same_visits:
            return other
        if len(other.visits) != len(self.visits):
            raise ValueError(
                "detection depends on visit, so y needs the fitted visits, but it has "
                f"{len(other.visits)} of {len(self.visits)}. Add the rest."
            )
        return replace(other, visits=self.visits)

    def to_tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the ``(X, y)`` that ``fit`` takes."""
        X = self.table.to_frame()
        return X, pd.DataFrame(self.counts, X.index, self.visits.levels[0].copy())

    @cached_property
    def made(self) -> Array:
        """Mask of the visits that have a count."""
        return ~np.isnan(self.counts)

    @cached_property
    def memory(self) -> dict[str, Any]:
        """Work that models of these counts may share."""
        return {}

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the counts."""
        return digest(np.where(self.made, self.counts, -1))

    @property
    def cells(self) -> Labels:
        """The labels of the counts."""
        return self.table.rows.named("site") * self.visits

    @cached_property
    def by_site(self) -> Variables:
        """The variables of the abundance formula."""
        return site_variables(self.table, len(self.visits), np.any(self.made, axis=1))

    @cached_property
    def by_visit(self) -> Variables:
        """The variables of the detection formula."""
        return visit_variables(self.table, self.visits, self.made)


def site_variables(table: Table, n_visits: int, used: Array | None = None) -> Variables:
    """Offer each column as a site covariate."""
    reason = (
        "that varies between visits, while abundance is one number for a site. Use it "
        "in the detection formula. A summary of the visits, such as a mean, needs a "
        "column of X under another name."
    )
    return row_variables(table, n_visits, "visit", reason, used=used)


def visit_variables(
    table: Table, visits: Labels, used: Array | None = None
) -> Variables:
    """Offer site covariates, visit covariates by their stem, and ``visit``."""
    visit = Column.categories(np.arange(len(visits))[None, :], visits.levels[0])
    return grid_variables(table, visits, {"visit": visit}, used=used)
