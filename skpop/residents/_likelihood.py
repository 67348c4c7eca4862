"""The likelihood of the animals that show that they are residents.

An animal is *kept* if it was caught in two periods, or on two visits at least
``min_residence`` apart. No transient is, so nothing need be assumed of their number.
Residents arrive before period t as Poisson(Bₜ), survive with φ, and are caught on each
visit with the chance p. With μ(h) = Σₜ Bₜ·E Pr(h | arrives at t), where the mean is
over any heterogeneity,

    ln L = Σ ln μ(h) − Λ,

where the sum is over the kept animals, and Λ is their expected number. The first B of
each group is free. It multiplies all of the group's μ, so that the rest of the work is
done once for all the groups that are alike.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import xlogy

from .._capture.combining import any_of
from .._capture.heterogeneity import LINKS, SD, Heterogeneous
from .._capture.periods import RobustStudy
from .._data import limits
from .._data.arrays import Array, ragged_range
from .._data.groups import NOT_AN_ID
from .._data.messages import listing
from .._data.table import Table
from .._fit.derivatives import Derivatives
from .._fit.dual import Values, chain, value_of, weighted
from .._fit.links import LOG, LOGIT
from .._fit.optimise import Maximum
from .._fit.rates import Predictor, Rates, remembered
from .._fit.solution import Solution
from .._formula import Variables, check_complete
from ._chances import CELLS_PER_RUN, Chances, Kept, Run
from ._data import RATES, Catch, Kinds, alike_visits, individual, rate_variables

INITIAL = "initial_abundance"
_USUAL_NODES = 30
# A σ that stands for 0. It is large enough for derivatives by σ to give those by σ².
_NO_SD = 1e-3
# Where a group with no kept animal starts, so that the search need not creep to 0.
_NOBODY = 1e-12


class KeptLikelihood(Heterogeneous[RobustStudy]):
    """A robust design with formulas for survival, detection and arrivals.

    Attributes
    ----------
    cell, examples
        The cell of detection that each visit takes, and a visit that takes each cell.
    arriving
        By (kind, period): whether it has arrivals of its own, beyond the first.
    kept
        The kept animals of each of `runs`.
    """

    links: ClassVar = {"survival": LOGIT, "detection": LOGIT, "arrivals": LOG} | LINKS
    flat_ridges = True
    #: Whether histories are taken given that they were kept, as for scoring.
    conditional = False

    def declare(self) -> None:
        """Add the three rates, any heterogeneity, and each group's first size."""
        study, catch = self.data, Catch.of(self.data)
        limits.SIZES.check(len(study.groups), "groups", NOT_AN_ID)
        self.dot: tuple[str, ...] = ()
        if any("." in str(self.settings[rate]) for rate in RATES):
            barred = individual(study, study.dot)
            self.dot = tuple(name for name in study.dot if name not in barred)
        names = {rate: self.names(rate, self.dot) for rate in RATES}
        _check_covariates(study, names)
        self.kinds = Kinds.of(study, [name for own in names.values() for name in own])
        self.cell, self.examples = alike_visits(study, names["detection"])
        if self.learning:
            self.check_kept(catch)
        self.grids = {"survival": self._survival(), "detection": self._detection()}
        # A history of n captures tells its effect as sharply as 4n even chances would.
        trials = min(len(self.cell), 4 * int(catch.times.max()))
        self.add_heterogeneity(trials, catch.kept.sum())
        self.grids["arrivals"] = self._arrivals()
        self.initial = self.add_plain(INITIAL, study.groups.terms())
        self.runs = list(self._runs(self.place("arrivals").stop + 1))
        self.observe(catch)

    def check_kept(self, catch: Catch) -> None:
        """Refuse a study that shows no resident, or has no interval to survive."""
        if not self.kinds.followed.any():
            raise ValueError(
                "Survival is told by who returns in a later primary period, but no "
                "group was worked in more than one. Check groups, and the NaN in y."
            )
        if not catch.kept.any():
            apart = ", or min_residence" * bool(self.data.min_residence)
            raise ValueError(
                "Residents are told by their recaptures, but no animal was caught in "
                "two periods, or on two visits far enough apart. Check that each "
                f"animal keeps one row over all visits{apart}."
            )

    def variables(
        self, rate: str, table: Table, used: Array | None = None, **options: Any
    ) -> Variables:
        """Offer some rows by a rate's periods or cells, and by any classes."""
        places = np.arange(len(self.data.intervals)) + (rate == "arrivals")
        places = self.examples if rate == "detection" else places
        classes = self.class_variable(3)
        used = used if used is None or not classes else used[..., None]
        parts = self.data, rate, table, places, classes
        return rate_variables(*parts, used=used, dot=self.dot, **options)

    def _offer(self, rate: str, used: Array) -> tuple[Variables, Array]:
        """Offer the kinds, and count the groups in each of their cells."""
        number = np.bincount(self.kinds.codes)
        if self.names(rate, self.dot):
            variables = self.variables(rate, self.kinds.table, used, weights=number)
        else:
            used = used[..., None] if self.n_classes > 1 else used
            shape = (*used.shape[:2], self.n_classes)[: used.ndim]
            variables = Variables(shape, {}, used=used)
        return variables, number.reshape(-1, *[1] * (len(variables.shape) - 1))

    def _survival(self) -> Predictor:
        rate = self.add_rate("survival", *self._offer("survival", self.kinds.followed))
        period = np.arange(len(self.data.periods))
        rate = by_time(rate, np.minimum(period, period[-2]))
        return rate.fixed_at(0, (period == period[-1])[:, None, None])

    def _detection(self) -> Predictor:
        cells = np.arange(len(self.examples))
        made = self.kinds.surveyed @ (self.cell[:, None] == cells).astype(float)
        variables, number = self._offer("detection", made > 0)
        weights = number * made.reshape(*made.shape, *number.shape[2:])
        return by_time(self.add_rate("detection", variables, weights), cells)

    def _arrivals(self) -> Predictor:
        """Add arrivals. Where there is no rate, they count towards the next period."""
        kinds = self.kinds
        variables, number = self._offer(
            "arrivals", kinds.followed & kinds.worked[:, 1:]
        )
        design = self.learn("arrivals", variables)
        raw = design.build(variables, strict=False)
        check_complete(design, variables, raw.missing)
        within = kinds.followed.reshape(*kinds.followed.shape, *number.shape[2:])
        period = np.arange(len(self.data.periods))
        rate = by_time(self.add(design, raw, within, number), np.maximum(period - 1, 0))
        self.arriving = ~rate.missing[..., 0].T
        self.arriving[:, 0] = False
        self.arriving[:, 1:] &= kinds.followed
        first = period[:, None] == np.argmax(kinds.worked, axis=1)
        return rate.fixed_at(0, ~self.arriving.T[..., None]).fixed_at(
            1, first[..., None]
        )

    def _runs(self, width: int) -> Iterator[Run]:
        kinds, n_periods = self.kinds, len(self.data.periods)
        cells = (4 * n_periods + 2 * len(self.examples)) * width
        step = max(1, CELLS_PER_RUN // (cells * (_USUAL_NODES if self.normal else 2)))
        visits, lengths = Catch.of(self.data).visits, np.append(self.data.intervals, 1)
        for start in range(0, len(kinds.group), step):
            own, rates = slice(start, start + step), self.grids
            if step < len(kinds.group):
                rates = {name: rate[:, own] for name, rate in rates.items()}
            groups = np.flatnonzero(kinds.codes // step == start // step)
            parts = kinds.codes[groups] - start, kinds.surveyed[own], kinds.worked[own]
            yield Run(groups, *parts, visits, self.cell, lengths, rates)

    def observe(self, catch: Catch) -> None:
        """Take some animals, and find the distinct histories of those that are kept."""
        self.catch, n_groups = catch, len(self.data.groups)
        self.number = np.bincount(catch.group, catch.kept, n_groups)
        # Histories with as many captures in each cell have the same sum of these.
        marks = catch.times
        if len(self.examples) > 1:
            marks = np.random.default_rng(0).integers(2**63, size=len(self.examples))
            marks = np.add.reduceat(marks[self.cell[catch.visit]], catch.starts[:-1])
        order = np.flatnonzero(catch.kept)
        order = order[np.argsort(catch.group[order], kind="stable")]
        counts = np.bincount(catch.group[order], minlength=n_groups)
        self.kept: list[Kept] = []
        for run in self.runs:
            own = counts[run.groups]
            starts = np.repeat(np.cumsum(counts)[run.groups] - own, own)
            animals = order[starts + ragged_range(own)]
            self.kept.append(run.kept(catch, animals, np.repeat(run.kind, own), marks))

    def chances(self, rates: Rates) -> Iterator[tuple[Chances, Kept]]:
        """Yield each run's chances, with its animals."""
        if len(self.runs) == 1:
            yield self._only_chances(rates), self.kept[0]
            return
        for run, kept in zip(self.runs, self.kept, strict=True):
            yield Chances(self, run, rates), kept

    @remembered
    def _only_chances(self, rates: Rates) -> Chances:
        return Chances(self, self.runs[0], rates)

    def by_group(self, parts: list[Values]) -> Values:
        """Join what each run gives for its groups, which are the first axis."""
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate([run.groups for run in self.runs]))
        return np.concatenate(parts)[order]

    # The likelihood.

    def log_likelihood(self, rates: Rates) -> Array:
        """Return the term of each distinct history, and then that of each group."""
        histories, expected = [], []
        for chances, kept in self.chances(rates):
            for part, chance in chances.in_parts(kept.episodes.factors):
                histories.append(any_of(chance).log * kept.number[part])
            expected.append(chances.kept[chances.run.kind])
        unit = self.by_group(expected)
        if self.conditional:
            return np.concatenate([*histories, -xlogy(self.number, unit)])
        log = rates.linear(self.initial)
        return np.concatenate([*histories, self.number * log - np.exp(log) * unit])

    def differentiate(self, rates: Rates, into: Derivatives) -> float:
        """Add the derivatives of the histories, and of Λ."""
        total = 0.0
        for chances, kept in self.chances(rates):
            for part, chance in chances.in_parts(kept.episodes.factors):
                total += any_of(chance).add_to(into, kept.number[part])
            total += self._add_lambda(rates, chances, into)
            chances.finish(into)
        if not self.conditional:
            sizes = np.exp(rates.plain.linear(self.initial)).sum(keepdims=True)
            into.note_size(sizes, self.number.sum(keepdims=True))
        return total

    def _add_lambda(self, rates: Rates, chances: Chances, into: Derivatives) -> float:
        run = chances.run
        (factors, kind, multiple), number = run.lambda_terms, self.number[run.groups]
        terms = chances.of(factors)
        each = np.exp(terms.log.value)
        unit = weighted(run.by_kind, chain(each, (terms.log, each)).sum(1))[run.kind]
        if self.conditional:
            sizes, value = number / unit.value, -xlogy(number, unit.value)
            into.add(unit, None, sizes / unit.value)
        else:
            log = rates.linear(self.initial)[run.groups]
            expected = (sizes := np.exp(log.value)) * unit.value
            value = number * log.value - expected
            into.add(log, number - expected, -expected)
            into.add_mixed(log, unit, -sizes)
        weights = -(np.bincount(run.kind, sizes)[kind] * multiple)[:, None] * each
        into.add(terms.log, weights, weights)
        terms.add_curvature(into, weights)
        return float(value.sum())

    def structure(self, rates: Rates) -> Iterator[Values]:
        """Yield expected numbers of kept animals: in all, by history and by visit."""
        for c, kept in self.chances(rates):
            run, whole = c.run, c.kept
            yield np.exp(rates.linear(self.initial))[run.groups] * whole[run.kind]
            for part, chance in c.in_parts(kept.episodes.factors):
                log = any_of(chance).log
                yield np.exp(log - value_of(log)) / whole[kept.episodes.kind[part]]
            # Each way of not being kept would be, with a capture in another period.
            brief = run.not_kept[0]
            alone, own = np.exp(c.of(brief.factors).log), (brief.first, brief.kind)
            later = np.expm1(-c.chi)[own]
            earlier = (c.expected() * np.exp(-c.psi - c.shares.log) - 1)[own]
            so_far = np.cumsum(run.worked, axis=1)
            possible = (so_far < so_far[:, -1:]).T[own], (so_far > 1).T[own]
            for odds, cells in zip((later, earlier), possible, strict=True):
                yield ((alone * odds).sum(1) / whole[brief.kind])[cells]

    # Maximising.

    def start(self) -> Rates:
        """Start from how often the kept animals were caught, beyond the least."""
        catch, study = self.catch, self.data
        number, known = catch.kept.sum(), catch.known(study)
        extra = catch.recaptures - number
        chance = (extra + 1) / ((known * study.visits).sum() - 2 * number + 4)
        lasts = 0.6 ** (1 / study.by_period.mean_interval)
        wanted = {"survival": lasts, "detection": min(max(float(chance), 1e-3), 0.8)}
        rates = self.varied(self.near(**wanted, arrivals=0.4))
        unit = self.by_group([c.kept[c.run.kind] for c, _ in self.chances(rates)])
        sizes = np.maximum(self.number, _NOBODY) / np.maximum(unit, _NOBODY)
        return self.near(rates, **{INITIAL: np.log(sizes)})

    def profile_starts(self, solution: Solution) -> list[Rates]:
        """Start inside too, as arrivals of 0 stay a maximum while the sizes move."""
        return [self.start()] if solution.flat.size else []

    def without_spread(self, solution: Solution) -> bool:
        """Whether σ is estimated at 0, with errors that take it as known."""
        sd = solution.theta[self.place(SD)] if self.normal else np.zeros(0)
        return bool((np.abs(sd) < _NO_SD).any())

    def solve(self, start: Array | None = None) -> Solution:
        """Maximise. At σ = 0, the errors still allow for σ², if the data tell it."""
        found = super().solve(start)
        if found.effects or found.status != "converged":
            return found
        if not self.without_spread(found):
            return found
        theta, place = found.theta.copy(), self.place(SD)
        theta[place], scale = _NO_SD, np.ones(len(theta))
        scale[place], here = 1 / (2 * _NO_SD), self.evaluate(theta)
        hessian = here.hessian.copy()
        hessian[place, place] -= here.gradient[place] / _NO_SD
        hessian *= np.outer(scale, scale)
        by_variance = Solution.at(
            Maximum(theta, replace(here, hessian=hessian), found.status, theta * 0)
        )
        upward = np.sum(by_variance.root * (hessian @ by_variance.root), axis=0) > 0.5
        if upward.any() or by_variance.flat.size > found.flat.size:
            return found
        return replace(found, theta=theta, root=by_variance.root * scale[:, None])


def by_time(rate: Predictor, places: Array) -> Predictor:
    """Arrange a rate of (rows, places), and any classes, as (places, rows, classes)."""
    rate = rate[np.arange(rate.shape[0]), places[:, None]]
    return rate if len(rate.shape) == 3 else rate[:, :, None]


def _check_covariates(study: RobustStudy, names: dict[str, tuple[str, ...]]) -> None:
    for rate in RATES:
        if varying := individual(study, names[rate]):
            raise ValueError(
                "The formulas take only covariates that are the same for all animals "
                "of a group, as most residents have none on record, but the "
                f"{rate} formula uses {listing(varying)}, which can differ within one. "
                "Name a category in groups if it is known from the first capture, or "
                "leave it out."
            )
