r"""The N-mixture likelihood (Royle 2004; Kéry, Royle & Schmid 2005).

Site i holds N animals, with ln λ linear in its covariates. Visit j counts
y ~ Binomial(N, p), with logit p linear in its own. With q = Π_j (1 - p_j),

    ln L = Σ_i [ Σ_j (y_ij · logit p_ij - ln y_ij!) + F_i(ln λ_i, ln q_i) ],

where F is the sum over N of `_mixtures`.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import expit, gammaln

from .._data.arrays import Array
from .._data.groups import Groups
from .._data.messages import check_choice, check_whole
from .._fit.derivatives import Derivatives
from .._fit.dual import Dual, Values, chain, value_of
from .._fit.likelihood import Likelihood
from .._fit.links import LOG, LOGIT
from .._fit.optimise import FAR, Maximum
from .._fit.rates import Predictor, Rates, remembered
from .._fit.solution import Solution
from . import _mixtures, _terms
from ._data import Counts
from ._mixtures import Partials

# The name of each mixture's own parameter.
SHAPES = {
    "poisson": None,
    "negative_binomial": "dispersion",
    "zero_inflated_poisson": "zero_inflation",
}
_CELLS_PER_RUN = 24_000  # small enough for a run's arrays to stay in the cache
_TERMS_PER_RUN = 500_000
# The error in ln L, summed over sites that hold billions.
_ROUNDING = 1e-3
# In trials with fewer visits to a site, the first peak was the highest.
_MANY_VISITS = 20
# With more sites, zero inflation had one maximum. Steps in the logit of detection.
_FEW_SITES, _FULLER = 20, (-0.3, -4.0)
# Steps in the logit of detection that are finer than the peaks, and how many to climb.
_SHIFTS, _MOST_PEAKS = 0.075 * np.arange(-20, 21), 3


class Posterior(NamedTuple):
    """What each site's counts say of its N, and their log-likelihood."""

    mean: Values
    variance: Array
    log_likelihood: Array


