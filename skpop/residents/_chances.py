"""The chances of histories, for a run of kinds at a time.

Given its node, a history's log chance is a sum of a few *factors*: ψ where it starts, χ
where it ends, the survival and the empty periods between, and the logit of detection
for each capture. So histories are the rows of a sparse matrix over those factors.

Factors are (periods, kinds, nodes) or (cells of detection, kinds, nodes). Sizes are per
resident of a group's first period.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._capture.combining import as_chance, products
from .._capture.ends import never_again, unmarked
from .._capture.heterogeneity import Heterogeneous
from .._capture.states import LogChance, lasting, outcome
from .._data.arrays import Array, adding, distinct, ragged_range
from .._fit.derivatives import Derivatives, sum_to
from .._fit.dual import Values, value_of, weighted
from .._fit.rates import Predictor, Rates
from .._fit.recurrences import following, forwards
from ._data import Catch, Visits

#: Numbers at a time, which bounds the memory.
CELLS_PER_RUN = 2_000_000
# The order of the factors. Those by period come first.
PSI, CHI, EMPTY, SURVIVES, MISSED, LOGIT = range(6)


class Episodes(NamedTuple):
    """Histories, with their ``factors``. ``kind`` counts within the run."""

    kind: Array
    first: Array
    last: Array
    factors: Any


class Kept(NamedTuple):
    """The distinct histories of kept animals, and which of them each animal has."""

    episodes: Episodes
    number: Array
    animals: Array
    codes: Array


@dataclass(frozen=True)
class Run:
    """Some kinds of group, with their rates and visits.

    Attributes
    ----------
    groups, kind
        The groups of these kinds, and the kind of each within the run.
    cell
        The cell of detection that each visit takes.
    lengths
        The time from each period to the next, with 1 after the last.
    """

    groups: Array
    kind: Array
    surveyed: Array
    worked: Array
    visits: Visits
    cell: Array
    lengths: Array
    predictors: Mapping[str, Predictor]

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The periods and kinds."""
        return len(self.lengths), len(self.surveyed)

    @cached_property
    def _starts(self) -> Array:
        n_cells = self.predictors["detection"].shape[0]
        return self.shape[1] * np.cumsum([0, *[self.shape[0]] * 4, n_cells, n_cells])

    @cached_property
    def made(self) -> Any:
        """The matrix that adds up the visits made in each period."""
        (n_periods, n), (kind, visit) = self.shape, np.nonzero(self.surveyed)
        shape = n_periods * n, self.predictors["detection"].shape[0] * n
        period, cell = self.visits.period[visit], self.cell[visit]
        return adding(shape, period * n + kind, cell * n + kind)

    def _episodes(
        self, kind: Array, first: Array, last: Array, *more: tuple[int, Any, Any, Any]
    ) -> Episodes:
        """Add up factors, each given as its name, and rows, places and multiples."""
        own, spans = np.arange(len(kind)), last - first
        row = np.repeat(own, spans)
        between = first[row] + ragged_range(spans)
        parts = [
            *((PSI, own, first, 1), (CHI, own, last, 1), (EMPTY, own, last, 1)),
            *((EMPTY, row, between, 1), (SURVIVES, row, between, 1), *more),
        ]
        n, starts = self.shape[1], self._starts
        names, rows, places, times = zip(*parts, strict=True)
        sizes, row = [len(own) for own in rows], np.concatenate(rows)
        column = starts[[*names]].repeat(sizes) + np.concatenate(places) * n + kind[row]
        factors = adding((len(kind), starts[-1]), row, column, np.repeat(times, sizes))
        return Episodes(kind, first, last, factors)

    def kept(self, catch: Catch, animals: Array, kind: Array, marks: Array) -> Kept:
        """Merge the kept ``animals`` that agree in the ``marks`` of their captures."""
        first, last = catch.periods[:, animals]
        span = (kind * self.shape[0] + first) * self.shape[0] + last
        codes, one = distinct(len(animals), [span, marks[animals]])
        counts = catch.times[animals[one]]
        row = np.repeat(np.arange(len(one)), counts)
        visit = catch.visit[catch.starts[animals[one]][row] + ragged_range(counts)]
        captures = LOGIT, row, self.cell[visit], 1
        episodes = self._episodes(kind[one], first[one], last[one], captures)
        return Kept(episodes, np.bincount(codes, catch.kept[animals]), animals, codes)

    def within(self, far: Array) -> tuple[Episodes, Array]:
        """Return the ways to be caught on a visit, and never from its ``far`` one on.

        The visits between are left open. Equal ways are merged, and counted.
        """
        kind, visit = np.nonzero(self.surveyed)
        period, so_far = self.visits.period[visit], np.cumsum(self.surveyed, axis=1)
        ends = far[visit] if far.ndim == 1 else far[kind, visit]
        widths = so_far[kind, ends - 1] - so_far[kind, visit]
        later = self.visits.period[1:] > self.visits.period[:-1]
        steady = (self.cell[1:] == self.cell[:-1]) | later
        key = kind * len(self.cell) + (period if steady.all() else visit)
        codes, one = distinct(len(kind), [key * len(self.cell) + widths])
        row = np.repeat(own := np.arange(len(one)), widths[one])
        skipped = visit[one[row] + 1 + ragged_range(widths[one])]
        more = (
            (LOGIT, own, self.cell[visit[one]], 1),
            (MISSED, row, self.cell[skipped], -1),
        )
        return self._episodes(kind[one], period[one], period[one], *more), np.bincount(
            codes
        )

    @cached_property
    def not_kept(self) -> tuple[Episodes, Array]:
        """The histories of residents that are caught, but do not show residence."""
        return self.within(self.visits.far)

    @cached_property
    def barely_kept(self) -> tuple[Episodes, Array]:
        """The same histories, and those whose stay is the shortest that shows it."""
        return self.within(self.visits.further(self.surveyed))

    @cached_property
    def once(self) -> tuple[Episodes, Array]:
        """The histories of residents that are caught only once."""
        far = np.arange(len(self.cell)) + 1
        return self.not_kept if (far == self.visits.far).all() else self.within(far)

    @cached_property
    def lambda_terms(self) -> tuple[Any, Array, Array]:
        """The factors, kind and multiple of each term of Λ.

        Those first caught in a period are ψ − ψ·q, and Λ leaves out the `not_kept`.
        """
        (n_periods, n), (episodes, counts) = self.shape, self.not_kept
        cells = np.flatnonzero(self.worked.T)
        own = np.arange(len(cells))
        rows = np.concatenate([own, own + len(own), own + len(own)])
        columns = np.concatenate([cells, cells, cells + EMPTY * n_periods * n])
        parts = (
            adding((2 * len(own), self._starts[-1]), rows, columns),
            episodes.factors,
        )
        dense = not any(map(sparse.issparse, parts))
        return (
            np.vstack(parts)
            if dense
            else sparse.vstack([*map(sparse.csr_array, parts)], "csr"),
            np.concatenate([cells % n, cells % n, episodes.kind]),
            np.concatenate([np.ones(len(own)), -np.ones(len(own)), -counts]),
        )

    @cached_property
    def by_kind(self) -> Any:
        """The matrix that adds up the `lambda_terms` of each kind."""
        _, kind, multiple = self.lambda_terms
        return adding((self.shape[1], len(kind)), kind, np.arange(len(kind)), multiple)


