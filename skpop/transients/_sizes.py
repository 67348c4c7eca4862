"""Numbers of animals by (group, period): a sum of one term for every animal caught."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from .._capture.empty import NO_DETECTION
from .._data.arrays import Array, nonzero_cells
from .._fit.dual import Dual, Values, chain
from .._fit.rates import Rates, remembered
from . import _jackknife as jackknife
from ._data import study_animals, weighted_sums
from ._influence import influence
from ._likelihood import ResidentLikelihood
from ._terms import TINY

# A rate only nears its boundary, and leaves a sliver of an animal beyond those known.
# Less than this is none, since its log-normal interval would have no width.
_SLIVER = 1e-3


class Sizes:
    """One estimator of size, applied to every (group, period), flattened.

    A *catch* is an animal in a period in which it was caught. Uncorrected sizes
    take every animal for a resident.
    """

    def __init__(self, model: ResidentLikelihood, *, corrected: bool) -> None:
        study, animals = model.data, model.animals
        self.model, self.corrected = model, corrected
        self.by_jackknife = model.by_jackknife or not corrected
        self.visits = study.visits.ravel()
        caught = (animals.frequency > 0) & (animals.weights > 0)[:, None]
        self.animal, period = nonzero_cells(caught)
        rows = animals.rows[self.animal]
        self.cell = study.groups.codes[rows] * len(study.periods) + period
        self.weights = animals.weights[self.animal]
        frequency = animals.frequency[self.animal, period]
        self.frequency_class = np.minimum(frequency, jackknife.N_CLASSES) - 1
        new = period == animals.first[self.animal]
        self.unknown = new & animals.unknown[self.animal] & corrected
        self.transience, self.detection = (
            model.rate["transience"],
            model.rate["detection"],
        )
        self.transience_cell = model.grids["transience"].cells(rows, period)
        self.detection_cell = model.grids["detection"].cells(rows, period)
        self.memory: dict[object, Any] = {}

    @classmethod
    def of(cls, model: ResidentLikelihood, *, corrected: bool) -> "Sizes":
        """Return those of a model, with what its checks or estimates have computed."""
        key = corrected, model.settings["method"], model.settings["order"]
        if key not in model.sizes:
            own = model.copy()  # with no cycle, a resample's sizes are freed at once
            own.sizes, own.data = {}, model.data.twin
            model.sizes[key] = cls(own, corrected=corrected)
        return model.sizes[key]

    def sum(self, by_catch: Array) -> Array:
        """Add up the catches of each cell."""
        return np.bincount(self.cell, self.weights * by_catch, len(self.visits))

    def sum_slopes(self, by_catch: Array, cells: Array, slopes: Array) -> Array:
        """Add up a multiple of the ``slopes`` (coefficients, cells) of each catch."""
        parts = self.weights * by_catch, cells, slopes.T
        return weighted_sums(self.cell, len(self.visits), *parts)

    @cached_property
    def seen(self) -> Array:
        """The known residents."""
        return self.sum(~self.unknown)

    @cached_property
    def sources(self) -> Any:
        """A source of error for each cell. Uncorrected sizes have the first half."""
        n = len(self.visits)
        places = np.arange(n + 1)
        parts = np.ones(n), places[:-1] + n * self.corrected, places
        return sparse.csr_array(parts, (n, 2 * n))

    @cached_property
    def by_design(self) -> Array:
        """The cells that no data of this design could fill."""
        study = self.model.data
        empty = ~study.worked
        worked = np.flatnonzero(np.any(study.worked, axis=0))
        if not self.by_jackknife:
            empty[:, worked[0]] = True
        by_time = self.corrected and "time" in self.model.grids["transience"].names
        if by_time and self.transience.missing[:, worked[-1]].all():
            original = study_animals(study)
            empty[:, worked[-1]] |= np.any(original.unknown & (original.weights > 0))
        return empty.ravel()

    @cached_property
    def gaps(self) -> dict[str, Array]:
        """The other cells with no estimate, by the reason and its remedy."""
        order, gaps = self.model.settings["order"], {}
        if self.by_jackknife:
            gaps[
                "the jackknife needs at least two visits in a period, and only one "
                'was made. With method="jolly_seber", abundance needs only one, in '
                "any period but the first"
            ] = self.visits == 1
        if self.by_jackknife and not isinstance(order, str):
            gaps[
                f"order={order} needs at least {order + 1} visits in a period, and "
                'fewer were made. Use a lower order, or order="select"'
            ] = (self.visits > 1) & (self.visits <= order)
        lacking = {
            "transience": self.unknown
            & self.transience.missing.ravel()[self.transience_cell],
            "detection": self.detection.missing.ravel()[self.detection_cell]
            & (not self.by_jackknife),
        }
        for name, catches in lacking.items():
            gaps[
                f"the {name} formula gives no rate for some animals caught there: a "
                "covariate is missing, or no animal like them had a chance of being "
                f"recaptured. Fill the covariate in, or simplify the {name} formula"
            ] = self.sum(catches) > 0
        return {reason: cells & ~self.by_design for reason, cells in gaps.items()}

    @cached_property
    def empty(self) -> Array:
        """All the cells with no estimate."""
        return np.any([self.by_design, *self.gaps.values()], axis=0)

    @cached_property
    def no_catch(self) -> Array:
        """The cells whose estimate is 0 because nothing was caught."""
        return (self.sum(np.ones(len(self.cell))) == 0) & ~self.empty

    @remembered
    def shares(self, rates: Rates) -> Array:
        """Return how much of a resident each catch is."""
        stays = expit(-rates.linear(self.transience)).ravel()[self.transience_cell]
        return np.where(self.unknown, stays, 1) * ~self.empty[self.cell]

    @remembered
    def _jackknife(self, rates: Rates) -> tuple[Array, Array, Array]:
        n, order = jackknife.N_CLASSES, self.model.settings["order"]
        place = self.cell * n + self.frequency_class
        counts = np.bincount(
            place, self.weights * self.shares(rates), self.empty.size * n
        )
        weights, orders = jackknife.weights(counts.reshape(-1, n), self.visits, order)
        by_catch = np.where(self.empty[self.cell], 0, weights.ravel()[place])
        return by_catch, orders, weights

    def expected_share(self, rates: Rates) -> Array:
        """Return the jackknife's mean over the truth, if all are equally catchable."""
        weights = self._jackknife(rates)[2]
        return jackknife.expected_share(
            weights, self.visits, self.chances(rates).ravel()
        )

    def by_cell(self, values: Array, rows: Array | None = None) -> Array:
        """Add up the animals' values, which may be in ``rows``, by (group, period)."""
        study, animals = self.model.data, self.model.animals
        group = study.groups.codes[animals.rows]
        rows = np.arange(len(group)) if rows is None else rows
        return weighted_sums(
            group, len(study.worked), animals.weights, rows, values * 1.0
        )

    def chances(self, rates: Rates) -> Array:
        """Return the mean detection of a group's animals, by (group, period)."""
        model, chance = self.model, rates[self.detection]
        mean = chance[model.used["detection"]].mean()
        if len(chance) > 1:
            own = model.grids["detection"].codes[model.animals.rows]
            known = self.by_cell(~np.isnan(chance), own)
            with np.errstate(invalid="ignore"):
                chance = self.by_cell(np.nan_to_num(chance), own) / known
        # A period with no rate, such as the first, takes the mean of the others.
        return np.where(np.isnan(chance), mean, chance) + np.zeros(
            model.data.worked.shape
        )

    def multipliers(self, rates: Rates) -> Array:
        """Return the number of residents that a known one stands for, by catch."""
        if self.by_jackknife:
            return self._jackknife(rates.fitted or rates)[0]
        detection = expit(rates.linear(self.detection)).ravel()[self.detection_cell]
        return ~self.empty[self.cell] / np.maximum(detection, TINY)

    def terms(self, rates: Rates) -> Array:
        """Return each catch's term of the estimate."""
        return self.shares(rates) * self.multipliers(rates)

    def orders(self, rates: Rates) -> Array:
        """Return the jackknife's order in each cell."""
        blank = self.empty | (not self.by_jackknife)
        return np.where(blank, np.nan, self._jackknife(rates)[1])

    @remembered
    def value(self, rates: Rates) -> Values:
        """Return the estimates, with slopes at the orders that they have."""
        share, multiplier = self.shares(rates.plain), self.multipliers(rates.plain)
        value = self.sum(share * multiplier)
        value = np.where(value < self.seen + _SLIVER, self.seen, value)
        value[self.empty] = np.nan
        if not (rates.sloped and self.corrected):
            return value
        slope = -multiplier * self.unknown * share * (1 - share)
        parts = [(slope, self.transience_cell, rates.linear(self.transience))]
        if not self.by_jackknife:
            slope = share * (1 - multiplier)
            parts.append((slope, self.detection_cell, rates.linear(self.detection)))
        sums = (
            Dual(value, self.sum_slopes(s, c, x.rows).T, x.first) for s, c, x in parts
        )
        return chain(value, *((part, None) for part in sums))

    def screen(self, rates: Rates) -> tuple[Array, Array]:
        """Mask the cells that divide by a detection of 0, and those with an open τ."""
        infinite, unidentified = np.zeros((2, len(self.cell)), dtype=bool)
        if not self.by_jackknife:
            infinite = rates[self.detection].ravel()[self.detection_cell] < NO_DETECTION
        if self.unknown.any():
            cells = influence(self.model, rates).unidentified(self.transience)
            unidentified = self.unknown & cells.ravel()[self.transience_cell]
        filled = ~self.empty
        return (self.sum(infinite) > 0) & filled, (self.sum(unidentified) > 0) & filled
