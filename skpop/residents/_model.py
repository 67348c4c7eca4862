"""The model of residents: its likelihood, with quantities, checks and a test of fit."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._base.checks import FEW_RECAPTURES, Check
from .._base.model import Expected, Identity, Model
from .._capture.heterogeneity import SD
from .._capture.periods import RobustStudy
from .._data import limits
from .._data.arrays import Array
from .._data.labels import Labels
from .._fit.rates import Predictor, Rates
from .._fit.solution import Solution
from ._checks import CATCHES, expected, observed, own_checks
from ._data import BUILTINS, RATES, Catch, read_histories
from ._likelihood import KeptLikelihood
from ._quantities import QUANTITIES, SIZES
from ._simulate import draw_catch
from ._sizes import initial

# Formulas are compared on about this many cells at most, to bound the memory.
_COMPARED = 20_000


class KeptModel(KeptLikelihood, Model[RobustStudy]):
    """The number of residents, from the animals that show that they stayed."""

    quantities: ClassVar = QUANTITIES
    counted_over = "when the periods are added up"
    realised = tuple(SIZES)
    builtins = BUILTINS
    predicted = "abundance"
    infers_unseen_rows = True
    seen_as = "known residents"
    boundary_parameters = (SD,)
    units: ClassVar = {
        SD: "logits",
        "survival": "probability per unit of time",
        "detection": "probability per visit",
        "growth": "ratio",
        "trend": "time since the first period",
    }
    p_value_from = c_hat_from = "freeman_tukey"
    unbounded_advice = (
        "Only more recaptures can settle it: make more visits, fit more sites together "
        "in groups, or share the rates between those that have their own."
    )

    @property
    def n_effective(self) -> int:
        """The kept animals."""
        return int(self.number.sum())

    @property
    def cost(self) -> float:
        """Roughly how many numbers one evaluation of the likelihood handles."""
        rows = sum(sum(kept.episodes.factors.shape) for kept in self.kept)
        nodes = self.n_nodes(self.varied(Rates(np.zeros(self.size))))
        return super().cost + rows * nodes * self.place("arrivals").stop

    def checks(self, solution: Solution) -> list[Check]:
        """Also check the recaptures, the heterogeneity, and that transients move on."""
        with np.errstate(all="ignore"):
            own = own_checks(self, solution)
        return [*super().checks(solution), *own, *self.class_checks(solution)]

    def allowance(self, solution: Solution) -> float | None:
        """Profile with few recaptures, or where the errors leave out heterogeneity."""
        thin = self.catch.recaptures <= FEW_RECAPTURES or self.n_classes > 1
        return 0.0 if thin or self.without_spread(solution) else None

    def size_and_seen(self, solution: Solution) -> tuple[float, float]:
        """Return the residents expected and known, summed over the periods worked."""
        study, rates = self.data, solution.rates
        unit = [c.expected().sum(2).T[c.run.kind] for c, _ in self.chances(rates)]
        sizes = initial(self, rates) * self.by_group(unit), self.catch.known(study)
        size, known = (float(part[study.worked].sum()) for part in sizes)
        return size, known

    def describe_units(self, chosen: Array) -> str:
        """Name the rows that have some of the histories."""
        ends = np.cumsum([len(kept.number) for kept in self.kept])
        parts = zip(self.kept, np.split(chosen, ends), strict=False)
        animals = np.concatenate([k.animals[own[k.codes]] for k, own in parts])
        if not len(animals):
            return "some of the data"
        return self.covariates.rows.describe(np.sort(self.catch.rows[animals]))

    def shape_prediction(self, cells: Array) -> Array:
        """Arrange abundance as rows by periods."""
        return cells.reshape(-1, len(self.data.periods))

    def scored(self, X: Any, y: Any, sample_weight: Any) -> tuple[Self, Array, float]:
        """Score the kept animals, given that they were kept."""
        histories = read_histories(X, y, sample_weight, self.data.groups.names)
        other = self.on(self.data.with_histories(histories))
        other.conditional = True
        if not other.number.any():
            raise ValueError(
                "Only animals that show residence can be scored, but there is none. "
                "In cross-validation, shuffle the rows and use fewer folds."
            )
        units = sum(len(kept.number) for kept in other.kept) + len(other.number)
        return other, np.ones(units), other.number.sum()

    # Simulating.

    def draw(self, rates: Rates, rng: np.random.Generator) -> Catch:
        """Simulate new residents and transients."""
        return draw_catch(self, rates, rng)

    def with_draw(self, draw: Catch) -> Self:
        """Return this model on other animals."""
        self.check_kept(draw)
        model = self.copy()
        model.observe(draw)
        return model

    def draw_tables(self, draw: Catch) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return one row for each animal caught."""
        shape = len(draw.rows), len(self.cell)
        limits.TABLE_CELLS.check(
            shape[0] * shape[1], "the simulated y", "Simulate a part of the study."
        )
        captures = np.zeros(shape, dtype=np.int8)
        captures[draw.animal, draw.visit] = 1
        return self.data.by_period.tables(draw.rows, captures, self.kinds.table.columns)

    # Comparing and testing.

    def identity(self) -> Identity:
        """Return the histories, and the settings that decide which of them count."""
        study = self.data
        kind = {
            "groups": tuple(sorted(study.groups.names)),
            "secondaries": tuple(study.secondaries.tolist()),
            "min_residence": study.min_residence,
        }
        return Identity(study.by_period.fingerprint, Catch.of(study).kept > 0, kind)

    def predictors(self) -> Mapping[str, Predictor]:
        """Return the rates by group, as each set of formulas has its own kinds."""
        kinds, found = self.kinds, {}
        later = np.pad(kinds.followed, [(0, 0), (1, 0)]) & kinds.worked
        for name, used in zip(
            RATES, (kinds.followed, kinds.surveyed, later), strict=True
        ):
            group, place = np.nonzero(used[kinds.codes])
            place = self.cell[place] if name == "detection" else place
            some = slice(None, None, 1 + len(group) // _COMPARED)
            found[name] = self.grids[name][place[some], kinds.codes[group[some]]]
        return found

    def expected(self, rates: Rates) -> Expected:
        """Count the kept animals of each period, by when else they were caught."""
        study, mean = self.data, expected(self, rates)
        labels = study.groups.labels * study.periods * Labels.of("catch", CATCHES)
        return Expected(labels, observed(self), mean, mean)

    def discrepancies(self, rates: Rates) -> dict[str, float]:
        """Return the Freeman–Tukey statistic of `expected`, and of its five totals."""
        cells = self.expected(rates)
        both = np.stack([cells.observed, cells.mean])
        parts = {"freeman_tukey": both, "pooled": both.sum(axis=(1, 2))}
        return {
            name: float(4 * np.square(np.subtract(*np.sqrt(part))).sum())
            for name, part in parts.items()
        }
