"""The Cormack–Jolly–Seber likelihood with transients.

Over interval t a resident survives with sₜ = φₜ^length, and is then caught with pₜ,
which is 0 if nobody looked. Released at its start, it is never seen again with

    χₜ = 1 − sₜ + sₜ·(1 − pₜ)·χₜ₊₁.

An unknown is a transient with τₜ, so in the terms of `Tallies`

    ln L = Σ caught·ln(s·p) + missed·ln(s·(1 − p)) + last·ln χ
           + returned·ln(1 − τ) + vanished·ln(τ + (1 − τ)·χ).

See Pradel et al. (1997), and Clavel et al. (2008) for the known residents.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit, log_expit

from .._capture.periods import RobustStudy
from .._data.arrays import Array
from .._fit.confounding import determined
from .._fit.derivatives import Derivatives, sum_to
from .._fit.dual import Dual, Values, chain, value_of
from .._fit.likelihood import Likelihood
from .._fit.links import LOGIT
from .._fit.rates import Predictor, Rates
from .._fit.recurrences import backwards, following, forwards
from .._fit.solution import Solution
from .._formula import Design, Linear, Variables, check_complete, variable_names
from ._data import Animals, Pooled, study_animals
from ._grids import Grid, pool
from ._start import rough_rates
from ._terms import TINY, Chances, Terms

RATES = ("survival", "transience", "detection")
#: The periods at which each rate applies to the intervals.
ENDS = {"survival": np.s_[:-1], "transience": np.s_[:-1], "detection": np.s_[1:]}
_CELLS_PER_BLOCK = 1_000_000
# What a model takes over from the last one built on its study, if their blocks agree.
_BUILT = (
    *("blocks", "_added", "grids", "pooled", "used", "known_times", "rate"),
    *("_by_interval", "_collinear", "sizes"),
)
_VAGUE = 0.3  # an error in theta, from which further starts are tried
# Recaptures a parameter. In trials, a regular maximum was the only one from a third of
# this on, however vague it was.
_AMPLE = 30


class ResidentLikelihood(Likelihood[RobustStudy]):
    """Pooled histories, given their first captures and the status that those show.

    Attributes
    ----------
    grids, rate, used
        For each rate: its cells, its predictor there, and those in the likelihood.
    """

    links: ClassVar = dict.fromkeys(RATES, LOGIT)
    flat_ridges = True

    def declare(self) -> None:
        """Add each rate on its own grid."""
        # Each estimate builds the model again, and pooling a scheme takes long.
        latest = self.data.latest
        if latest.get("blocks") == self.blocks:
            self.grids: dict[str, Grid] = latest["grids"]
            self.observe(study_animals(self.data), latest["pooled"])
            vars(self).update(latest)
        else:
            self._build()
            latest.update({name: vars(self)[name] for name in _BUILT})

    def _build(self) -> None:
        study, names = self.data, {rate: self._names(rate) for rate in RATES}
        if "status" in names["transience"]:
            raise ValueError(
                "The transience formula uses 'status', but only animals of unknown "
                "status can be transients. Leave it out."
            )
        each = {own: Grid.of(study.twin, own) for own in dict.fromkeys(names.values())}
        self.grids = {rate: each[own] for rate, own in names.items()}
        self.observe(study_animals(study), pool(self.grids, study_animals(study)))
        self.used: dict[str, Array] = {}
        self.known_times: dict[str, Array] = {}
        self._collinear: dict[str, Array] = {}
        self._take({name: self._add(name) for name in RATES})

    def _take(self, rates: dict[str, Predictor]) -> None:
        self.rate = rates
        self._by_interval = [
            rate[:, ENDS[name]] if self.grids[name].timed else rate
            for name, rate in self.rate.items()
        ]

    def elsewhere(
        self,
        study: RobustStudy,
        grids: dict[str, Grid],
        pooled: Pooled,
        rates: dict[str, Predictor],
    ) -> Self:
        """Return the likelihood of another study, which need hold no recapture."""
        other = self.copy()
        other.data, other.grids = study, grids
        other._added = {name: (rate, ~rate.missing) for name, rate in rates.items()}
        other._place(study_animals(study), pooled)
        other._take(rates)
        return other

    def _names(self, name: str) -> tuple[str, ...]:
        if name in self.blocks and self.blocks[name].design:
            return self.names(name)
        fixed = self.fixed.get(name, {})
        return variable_names(name, self.settings[name], self.data.dot, fixed)

    def _place(self, animals: Animals, pooled: Pooled) -> None:
        self.animals, self.pooled = animals, pooled
        self.sizes: dict[Any, Any] = {}  # see `Sizes.of`
        self.places = [grid.codes[pooled.rows] for grid in self.grids.values()]

    def observe(self, animals: Animals, pooled: Pooled) -> None:
        """Take some animals, and find each kind's row in each grid."""
        self._place(animals, pooled)
        if not pooled.tallies.caught.any():
            which = " that has its covariates" * bool(self.left_out.any())
            raise ValueError(
                "Transients are told from residents by who returns, but there are no "
                f"recaptures between periods: no animal{which} was caught in more than "
                "one. Check that an animal keeps one row over all periods, and that "
                "secondaries is right."
            )

    @property
    def by_jackknife(self) -> bool:
        """Whether residents are estimated by the jackknife."""
        return bool(self.settings["method"] == "jackknife")

    @property
    def left_out(self) -> Array:
        """Mask of the animals that lack a covariate."""
        return (self.pooled.history < 0) & (self.animals.weights > 0)

    @property
    def kinds(self) -> Array:
        """Each animal's kind, or -1 if it is left out."""
        return np.append(self.pooled.kind, -1)[self.pooled.history]

    def _add(self, name: str) -> Predictor:
        grid, fixed = self.grids[name], name in self.fixed
        number = grid.exposed(self.pooled, name)
        used, idle = number > 0, not number.any()
        self.used[name] = used
        self.known_times[name] = np.logical_or.reduce(used) | (idle or fixed)
        variables = grid.variables(
            self.known_times[name],
            used=None if idle else used,
            weights=np.bincount(grid.codes, self.animals.weights)
            if len(used) > 1
            else None,
        )
        design = self.learn(name, variables)
        if self.learning and design.random and not grid.complete.all():
            _check_levels(design, grid, np.any(used, axis=0))
        if idle and not fixed:  # no animal of unknown status was released
            self.add_plain(name, ())
            return self.rate_on(name, variables)
        raw = design.build(variables, strict=False)
        check_complete(design, variables, raw.missing & used)
        rate = self.add(design, raw, used, number)
        block = self.blocks[name]
        if block.size < len(block.terms) and block.collinear.any():
            self._collinear[name] = raw.matrix[used & ~rate.known]
        return self._estimable(name, rate, raw)

    def rate_on(
        self, name: str, variables: Variables, strict: Collection[str] = ()
    ) -> Predictor:
        """Return a rate on other cells, missing where the data say nothing of it."""
        design, shape = self.blocks[name].design, variables.shape
        raw = Linear(np.zeros((*shape, 0)), np.zeros(shape), np.ones(shape, dtype=bool))
        if design is not None:
            raw = design.build(variables, strict=strict)
        return self._estimable(name, self.rotate(name, raw), raw)

    def _estimable(self, name: str, rate: Predictor, raw: Linear) -> Predictor:
        """Blank the cells that would need the coefficient of a collinear term."""
        if name not in self._collinear:
            return rate
        fitted = self._collinear[name]
        rows = np.vstack([fitted, raw.matrix.reshape(-1, fitted.shape[1])])
        follows = determined(rows, np.arange(len(rows)) < len(fitted))[len(fitted) :]
        return rate.blanked(~follows.reshape(rate.shape) & ~rate.known)

    def logits(self, rates: Rates) -> list[Values]:
        """Return the three logits, by (row of its grid, interval or one for all)."""
        return [rates.linear(rate) for rate in self._by_interval]

    def chances(
        self, logits: Sequence[Values], kinds: Array | slice = slice(None)
    ) -> Chances:
        """Return the probabilities for some kinds, or for all."""
        pairs = zip(logits, self.places, strict=True)
        own = [value_of(logit)[place[kinds]] for logit, place in pairs]
        return Chances(own, self.data.intervals, self.pooled.worked[kinds, 1:])

    def log_likelihood(self, rates: Rates) -> Array:
        """Return each distinct history's log-likelihood, times its frequency."""
        chances, pooled = self.chances(self.logits(rates)), self.pooled
        return chances.log_likelihood(pooled.each, pooled.kind) * pooled.weights

    def differentiate(self, rates: Rates, into: Derivatives) -> float:
        """Add the derivatives, by way of τ itself."""
        logits = self.logits(rates)
        logit = logits[1].value
        slope = np.maximum(expit(logit) * expit(-logit), TINY)
        transience = chain(expit(logit), (logits[1], slope))
        curvature = -np.tanh(logit / 2) / slope
        return self.add_terms(logits, transience, curvature, slope < 0, into)

    def add_terms(
        self,
        logits: Sequence[Dual],
        transience: Dual,
        curvature: Array,
        edge: Array,
        into: Derivatives,
    ) -> float:
        """Add the derivatives, given τ with its slopes. See `Terms.curvatures`."""
        inputs, value = [logits[0], transience, logits[2]], 0.0
        n = len(self.data.intervals)
        width = max(n * n, *(x.shape[1] * len(x.slopes) for x in inputs))
        for kinds in in_blocks(len(self.pooled.rows), width):
            terms = Terms(self.chances(logits, kinds), self.pooled.tallies[kinds])
            value += terms.chances.log_likelihood(terms.tallies).sum()
            rows = [place[kinds] for place in self.places]
            own = [
                x if len(x) == 1 else x[r] for x, r in zip(inputs, rows, strict=True)
            ]
            for x, slope in zip(own, terms.slopes, strict=True):
                into.add(x, sum_to(slope, x.shape))
            second = terms.curvatures(curvature[rows[1]], edge[rows[1]])
            for (i, j), weights in second.items():
                into.add_across(own[i], own[j], weights)
        return value

    def start(self) -> Rates:
        """Start from rough rates."""
        return self._near(*rough_rates(self.pooled))

    def other_starts(self, solution: Solution) -> list[Rates]:
        """Look again from a boundary, where thin data can have a second maximum.

        With ``status`` they often have several, as a class's capture trades off with
        survival.
        """
        starts = [self._near(0.6, 0.5, 0.5)] if solution.flat.size else []
        by_status = any("status" in self.blocks[rate].names for rate in RATES)
        if by_status and (solution.nearly_singular or self._is_vague(solution)):
            starts += self.scattered()
        return starts

    def _is_vague(self, solution: Solution) -> bool:
        if self.pooled.tallies.caught.sum() > _AMPLE * self.size:
            return False
        return bool(np.linalg.norm(solution.root, axis=1).max(initial=0) > _VAGUE)

    def _near(self, survival: float, transience: Array | float, p: float) -> Rates:
        per_unit = min(
            max(survival ** (1 / self.data.by_period.mean_interval), 1e-30), 1 - 1e-12
        )
        if not self.grids["transience"].timed:
            transience = float(np.mean(transience))
        return self.near(survival=per_unit, transience=transience, detection=p)

    def structure(self, rates: Rates) -> Iterator[Values]:
        """Yield the expected tallies, for one animal of each sort that was marked."""
        logits, lengths = self.logits(rates), self.data.intervals[:, None]
        for kinds in in_blocks(len(self.pooled.rows), len(lengths) * self.size):
            pairs = zip(logits, self.places, strict=True)
            survival, transience, detection = (x[p[kinds]].T for x, p in pairs)
            sought = self.pooled.worked[kinds, 1:].T
            residents, unknowns = (m.T > 0 for m in self.pooled.marked[:, kinds, :-1])
            lasts = np.exp(lengths * log_expit(survival) + np.zeros(sought.shape))
            caught = expit(detection) * sought
            missed = np.where(sought, expit(-detection), 1.0)
            again = backwards(lasts * missed, lasts * caught)
            stays = expit(-transience) * unknowns
            alive = lasts * forwards(lasts, residents + stays)
            yield from (
                alive * caught,
                alive * missed * following(again),
                stays * again,
            )


def _check_levels(design: Design, grid: Grid, periods: Array) -> None:
    """Refuse an animal with no level, which would else be left out."""
    left_out = grid.variables(periods, used=~grid.complete[grid.rows, None] & periods)
    for term in design.random:
        term.grouping.grown().codes(left_out, f"The {design.parameter} formula")


def in_blocks(n_rows: int, width: int) -> Iterator[slice]:
    """Yield runs of rows, a bounded number of cells at a time."""
    step = max(1, _CELLS_PER_BLOCK // max(width, 1))
    for start in range(0, n_rows, step):
        yield slice(start, start + step)
