"""The likelihood of closed periods (Otis et al. 1978; Huggins 1989).

Within a period an animal has one state, present, so a history's chance is the product
of the chances of its visits, up to any loss, and is then averaged over any
heterogeneity. With M animals seen, f₀ not, and P₀ the chance of the empty history:

    full          Σ ln Pr(h) + ln Γ(M + f₀ + 1) − ln Γ(f₀ + 1) + f₀·ln P₀
    conditional   Σ ln Pr(h) − ln(1 − P₀)

The first is for each group and period.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ..._data import limits
from ..._data.arrays import Array, sum_matrix
from ..._data.groups import NOT_AN_ID
from ..._data.messages import check_choice, listing
from ..._fit.declaration import DataT
from ..._fit.derivatives import Derivatives
from ..._fit.dual import Values, chain, value_of, weighted
from ..._fit.rates import Predictor, Rates
from ..._fit.unseen import unseen_term
from ..combining import complement, gathering, products, taken
from ..heterogeneity import Heterogeneous
from ..missing import with_advice
from ..states import LogChance, outcome
from .data import Catches, Trials, Visits

_CELLS_PER_RUN = 2_000_000
_USUAL_NODES = 40

#: Some units' log chances, and their frequencies.
Term = tuple[LogChance, Array]


class Run(NamedTuple):
    """Some kinds' trials, and detection in each."""

    trials: Trials
    detection: Predictor


@dataclass
class Periods:
    """Chances by (kind, period), from those of being missed throughout at each node."""

    none: LogChance
    surveyed: Array
    mix: Callable[[LogChance], LogChance]

    @cached_property
    def missed(self) -> LogChance:
        """That an animal is missed."""
        return self.mix(self.none)

    @cached_property
    def found(self) -> LogChance:
        """That it is not."""
        return self.mix(complement(self.none, self.surveyed.any(axis=2).reshape(-1, 1)))


