"""What the models of closed periods share: checks, scores and the fit test."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..._base.checks import FEW_RECAPTURES, Check, few_recaptures
from ..._base.model import DataT, Expected, Identity, Model
from ..._data.arrays import Array
from ..._data.labels import Labels
from ..._fit.links import NOTHING
from ..._fit.rates import Rates
from ..._fit.solution import Solution
from ..heterogeneity import SD
from .data import Catches
from .likelihood import ClosedPeriods
from .simulate import loss_rates

# One-sided P = 0.005, as every fit is tested without being asked.
_UNEQUAL = 2.58
# With less variance than this, a few animals would decide that test.
_LEAST_VARIANCE = 5.0
# With fewer recaptures than this behind a size, Wald intervals were too low in trials.
_THIN = 30
_RIDGE = 1e-9  # in recaptures: keeps a rate that has none behind it solvable

#: For each simulated animal, the fitted row that it takes after, and its history.
Draw = tuple[Array, Array]


class ClosedModel(ClosedPeriods[DataT], Model[DataT]):
    """Sizes of a population that is closed within each period."""

    predicted = "abundance"
    realised: ClassVar[tuple[str, ...]] = ("abundance", "total")
    infers_unseen_rows = True
    boundary_parameters: ClassVar[tuple[str, ...]] = (SD,)
    p_value_from = c_hat_from = "freeman_tukey"

    @property
    def unbounded_advice(self) -> str:
        """Name what in this model lets the population run away."""
        if self.heterogeneous:
            return (
                "Any number of animals could be too wary to catch. A model without "
                "heterogeneity gives a figure that is likely to be too low."
            )
        if "marked" in self.names("detection") or not self.used[..., 1].any():
            return (
                "The first captures do not fall from visit to visit. Only more visits "
                "can settle it, or sharing detection with other groups."
            )
        return (
            "Only more recaptures can settle it: get more, or share detection between "
            "any groups or periods that have their own."
        )

    def describe_units(self, chosen: Array) -> str:
        """Name one row of each of some histories."""
        rows = np.unique(self._rows()[chosen])
        rows = rows[rows >= 0]
        return self.covariates.rows.describe(rows) if len(rows) else "some of the data"

    def _rows(self) -> Array:
        return np.concatenate([r for run in self.runs for r in self.unit_rows(run)])

    @abstractmethod
    def read_like(self, X: Any, y: Any, sample_weight: Any) -> DataT:
        """Check other animals of the same study."""

    def scored(self, X: Any, y: Any, sample_weight: Any) -> tuple[Self, Array, float]:
        """Score histories given that each was seen."""
        other = self.on(self.read_like(X, y, sample_weight))
        other.full = False
        animals = other.visits.study.histories.weights.sum()
        return other, np.ones(len(other._rows())), animals

    def identity(self) -> Identity:
        """Return the histories, and what decides the likelihood's constant terms."""
        study = self.visits.study
        kind = {
            "likelihood": self.settings["likelihood"],
            "groups": tuple(sorted(study.groups.names)) if self.full else (),
            "secondaries": tuple(self.visits.secondaries.tolist()),
        }
        return Identity(study.fingerprint, np.broadcast_to(True, len(self.kind)), kind)

    # Checks.

    def checks(self, solution: Solution) -> list[Check]:
        """Also check any hidden classes, or else that animals are alike."""
        found = [*super().checks(solution), *self.class_checks(solution)]
        return found if self.heterogeneous else [*found, self._alike(solution)]

    def size_and_seen(self, solution: Solution) -> tuple[float, float]:
        """Add up the sizes directly, where the data tell them all."""
        doubtful = solution.flat.size or solution.confounded.size or solution.effects
        if doubtful or solution.equal_maxima or solution.status != "converged":
            return super().size_and_seen(solution)
        return float(self.sizes(solution.rates).sum()), float(self.seen.sum())

    def allowance(self, solution: Solution) -> float | None:
        """Profile with heterogeneity, or with few recaptures."""
        thin = self.heterogeneous or self._pooled_recaptures().min() < _THIN
        return 0.0 if thin else None

    def evidence(self) -> Array:
        """Count the recaptures that tell detection, by (kind, period)."""
        catches = self.catches
        again = catches.caught.sum(axis=1) - 1
        return catches.total(again, catches.kind, self.seen.shape)

    def _pooled_recaptures(self) -> Array:
        """Count the recaptures behind the size of each (group, period).

        They are its own if it has its own detection, all if all share one, and infinite
        if it is fixed. In general, this is the precision of its mean logit, in a
        regression that weights each by its recaptures.
        """
        rate, own = self.detection[..., 0, :], self.by_group(self.evidence())
        cells = (self.surveyed[..., None] & ~rate.known) * (self.seen + _RIDGE)[
            ..., None, None
        ]
        totals = np.maximum(self.by_group(cells.sum(axis=(2, 3))), _RIDGE**2)
        cells /= totals[self.group, :, None, None]
        weights = (cells * own[self.group, :, None, None]).ravel()
        information = rate.rows * weights @ rate.rows.T + _RIDGE * np.eye(
            len(rate.rows)
        )
        means = self.by_group(np.einsum("cktsh,ktsh->ktc", rate.matrix, cells))
        with np.errstate(divide="ignore"):
            return np.rint(1 / (means @ np.linalg.inv(information) * means).sum(axis=2))

    def recapture_check(self) -> Check:
        """Check that each size has recaptures enough, or shares those of others."""
        check = few_recaptures(self.evidence().sum())
        thin = (self._pooled_recaptures() <= FEW_RECAPTURES).ravel()
        if not thin.any():
            return Check(check.name, "Detection is fixed.") if check.category else check
        if check.category:
            return check
        labels = self.visits.study.groups.labels * self.visits.periods
        return check.fail(
            f"Detection in {labels.describe(thin)} of abundance rests on "
            f"{FEW_RECAPTURES} recaptures or fewer, too few to tell it. The sizes "
            "there may be far out either way, and are most often too low.",
            "Report the interval, not the estimate, or let them share detection with "
            "the others.",
        )

    def _alike(self, solution: Solution) -> Check:
        """Test the variance of how often animals were caught, given its mean."""
        check = Check("equal_catchability", "There are too few recaptures to tell.")
        if solution.status != "converged" or self.recaptures <= FEW_RECAPTURES:
            return check
        chances, catches = self._shares_of_seen(solution.rates)[2], self.catches
        times = np.arange(chances.shape[2]) + 1.0
        gaps = times - (chances @ times)[..., None]
        v, third, fourth = ((chances * gaps**n).sum(axis=2) for n in (2, 3, 4))
        slope = third / np.maximum(v, 1e-12)
        excess = gaps**2 - v[..., None] - slope[..., None] * gaps
        cell = catches.kind, catches.period, catches.caught.sum(axis=1) - 1
        variance = np.sum(self.seen * (fourth - v**2 - slope * third))
        if not variance > _LEAST_VARIANCE:
            return check
        z = excess[cell] @ catches.weights / np.sqrt(variance)
        if z < _UNEQUAL:
            text = "How often animals were caught varies no more than the model allows."
            return replace(check, finding=text)
        return check.fail(
            "Some animals were caught more often, and others less, than the model "
            f"allows (z = {z:.1f}). If they differ in how easy they are to catch, or "
            "seek the traps once caught, the size is too low.",
            'Compare heterogeneity="normal", and marked in the detection formula.',
        )

    # Simulating, and the fit test.

    def with_draw(self, draw: Draw) -> Self:
        """Return this model on other histories."""
        if not len(draw[0]):
            raise ValueError("No animal was caught.")
        model = self.copy()
        model.observe(Catches.of(self.visits, self.kind, *draw, np.ones(len(draw[0]))))
        return model

    def draw_tables(self, draw: Draw) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return one row for each simulated animal that was seen."""
        names = {name for block in self.blocks.values() for name in block.names}
        return self.visits.study.tables(*draw, names)

    def _shares_of_seen(self, rates: Rates) -> Array:
        """Return the shares first caught at a slot, recaught, and caught so often.

        Each is by (kind, period, slot), of the animals seen in the period.
        """
        losses, parts = loss_rates(self)[..., None], []
        for kinds in (run.trials.kinds for run in self.runs):
            detection, again, new = self.chances(rates, kinds)
            first = detection * new
            recaught, at_large, lost = np.zeros((3, *first.shape))  # by times caught
            for slot in range(first.shape[2]):
                now = np.s_[:, :, slot : slot + 1]
                caught = at_large * again[now]
                recaught[now] = caught.sum(axis=2, keepdims=True)
                risen = np.concatenate([first[now], caught[:, :, :-1]], axis=2)
                lost += (removed := risen * losses[kinds][now])
                at_large += risen - removed - caught
            parts.append(self.mean(rates, np.stack([first, recaught, at_large + lost])))
        shares = np.concatenate(parts, axis=1)
        shares[shares < NOTHING] = 0
        return shares / np.maximum(shares[0].sum(axis=2, keepdims=True), NOTHING)

    def _tallies(self, rates: Rates) -> tuple[Array, Array, Array]:
        """Return `_shares_of_seen` as each group's numbers, means and variances."""
        catches, shares = self.catches, np.moveaxis(self._shares_of_seen(rates), 0, -1)
        caught, marked = catches.caught, catches.marked
        times = caught.sum(axis=1, keepdims=True) == np.arange(caught.shape[1]) + 1
        masks = np.stack([caught & ~marked, caught & marked, times], axis=-1)
        observed = catches.total(
            masks, self.group[catches.kind], self.visits.worked.shape
        )
        mean = self.seen[..., None, None] * shares
        return observed, self.by_group(mean), self.by_group(mean * (1 - shares))

    def expected(self, rates: Rates) -> Expected:
        """Count each visit's first captures and recaptures, given the number seen."""
        study, kinds = self.visits.study, Labels.of("capture", ["first", "recapture"])
        parts = (part[:, self.visits.real, :2] for part in self._tallies(rates))
        return Expected(study.groups.labels * study.occasions.rows * kinds, *parts)

    def misfits(self, rates: Rates) -> dict[str, float]:
        """Return the statistics of captures by visit, and of times caught."""
        observed, mean, _ = self._tallies(rates)
        return {
            "captures": freeman_tukey(observed[..., :2], mean[..., :2]),
            "frequencies": freeman_tukey(observed[..., 2], mean[..., 2]),
        }

    def discrepancies(self, rates: Rates) -> dict[str, float]:
        """Return the Freeman–Tukey statistic, and its parts."""
        parts = self.misfits(rates)
        return {"freeman_tukey": sum(parts.values())} | parts


def freeman_tukey(observed: Array, expected: Array) -> float:
    """Return the Freeman–Tukey statistic, which rare cells do not swamp."""
    return float(4 * np.square(np.sqrt(observed) - np.sqrt(expected)).sum())
