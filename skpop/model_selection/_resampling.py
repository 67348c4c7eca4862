"""The bootstrap's work: simulate, refit every candidate, and keep a small result."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.estimator import Estimator
from .._base.fit import information_criterion
from .._base.model import Model
from .._data.arrays import Array
from .._fit.rates import Rates
from ._averaging import NEGLIGIBLE, Mean
from ._ranking import akaike_weights
from ._refitting import refit


@dataclass(frozen=True)
class Plan:
    """The candidates, the first of which is simulated from, and how to weigh them."""

    estimators: list[Estimator]
    criterion: str = "aic"
    c_hat: float = 1.0
    redraw: bool = False  # any random effects


@dataclass(frozen=True)
class Resample:
    """One resample's weight and theta by candidate, and its averaged sizes."""

    weights: Array
    thetas: list[Array]
    realised: dict[str, Array]
    problem: str = ""


def resample_batch(plan: Plan, seeds: Sequence[tuple[int, int]]) -> list[Resample]:
    """Run some resamples, holding one candidate's arrays at a time."""
    source = plan.estimators[0]._model()
    names = _offered(source)
    draws: Iterable[Any] = _draws(source, plan.estimators[0], seeds, plan.redraw)
    if len(plan.estimators) > 1:
        draws = list(draws)
    scores = np.full((len(seeds), len(plan.estimators)), np.nan)
    thetas: list[list[Array]] = [[] for _ in seeds]
    values: list[dict[int, dict[str, Array]]] = [{} for _ in seeds]
    problems = [""] * len(seeds)
    for j, estimator in enumerate(plan.estimators):
        model, original = (
            estimator._model() if j else source,
            estimator._result.solution,
        )
        for i, draw in enumerate(draws):
            fit = refit(model, original, draw)
            if isinstance(fit, str):
                thetas[i].append(np.full(len(original.packed), np.nan))
                problems[i] = problems[i] or fit
                continue
            refitted, solution = fit
            k, n = estimator.n_parameters_, refitted.n_effective
            scores[i, j] = information_criterion(
                solution.log_likelihood, k, n, plan.criterion, plan.c_hat
            )
            thetas[i].append(solution.packed)
            values[i][j] = {q: refitted.quantity(q).point(solution) for q in names}
            del fit, refitted  # or its arrays would be held through the next fit
    return list(map(_combine, scores, thetas, values, problems))


def _draws(
    model: Model[Any],
    estimator: Estimator,
    seeds: Sequence[tuple[int, int]],
    redraw: bool = False,
) -> Iterator[Any]:
    rates = estimator._result.solution.rates
    for rng in map(np.random.default_rng, seeds):
        yield model.redraw(rates, rng) if redraw else model.resample(rates, rng)


def replay(
    estimators: Sequence[Estimator],
    seeds: Sequence[tuple[int, int]],
    thetas: Sequence[Array],
    weights: Array,
    cells: Callable[[Model[Any], Rates], Array],
) -> Array:
    """Draw each resample again, for cells that were too many to keep.

    ``thetas`` and ``weights`` are what `resample_batch` found, so nothing is refitted.
    """
    source, mean = estimators[0]._model(), None
    for j, estimator in enumerate(estimators):
        model, solution, values = estimator._model(), estimator._result.solution, None
        for i, draw in enumerate(_draws(source, estimators[0], seeds)):
            if weights[i, j] > NEGLIGIBLE:
                row = cells(model.with_draw(draw), solution.unpack(thetas[j][i]))
                if values is None:
                    values = np.full((len(seeds), len(row)), np.nan)
                values[i] = row
        if values is not None:
            mean = mean or Mean(values.shape)
            mean.add(weights[:, j, None], values)
    assert mean is not None
    return mean.value


def _offered(model: Model[Any]) -> list[str]:
    """Return the realised quantities that these settings allow."""
    names = []
    for name in model.realised:
        with suppress(ValueError):
            model.quantity(name)
            names.append(name)
    return names


def _combine(
    scores: Array,
    thetas: list[Array],
    values: dict[int, dict[str, Array]],
    problem: str,
) -> Resample:
    if not np.isfinite(scores).any():
        return Resample(np.zeros(len(scores)), thetas, {}, problem or "too few data")
    if len(scores) == 1:
        return Resample(np.ones(1), thetas, values[0])
    weights = akaike_weights(scores)
    means = {name: Mean(len(v)) for name, v in next(iter(values.values())).items()}
    for j, cells in values.items():
        for name, mean in means.items():
            mean.add(weights[j], cells[name])
    return Resample(weights, thetas, {name: m.value for name, m in means.items()})
