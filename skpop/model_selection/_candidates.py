"""From a grid to fitted candidates, reading the data once for all that share it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import joblib
import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._base.estimator import Estimator, feature_names
from .._base.fit import Fit
from .._base.model import Model
from .._data import limits
from .._data.arrays import digest
from .._data.messages import show
from .._formula import parse
from ._parallel import run_batches
from ._routing import model_weights, step_options

FAILURES = (ValueError, TypeError, ArithmeticError, np.linalg.LinAlgError)
# A candidate's study, by position, with its model's class and settings.
Task = tuple[int, type[Model[Any]], dict[str, Any]]


@dataclass(frozen=True)
class Outcome:
    """What a worker sends back for one candidate: no copy of the data."""

    fit: Fit | None = None
    error: Exception | None = None
    notes: Sequence[Warning] = ()
    observations: str = ""
    used: str = ""
    kind: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Candidate:
    """One point of the grid. ``last`` is ``estimator`` itself, or its last step."""

    params: dict[str, Any]
    estimator: Any
    last: Estimator
    outcome: Outcome

    def __str__(self) -> str:
        return (
            ", ".join(f"{k}={show(v)}" for k, v in self.params.items()) or "the model"
        )


def fit_candidates(
    estimator: Any,
    param_grid: Any,
    X: Any,
    y: Any,
    fit_params: dict[str, Any],
    *,
    n_jobs: int | None,
    verbose: int,
    raise_errors: bool,
) -> list[Candidate]:
    """Fit every point of the grid; those that are the same model, once."""
    from sklearn.model_selection import ParameterGrid  # it loads all the metrics

    grid = ParameterGrid(param_grid)
    limits.CANDIDATES.check(grid.__len__(), "param_grid", "Vary fewer arguments.")
    reader = _Reader(X, y, fit_params, raise_errors)
    points = []
    tasks: dict[Hashable, Task] = {}
    for params in grid:
        model = clone(estimator).set_params(**clone(params, safe=False))
        last, study = reader.read(model)
        key = (study, _model_key(last))
        if not isinstance(reader.studies[study], Exception):
            tasks.setdefault(key, (study, last._model_class, last._settings()))
        points.append((params, model, last, study, key))
    common = reader.studies, raise_errors
    results = run_batches(
        _fit_batch,
        common,
        [*tasks.values()],
        n_jobs=n_jobs,
        verbose=verbose,
        unit="model",
    )
    outcomes = dict(zip(tasks, results, strict=True))
    candidates = []
    for params, model, last, study, key in points:
        outcome = outcomes.get(key) or Outcome(error=reader.studies[study])
        if outcome.fit is not None:
            last._adopt(reader.studies[study], outcome.fit, reader.features[study])
        candidates.append(Candidate(params, model, last, outcome))
    return candidates


def _fit_batch(
    common: tuple[list[Any], bool],
    tasks: Sequence[Task],
) -> list[Outcome]:
    studies, raise_errors = common
    outcomes = []
    for study, model_class, settings in tasks:
        try:
            model = model_class(studies[study], settings)
            fit, identity = Fit.of(model), model.identity()
            notes = model.diagnose(fit.solution)
        except FAILURES as error:
            if raise_errors:
                raise
            outcomes.append(Outcome(error=error.with_traceback(None)))
            continue
        used = digest(identity.used)
        outcomes.append(
            Outcome(fit, None, notes, identity.observations, used, identity.kind)
        )
    return outcomes


def _model_key(estimator: Estimator) -> Hashable:
    """Return what is equal for settings that differ only in how they are written."""
    parts: list[Hashable] = [type(estimator)]
    for name, value in estimator._settings().items():
        try:
            is_formula = name in estimator._formulas
            parts.append(parse(name, value).key if is_formula else _hash(value))
        except (TypeError, ValueError):
            # It has a dot, or its fit will say what is wrong.
            parts.append(_hash(value))
    return tuple(parts)


def _hash(value: Any) -> str:
    plain = isinstance(value, str | int | float | None)
    return repr(value) if plain else str(joblib.hash(value))


class _Reader:
    """Fits each distinct run of transformers once, and checks each study once."""

    def __init__(
        self, X: Any, y: Any, fit_params: dict[str, Any], raise_errors: bool
    ) -> None:
        self.X, self.y, self.fit_params = X, y, fit_params
        self.raise_errors = raise_errors
        self.studies: list[Any] = []  # checked data, or the error that they raised
        self.features: list[Any] = []
        self._positions: dict[Hashable, int] = {}
        self._transformed: dict[Hashable, tuple[Any, Any]] = {}

    def read(self, model: Any) -> tuple[Estimator, int]:
        """Return a model's last step and study, leaving its earlier steps fitted."""
        slots, taken, prefix, last = [], set(), "", model
        while isinstance(last, Pipeline):
            for i, (name, step) in enumerate(last.steps[:-1]):
                options, keys = step_options(step, f"{prefix}{name}__", self.fit_params)
                taken |= keys
                if step is not None and step != "passthrough":
                    slots.append((last, i, options))
            prefix, last = f"{prefix}{last.steps[-1][0]}__", last.steps[-1][1]
        if not isinstance(last, Estimator):
            raise TypeError(
                "estimator must be a skpop estimator, or a Pipeline that ends in one, "
                f"but it is {show(last)}."
            )
        weights = model_weights(last, "fit", self.fit_params, prefix, taken)
        X, route, failure = self.X, (), None
        try:
            X, route = self._transform(slots)
        except FAILURES as error:
            if self.raise_errors:
                raise
            failure = error
        arguments = tuple(_hash(getattr(last, name)) for name in last._data_arguments)
        key = (route, str(failure), type(last), arguments, id(weights))
        if key not in self._positions:
            self._positions[key] = len(self.studies)
            study = failure or self._check(last, X, weights)
            self.studies.append(study)
            self.features.append(
                0 if isinstance(study, Exception) else feature_names(X)
            )
        return last, self._positions[key]

    def _check(self, estimator: Estimator, X: Any, weights: Any) -> Any:
        try:
            return estimator._read(X, self.y, weights)
        except FAILURES as error:
            if self.raise_errors:
                raise
            return error

    def _transform(self, slots: list[tuple[Any, int, Any]]) -> tuple[Any, Any]:
        X, route = self.X, tuple[str, ...]()
        for pipeline, i, options in slots:
            name, step = pipeline.steps[i]
            route += (_hash(step), *sorted(options))
            if route not in self._transformed:
                if hasattr(step, "fit_transform"):
                    result = step.fit_transform(X, self.y, **options)
                else:
                    result = step.fit(X, self.y, **options).transform(X)
                self._transformed[route] = step, result
            step, X = self._transformed[route]
            pipeline.steps[i] = name, step
        return X, route
