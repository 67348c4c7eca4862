"""Quantities: declared once, for the delta method, profiles and resamples."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._data.arrays import Array, square_sums, sum_matrix
from .._data.labels import Labels
from .._data.table import Table
from .._fit.dual import Values, jacobian, value_of, weighted
from .._fit.rates import Rates
from .._fit.solution import Solution
from .errors import Errors
from .estimates import Estimates, Kind, Review
from .levels import by_effects, over_unknown_levels

Function = Callable[[Rates], Values]

# On a boundary the derivatives round to zero, which would pass for certainty. This
# variance opens such an interval to all of (0, 1), yet is nothing in an average.
_PINNED = 1e-8
_PINNED_VARIANCE = 1e-12
# A cell is not told if it changes by this share: for a step along a runaway or to an
# equal maximum, along a flat direction, and along an exactly confounded one.
_MOVES, _DRIFTS, _CHANGES = 1e-2, 1e-3, 1e-6


@dataclass(frozen=True)
class Request:
    """For which rows, built-in values and levels of which columns to estimate."""

    X: Table | None = None
    at: dict[str, Array] = field(default_factory=dict)
    by: tuple[str, ...] = ()


@dataclass(frozen=True)
class Quantity:
    """Cells as a function of the rates.

    Making one should be cheap, with the work left to its functions.

    Attributes
    ----------
    labels
        One label per cell.
    kind
        The rule for its interval.
    cells
        The cells, in any shape; NaN where there is no estimate. It must take rates
        with slopes: see `Dual`, and `numerically` for what that cannot do.
    seen
        For a population, the number seen of each cell.
    noise, variance
        What would remain uncertain if the rates were known, and a rule that replaces
        the delta method. See `Errors`.
    interval_variance
        Added to the variance for the interval only, not for ``se``.
    screen
        The model's own masks of the cells that are unbounded and confounded, for what
        the link scale hides. It is asked only on a boundary.
    notes
        Warnings to emit with the estimates, such as why a cell is NaN.
    advice
        What to do about a confounded cell, in place of the general advice.
    review
        Given the estimates, returns a warning that they deserve, or None.
    derived
        A realised quantity and the function that makes these cells from its cells.
    keeps_wald
        Whether ``interval="auto"`` never profiles it, as it is not estimated by the
        likelihood alone.
    ceiling
        For what is left of some known numbers, those numbers. The cells may then be
        below 0, and are reported as 0. Their limits are those of the part `removed`.
    picked
        Set by `pick`.
    parts
        Set by `summed`: the quantity that these cells are sums of, and the matrix.
    """

    labels: Labels
    kind: Kind
    cells: Function
    seen: Array | None = None
    noise: Callable[[Rates], Any] | None = None
    variance: Callable[[Errors], Array] | None = None
    interval_variance: Function | None = None
    screen: Callable[[Rates], tuple[Array, Array]] | None = None
    notes: tuple[Warning, ...] = ()
    advice: str = ""
    review: Review | None = None
    derived: tuple[str, Callable[[Array], Array]] | None = None
    keeps_wald: bool = False
    ceiling: Array | None = None
    picked: Array | None = None
    parts: tuple["Quantity", Any] | None = None

    def pick(self, cells: Array, labels: Labels) -> "Quantity":
        """Report these cells under new labels, as when rows look up their group."""
        return replace(self, labels=labels, picked=self.reported_places(cells))

    def reported_places(self, cells: Array) -> Array:
        """Return the places, among all cells, of some that are reported."""
        return cells if self.picked is None else self.picked[cells]

    def for_rows(self, X: Table, groups: Array, inner: Labels) -> "Quantity":
        """Give each row of ``X`` the cells of its group, which ``inner`` labels."""
        cells = groups[:, None] * len(inner) + np.arange(len(inner))
        return self.pick(cells.ravel(), row_labels(X) * inner)

    def summed(self, matrix: Any, labels: Labels, source: str | None) -> "Quantity":
        """Return ``matrix @ cells``, for a sparse matrix. An empty row gives NaN.

        ``source`` is this quantity's name, if it is a realised one.
        """
        empty = np.where(matrix.indptr[1:] > matrix.indptr[:-1], 0, np.nan)
        noise, widening, screen = self.noise, self.interval_variance, self.screen

        def add(cells: Values) -> Values:
            return weighted(matrix, cells.ravel()) + empty

        def any_of(rates: Rates) -> tuple[Array, Array]:
            assert screen is not None
            unbounded, confounded = screen(rates)
            return matrix @ unbounded > 0, matrix @ confounded > 0

        return replace(
            self,
            labels=labels,
            cells=lambda rates: add(self.cells(rates)),
            seen=None if self.seen is None else matrix @ self.seen,
            noise=noise and (lambda rates: matrix @ noise(rates)),
            interval_variance=widening and (lambda r: square_sums(matrix, widening(r))),
            screen=screen and any_of,
            derived=None if source is None else (source, add),
            parts=(self, matrix),
        )

    def grand_total(self, solution: Solution) -> "Quantity":
        """Sum the cells that have an estimate, such as the totals of all periods."""
        if len(self.labels) == 1:
            return self
        whole = replace(self, picked=None)
        known = ~np.isnan(whole.point(solution))
        if self.picked is not None:
            known &= np.isin(np.arange(len(known)), self.picked)
        return whole.summed(sum_matrix(known - 1, 1), Labels(), None)

    @property
    def removed(self) -> "Quantity":
        """The part that is taken from `ceiling`."""
        whole, cells = self.ceiling, self.cells
        return replace(self, cells=lambda r: whole - cells(r).ravel(), ceiling=None)

    def reported(self, cells: Values) -> Values:
        """Select the cells that `pick` chose."""
        return cells if self.picked is None else cells[self.picked]

    def at(self, rates: Rates) -> Values:
        """Return the reported cells."""
        with np.errstate(all="ignore"):
            value = over_unknown_levels(self.cells, rates)
            least = self.seen if self.ceiling is None else 0.0
            return self.reported(value if least is None else np.maximum(value, least))

    def point(self, solution: Solution) -> Array:
        """Return the estimates alone, with NaN for those the data cannot tell."""
        doubtful = solution.flat.size or solution.confounded.size
        if doubtful or solution.equal_maxima or solution.status != "converged":
            found = self.estimate(solution)
            return found.value if self.ceiling is None else found.shown
        return self.at(solution.rates)

    def estimate(self, solution: Solution) -> Estimates:
        """Apply the delta method, and blank what the data cannot tell."""
        with np.errstate(all="ignore"):
            return self._estimate(solution)

    def _estimate(self, solution: Solution) -> Estimates:
        rates = solution.rates
        value, slopes = self._sloped(rates)
        unbounded, confounded = self._unidentified(value, slopes, solution)
        noise = self.noise(rates) if self.noise else None
        effects = self._by_effects(solution) if solution.effects else None
        errors = Errors(solution, slopes, noise, self.variance, effects)
        nothing = np.zeros_like(value)
        widening = self.interval_variance(rates) if self.interval_variance else nothing
        widening = widening + errors.spread_variance
        pinned = nothing
        if self.kind in ("probability", "positive") and solution.flat.size:
            pinned = self._pinned(value, slopes, solution)
        seen = nothing if self.seen is None else self.seen.astype(float)
        blank = unbounded | confounded | np.isnan(value)
        value, variance = np.where(blank, np.nan, [value, errors.variance])
        parts = value, variance, widening, pinned, seen, unbounded, confounded
        if self.picked is not None:
            noise = None if noise is None else noise[self.picked]
            effects = None if effects is None else effects[self.picked]
            slopes = slopes[self.picked]
            errors = replace(errors, jacobian=slopes, noise=noise, effects=effects)
        rest: list[Any] = [*map(self.reported, parts), self.advice, self.review]
        rest.append(None if self.ceiling is None else self.reported(self.ceiling))
        return Estimates(self.labels, self.kind, (errors,), *rest)

    def _sloped(self, rates: Rates) -> tuple[Array, Array]:
        cells = over_unknown_levels(self.cells, rates.with_slopes)
        return value_of(cells), jacobian(cells, len(rates.theta))

    def _by_effects(self, solution: Solution) -> Any:
        if self.parts is None:
            return by_effects(self.cells, solution)
        return self.parts[1] @ self.parts[0]._by_effects(solution)

    def _unidentified(
        self, value: Array, slopes: Array, solution: Solution
    ) -> tuple[Array, Array]:
        """Find the cells that run away, and those that move along a flat ridge."""
        unbounded, confounded = np.zeros((2, len(value)), dtype=bool)
        size = np.maximum(np.abs(value), 1)
        if solution.status == "unbounded":
            scale = np.ones_like(value) if self.kind == "real" else np.abs(value)
            if self.kind == "probability":
                scale = value * (1 - value)
            moving = np.abs(slopes @ solution.runaway) > _MOVES * scale
            unbounded = moving | np.isinf(value)
            if (rounded := (scale == 0) & (value == 1)).any():  # unless it is fixed
                unbounded |= rounded & (
                    self.cells(Rates(solution.theta / 1e3)).ravel() < 1
                )
        if solution.flat.size:
            confounded = np.linalg.norm(slopes @ solution.flat, axis=1) > _DRIFTS * size
        if solution.confounded.size:
            there, inside = self._sloped(Rates(solution.interior))
            drift = np.linalg.norm(inside @ solution.confounded, axis=1)
            confounded |= drift > _CHANGES * (
                np.linalg.norm(inside, axis=1) + abs(there)
            )
        for theta in solution.equal_maxima:
            confounded |= (
                np.abs(self.cells(Rates(theta)).ravel() - value) > _MOVES * size
            )
        confounded &= ~unbounded
        if self.screen and solution.flat.size:
            infinite, open_ended = self.screen(solution.rates)
            confounded = open_ended | confounded & ~infinite
            unbounded = (unbounded | infinite) & ~confounded
        known = ~np.isnan(value)
        return unbounded & known, confounded & known

    def _pinned(self, value: Array, slopes: Array, solution: Solution) -> Array:
        """Return a variance for the cells that rates on a boundary seem to fix."""
        room = np.minimum(value, 1 - value) if self.kind == "probability" else value
        edge = room < _PINNED
        held = ~edge & (np.linalg.norm(slopes, axis=1) < _DRIFTS * room)
        if self.kind != "probability":
            edge[:] = False  # at zero, its interval is open already
        if not (edge | held).any():
            return np.zeros(len(value))
        inward = replace(solution.rates, theta=solution.theta - solution.outward)
        inside = over_unknown_levels(self.cells, inward)
        change = np.nan_to_num(np.abs(inside - value))
        edge &= change > 100 * room
        return np.where(edge, _PINNED_VARIANCE, np.where(held, change**2, 0))


Declaration = Callable[[Any, Request], Quantity]


def by_name(*declarations: Declaration) -> dict[str, Declaration]:
    """List a model's quantities under the names of the functions that declare them."""
    return {declare.__name__: declare for declare in declarations}


def row_labels(X: Table) -> Labels:
    """Label the rows of ``X`` where they take the place of groups."""
    return X.rows.named(X.rows.names[0] or "row")
