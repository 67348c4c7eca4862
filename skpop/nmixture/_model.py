"""The N-mixture model: its likelihood, with quantities, warnings and a fit test."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import stats

from .._base.checks import Check, overdispersion, pearson
from .._base.model import Expected, Identity, Model
from .._data.arrays import Array
from .._data.days import label_numbers
from .._data.inputs import read_weights
from .._data.messages import counted, listing, warn
from .._data.table import Table
from .._fit.dual import Values
from .._fit.rates import Predictor, Rates
from .._fit.solution import Solution
from .._results.quantity import Quantity, Request
from ..exceptions import DataWarning
from ._closure import mixed_seasons
from ._data import Counts, site_variables, visit_variables
from ._likelihood import CountLikelihood
from ._quantities import QUANTITIES
from ._simulate import draw_counts

# A cap that cuts off more of a site's probability than this changes the estimates.
_REAL_MASS = 1e-3


class CountModel(CountLikelihood, Model[Counts]):
    """Repeated counts of unmarked animals."""

    quantities: ClassVar = QUANTITIES
    predicted = "abundance"
    realised: ClassVar[tuple[str, ...]] = ("total", "mean_abundance")
    not_resampled = ("latent_abundance",)
    builtins: ClassVar[tuple[str, ...]] = ("visit",)
    boundary_parameters: ClassVar[tuple[str, ...]] = ("dispersion", "zero_inflation")
    p_value_from = "sse"
    seen_as = "largest count"
    units: ClassVar = {
        "abundance": "animals per site",
        "mean_abundance": "animals per site",
        "detection": "probability per visit",
    }

    @property
    def n_effective(self) -> int:
        """The sites with a count."""
        return int(self.surveyed.sum())

    @property
    def unbounded_advice(self) -> str:
        """Suggest the Poisson only where it is not in use."""
        other = "" if self.mixture == "poisson" else ", or the Poisson mixture"
        return f"Try other formulas{other}; more visits are the real cure."

    def diagnose(self, solution: Solution) -> list[Warning]:
        """Also warn of counts that are left out, misaligned, or of mixed seasons."""
        own = [*self._misaligned(), *mixed_seasons(self.data, self.period_of_visits)]
        return [*own, *self._left_out(), *super().diagnose(solution)]

    def validity(self, solution: Solution) -> list[Check]:
        """Also check that a cap cuts off no real mass."""
        if self.most is None:
            return super().validity(solution)
        lost = 1.0 if solution.status == "unbounded" else self.cut_off(solution.rates)
        check = Check("max_abundance", "The cap cuts off next to nothing.")
        if lost > _REAL_MASS:
            check = check.fail(
                f"max_abundance={self.most} cuts off up to {lost:.1%} of a site's "
                "probability, so the estimates reflect the cap and not the data.",
                "Leave it as None to sum as far as the data need.",
                DataWarning,
            )
        return [*super().validity(solution), check]

    def checks(self, solution: Solution) -> list[Check]:
        """Also check the spread of the counts."""
        rates = solution.rates
        parts = [
            pearson(
                np.where(run.counted, run.counts, np.nan),
                *self._moments(rates, run.abundance, run.detection),
            )
            for run in self.runs
        ]
        spread = overdispersion(
            np.concatenate(parts), solution.n_parameters, self.mixture
        )
        return [*super().checks(solution), spread]

    def size_and_seen(self, solution: Solution) -> tuple[float, float]:
        """Return the number expected at the counted sites, and their largest counts."""
        if solution.confounded.size or solution.flat.size:
            return super().size_and_seen(solution)
        mean = solution.rates[self.abundance] * self.suitable(solution.rates)
        largest = np.fmax.reduce(self.counts, axis=1, initial=0)
        return mean[self.surveyed].sum(), largest.sum()

    def cut_off(self, rates: Rates) -> float:
        """Return the largest share of a site's probability that the cap leaves out."""
        whole = self.uncapped().log_likelihood(rates)
        return -np.expm1((self.log_likelihood(rates) - whole).min())

    def _misaligned(self) -> list[Warning]:
        """Warn where y's labels suggest another pairing with visit covariates."""
        labels, memory = self.data.visits.levels[0], self.data.memory
        if "disorder" not in memory:  # shared by a selector's candidates
            numbers = label_numbers(labels)
            rising = numbers is None or (numbers[1:] > numbers[:-1]).all()
            memory["disorder"] = None if rising else numbers
        if (numbers := memory["disorder"]) is None:
            return []
        known = {"visit", *self.covariates.variables()}
        stems = [name for name in self.blocks["detection"].names if name not in known]
        if not stems:
            return []
        message = (
            f"{stems[0]}.1, {stems[0]}.2 and so on go with the columns of y by "
            f"position, but those are out of order: {listing(labels, 8)}. Pass "
            f"y.iloc[:, {np.argsort(numbers).tolist()}], or rename y's columns if "
            "their order is right."
        )
        return [DataWarning(message)]

    def _left_out(self) -> list[Warning]:
        lost = self.data.made & ~self.used
        if not lost.any():
            return []
        sites: Array = np.any(lost, axis=1)
        message = (
            f"Left out of the likelihood for a missing covariate: "
            f"{counted(lost.sum(), 'visit')} at {counted(sites.sum(), 'site')}, which "
            f"leaves {counted((sites & ~self.surveyed).sum(), 'site')} with no count. "
            f"See {self.covariates.rows.describe(sites, 'site')}. To use those counts, "
            "fill the covariates in, or leave them out of the formulas."
        )
        return [DataWarning(message)]

    def describe_units(self, chosen: Array) -> str:
        """Name some sites."""
        return self.covariates.rows.describe(chosen, "site")

    def scored(self, X: Any, y: Any, sample_weight: Any) -> tuple[Self, Array, float]:
        """Score the sites that have a count."""
        data = self.data.read_like(X, y, "visit" in self.blocks["detection"].names)
        weights = read_weights(sample_weight, data.table.rows, whole=False)
        weights = weights * np.any(data.made, axis=1)
        if not weights.any():
            raise ValueError("No site has a count to score. Pass some that have one.")
        sites = self.predictor("abundance", data.by_site)
        visits = self.predictor("detection", data.by_visit)
        gaps = data.made & (visits.missing | sites.missing[:, None])
        gaps &= (weights > 0)[:, None]
        if gaps.any():
            # Leaving them out would shorten the sum, and so flatter this model.
            sites = sites.filled_from(self.cells("abundance"))
            visits = visits.filled_from(self.cells("detection"))
            where = data.table.rows.describe(np.any(gaps, axis=1), "site")
            message = (
                f"A covariate is missing for {counted(gaps.sum(), 'visit')} at "
                f"{where}. They are scored at the average of the fitted covariates, so "
                "that every model is scored on the same counts. Fill the covariates "
                "in, or set those counts to NaN for every model."
            )
            warn(DataWarning(message))
        other = self.for_scoring(data)
        other.abundance, other.detection = sites, visits
        return other, weights, weights.sum()

    def for_scoring(self, data: Counts) -> Self:
        """Return this model on other sites, but for their abundance and detection."""
        return self.with_counts(data.counts)

    def draw(self, rates: Rates, rng: np.random.Generator) -> Array:
        """Simulate the counts that are in the likelihood."""
        return draw_counts(self, rates, self.abundance, self.detection, self.used, rng)

    def with_draw(self, draw: Array) -> Self:
        """Return this model on other counts."""
        model = self.with_counts(draw)
        model.data = replace(self.data, counts=draw)
        return model

    def draw_tables(self, draw: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the fitted covariates with simulated counts."""
        return replace(self.data, counts=draw).to_tables()

    def simulate_rows(
        self, rates: Rates, X: Table, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Simulate every visit that has its covariates, at other sites."""
        labels = self.data.visits
        sites = self.predictor("abundance", site_variables(X, len(labels)))
        visits = self.predictor("detection", visit_variables(X, labels))
        used = ~visits.missing & ~sites.missing[:, None]
        counts = draw_counts(self, rates, sites, visits, used, rng)
        return Counts(X, counts, labels).to_tables()

    def identity(self) -> Identity:
        """Return the counts and which are used. Any mixtures may be compared."""
        return Identity(self.data.fingerprint, self.used, {})

    def expected(self, rates: Rates) -> Expected:
        """Return each count's mean, and its variance under the mixture."""
        moments = self._moments(rates, self.abundance[:, None], self.detection)
        return Expected(self.data.cells, self.counts, *moments)

    def _moments(
        self, rates: Rates, abundance: Predictor, detection: Predictor
    ) -> tuple[Array, Array]:
        suitable, size = self.suitable(rates), self.size_parameter(rates)
        mean = np.maximum(suitable * rates[abundance] * rates[detection], 1e-300)
        excess = 1 / suitable - 1 if size is None else 1 / size
        return mean, mean * (1 + mean * excess)

    def quantity(self, name: str, request: Request | None = None) -> Quantity:
        """Also declare ``count``, the mean count at each visit."""
        if name != "count":
            return super().quantity(name, request)
        size, chance = (self.quantity(n, request) for n in ("abundance", "detection"))

        def cells(rates: Rates) -> Values:
            detection = chance.reported(chance.cells(rates).ravel())
            detection = detection.reshape(-1, self.counts.shape[1])
            sizes = size.reported(size.cells(rates).ravel()).reshape(len(detection), -1)
            return sizes[:, self.period_of_visits] * detection

        return Quantity(chance.labels, "positive", cells)

    @property
    def period_of_visits(self) -> Array:
        """Which of a site's numbers each visit counts."""
        return np.zeros(self.counts.shape[1], dtype=np.intp)

    def at_most(self, rates: Rates, counts: Array) -> Array:
        """Return each visit's chance of no more than some counts."""
        mean = rates[self.abundance][:, None] * rates[self.detection]
        if (size := self.size_parameter(rates)) is not None:
            return stats.nbinom.cdf(counts, size, size / (size + mean))
        suitable = self.suitable(rates)
        return (1 - suitable) * (counts >= 0) + suitable * stats.poisson.cdf(
            counts, mean
        )

    def used_data(self) -> Counts:
        """Return the counts that are in the likelihood."""
        return replace(self.data, counts=self.counts)

    def discrepancies(self, rates: Rates) -> dict[str, float]:
        """Return the paper's sum of squared errors, Pearson's χ² and Freeman–Tukey."""
        fitted = self.posterior(rates).mean[:, None] * rates[self.detection]
        counts, mean = self.counts[self.used], self.expected(rates).mean[self.used]
        return {
            "sse": float(np.sum((counts - fitted[self.used]) ** 2)),
            "chi_square": float(np.sum((counts - mean) ** 2 / mean)),
            "freeman_tukey": float(np.sum((np.sqrt(counts) - np.sqrt(mean)) ** 2)),
        }
