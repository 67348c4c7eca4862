"""The POPAN likelihood (Schwarz & Arnason 1996), with its exact derivatives.

With the sums of `Tally`, the histories of a kind of animal contribute

    Σᵢ firstᵢ·ln ψᵢ + caughtᵢ·ln pᵢ + missedᵢ·ln(1 − pᵢ)
       + survivedᵢ·ln φᵢᵗ + lastᵢ·ln χᵢ

    ψᵢ₊₁ = ψᵢ·(1 − pᵢ)·φᵢᵗ + βᵢ₊₁        χᵢ = 1 − φᵢᵗ + φᵢᵗ·(1 − pᵢ₊₁)·χᵢ₊₁

Of its M animals seen and f₀ not, each of the latter with chance P₀, the full
likelihood adds ln Γ(M + f₀ + 1) − ln Γ(f₀ + 1) − Σᵢ ln firstᵢ! + f₀·ln P₀. The
conditional likelihood adds −M·ln(1 − P₀). With heterogeneity, see `_mixture`.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from operator import add
from typing import ClassVar

import numpy as np
from scipy.special import xlogy

from .._capture.heterogeneity import LINKS, Heterogeneous
from .._capture.never_seen import add_never_seen, refuse_never_seen
from .._capture.study import Study
from .._data import limits
from .._data.arrays import Array, sum_matrix
from .._data.groups import NOT_AN_ID
from .._data.messages import check_choice, listing
from .._fit.confounding import determined
from .._fit.derivatives import Derivatives
from .._fit.dual import Values, weighted
from .._fit.links import LOG, LOGIT, Link
from .._fit.rates import Predictor, Rates
from .._fit.recurrences import forwards, preceding
from . import _mixture
from ._chances import Chances, Grid, Mixed
from ._data import BUILTINS, RATES, Kinds, Tally, name_groups
from ._layout import Layout
from ._terms import add_derivatives, histories_term, size_term

# A survey with less detection than this tells nothing of who was there.
BLIND = 1e-6
# A free entry is the log of a ratio of shares, and a fixed one the log of a share.
_SHARE = Link(np.log, np.exp, 0, 1)
_USUAL_NODES = 40


class PopanLikelihood(Heterogeneous[Study]):
    """Capture histories with formulas for survival, detection and entry.

    Attributes
    ----------
    kinds, grid
        The kinds of animal that any formula tells apart, and their rates. Under the
        full likelihood, they are the groups.
    tally, by_group
        The observations, by kind and by group.
    paths
        With heterogeneity, the distinct histories of each run of kinds.
    """

    links: ClassVar = {"survival": LOGIT, "detection": LOGIT, "entry": _SHARE}
    links |= {"never_seen": LOG} | LINKS

    @property
    def flat_ridges(self) -> bool:  # type: ignore[override]
        """Whether ridges show in the information, as the sizes tilt some otherwise."""
        return not self.heterogeneous

    def declare(self) -> None:
        """Add the three rates, and under the full likelihood each group's ln f₀."""
        study, likelihood = self.data, self.settings["likelihood"]
        check_choice("likelihood", likelihood, ["full", "conditional"])
        self.full = likelihood == "full"
        if self.full:
            limits.SIZES.check(len(study.groups), "groups", NOT_AN_ID)
        self.layout = self._lay_out()
        predictors = {rate: self._add(rate) for rate in RATES}
        if self.heterogeneous:
            surveys = study.histories.surveyed.sum(axis=1).max()
            self.add_heterogeneity(int(surveys), study.histories.weights.sum())
        if self.full:
            self.log_unseen = add_never_seen(self)
        else:
            refuse_never_seen(self)
        self.kinds = Kinds.of(study, [n for rate in RATES for n in self.names(rate)])
        columns = {r: k.codes[self.kinds.rows] for r, k in self.layout.kinds.items()}
        self.tally, self.by_group = self.kinds.tally, Kinds.of(study).tally
        self.set_grid(predictors, columns)
        self.observe(
            study.histories.captures, study.histories.weights, self.kinds.codes
        )
        if self.learning:
            self.check_recaptures()

    def set_grid(
        self, predictors: dict[str, Predictor], columns: dict[str, Array]
    ) -> None:
        """Take the three rates, and the column of each that each kind has."""
        classes = self.layout.classes if self.heterogeneous else None
        nodes = _USUAL_NODES if self.normal else self.n_classes
        self.grid = Grid(predictors, columns, self.data.intervals, classes, nodes)

    def observe(self, captures: Array, weights: Array, kind: Array) -> None:
        """Keep whole histories, if their sums are not enough."""
        if self.heterogeneous:
            self.paths = _mixture.distinct_paths(self.grid, captures, weights, kind)

    def _lay_out(self) -> Layout:
        study, dot = self.data, tuple[str, ...]()
        if any("." in str(self.settings[rate]) for rate in RATES):
            barred = study.individual(study.dot, BUILTINS) if self.full else []
            dot = tuple(name for name in study.dot if name not in barred)
        names = {rate: self.names(rate, dot) for rate in RATES}
        if "Time" in names["entry"]:
            _check_time(study)
        for rate in RATES if self.full else ():
            if varying := study.individual(names[rate], BUILTINS):
                raise ValueError(
                    "The full likelihood needs covariates that are the same for all "
                    "animals of a group, as those never seen have none on record, but "
                    f"the {rate} formula uses {listing(varying)}, which can differ "
                    "within one. Name a category in groups, or pass "
                    'likelihood="conditional".'
                )
        return Layout(self, names, dot)

    def _add(self, rate: str) -> Predictor:
        layout, kinds = self.layout, self.layout.kinds[rate]
        cells = layout.complete(rate, layout.raw[rate], self.data, kinds, kinds.group)
        design, used, seen = layout.designs[rate], self.used(rate), kinds.tally.seen
        if kinds.n_classes == 1:
            return self.add(design, cells, used, seen)
        each = np.arange(len(seen)).reshape(-1, kinds.n_classes)
        self.add(design, cells[:, each], used[:, each], seen[each])
        return self.rotate(rate, cells)

    def used(self, rate: str) -> Array:
        """Mark the cells that take a rate's formula, by (occasion, its own kinds)."""
        return self.layout.schedules[rate].free[self.layout.kinds[rate].group].T

    def all_rates(self, rates: Rates) -> dict[str, Array]:
        """Return each rate on its grid, as `near` takes it."""
        return {name: rates[rate] for name, (rate, _) in self._added.items()}

    def follows(self, rate: str, known: Array) -> Array:
        """Mark where a rate follows from its ``known`` cells, of (occasions, groups).

        The result is by the rate's own kinds.
        """
        matrix = self.grid.predictors[rate].matrix.transpose(1, 2, 0)
        return determined(matrix, known[:, self.layout.kinds[rate].group])

    def check_recaptures(self) -> None:
        """Refuse a group whose lack of returns could mean death or rare capture."""
        unmatched = self.by_group.recaptured.sum(axis=0) == 0
        if not unmatched.any():
            return
        hopeless = unmatched.copy()
        for rate in ("survival", "detection"):
            told = self.follows(rate, self.layout.schedules[rate].active.T & ~unmatched)
            groups = self.layout.kinds[rate].group
            hopeless &= np.bincount(groups, np.any(~told, axis=0)) > 0
        if hopeless.any():
            fix = "Check that each row holds all the captures of one animal."
            if not hopeless.all():
                fix = (
                    "Share both survival and detection with other groups in the "
                    "formulas, or merge it with another group."
                )
            raise ValueError(
                "Detection is told from survival by animals that are caught again, but "
                f"there are no recaptures in {name_groups(self.data, hopeless)}. {fix}"
            )

    # The likelihood.

    def chances(self, rates: Rates) -> Iterator[tuple[slice, Chances]]:
        """Yield a run of kinds at a time, with their chances."""
        mixed = self.grid.classes is not None
        for run, cells in self.grid.runs():
            yield run, Mixed(self, *cells, rates) if mixed else Chances(*cells, rates)

    def tally_of(self, run: slice) -> Tally:
        """Return the observations of a run of kinds."""
        whole = self.grid.step >= len(self.tally.seen)
        return self.tally if whole else self.tally.of_kinds(run)

    def _mixtures(self, rates: Rates) -> Iterator[_mixture.Mixture]:
        for (run, cells), paths in zip(self.grid.runs(), self.paths, strict=True):
            unseen = rates.linear(self.log_unseen)[run] if self.full else None
            yield _mixture.Mixture(
                self, rates, cells, paths, self.tally_of(run), unseen
            )

    def _runs(self, rates: Rates) -> Iterator[tuple[slice, Chances, Tally]]:
        for run, cells in self.grid.runs():
            yield run, Chances(*cells, rates), self.tally_of(run)

    def log_likelihood(self, rates: Rates) -> Array:
        """Return each kind's log-likelihood."""
        if self.heterogeneous:
            return np.concatenate([m.log_likelihood() for m in self._mixtures(rates)])
        parts = []
        for run, chances, tally in self._runs(rates):
            if self.full:
                unseen = np.exp(rates.linear(self.log_unseen)[run])
                rest = size_term(chances, tally, unseen)[0]
            else:
                rest = -xlogy(tally.seen, chances.seen)
            parts.append(histories_term(chances, tally) + rest)
        return np.concatenate(parts)

    def differentiate(self, rates: Rates, into: Derivatives) -> float:
        """Add the derivatives of the histories, and of the term that holds P₀."""
        if self.heterogeneous:
            return sum(m.differentiate(into) for m in self._mixtures(rates))
        total = 0.0
        for run, chances, tally in self._runs(rates):
            never, seen = chances.never_seen, tally.seen
            if self.full:
                log_unseen = rates.linear(self.log_unseen)
                log_unseen = log_unseen if tally is self.tally else log_unseen[run]
                unseen = np.exp(log_unseen.value)
                rest, *derivatives = size_term(chances, tally, unseen)
                size, by_never_seen = seen + unseen, unseen / never.value
                into.add(log_unseen, *derivatives)
                into.add_mixed(log_unseen, never, by_never_seen)
                into.add(never, None, -by_never_seen / never.value)
            else:
                chance = chances.seen.value
                rest = -xlogy(seen, chance)
                size = by_never_seen = seen / chance
                into.add(never, None, size / chance)
            into.note_size(size, seen)
            add_derivatives(into, chances, tally, by_never_seen)
            total += np.add.reduce(histories_term(chances, tally) + rest)
        return total

    def structure(self, rates: Rates) -> Iterator[Values]:
        """Yield the first captures, and the chances of a next survey's outcomes."""
        for run, chances in self.chances(rates):
            surveyed, detection = chances.p > BLIND, chances.detection
            size = self.size_of(rates, run, chances) if self.full else 1 / chances.seen
            if self.heterogeneous:
                yield from _mixture.structure(chances, size, surveyed.any(axis=-1))
                continue
            yield (size * chances.unmarked * detection)[surveyed]
            lasting = np.exp(preceding(forwards(~surveyed[1:], chances.log_survival)))
            number = np.cumsum(surveyed, axis=0)
            later = surveyed & (number > 1)
            yield (lasting * detection)[later]
            # To be missed on the last survey cannot be told from being dead.
            yield (lasting * (1 - detection))[later & (number < number[-1])]

    # Sums over the superpopulation.

    def size_of(self, rates: Rates, run: slice, chances: Chances) -> Values:
        """Return the N of some kinds: M + f₀, or else M / (1 − P₀)."""
        if self.full:
            return self.superpopulation(rates)[run]
        return self.tally.seen[run] / chances.seen

    def superpopulation(self, rates: Rates) -> Values:
        """Return each group's N."""
        if self.full:
            return self.tally.seen + np.exp(rates.linear(self.log_unseen))
        return self.add_up(rates, lambda run, c: self.size_of(rates, run, c))

    def add_up(self, rates: Rates, cells: Callable[[slice, Chances], Values]) -> Values:
        """Sum what each run gives, of (..., kinds), to (groups, ...)."""
        parts = (self.pool(cells(run, c), run) for run, c in self.chances(rates))
        return reduce(add, parts)

    def pool(self, values: Values, run: slice = np.s_[:]) -> Values:
        """Sum (..., kinds) to (groups, ...), with the other axes reversed."""
        groups, n_groups = self.kinds.group[run], len(self.data.groups)
        if len(groups) == len(self.kinds.group) == n_groups:
            return values.T
        return weighted(sum_matrix(groups, n_groups), values.T)

    @cached_property
    def turnover_known(self) -> Array:
        """Mark, by (occasion, kind), the intervals whose turnover N* includes.

        Before a group's first capture there is nobody whose survival could be
        measured. Unless the formula supplies it, N* counts from that capture on.
        """
        begun = np.cumsum(self.by_group.first, axis=0) > 0
        if begun.all():
            return begun[:, self.kinds.group]
        return self.follows("survival", begun)[:, self.grid.columns["survival"]]


def _check_time(study: Study) -> None:
    """Refuse RMark's ``Time`` for entry, where ``trend`` is not the same thing."""
    if not study.table.sources("Time") and "Time" not in study.occasions.columns:
        values = ", ".join(f"{end:.10g}" for end in study.trend[1:] - study.trend[1])
        raise ValueError(
            "The entry formula uses 'Time', but there is no such column. RMark dates "
            "an entry by the end of its interval, and trend by the start. For RMark's "
            f'Time, pass occasions={{"Time": [{values}, None]}}, and write trend in '
            "the other formulas."
        )
