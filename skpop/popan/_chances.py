"""The chances that follow from survival, detection and entry, by (occasion, kind).

An interval stands at its start, and an entry share at the occasion that it precedes.
With heterogeneity there is a third axis, of nodes.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_expit

from .._capture.heterogeneity import Heterogeneous
from .._data.arrays import Array
from .._fit.dual import Dual, Values, chain, value_of
from .._fit.links import NEVER
from .._fit.rates import Predictor, Rates
from .._fit.recurrences import Recurrence, following, forwards, preceding
from ._data import Tally

_CELLS_PER_RUN = 200_000


class Entry:
    """The entry shares. The free ones divide among them what the fixed ones leave.

    Attributes
    ----------
    beta, free
        The shares, and the same with 0 where they are fixed.
    part, log_part
        Each free share's part in all the free ones, and the slopes of its log.
    """

    def __init__(self, entry: Predictor, rates: Rates) -> None:
        self.log_part = linear = rates.linear(entry)
        x, fixed = value_of(linear), None
        if np.count_nonzero(entry.known):
            fixed = np.exp(entry.offset) * entry.known
            x = np.where(entry.known, -np.inf, x)
        weights = np.exp(x - np.maximum.reduce(x))
        self.beta = self.free = self.part = weights / np.add.reduce(weights)
        if fixed is not None:
            self.free = self.part * (1 - fixed.sum(axis=0))
            self.beta = self.free + fixed
        if isinstance(linear, Dual):
            mean = np.add.reduce(linear.slopes * self.part, 1, keepdims=True)
            self.log_part = Dual(x, linear.slopes - mean, linear.first)

    @property
    def shares(self) -> Values:
        """The shares, with any slopes."""
        return chain(self.beta, (self.log_part, self.free))


class Chances:
    """The model's probabilities for some kinds of animal.

    Those with the paper's letters are arrays. The rest have slopes if the rates do.

    Attributes
    ----------
    s, death
        φᵗ over the interval that follows each occasion, and its complement.
    slope
        The derivative of ln φᵗ by the logit of φ.
    p, q
        Detection, and its complement.
    d_s, d_p
        The derivatives of φᵗ and p by their logits.
    entry
        β, the share of the superpopulation that enters just before each occasion.
    psi
        ψ, the share that is present on each occasion and has not been caught before.
    """

    def __init__(
        self, predictors: Mapping[str, Predictor], lengths: Array, rates: Rates
    ) -> None:
        self._derive(
            rates.linear(predictors["survival"]),
            rates.linear(predictors["detection"]),
            Entry(predictors["entry"], rates),
            lengths,
        )

    def _derive(
        self, survival: Values, detection: Values, entry: Entry, lengths: Array
    ) -> None:
        self.logit_survival, self.logit_detection = survival, detection
        log_unit = log_expit(value_of(self.logit_survival))
        self.phi, self.slope = np.exp(log_unit), -lengths * np.expm1(log_unit)
        self.log_s = lengths * log_unit
        self.s, self.death = np.exp(self.log_s), -np.expm1(self.log_s)
        logit = value_of(self.logit_detection)
        self.log_p, self.log_q = log_expit(logit), log_expit(-logit)
        self.p, self.q = np.exp(self.log_p), np.exp(self.log_q)
        self.d_s, self.d_p = self.s * self.slope, self.p * self.q
        self.entry, self.stays_unseen = entry, self.s * self.q
        self.unseen_steps = Recurrence(self.stays_unseen, self.s.shape)
        self.psi = self.unseen_steps.solve(self.filled(entry.beta), forward=True)

    def mean(self, values: Values) -> Values:
        """Average over any nodes."""
        return values

    def at_nodes(self, values: Values) -> Values:
        """Give values by kind an axis for any nodes."""
        return values

    def filled(self, values: Values) -> Values:
        """Give each node its own copy of values that all share."""
        return values

    def among_caught(self, counts: Array, tally: Tally) -> Values:
        """Divide some of the captures among any nodes, for `mean` to add up again."""
        return counts

    @property
    def log_survival(self) -> Values:
        """The log of φᵗ."""
        return chain(self.log_s, (self.logit_survival, self.slope))

    @property
    def detection(self) -> Values:
        """The chance of capture, p."""
        return chain(self.p, (self.logit_detection, self.d_p))

    @cached_property
    def unmarked(self) -> Values:
        """ψ, with any slopes."""
        staying = self.stays_unseen * self.psi
        return self.unseen_steps.chain(
            self.psi,
            (self.logit_survival, staying * self.slope, 1),
            (self.logit_detection, -staying * self.p, 1),
            (self.entry.log_part, self.entry.free, 0),
            forward=True,
        )

    @cached_property
    def missed_steps(self) -> Recurrence:
        """Surviving to the next occasion, and being missed on it."""
        return Recurrence(self.s[:-1] * self.q[1:], self.s.shape)

    @cached_property
    def never_again(self) -> Values:
        """χ, the chance that an animal released is never seen again."""
        chi = self.missed_steps.solve(self.death, forward=False)
        missed = self.q * chi
        return self.missed_steps.chain(
            chi,
            (self.logit_survival, (following(missed) - 1) * self.d_s, 0),
            (self.logit_detection, -preceding(self.s) * missed * self.p, -1),
            forward=False,
        )

    @cached_property
    def never_seen(self) -> Values:
        """P₀, the share that is never caught."""
        missed = self.psi * self.q
        leaving = missed * self.death
        by_occasion = chain(
            leaving,
            (self.unmarked, self.q * self.death),
            (self.logit_survival, -missed * self.d_s),
            (self.logit_detection, -leaving * self.p),
        )
        return self.mean(by_occasion.sum(0))

    @cached_property
    def seen(self) -> Values:
        """1 − P₀, summed without cancellation."""
        seen = value_of(self.mean((self.psi * self.p).sum(axis=0)))
        return chain(seen, (self.never_seen, -1.0))


class Mixed(Chances):
    """Chances at each node of some heterogeneity. P₀ is averaged over them."""

    def __init__(
        self,
        model: Heterogeneous[Any],
        predictors: Mapping[str, Predictor],
        lengths: Array,
        rates: Rates,
    ) -> None:
        detection = model.logits(rates, predictors["detection"])
        self.shares, self.shape = model.shares(rates), detection.shape
        survival = self.filled(rates.linear(predictors["survival"]))
        self._derive(survival, detection, Entry(predictors["entry"], rates), lengths)

    def mean(self, values: Values) -> Values:
        """Average over the nodes."""
        return (values * self.shares).sum(-1)

    def at_nodes(self, values: Values) -> Values:
        """Give values by kind an axis for the nodes."""
        return values[..., None]

    def filled(self, values: Values) -> Values:
        """Give each node its own copy of values that all share."""
        return np.broadcast_to(values, self.shape)

    def among_caught(self, counts: Array, tally: Tally) -> Values:
        """Divide some of the captures as the nodes' expected captures divide."""
        if not counts.any():
            return counts[..., None]
        losses = (tally.lost / np.maximum(tally.caught, 1))[..., None]
        kept = np.exp(self.log_survival) * (1 - losses * self.detection)
        caught = forwards(kept, self.filled(self.entry.shares)) * self.detection
        return caught * (counts / (self.mean(caught) + (counts == 0)))[..., None]