class ClosedPeriods(Heterogeneous[DataT]):
    """Histories within periods, with a formula for detection.

    Attributes
    ----------
    kinds, kind, group
        The kinds of animal that detection tells apart, the kind of each fitted row,
        and the group of each kind. Under the full likelihood, they are the groups.
    detection
        By (kind, period, slot, marked, class).
    surveyed, seen
        The visits made, by (kind, period, slot), and the animals, by (kind, period).
    never_seen
        Under the full likelihood, f₀ by (kind, period).
    """

    builtins: ClassVar[tuple[str, ...]]
    never_seen: Predictor

    @property
    @abstractmethod
    def visits(self) -> Visits:
        """The study, by visit."""

    def declare_detection(self, dot: tuple[str, ...]) -> None:
        """Add detection and any heterogeneity. ``dot`` is what ``.`` could mean."""
        visits, study = self.visits, self.visits.study
        check_choice("likelihood", self.settings["likelihood"], ["full", "conditional"])
        self.full = self.settings["likelihood"] == "full"
        if self.full and self.learning:
            limits.SIZES.check(visits.worked.sum(), "groups", NOT_AN_ID)
            if "." in str(self.settings["detection"]):
                barred = study.individual(dot, self.builtins)
                dot = tuple(name for name in dot if name not in barred)
            self._check_shared(self.names("detection", dot))
        names = self.names("detection", dot)
        self.kinds, self.kind, first = study.collapse(names, self.builtins)
        self.group = study.groups.codes[first]
        histories, n = study.histories, len(self.kind)
        self.catches = self.study_catches = Catches.of(
            visits, self.kind, np.arange(n), histories.captures, histories.weights
        )
        self.surveyed = visits.surveyed[self.group] & self.concerned()[..., None]
        used = np.stack([self.surveyed, self.surveyed & self._remarkable()], axis=-1)
        self.used, used = used, used[:, visits.real, :, None]
        weights = np.bincount(self.kind, histories.weights)
        options = {
            "used": used,
            "dot": dot,
            "weights": weights if len(first) > 1 else None,
        }
        variables = visits.variables(
            self.kinds, self.group, names, self.class_variable(4), **options
        )
        variables = with_advice(variables, study.table)
        cells = self.add_rate("detection", variables, weights[:, None, None, None])
        self.detection = cells[:, visits.slots]
        self.add_heterogeneity(int(visits.secondaries.max()), weights.sum())

    def _check_shared(self, names: tuple[str, ...]) -> None:
        if varying := self.visits.study.individual(names, self.builtins):
            raise ValueError(
                "The full likelihood needs detection to be the same for all animals of "
                "a group, as those never seen have no covariates on record, but its "
                f"formula uses {listing(varying)}, which can differ within one. Name a "
                'category in groups, or pass likelihood="conditional".'
            )

    def concerned(self) -> Array:
        """Mask the (kind, period) whose detection enters the likelihood."""
        return self.visits.worked[self.group]

    def _remarkable(self) -> Array:
        """Mask the slots that follow a visit, in the groups that release animals."""
        catches, surveyed = self.catches, self.visits.surveyed
        releases = np.zeros(len(surveyed), dtype=bool)
        releases[self.group[catches.kind[np.any(catches.cells > 0, axis=1)]]] = True
        return ((surveyed.cumsum(axis=2) > 1) & releases[:, None, None])[self.group]

    def observe(self, catches: Catches) -> None:
        """Take some histories, in runs of kinds that bound the memory."""
        self.catches, shape = catches, self.surveyed.shape[:2]
        self.seen = catches.total(np.ones(len(catches.kind)), catches.kind, shape)
        nodes = _USUAL_NODES if self.normal else self.n_classes
        cells = 2 * self.surveyed[0].size * nodes * (self.size + 1)
        step, self.runs = max(1, _CELLS_PER_RUN // cells), []
        for i in range(0, shape[0], step):
            trials = Trials.of(
                catches, slice(i, min(i + step, shape[0])), self.surveyed
            )
            self.runs.append(Run(trials, self.detection[trials.cells]))

    @property
    def recaptures(self) -> float:
        """The captures of animals that were caught earlier in the same period."""
        return float((self.catches.caught.sum(axis=1) - 1) @ self.catches.weights)

    @cached_property
    def _pooling(self) -> Any:
        """The matrix that adds kinds into groups, or None if they are the groups."""
        n = len(self.visits.worked)
        same = np.array_equal(self.group, np.arange(n))
        return None if same else sum_matrix(self.group, n)

    def by_group(self, values: Values) -> Values:
        """Add up the kinds of each group, along the first axis."""
        return values if self._pooling is None else weighted(self._pooling, values)

    # The likelihood.

    def _outcomes(self, rates: Rates, run: Run) -> LogChance:
        logits = self.logits(rates, run.detection)
        return outcome(logits, run.trials.caught[:, None], True)

    def _periods(self, rates: Rates, run: Run, trials: LogChance) -> Periods:
        none = products(run.trials.misses, trials)
        return Periods(none, self.surveyed[run.trials.kinds], partial(self.mix, rates))

    def terms(
        self, rates: Rates, run: Run, trials: LogChance, periods: Periods
    ) -> Iterator[Term]:
        """Yield a run's part of the log-likelihood. Its units are as in `unit_rows`."""
        own, seen = run.trials, self.seen[run.trials.kinds].ravel()
        histories = self.mix(rates, products(own.histories, trials))
        yield histories, self.catches.weights[own.chosen]
        if self.full:
            log_unseen = rates.linear(self.never_seen)[own.kinds].ravel()
            worked = self.visits.worked[self.group[own.kinds]].ravel()
            yield _unseen(seen, log_unseen, periods.missed), worked * 1.0
        else:
            yield taken(periods.found, np.arange(len(seen)), seen > 0), -seen

    def unit_rows(self, run: Run) -> list[Array]:
        """Return a fitted row for each unit of each of `terms`, or -1."""
        cells = self.seen[run.trials.kinds].size
        return [self.catches.rows[run.trials.chosen], np.full(cells, -1)]

    def log_likelihood(self, rates: Rates) -> Array:
        """Return each unit's log-likelihood, times its frequency."""
        parts = []
        for run in self.runs:
            trials = self._outcomes(rates, run)
            terms = self.terms(rates, run, trials, self._periods(rates, run, trials))
            parts += [chance.log * weights for chance, weights in terms]
        return np.concatenate(parts)

    def differentiate(self, rates: Rates, into: Derivatives) -> float:
        """Add the exact derivatives of each term."""
        total = 0.0
        for run in self.runs:
            trials, add_curvature = gathering(self._outcomes(rates, run))
            periods = self._periods(rates, run, trials)
            for chance, weights in self.terms(rates, run, trials, periods):
                total += chance.add_to(into, weights)
            add_curvature(into)
            if not self.full:
                seen = self.seen[run.trials.kinds].ravel()
                into.note_size(seen * np.exp(-periods.found.log.value), seen)
        if self.full:
            into.note_size(self.sizes(rates.plain), self.seen)
        return total

    def _check_possible(self, theta: Array) -> None:
        if self.full:  # certain detection rules out only the unseen, who may be none
            theta = self.near(Rates(theta), never_seen=1e-9).theta
        super()._check_possible(theta)

    # What follows from the rates.

    def found(self, rates: Rates) -> Values:
        """Return 1 − P₀ by (kind, period), and 0 where there was no visit."""
        runs = (self._periods(rates, r, self._outcomes(rates, r)) for r in self.runs)
        logs = np.concatenate([periods.found.log for periods in runs])
        return np.exp(logs).reshape(*self.seen.shape) * np.any(self.surveyed, axis=2)

    def sizes(self, rates: Rates) -> Values:
        """Return the number present, by (kind, period)."""
        if self.full:
            return self.seen + rates[self.never_seen] * self.visits.worked[self.group]
        return self.seen / np.where(self.seen > 0, self.found(rates), 1.0)

    def chances(self, rates: Rates, kinds: slice) -> tuple[Values, Values, Values]:
        """Return the chances of a first capture, of one after it, and of being new.

        They are by (kind, period, slot, node). The last is that of not having been
        caught before the slot.
        """
        logits, used = self.logits(rates, self.detection[kinds]), self.used[kinds]
        sought = self.surveyed[kinds, ..., None]
        misses = log_expit(-logits[:, :, :, 0]) * sought
        again = expit(logits[:, :, :, 1]) * used[..., 1:]
        return (
            expit(logits[:, :, :, 0]) * sought,
            again,
            np.exp(misses.cumsum(2) - misses),
        )

    def rough_rates(self, **others: float) -> Rates:
        """Start from how often marked animals were caught again."""
        catches, n_slots = self.catches, self.surveyed.shape[2]
        sought = self.surveyed[catches.kind, catches.period] & catches.present
        tries = (sought & catches.marked).sum(axis=1) @ catches.weights
        p = (self.recaptures + 1) / (tries + max(n_slots, 2))
        rates = self.varied(self.near(detection=min(p, 0.8), **others))
        if not self.full:
            return rates
        found = np.maximum(self.found(rates), 0.05)
        unseen = np.maximum(self.by_group(self.seen * (1 / found - 1)), 1)
        return self.near(rates, never_seen=unseen[self.visits.worked])

    def structure(self, rates: Rates) -> Iterator[Values]:
        """Yield the expected first captures, and those of them that are caught again.

        Without the number never seen, they are shares of the animals seen.
        """
        found = None if self.full else self.found(rates)
        sizes = self.sizes(rates) if found is None else 1 / (found + (found == 0))
        for kinds in (run.trials.kinds for run in self.runs):
            detection, again, new = self.chances(rates, kinds)
            first = detection * new * sizes[kinds, :, None, None]
            yield self.mean(rates, first)
            if not self.heterogeneous:
                yield again
                continue
            sought = self.used[kinds, ..., 1:]
            for slot in range(first.shape[2] - 1):  # caught on a later visit, or on all
                own, later = first[:, :, slot : slot + 1], np.s_[:, :, slot + 1 :]
                logs = np.log(np.where(sought[later], again[later], 1.0))
                yield self.mean(rates, own * again[later])
                yield self.mean(rates, own * np.exp(logs.cumsum(2)))


def _unseen(seen: Array, log_unseen: Values, missed: LogChance) -> LogChance:
    """Return the full likelihood's term for the animals never seen."""
    unseen = np.exp(value_of(log_unseen))
    value, slope, curvature = unseen_term(seen, unseen, value_of(missed.log))

    def add_curvature(into: Derivatives, weights: Array) -> None:
        into.add(log_unseen, None, weights * curvature)
        into.add_mixed(log_unseen, missed.log, weights * unseen)
        missed.add_curvature(into, weights * unseen)

    log = chain(value, (log_unseen, slope), (missed.log, unseen))
    return LogChance(log, add_curvature)
