"""The chance that a nest is found, summed exactly over whole days.

A nest is found by one path: it starts on day d, survives to a search, is missed at
each earlier one and is found at this one. So

    1 − P₀ = Σ_paths f(d) · S(age) · Π (1 − p) · p.

The log of a term is a tally of steps times their log rates. The same tallies give
its derivatives, for all the kinds of nest in a group at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._data import limits
from .._data.arrays import Array
from .._fit.dual import Dual, Joint, Values, value_of
from .._fit.rates import Predictor, Rates
from ._covariates import NestKinds
from ._data import NestStudy
from ._initiation import Initiation
from ._rates import DailyRate
from ._shares import Masses, Shares
from ._steps import StepChances, Steps, runs, tally

# Chances and derivatives come in blocks of this many numbers, which stay in the cache.
_BLOCK = 60_000
# With up to this many tallies of a path, their products are summed faster than scores.
_FEW = 16

#: Pairs of slopes, as (slopes, kinds, steps), and the tally of those steps by path.
Factors = list[tuple[Array, Any]]


def tally_searches(
    study: NestStudy,
    group: Any,
    finds: Steps,
    schedule: Any,
    rate: DailyRate,
    kinds: Any,
) -> tuple[Steps, Any, Any]:
    """Return the distinct searches that led to some finds, and tally those.

    The first tally counts each nest's misses, and the second its find.
    """
    size, start = len(finds), finds.day - finds.nest_age
    first = study.searches_before(group, start)
    owner, search = runs(first, study.searches_before(group, finds.day) - first)
    day, schedule = study.flat[search], np.broadcast_to(schedule, size)[owner]
    misses = Steps.of(
        finds.row[owner], day - start[owner], day, schedule, study.schedules
    )
    codes, steps = rate.merge(Steps.join([misses, finds]), kinds)
    owner = np.concatenate([owner, size + np.arange(size)])
    counts = tally(owner, codes, (2 * size, len(steps)))
    return steps, counts[:size], counts[size:]


@dataclass(frozen=True)
class Paths:
    """Every way to be found, for one group's searches and one schedule.

    Attributes
    ----------
    finds
        The search and the age at which each path ends.
    start
        The place of its first egg among the group's start days.
    first
        Mask of the paths that meet no earlier search.
    survived
        Tallies ``lived``, as (steps, paths).
    tried
        Tallies ``searched`` twice over: its misses, then its finds.
    """

    finds: Steps
    start: Array
    first: Array
    lived: Steps
    survived: Any
    searched: Steps
    tried: Any

    @classmethod
    def of(
        cls,
        study: NestStudy,
        group: int,
        schedule: int,
        survival: DailyRate,
        detection: DailyRate,
    ) -> Self:
        """List the paths, and tally their steps."""
        searches, length = study.searches[group], study.schedules.length[schedule]
        day = np.repeat(searches, length)
        age = np.tile(np.arange(length), len(searches))
        finds, start = Steps.of(0 * age, age, day, schedule, study.schedules), day - age
        # Unless survival depends on the day, paths of one age share a tally.
        count = len(age) if "day" in survival.builtins else length
        owner, earlier = runs(0 * age[:count], age[:count])
        steps = Steps.of(
            0 * owner, earlier, start[owner] + earlier, schedule, study.schedules
        )
        codes, lived = survival.merge(steps)
        survived = tally(owner, codes, (count, len(lived)))[np.arange(len(age)) % count]
        searched, missed, found = tally_searches(
            study, group, finds, schedule, detection, None
        )
        if sparse.issparse(missed):
            tried = sparse.hstack([missed, found], format="csr")
        else:
            tried = np.hstack([missed, found])
        first = missed.sum(axis=1) == 0
        start = start - study.starts(group)[0]
        return cls(finds, start, first, lived, survived.T, searched, tried.T)


@dataclass(frozen=True)
class Route:
    """Paths for ``size`` kinds of nest, with the places of their steps in each rate."""

    paths: Paths
    schedule: int
    size: int
    lived: slice
    searched: slice

    def chances(
        self, survival: StepChances, detection: StepChances | None, starts: Array
    ) -> Array:
        """Return each path's chance, as (kinds, paths), given that of each start day.

        With no ``detection``, it is the chance of first being available by that path.
        """
        paths = self.paths
        lived = self._by_kind(value_of(survival.log_yes)[self.lived])
        if detection is not None:
            tries = self._tries(value_of(detection.log_no), value_of(detection.log_yes))
        starts = starts[paths.start] * (paths.first if detection is None else 1)
        chances = np.empty((self.size, len(starts)))
        step = max(1, _BLOCK // max(1, len(starts)))
        for kinds in (slice(low, low + step) for low in range(0, self.size, step)):
            logs = lived[kinds] @ paths.survived
            if detection is not None:
                logs += tries[kinds] @ paths.tried
            np.multiply(np.exp(logs, out=logs), starts, out=chances[kinds])
        return chances

    def factors(
        self,
        survival: StepChances,
        detection: StepChances | None,
        starts: Dual,
        own: Array,
    ) -> Factors:
        """Return the slopes of the logs of `chances`, in parts that go end to end.

        Those are survival, detection, ``starts`` and ``own``, which is by kind.
        """
        paths, dated = self.paths, starts.slopes[:, self.paths.start]
        parts = [
            (self._by_kind(survival.log_yes.slopes[:, self.lived]), paths.survived)
        ]
        if detection is not None:
            tried = self._tries(detection.log_no.slopes, detection.log_yes.slopes)
            parts.append((tried, paths.tried))
        parts.append((np.eye(len(dated))[:, None].repeat(self.size, axis=1), dated))
        return [*parts, (own[..., None], np.ones((1, len(paths.start))))]

    def tally_onto(self, lived: Array, tried: Array, chances: Array, by: Array) -> None:
        """Sum the paths' chances, times a number by kind, onto their steps."""
        lived[self.lived] = (chances @ self.paths.survived.T * by[:, None]).ravel()
        tries = (chances @ self.paths.tried.T * by[:, None]).reshape(self.size, 2, -1)
        tried[:, self.searched] = tries.swapaxes(0, 1).reshape(2, -1)

    def _by_kind(self, cells: Array) -> Array:
        return cells.reshape(*cells.shape[:-1], self.size, cells.shape[-1] // self.size)

    def _tries(self, miss: Array, find: Array) -> Array:
        parts = [self._by_kind(part[..., self.searched]) for part in (miss, find)]
        return np.concatenate(parts, axis=-1)


def _scores(factors: Factors) -> Iterator[tuple[slice, Array]]:
    """Multiply factors out, as (slopes, kinds, paths), for some kinds at a time."""
    width = sum(len(by_step) for by_step, _ in factors)
    n_kinds, n_paths = factors[0][0].shape[1], factors[0][1].shape[1]
    step = max(1, _BLOCK // max(1, width * n_paths))
    for low in range(0, n_kinds, step):
        kinds, end = slice(low, low + step), 0
        scores = np.empty((width, min(step, n_kinds - low), n_paths))
        for by_step, counts in factors:
            target = scores[end : (end := end + len(by_step))].reshape(-1, n_paths)
            flat = by_step[:, kinds].reshape(len(target), by_step.shape[2])
            if sparse.issparse(counts):
                target[:] = flat @ counts
            else:
                np.dot(flat, counts, out=target)
        yield kinds, scores


def _moments(factors: Factors, chances: Array, by: Array) -> tuple[Array, Array]:
    """Sum the scores by chance for each kind, and their squares also by ``by``."""
    width, size = np.sum([by_step.shape[::2] for by_step, _ in factors], axis=0)
    first, second = np.empty((len(chances), width)), np.zeros((width, width))
    if size > _FEW:
        for kinds, scores in _scores(factors):
            first[kinds] = (scores.swapaxes(0, 1) @ chances[kinds, :, None])[..., 0]
            scores *= np.sqrt(chances[kinds] * by[kinds, None])
            flat = scores.reshape(width, chances[kinds].size)
            second += flat @ flat.T
        return first, second
    counts = np.concatenate([counts for _, counts in factors])  # the last is all ones
    products = (counts[:, None] * counts).reshape(size**2, -1).T
    step = max(1, _BLOCK // max(1, width * size))
    for low in range(0, len(chances), step):
        kinds, i, j = slice(low, low + step), 0, 0
        sums = (chances[kinds] @ products).reshape(-1, size, size)
        slopes = np.zeros((len(sums), size, width))
        for by_step, _ in factors:
            own = by_step[:, kinds].transpose(1, 2, 0)
            slopes[:, i : (i := i + own.shape[1]), j : (j := j + own.shape[2])] = own
        sums = sums @ slopes
        first[kinds] = sums[:, -1]
        sums *= by[kinds, None, None]
        second += np.tensordot(slopes, sums, ([0, 1], [0, 1]))
    return first, second


class RouteMap:
    """The routes of some kinds of nest, by group and schedule, and their steps."""

    def __init__(
        self,
        study: NestStudy,
        kinds: NestKinds,
        survival: DailyRate,
        detection: DailyRate,
    ) -> None:
        self.kinds, self.members = kinds, kinds.members(len(study.groups))
        self.routes: list[list[Route]] = [[] for _ in self.members]
        known: dict[tuple[bytes, int], Paths] = {}
        lived, searched = [], []
        n_lived = n_searched = n_paths = 0
        for group, members in enumerate(self.members):
            for schedule in study.schedules.of(group) if len(members) else []:
                key = study.searches[group].tobytes(), schedule
                if key not in known:
                    known[key] = Paths.of(study, group, schedule, survival, detection)
                paths, size = known[key], len(members)
                route = Route(
                    paths,
                    schedule,
                    size,
                    slice(n_lived, n_lived := n_lived + size * len(paths.lived)),
                    slice(
                        n_searched,
                        n_searched := n_searched + size * len(paths.searched),
                    ),
                )
                n_paths += size * len(paths.start)
                limits.DESIGN_CELLS.check(
                    max(n_paths, 8 * n_lived),
                    "the sum over covariates, start days and searches",
                    "Round the continuous covariates, or use fewer of them.",
                )
                self.routes[group].append(route)
                lived.append(paths.lived.for_rows(members))
                searched.append(paths.searched.for_rows(members))
        self.steps = {"survival": Steps.join(lived), "detection": Steps.join(searched)}


class Sweep:
    """One group's chances of each schedule, kind and path, at some rates.

    Parameters
    ----------
    mix
        Distributions whose product is that of the kinds, if they are to be weighted.
    """

    def __init__(
        self,
        routes: list[Route],
        survival: StepChances,
        detection: StepChances | None,
        starts: Masses,
        shares: Masses,
        mix: tuple[Masses, Masses] | None = None,
    ) -> None:
        self.routes, self.rates = routes, (survival, detection)
        self.starts, self.shares, self.mix = starts, shares, mix
        self.chances = [
            route.chances(
                survival, detection, shares.mass[route.schedule] * starts.mass
            )
            for route in routes
        ]
        if mix is not None:
            mass = np.outer(mix[0].mass, mix[1].mass).reshape(-1, 1)
            for chances in self.chances:
                chances *= mass
        #: The sum of the chances of each kind.
        self.found: Array = np.sum([c.sum(axis=1) for c in self.chances], axis=0)

    @cached_property
    def joint(self) -> Joint:
        """The order of the slopes."""
        others = self.starts, self.shares, *(self.mix or ())
        logits = (rate.logit for rate in self.rates if rate is not None)
        return Joint(*logits, *(masses.log for masses in others))

    def _factors(self) -> Iterator[Factors]:
        size, mixed = len(self.found), []
        if self.mix is not None:
            places = np.divmod(np.arange(size), len(self.mix[1].mass))
            mixed = [m.log.slopes[:, i] for m, i in zip(self.mix, places, strict=True)]
        for route in self.routes:
            own = self.shares.log.slopes[:, np.full(size, route.schedule)]
            own = np.concatenate([own, *mixed])
            yield route.factors(*self.rates, self.starts.log, own)

    def paths(self, earliest_stage: int) -> Iterator[tuple[slice, Dual]]:
        """Yield some kinds at a time, and their chances of a find from a stage on."""
        for k, factors in enumerate(self._factors()):
            kept = self.routes[k].paths.finds.stage >= earliest_stage
            for kinds, scores in _scores(factors):
                chances = self.chances[k][kinds, kept]
                yield kinds, self.joint.dual(chances, scores[..., kept] * chances)

    def moments(self, by: Array) -> tuple[Array, Array]:
        """Return the slopes of `found`, and Σ ``by`` · chance · the score's square."""
        pairs = zip(self._factors(), self.chances, strict=True)
        first, second = zip(*(_moments(f, c, by) for f, c in pairs), strict=True)
        return sum(first[1:], first[0]).T, sum(second[1:], second[0])


@dataclass(frozen=True)
class Finding:
    """A layout with its rates. ``starts`` is None for a group with no known starts."""

    layout: RouteMap
    survival: Predictor
    detection: Predictor
    starts: list[Initiation | None]
    shares: Shares

    def at(self, rates: Rates) -> tuple[StepChances, StepChances]:
        """Return survival and detection on the layout's steps."""
        survival, detection = rates.linear(self.survival), rates.linear(self.detection)
        return StepChances(survival), StepChances(detection)

    def sweeps(
        self, rates: Rates, *, searched: bool = True
    ) -> Iterator[tuple[int, Sweep]]:
        """Yield each group that has chances, with those of finding or availability."""
        (survival, detection), shares = self.at(rates), self.shares.at(rates)
        daily = survival, detection if searched else None
        for group, routes in enumerate(self.layout.routes):
            if routes and (starts := self.starts[group]):
                yield group, Sweep(routes, *daily, starts.at(rates), shares)

    def chance(self, rates: Rates, *, searched: bool = True) -> Values:
        """Return each kind's chance of being found, or else of being available."""
        layout = self.layout
        parts, place = [np.full(1, np.nan)], np.zeros(len(layout.kinds.group), int)
        end = 1
        for group, sweep in self.sweeps(rates, searched=searched):
            found: Values = np.minimum(sweep.found, 1)
            if rates.sloped:
                found = sweep.joint.dual(found, sweep.moments(0 * found)[0])
            place[layout.members[group]] = np.arange(end, end := end + len(found))
            parts.append(found)
        place[layout.steps["survival"].row[self.survival.missing]] = 0
        if searched:
            place[layout.steps["detection"].row[self.detection.missing]] = 0
        return np.concatenate(parts)[place]
