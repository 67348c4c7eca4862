"""Where the search for the maximum starts.

The first start has the Jolly–Seber estimators, pooled over occasions. They stay well
inside their bounds, since a rate near one is slow to come back.
"""

import numpy as np

from .._data.arrays import Array, within
from .._fit.rates import Rates
from .._fit.recurrences import preceding
from .._fit.solution import Solution
from ._likelihood import BLIND, PopanLikelihood
from ._simpler import simpler_fits
from ._thin import THIN


class Started(PopanLikelihood):
    """The likelihood, with its starting points."""

    def start(self) -> Rates:
        """Start from each group's return rates, and its first captures."""
        tally, surveyed = self.by_group, self.data.histories.surveyed.T
        # Those missed come back at the same rate as those released.
        missed = tally.missed * (tally.released + 1) / (tally.released - tally.last + 1)
        again = tally.recaptured[:-1].sum(axis=0)
        detection = (again + 1) / (again + (missed * surveyed).sum(axis=0) + 2)
        return self._start_from(within(detection, 0.02, 0.9))

    def other_starts(self, solution: Solution) -> list[Rates]:
        """Look again after few recaptures, or a search that ended badly."""
        tally, surveyed = self.by_group, self.data.histories.surveyed.T
        # With no marked animal known to be there, a survey's detection is unmeasured.
        unmeasured = (surveyed & (tally.recaptured + tally.missed == 0))[1:].any()
        loose = unmeasured and solution.flat.size and "detection" in self.layout.by_time
        starts, n_groups = [], len(tally.seen)
        if loose or tally.recaptured.sum(axis=0).min() < THIN:
            starts = [self._start_from(np.full(n_groups, p)) for p in (0.1, 0.5, 0.95)]
        if starts or self._may_be_trapped(solution):
            rates = [
                (self.grid.predictors[rate], self.used(rate))
                for rate in ("detection", "survival")
            ]
            starts += map(Rates, simpler_fits(self.evaluate, self.start().theta, rates))
        return starts + super().other_starts(solution)

    def _may_be_trapped(self, solution: Solution) -> bool:
        """Say if the search failed, or ended on a boundary that hides the other rates.

        Survival of 1 and entry of 0 hide nothing, and are common in ample data.
        """
        if solution.status != "converged" or not solution.flat.size:
            return solution.status != "converged"
        p, s = (self.cells(rate) for rate in ("detection", "survival"))
        detection, survival = solution.rates[p][~p.known], solution.rates[s][~s.known]
        return bool((np.r_[detection, 1 - detection, survival] < BLIND).any())

    def profile_starts(self, solution: Solution) -> list[Rates]:
        """Start inside too, as detection of 1 stays a maximum while the sizes move."""
        if not solution.flat.size:
            return []
        detection = self.cells("detection")
        if not (solution.rates[detection][~detection.known] > 1 - BLIND).any():
            return []
        return [self._start_from(np.full(len(self.by_group.seen), 0.3))]

    def _start_from(self, p: Array) -> Rates:
        tally, layout = self.by_group, self.layout
        marked = tally.recaptured / p
        at_risk = marked * (1 - p) + tally.released
        lasts = within((marked[1:].sum(0) + 1) / (at_risk[:-1].sum(0) + 2), 0.1, 0.95)
        # The first captures, less those of animals that were missed before.
        new = tally.first - (1 - p) * lasts * preceding(tally.first)
        new = np.maximum(new, 0.1 * tally.seen / len(new)) + 0.5
        reference = np.argmax(layout.schedules["entry"].active, axis=1)
        wanted = {
            "survival": lasts ** (1 / self.data.mean_interval),
            "detection": p,
            "entry": new / new[reference, np.arange(len(p))],
        }
        for rate, values in wanted.items():
            kinds = layout.kinds[rate]
            each = kinds.group.reshape(-1, kinds.n_classes)
            wanted[rate] = values[..., each if kinds.n_classes > 1 else kinds.group]
        rates = self.varied(self.near(**wanted))
        if not self.full:
            return rates
        odds = np.concatenate([c.never_seen / c.seen for _, c in self.chances(rates)])
        return self.near(rates, never_seen=tally.seen * odds + 0.5)