class CountLikelihood(Likelihood[Counts]):
    """Repeated counts, with a formula for abundance and one for detection.

    Attributes
    ----------
    abundance, detection, shape
        λ by site, p by (site, visit), and the mixture's own parameter, if any.
    counts, used, surveyed
        The counts in the likelihood, with NaN for the rest; and their masks.
    """

    links: ClassVar = {
        "abundance": LOG,
        "detection": LOGIT,
        "dispersion": LOG,
        "zero_inflation": LOGIT,
    }
    flat_ridges = True
    #: Whether only repeated visits tell detection from abundance.
    needs_repeats: ClassVar[bool] = True

    def declare(self) -> None:
        """Add the rates on the counts that have their covariates."""
        data = self.data
        self.mixture, self.most = (
            self.settings["mixture"],
            self.settings["max_abundance"],
        )
        check_choice("mixture", self.mixture, list(SHAPES))
        self._check_counts(data.made)
        by_site = self.learn("abundance", data.by_site)
        by_visit = self.learn("detection", data.by_visit)
        sites = by_site.build(data.by_site, strict=False)
        visits = by_visit.build(data.by_visit, strict=False)
        self.used = data.made & ~visits.missing & ~sites.missing[:, None]
        if not np.array_equal(self.used, data.made):
            self._check_counts(self.used, " that have their covariates")
        self.surveyed: Array = np.any(self.used, axis=1)
        self.counts = np.where(self.used, data.counts, np.nan)
        self.abundance = self.add(by_site, sites, self.surveyed)
        self.detection = self.add(by_visit, visits, self.used)
        name = SHAPES[self.mixture]
        self.shape = self.add_plain(name) if name else None

    def _check_counts(self, used: Array, which: str = "") -> None:
        if not self.learning:
            return
        largest = self.data.counts.max(where=used, initial=0)
        single = self.needs_repeats and used.sum(axis=1).max() < 2
        if single and not self.fixed.get("detection"):
            raise ValueError(
                "Detection is told from abundance by repeated visits, but no site has "
                f"more than a single visit among the counts{which}. Give y one column "
                "per visit, with at least two; for one row per visit, use "
                "skpop.io.counts_from_long. If detection is known, give it in fixed."
            )
        if not largest:
            raise ValueError(
                f"At least one animal must have been counted, but all counts{which} "
                "are zero. With no animals, absence cannot be told from low detection. "
                "Check that y holds the right columns."
            )
        if self.most is not None and check_whole("max_abundance", self.most) < largest:
            raise ValueError(
                f"max_abundance cannot be below the largest count, {largest:.0f}, but "
                f"it is {self.most}. Leave it as None to sum as far as the data need."
            )

    def with_counts(self, counts: Array) -> Self:
        """Return this likelihood for other counts, which may be above the cap."""
        model = self.copy("runs")
        model.counts = counts
        if self.most is not None:
            model.most = int(np.fmax.reduce(counts, axis=None, initial=self.most))
        return model

    def uncapped(self) -> Self:
        """Return this likelihood with no cap on N."""
        model = self.copy()
        model.most = None
        return model

    @cached_property
    def all_sites(self) -> Groups:
        """The sites as one group, whose sums each resample can use again."""
        return Groups.from_table(self.data.table, None)

    @cached_property
    def runs(self) -> list["_Run"]:
        """The sites, a few thousand at a time."""
        return list(self._each_run())

    def _each_run(self) -> Iterator["_Run"]:
        step = max(1, _CELLS_PER_RUN // self.counts.shape[1])
        if len(self.counts) <= step:
            yield _Run(self._tally(np.s_[:]), self.abundance, self.detection.T)
            return
        parts = (slice(i, i + step) for i in range(0, len(self.counts), step))
        for rows in parts:
            yield _Run(self._tally(rows), self.abundance[rows], self.detection[rows].T)

    def _tally(self, rows: slice) -> "_Tally":
        counts, kept = self.counts[rows], self.data.memory
        if len(counts) < len(self.counts):
            return _Tally(counts)
        # The candidates of a selector have the same counts, and so share this work.
        key, tally = kept.get("tally", (None, None))
        if key != counts.tobytes():
            kept["tally"] = counts.tobytes(), (tally := _Tally(counts))
        return tally

    def _sums(
        self, rates: Rates, *, once: bool = False
    ) -> Iterator[tuple["_Run", "_Sums"]]:
        """Yield each run's sums. Those of a large survey are not kept for one pass."""
        passing = (
            once and "runs" not in vars(self) and self.counts.size > _CELLS_PER_RUN
        )
        shape = None if self.shape is None else rates.linear(self.shape)
        for run in self._each_run() if passing else self.runs:
            yield run, run.sum(rates, self.mixture, shape, self.most)

    def log_likelihood(self, rates: Rates) -> Array:
        """Return the log-likelihood of each site."""
        return np.concatenate([sums.value for _, sums in self._sums(rates)])

    def differentiate(self, rates: Rates, into: Derivatives) -> float:
        """Add the derivatives, which are moments of each site's N."""
        total = 0.0
        for run, (value, f, p, log_mean, logit, log_miss, shape) in self._sums(rates):
            expected = f.miss * p
            into.add(log_mean, f.mean, f.mean_mean)
            into.add(logit, run.counts - expected, expected * (p - 1))
            into.add(log_miss, None, f.miss_miss)
            into.add_mixed(log_mean, log_miss, f.mean_miss)
            if shape is not None:
                into.add(shape, f.shape, f.shape_shape)
                into.add_mixed(shape, log_mean, f.mean_shape)
                into.add_mixed(shape, log_miss, f.miss_shape)
            into.note_size(f.miss, run.total)
            total += np.add.reduce(value)
        return total

    @remembered
    def posterior(self, rates: Rates) -> Posterior:
        """Return each site's posterior."""
        with np.errstate(all="ignore"):
            # A cap would make a population that has run away look finite.
            if self.most is not None and self.uncapped().given(rates).reach > FAR:
                return self.uncapped().posterior(rates)
            parts, sums = [], self._sums(rates, once=True)
            for _, (value, f, _, log_mean, _, log_miss, shape) in sums:
                slopes = (log_mean, f.mean_miss), (log_miss, f.miss_miss)
                mean = chain(f.miss, *slopes, (shape, f.miss_shape))
                parts.append((mean, f.miss_miss, value))
        return Posterior(*map(np.concatenate, zip(*parts, strict=True)))

    def suitable(self, rates: Rates) -> Values:
        """Return the share of sites that are not extra zeros."""
        if self.shape is None or self.mixture != "zero_inflated_poisson":
            return 1.0
        return expit(-rates.linear(self.shape))

    def size_parameter(self, rates: Rates) -> Values | None:
        """Return the negative binomial's size, under that mixture."""
        if self.shape is None or self.mixture != "negative_binomial":
            return None
        return rates[self.shape]

    def start(self) -> Rates:
        """Start one step into a Poisson regression of each site's largest count."""
        largest = np.fmax.reduce(self.counts, axis=1, initial=0)
        sites, total = self.surveyed, largest.sum() + 0.1
        rough = self.near(abundance=largest + 0.25 * total / sites.sum())
        fitted = np.exp(rough.linear(self.abundance)) * sites
        factor = total / fitted.sum()
        fitted *= factor
        gaps = largest - fitted
        change = gaps / (fitted + 1e-300) + np.log(1.3 * factor)
        rough = self.moved(rough, self.abundance, change, fitted)
        if len(self.detection.matrix) > 1:
            rough = self._with_visits_compared(rough)
        if self.mixture != "negative_binomial":
            return rough
        excess = (gaps.dot(gaps) - total) / fitted.dot(fitted)
        return self.near(rough, dispersion=1 / min(max(excess, 0.1), 5.0))

    def _with_visits_compared(self, rates: Rates) -> Rates:
        """Move detection from a half, by how the counts differ within each site."""
        counts, ones = np.fmax(self.counts, 0), np.ones(self.counts.shape[1])
        means = counts.dot(ones) / np.maximum(self.used.dot(ones), 1)
        means = means[:, None] * self.used
        change = 2 * (counts - means) / (means + 1e-300)
        return self.moved(rates, self.detection, change, means + 1e-3 * self.used)

    @property
    def most_repeats(self) -> int:
        """The most visits that count the same animals."""
        return int(self.used.sum(axis=1).max())

    def other_starts(self, solution: Solution) -> list[Rates]:
        """Start again where there is reason to expect another maximum."""
        if solution.status != "converged":
            return []
        return self._other_peaks(solution) + self._other_zeros(solution)

    def _other_zeros(self, solution: Solution) -> list[Rates]:
        """Take the empty sites as extra zeros, and the others as fuller, if few."""
        if self.mixture != "zero_inflated_poisson" or self.surveyed.sum() > _FEW_SITES:
            return []
        assert self.shape is not None
        empty = np.nansum(self.counts[self.surveyed], axis=1) == 0
        share = empty.mean().clip(0.1, 0.9)
        with np.errstate(all="ignore"):
            points = [self._along_ridge(solution.rates, s) for s in _FULLER]
        for point in points:
            point.theta[self.shape.place] = np.log(share / (1 - share))
        return points

    def _other_peaks(self, solution: Solution) -> list[Rates]:
        """Return the other peaks along the ridge, if the visits are many.

        Those fix each site's N·p closely. As N is a whole number, several values of p
        then fit well, and those between them do not.
        """
        if self.most_repeats < _MANY_VISITS:
            return []
        with np.errstate(all="ignore"):
            points = [self._along_ridge(solution.rates, shift) for shift in _SHIFTS]
            heights = np.array([self.log_likelihood(p).sum() for p in points])
        around = np.pad(heights, 1, constant_values=-np.inf)
        peaks = (heights > around[:-2]) & (heights > around[2:]) & (_SHIFTS != 0)
        highest = [i for i in np.argsort(-heights) if peaks[i]]
        return [points[i] for i in highest[:_MOST_PEAKS]]

    def climb(self, theta: Array) -> Maximum:
        """Follow the ridge by ln L alone, where rounding error spoils the slopes."""
        found = super().climb(theta)
        if found.status == "unbounded" or found.evaluation.reach < FAR:
            return found
        for shift in (-1, 1):  # further out; or, if that cannot be computed, back in
            with np.errstate(all="ignore"):
                theta = self._along_ridge(Rates(found.theta), shift).theta
                there = self.evaluate(theta)
            if np.isfinite(there.value):
                break
        # The population does not move if detection is known.
        moved = abs(there.reach - found.evaluation.reach) > 0.5
        if moved and there.value > found.evaluation.value - _ROUNDING:
            return Maximum(theta, there, "unbounded", shift * (found.theta - theta))
        return found

    def _along_ridge(self, rates: Rates, shift: float) -> Rates:
        """Add to the logit of detection, and keep the expected counts."""
        before = np.where(self.used, rates.linear(self.detection), 0)
        moved = self.near(rates, detection=expit(np.clip(before + shift, -30, 30)))
        old, new = (r[self.detection].sum(where=self.used) for r in (rates, moved))
        sizes = {name: rates[rate] * old / new for name, rate in self.sizes.items()}
        return self.near(moved, **sizes)

    @property
    def sizes(self) -> dict[str, Predictor]:
        """The rates that are numbers of animals."""
        return {"abundance": self.abundance}

    def solve(self, start: Array | None = None) -> Solution:
        """Maximise with no cap first, since a cap would hide a runaway."""
        if self.most is None or self.random_terms:
            return super().solve(start)
        solution = self.uncapped().solve(start)
        return (
            solution
            if solution.status == "unbounded"
            else super().solve(solution.theta)
        )

    def structure(self, rates: Rates) -> Iterator[Values]:
        """Yield each count's mean, and the covariance of each site's best two."""
        mean = np.exp(rates.linear(self.abundance))
        chance = expit(rates.linear(self.detection)) * self.used
        yield mean[:, None] * chance
        if chance.shape[1] > 1:
            sites, best = np.arange(len(mean)), np.argsort(value_of(chance), axis=1)
            yield mean * chance[sites, best[:, -1]] * chance[sites, best[:, -2]]
        if self.shape is not None:
            yield rates[self.shape]


class _Sums(NamedTuple):
    """A run's log-likelihood by site, F, p (0 if not counted), and what F takes."""

    value: Array
    partials: Partials
    detection: Array
    log_mean: Values
    logit: Values
    log_miss: Values
    shape: Values


class _Tally:
    """The counts of some sites. Arrays by visit are (visits, sites), for fast sums."""

    def __init__(self, counts: Array) -> None:
        self.counted = np.ascontiguousarray(~np.isnan(counts.T))
        self.counts = np.where(self.counted, counts.T, 0.0)
        self.total = self.counts.sum(axis=0)
        self.constant = -gammaln(self.counts + 1).sum(axis=0)
        large = self.total - self.counts.max(axis=0) > _terms.MOST_FOLDED
        self.large = np.flatnonzero(large)
        self.terms = _terms.folded(np.where(large, 0, self.counts).T)


class _Run(_Tally):
    """Some sites, with their rates."""

    def __init__(
        self, tally: _Tally, abundance: Predictor, detection: Predictor
    ) -> None:
        vars(self).update(vars(tally))
        self.abundance, self.detection = abundance, detection

    def sum(self, rates: Rates, mixture: str, shape: Values, most: int | None) -> _Sums:
        log_mean, logit = rates.linear(self.abundance), rates.linear(self.detection)
        x = value_of(logit)
        surprise = np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))
        detection = np.exp(x - surprise) * self.counted
        log_miss = -np.add.reduce(surprise * self.counted)
        if isinstance(logit, Dual):
            slopes = np.einsum("cvs,vs->cs", logit.slopes, -detection)
            log_miss = Dual(log_miss, slopes, logit.first)
        size = np.exp(value_of(shape)[0]) if mixture == "negative_binomial" else np.inf
        sums = self._over_n(value_of(log_mean), value_of(log_miss), size, most)
        if mixture == "zero_inflated_poisson":
            sums = _mixtures.inflate_zeros(sums, self.total == 0, value_of(shape)[0])
        value = sums.value + np.add.reduce(self.counts * x) + self.constant
        shape = None if shape is None else chain(np.empty(len(value)), (shape, None))
        return _Sums(value, sums, detection, log_mean, logit, log_miss, shape)

    def _over_n(
        self, log_mean: Array, log_miss: Array, size: float, most: int | None
    ) -> Partials:
        sums = _mix(self.terms, log_mean, log_miss, size)

        def replace(sites: Array, terms: _terms.Terms) -> Partials:
            merged = np.array(sums)
            merged[:, sites] = _mix(terms, log_mean[sites], log_miss[sites], size)
            return Partials(*merged)

        if len(self.large):
            sites = self.large
            slope = (log_mean + log_miss - np.log1p(np.exp(log_mean) / size))[sites]
            sums = replace(sites, _terms.windows(self.counts.T[sites], slope, size))
        if most is not None:
            capped = self._near(most, sums)
            step = max(1, _TERMS_PER_RUN // (most + 1))
            for sites in (capped[i : i + step] for i in range(0, len(capped), step)):
                sums = replace(sites, _terms.ranges(self.counts.T[sites], most))
        return sums

    def _near(self, most: int, sums: Partials) -> Array:
        """Return the counted sites whose posterior has any mass above ``most``."""
        unseen = np.maximum(sums.miss - self.counts.max(axis=0), 1e-9)
        tail = 12 * np.sqrt(sums.miss_miss) + 40 * np.maximum(
            sums.miss_miss / unseen, 1
        )
        return np.flatnonzero((sums.miss + tail > most) & self.counted.any(axis=0))


def _mix(
    terms: _terms.Terms, log_mean: Array, log_miss: Array, size: float
) -> Partials:
    if size == np.inf:
        return _mixtures.poisson(terms, log_mean, log_miss)
    return _mixtures.negative_binomial(terms, log_mean, log_miss, size)
