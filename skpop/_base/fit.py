"""What a fitted estimator stores, and the figures that follow from it."""

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._data.arrays import Array
from .._data.storage import Record
from .._fit.parameters import Block, coefficient_map, moving_coefficients
from .._fit.rates import plain_results
from .._fit.solution import Solution
from .model import Model
from .new_levels import check_levels

# Beyond these a model holds megabytes, and is quick to build beside its use.
_KEPT_ROWS, _KEPT_COST = 5_000, 2e5


@dataclass(frozen=True, eq=False)
class Fit(Record, tag="fit"):
    """A fit without its data, small enough for a worker to send back."""

    settings: dict[str, Any]
    blocks: dict[str, Block]
    solution: Solution
    n_parameters: float
    n_effective: int

    @classmethod
    def of(cls, model: Model[Any], start: Array | None = None) -> Self:
        """Maximise a model's likelihood."""
        check_levels(model)
        solution = model.solve(start)
        return cls(
            copy.deepcopy(dict(model.settings)),
            model.blocks,
            solution,
            model.n_parameters(solution),
            int(model.n_effective),
        )

    def keep(self, model: Model[Any]) -> None:
        """Hold on to a small model, which would take longer to build than to use."""
        if len(model.covariates) <= _KEPT_ROWS and model.cost <= _KEPT_COST:
            model.memory = plain_results(model.memory)
            vars(self)["_kept"] = model  # not a field, so it is never stored

    def model(self, kind: type[Model[Any]], data: Any, settings: Any) -> Model[Any]:
        """Return the model that was fitted, with nothing left of its search."""
        kept = vars(self).get("_kept")
        if kept is None or kept.data is not data:
            return kind(data, settings, self.blocks)
        model = copy.copy(kept)
        model.learning, model.settings = False, settings
        model.blocks, model.memory = dict(self.blocks), dict(kept.memory)
        return model

    def criterion(self, name: str, c_hat: float = 1.0) -> float:
        """Return an `information_criterion`."""
        figures = self.solution.log_likelihood, self.n_parameters, self.n_effective
        return information_criterion(*figures, name, c_hat)

    def coefficients(self) -> tuple[Array, Array]:
        """Return the coefficients and their covariance; NaN if unidentified."""
        solution, blocks = self.solution, self.blocks.values()
        transform = coefficient_map(blocks)
        unidentified = ~np.any(transform, axis=1)
        if solution.confounded.size:
            unidentified |= solution.confounded_coefficients(blocks)
        if solution.status == "unbounded":
            unidentified |= moving_coefficients(blocks, solution.runaway[:, None], 0.01)
        transform[unidentified] = np.nan
        root = transform @ solution.root
        coef = np.where(unidentified, np.nan, transform @ solution.theta)
        return coef, root @ root.T


def information_criterion(
    log_likelihood: float, k: float, n: int, name: str, c_hat: float = 1.0
) -> float:
    """Return "aic", "aicc" or "bic"; with ĉ above 1, the Q forms."""
    k += c_hat > 1
    value = -2 * log_likelihood / c_hat + (np.log(n) if name == "bic" else 2) * k
    if name != "aicc":
        return float(value)
    return value + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else np.inf
