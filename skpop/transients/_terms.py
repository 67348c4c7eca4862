"""The terms of the likelihood, and their exact derivatives by each interval's rates.

The symbols are those of `_likelihood`.
"""

from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy.special import expit, log_expit

from .._data.arrays import Array, spread_out
from ._data import Tallies

TINY = 1e-100  # keeps the log of a chance finite


class Chances:
    """The probabilities of the likelihood, by (row, interval)."""

    def __init__(self, logits: list[Array], lengths: Array, sought: Array) -> None:
        # A rate that is constant in time comes as one column.
        survival, transience, detection = [spread_out(x, sought.shape) for x in logits]
        self.log_survival = lengths * log_expit(survival)
        self.survival = np.exp(self.log_survival)
        # The first and second derivatives of ln s with respect to logit φ.
        self.survival_slope = lengths * expit(-survival)
        self.survival_curvature = -self.survival_slope * expit(survival)
        self.transient = expit(transience)
        self.resident = np.maximum(expit(-transience), TINY)
        self.detection = expit(detection) * sought
        self.miss = np.where(sought, expit(-detection), 1)
        self.carry = self.survival * self.miss
        death = -np.expm1(self.log_survival)
        never = np.ones((len(sought), len(lengths) + 1))
        for t in reversed(range(len(lengths))):
            never[:, t] = death[:, t] + self.carry[:, t] * never[:, t + 1]
        self.never, self.never_after = np.maximum(never[:, :-1], TINY), never[:, 1:]
        self.again = self.survival * (1 - self.miss * self.never_after)
        self.vanish = self.transient + self.resident * self.never

    def log_likelihood(
        self, count: Tallies, rows: Array | slice = slice(None)
    ) -> Array:
        """Return ln L for each row of tallies, which has the chances of ``rows``."""
        logs = [
            (
                count.caught,
                self.log_survival + np.log(np.maximum(self.detection, TINY)),
            ),
            (count.missed, self.log_survival + np.log(np.maximum(self.miss, TINY))),
            (count.returned, np.log(self.resident)),
            (count.vanished, np.log(self.vanish)),
            (count.last, np.log(self.never)),
        ]
        return reduce(add, [number * log[rows] for number, log in logs]).sum(axis=1)


class Terms:
    """The derivatives of the log-likelihood of each row of tallies.

    They are with respect to logit φ, τ itself and logit p, in that order.
    """

    def __init__(self, chances: Chances, tallies: Tallies) -> None:
        self.chances, self.tallies = chances, tallies
        self.alive = tallies.caught + tallies.missed

    @cached_property
    def by_never(self) -> Array:
        """∂ln L/∂χₜ, both directly and through every earlier χ."""
        chance, count = self.chances, self.tallies
        slope = count.last / chance.never
        slope += count.vanished * chance.resident / chance.vanish
        for t in range(1, slope.shape[1]):
            slope[:, t] += slope[:, t - 1] * chance.carry[:, t - 1]
        return slope

    @cached_property
    def never_slopes(self) -> tuple[Array, Array]:
        """∂χₜ/∂logit φₜ and ∂χₜ/∂logit pₜ."""
        chance = self.chances
        return (
            -chance.again * chance.survival_slope,
            -chance.carry * chance.detection * chance.never_after,
        )

    @cached_property
    def slopes(self) -> list[Array]:
        """The first derivatives, each by (row, interval)."""
        chance, count = self.chances, self.tallies
        survival, detection = self.never_slopes
        return [
            self.alive * chance.survival_slope + self.by_never * survival,
            count.vanished * chance.again / chance.vanish
            - count.returned / chance.resident,
            count.caught - self.alive * chance.detection + self.by_never * detection,
        ]

    def curvatures(self, curvature: Array, edge: Array) -> dict[tuple[int, int], Array]:
        """Return the second derivatives of each pair of rates, (row, t, t').

        ``curvature`` is τ's second derivative over the square of its first, and
        ``edge`` marks the cells in which τ is taken to be on a boundary.
        """
        chance, count = self.chances, self.tallies
        n_rows, n_intervals = chance.carry.shape
        reach = np.zeros((n_rows, n_intervals, n_intervals))  # ∂χₜ/∂χₜ'
        reach.reshape(n_rows, -1)[:, :: n_intervals + 1] = 1
        for t in range(1, n_intervals):
            reach[:, :t, t] = reach[:, :t, t - 1] * chance.carry[:, t - 1, None]
        lost = count.vanished / chance.vanish**2
        twice = -count.last / chance.never**2 - lost * chance.resident**2
        through = reach.transpose(0, 2, 1) @ (twice[:, :, None] * reach)
        later = self.by_never[:, :, None] * reach
        later.reshape(n_rows, -1)[:, :: n_intervals + 1] = 0
        earlier = later.transpose(0, 2, 1)

        survival, detection = (s[:, :, None] for s in self.never_slopes)
        # A rate also scales all the later χ, by the derivative of ln(carry).
        by_survival = survival * through + chance.survival_slope[:, :, None] * later
        by_detection = detection * through - chance.detection[:, :, None] * later
        mixed = -lost
        if np.count_nonzero(edge):
            # On a boundary the slope in τ is not zero, and its part of this term can
            # make the information singular. The rest of the term cannot.
            mixed = mixed + edge * self.slopes[1] / np.maximum(chance.again, TINY)
        by_transience = mixed[:, :, None] * reach
        to_survival, to_detection = (s[:, None, :] for s in self.never_slopes)
        scales_survival = earlier * chance.survival_slope[:, None, :]
        scales_detection = -earlier * chance.detection[:, None, :]
        blocks = {
            (0, 0): by_survival * to_survival + survival * scales_survival,
            (0, 2): by_survival * to_detection + survival * scales_detection,
            (2, 2): by_detection * to_detection + detection * scales_detection,
            (1, 0): by_transience * to_survival,
            (1, 2): by_transience * to_detection,
            (1, 1): np.zeros(reach.shape),
        }
        via_survival, via_detection = (self.by_never * s for s in self.never_slopes)
        same_interval = {
            (0, 0): (self.alive - self.by_never * chance.again)
            * chance.survival_curvature
            + via_survival * chance.survival_slope,
            (0, 2): via_detection * chance.survival_slope,
            (2, 2): via_detection * (chance.miss - chance.detection)
            - self.alive * chance.detection * chance.miss,
            (1, 1): self.slopes[1] * curvature
            - count.returned / chance.resident**2
            - lost * chance.again**2,
        }
        for pair, cells in same_interval.items():
            flat = np.ascontiguousarray(blocks[pair]).reshape(n_rows, -1)
            flat[:, :: n_intervals + 1] += cells
            blocks[pair] = flat.reshape(reach.shape)
        return blocks
