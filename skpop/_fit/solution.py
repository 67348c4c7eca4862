"""A fit: the maximum, its covariance, and the directions the data cannot tell."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._data.arrays import Array
from .._data.linalg import eigen
from .._data.storage import Record
from .effects import Effects, FittedEffects
from .optimise import Maximum, Status
from .parameters import Block, moving_coefficients
from .rates import Rates

# Information below this counts as none. Flooring it, where others drop it, leaves a
# rate on its boundary with a wide interval, and adds nothing to a size's variance.
_FLAT = 1e-7
# With less information than this in some direction, it may be a flat ridge.
_SUSPECT = 1e-2
# A flat direction with this much of its length in a slice lies within it. Where the
# search stops short of a boundary, a little leaks into other nearly flat directions.
_WITHIN = 0.999
_TIED = 1e-7  # log-likelihoods this close are equal
_LOWER = 1e-3  # a search that nears a boundary can stop this far short in ln L
_APART = 0.01  # points this far apart in theta are different maxima


@dataclass(frozen=True, eq=False)
class Solution(Record, tag="solution"):
    """The result of maximising a likelihood, in the basis of `Block`.

    Attributes
    ----------
    log_likelihood
        Without any penalty.
    root
        A square root of the covariance: ``root @ root.T``.
    flat
        Columns are directions with no information at ``theta``: boundaries, and
        what these particular data leave open.
    confounded
        Columns are directions that no data of this design could tell, as found at
        the point ``interior``, or that a detection of zero hides.
    rank
        The number of values that the model's structure can identify.
    runaway
        The direction in which the likelihood rises for ever, or zeros.
    equal_maxima
        Other points found to be just as likely. They give away a flat ridge that
        ends on a boundary, where the curvature does not.
    effective_rank
        Under a penalty, the number of parameters that it leaves.
    effects
        The random effects, if there are any.
    lesser_maxima
        Lower peaks that the search found, each as its fall in ln L and its point.
    """

    theta: Array
    log_likelihood: float
    status: Status
    root: Array
    flat: Array
    confounded: Array
    interior: Array
    runaway: Array
    rank: int
    equal_maxima: tuple[Array, ...] = ()
    effective_rank: float | None = None
    effects: FittedEffects | None = None
    lesser_maxima: tuple[tuple[float, Array], ...] = ()

    @classmethod
    def at(cls, maximum: Maximum) -> Self:
        """Invert the information at a maximum. Nothing is marked as confounded yet."""
        theta, evaluation = maximum.theta, maximum.evaluation
        information, axes = eigen(-evaluation.hessian)
        floor = max(_FLAT, 1e-14 * information.max(initial=0))
        runaway = np.zeros_like(theta)
        if maximum.status == "unbounded":
            runaway = maximum.step / np.linalg.norm(maximum.step)
        return cls(
            theta,
            float(evaluation.value),
            maximum.status,
            axes / np.sqrt(np.maximum(np.abs(information), floor)),
            axes[:, np.abs(information) < 10 * floor],
            axes[:, :0],
            theta,
            runaway,
            len(theta),
        )

    @property
    def rates(self) -> Rates:
        """The fitted rates."""
        return Rates(self.theta, effects=self._effects)

    @cached_property
    def _effects(self) -> Effects | None:
        return self.effects.at() if self.effects else None

    @property
    def packed(self) -> Array:
        """Theta and the effects, end to end."""
        return np.append(self.theta, self.effects.values if self.effects else [])

    def unpack(self, packed: Array) -> Rates:
        """Return the rates of another fit of this model, given as `packed`."""
        theta, values = np.split(packed, [len(self.theta)])
        return Rates(theta, effects=self.effects.at(values) if self.effects else None)

    @property
    def n_parameters(self) -> float:
        """K: a whole number, unless there is a penalty."""
        return self.rank if self.effective_rank is None else self.effective_rank

    @cached_property
    def nearly_singular(self) -> bool:
        """Whether the information is so low in some direction that it may be none."""
        variances = np.square(self.root).sum(axis=0)
        least = max(_SUSPECT, 1e-11 / variances.min(initial=np.inf))
        return self.status != "converged" or bool((variances * least > 1).any())

    def beside(self, maxima: Sequence[Maximum]) -> Self:
        """Keep the maxima that lie elsewhere: those as high, and the lesser ones."""
        lesser: list[tuple[float, Array]] = []
        for other in maxima:
            fall = float(self.log_likelihood - other.evaluation.value)
            new = all(abs(fall - known) > _LOWER for known, _ in lesser)
            if other.status == self.status == "converged" and fall > _LOWER and new:
                lesser.append((fall, other.theta))
        equal = tuple(
            other.theta
            for other in maxima
            if other.status == self.status == "converged"
            and abs(other.evaluation.value - self.log_likelihood) < _TIED
            and np.abs(other.theta - self.theta).max(initial=0) > _APART
        )
        if not equal and not lesser:
            return self
        return replace(self, equal_maxima=equal, lesser_maxima=tuple(lesser))

    def maxima_within(self, z: float) -> list[tuple[float, Array]]:
        """Return the lesser maxima that limits at ``z`` take in, as (z, point)."""
        roots = ((np.sqrt(2 * fall), theta) for fall, theta in self.lesser_maxima)
        return [(root, theta) for root, theta in roots if root < z]

    def confounded_coefficients(self, blocks: Iterable[Block]) -> Array:
        """Mask the coefficients that change along a confounded direction."""
        return moving_coefficients(blocks, self.confounded, 1e-6)

    def flat_within(self, place: slice) -> Array:
        """Return, as rows, the flat directions that lie within a slice of theta."""
        if not self.flat[place].size:
            return np.zeros((0, len(self.theta)))
        axes, sizes, _ = np.linalg.svd(self.flat[place], full_matrices=False)
        within = sizes > _WITHIN
        rows = np.zeros((within.sum(), len(self.theta)))
        rows[:, place] = axes[:, within].T
        return rows

    @property
    def outward(self) -> Array:
        """The part of theta that lies in the flat directions."""
        return self.flat @ (self.theta @ self.flat)