class Chances:
    """The factors of a run at one point.

    Attributes
    ----------
    arrives, survives, empty, psi, chi
        Logs by (period, kind, node): of Bₜ/B₁, of φᵗ, of the chance to be missed on
        every visit, of ψ and of χ.
    """

    def __init__(self, model: Heterogeneous[Any], run: Run, rates: Rates) -> None:
        self.run, self.shares = run, model.log_shares(rates, 2)
        self.logit = model.logits(rates, run.predictors["detection"])
        n_nodes = self.logit.shape[-1]
        logit = self.logit.reshape(-1, n_nodes)
        missed = outcome(logit, False, True)
        flat = products(run.made, missed)
        empty = LogChance(
            flat.log.reshape(*run.shape, n_nodes),
            lambda into, w: flat.add_curvature(into, w.reshape(-1, n_nodes)),
        )
        survives, dies = lasting(
            rates.linear(run.predictors["survival"]), run.lengths[:, None, None]
        )
        arrives = as_chance(rates.linear(run.predictors["arrivals"]))
        psi = unmarked(arrives, survives, empty)
        chi = never_again(dies, survives, empty)
        self.arrives, self.survives, self.empty = arrives.log, survives.log, empty.log
        self.psi, self.chi = psi.log, chi.log
        self._parts = psi, chi, empty, survives, missed, as_chance(logit)
        logs = (
            psi.log,
            chi.log,
            empty.log,
            np.broadcast_to(self.survives, psi.log.shape),
        )
        self._factors = np.concatenate(
            [*(log.reshape(-1, n_nodes) for log in logs), missed.log, logit]
        )
        self._weights = np.zeros(self._factors.shape)
        self.step = max(1, CELLS_PER_RUN // (n_nodes * self._width))

    @property
    def _width(self) -> int:
        return 1 + len(getattr(self._factors, "slopes", ()))

    def of(self, factors: Any) -> LogChance:
        """Return the expected number of some histories at each node, by their factors.

        The factors' own curvature waits for `finish`, so that it is added only once.
        """

        def add_curvature(into: Derivatives, weights: Array) -> None:
            self._weights += factors.T @ weights
            self.shares.add_curvature(into, sum_to(weights, self.shares.log.shape))

        return LogChance(
            weighted(factors, self._factors) + self.shares.log, add_curvature
        )

    def in_parts(self, factors: Any) -> Iterator[tuple[slice, LogChance]]:
        """Yield `of` some histories at a time."""
        n = factors.shape[0]
        for part in (slice(i, i + self.step) for i in range(0, n, self.step)):
            yield part, self.of(factors if n <= self.step else factors[part])

    def finish(self, into: Derivatives) -> None:
        """Add the curvature of the factors."""
        gathered, self._weights = self._weights, np.zeros(self._weights.shape)
        end, n_nodes = 0, len(gathered[0])
        for part in self._parts:
            cells = part.log.shape[:-1]
            start, end = end, end + math.prod(cells)
            weights = gathered[start:end].reshape(*cells, n_nodes)
            part.add_curvature(into, sum_to(weights, part.log.shape))

    def by_period(self, episodes: Episodes, counts: Array) -> Values:
        """Return the expected number of some histories, by (period, kind, node)."""
        (n_periods, n), own = self.run.shape, np.arange(len(counts))
        cells = episodes.first * n + episodes.kind
        sums = adding((n_periods * n, len(own)), cells, own, counts)
        return weighted(sums, np.exp(self.of(episodes.factors).log)).reshape(
            n_periods, n, -1
        )

    @cached_property
    def kept(self) -> Values:
        """Λ, the expected number kept of each kind."""
        terms = np.exp(self.of(self.run.lambda_terms[0]).log).sum(1)
        return weighted(self.run.by_kind, terms)

    @cached_property
    def never_seen(self) -> Values:
        """Those present in a period and never caught, by node."""
        return np.exp(self.psi + self.empty + self.chi + self.shares.log)

    @cached_property
    def brief(self) -> Values:
        """The residents that are caught in a period but not kept, by node."""
        return self.by_period(*self.run.not_kept)

    @cached_property
    def unseen_steps(self) -> tuple[Values, Values]:
        """The logs of being missed and then surviving, and of the reverse."""
        return self.empty + self.survives, following(self.empty) + self.survives

    def expected(self) -> Values:
        """Return all that are expected to be present in each period, by node."""
        new = np.exp(self.arrives + self.shares.log)
        return forwards(np.exp(self.survives), np.broadcast_to(new, self.psi.shape))

    def stays(self) -> tuple[Array, Array]:
        """Return logs whose differences give the chances of presence beyond the ends.

        Given a first capture in f, presence in an earlier t has the log chance
        ``before[t] − before[f]``, and likewise ``after`` a last capture.
        """
        empty, step = value_of(self.empty), value_of(self.empty + self.survives)
        so_far = np.cumsum(step, axis=0) - step
        return value_of(self.psi) - so_far, value_of(self.chi) + so_far + empty