@dataclass(frozen=True)
class Grid:
    """The three rates over some kinds of animal.

    Each keeps only the kinds that its own formula tells apart, and ``columns`` says
    which of them each kind takes. With heterogeneity, ``classes`` says how many
    columns in a row that is for each rate, and there are about ``nodes`` nodes.
    """

    predictors: Mapping[str, Predictor]
    columns: Mapping[str, Array]
    intervals: Array
    classes: Mapping[str, int] | None = None
    nodes: int = 1

    @cached_property
    def step(self) -> int:
        """How many kinds to work on at a time, to bound the memory."""
        size = sum(len(predictor.matrix) for predictor in self.predictors.values())
        rows = max(_CELLS_PER_RUN // (size + 1), 2 * size)
        return max(1, rows // (len(self.intervals) + 1) // self.nodes)

    @cached_property
    def _whole(self) -> tuple[dict[str, Predictor], Array]:
        return self._select(slice(None))

    def _select(self, run: slice) -> tuple[dict[str, Predictor], Array]:
        """Return the rates of a run of kinds, and the lengths of their intervals."""
        rates, n_kinds = dict(self.predictors), len(self.columns["entry"])
        for name, rate in rates.items():
            if self.classes:
                own = np.arange(self.classes[name])
                rates[name] = rate[:, self.columns[name][run, None] + own]
            elif rate.shape[1] < n_kinds or n_kinds > self.step:
                rates[name] = rate[:, self.columns[name][run]]
        # Where survival is 0, it is so however short the interval.
        lengths = np.append(self.intervals, 1.0)[:, None]
        lengths = lengths[..., None] if self.classes else lengths
        return rates, np.where(rates["survival"].offset == NEVER, 1, lengths)

    def runs(self) -> Iterator[tuple[slice, tuple[dict[str, Predictor], Array]]]:
        """Yield a run of kinds at a time, with their rates and intervals."""
        n_kinds = len(self.columns["entry"])
        for start in range(0, n_kinds, self.step):
            run = slice(start, start + self.step)
            yield run, self._whole if n_kinds <= self.step else self._select(run)
