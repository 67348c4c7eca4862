"""Estimates with their variances, and the table that users get."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._data.arrays import Array
from .._data.labels import Labels
from .._data.messages import warn
from .._fit.links import NOTHING
from .._fit.unseen import NONE_UNSEEN
from ..exceptions import IdentifiabilityWarning
from .errors import Errors
from .intervals import Kind, interval

__all__ = ["COLUMNS", "Estimates", "Kind", "Review", "estimate_frame"]

Review = Callable[[Array], Warning | None]

COLUMNS = ["estimate", "se", "lower", "upper"]
_HEADER = pd.Index(COLUMNS)  # built once, as that takes longer than most estimates


@dataclass(frozen=True)
class Estimates:
    """The cells of one quantity.

    ``errors`` has an entry for each model behind them. ``widening`` adds to the
    interval's variance, and so does ``pinned``, for cells on a boundary. For
    ``ceiling``, see `Quantity`.
    """

    labels: Labels
    kind: Kind
    errors: tuple[Errors, ...]
    value: Array
    variance: Array
    widening: Array
    pinned: Array
    seen: Array
    unbounded: Array
    confounded: Array
    advice: str = ""
    review: Review | None = None
    ceiling: Array | None = None

    def inflated(self, c_hat: float) -> "Estimates":
        """Allow for overdispersion."""
        errors = tuple(replace(part, inflation=c_hat) for part in self.errors)
        return replace(self, errors=errors, variance=self.variance * c_hat)

    @property
    def floor(self) -> Array:
        """The least that each cell can be."""
        return self.seen - np.inf if self.kind == "real" else self.seen

    @property
    def shown(self) -> Array:
        """The estimates as they are reported."""
        value = np.maximum(self.value, self.floor)
        return np.where(np.abs(value) < NOTHING, 0, value)

    @property
    def on_boundary(self) -> Array:
        """Mask of the cells that are estimated at an end of their range."""
        room = self.value - self.floor
        if self.kind == "probability":
            room = np.minimum(room, 1 - self.value)
        return (self.pinned > 0) | (room < NONE_UNSEEN) & (self.variance > 0)

    def explain(self, name: str) -> None:
        """Warn of the cells that the data cannot tell."""
        if self.review and (note := self.review(self.value)):
            warn(note)
        reasons = {
            "the likelihood has no finite maximum, and rises for ever as detection "
            "falls and the population grows.": self.unbounded,
            "it is confounded: other values fit the data just as well. "
            f"{self.advice or 'Use a simpler formula.'}": self.confounded,
        }
        for reason, cells in reasons.items():
            if np.count_nonzero(cells):
                where = self.where(cells)
                warn(IdentifiabilityWarning(f"{name} is NaN{where}, as {reason}"))

    def where(self, cells: Array) -> str:
        """Name some cells, unless they are all there are."""
        return "" if cells.all() else " in " + self.labels.describe(cells)

    def limits(self, level: float) -> tuple[Array, Array]:
        """Return the Wald interval of this kind of quantity."""
        variance = self.variance + self.widening + self.pinned
        if self.ceiling is None:
            return interval(self.kind, self.value, variance, self.seen, level)
        removed = self.ceiling - self.value
        limits = interval("population", removed, variance, self.seen, level)
        lower, upper = self.left(np.array(limits))
        return lower, upper

    def left(self, limits: Array) -> Array:
        """Return the limits of what is left of ``ceiling``, from those of the rest."""
        return np.maximum(self.ceiling - limits[::-1], 0)

    def frame(
        self, name: str, level: float, limits: Array | None = None
    ) -> pd.DataFrame:
        """Build the table, with the Wald interval unless other limits are given."""
        self.explain(name)
        value, variance = self.shown, self.variance
        lower, upper = self.limits(level) if limits is None else limits
        if self.kind == "population":
            void = ~np.isnan(value) & ~(variance > 0) & ~(variance + self.widening > 0)
            void &= ~(upper > lower)
            lower[void] = upper[void] = np.nan
            if void.any():
                message = (
                    f"{name} has no interval{self.where(void)}, as its variance is "
                    "not positive. The data are too thin to measure its error."
                )
                warn(IdentifiabilityWarning(message))
            thin = (variance < 0) & ~void
            if thin.any():
                message = (
                    f"{name} has no standard error{self.where(thin)}, as its variance "
                    "is not positive. The data are thin there: use the interval."
                )
                warn(IdentifiabilityWarning(message))
        lower[self.unbounded] = self.floor[self.unbounded]
        upper[self.unbounded] = 1 if self.kind == "probability" else np.inf
        upper = upper if self.ceiling is None else np.minimum(upper, self.ceiling)
        se = np.sqrt(np.where(variance >= 0, variance, np.nan))
        return estimate_frame(self.labels.index(), value, se, lower, upper)


def estimate_frame(
    index: pd.Index, estimate: Array, se: Array, lower: Array, upper: Array
) -> pd.DataFrame:
    """Build the four-column table that every ``estimate`` returns."""
    cells = np.array([estimate, se, lower, upper], dtype=float).T
    cells[np.abs(cells) < NOTHING] = 0
    return pd.DataFrame(cells, index=index, columns=_HEADER.view(), copy=False)
