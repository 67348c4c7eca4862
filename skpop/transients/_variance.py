"""The variance of a size, and of any weighted sum of sizes and rates.

An estimate N is a sum of one term for every animal caught. Its variance is

    Σᵢ dᵢ² − N,  with  dᵢ = termᵢ + (∂N/∂rates)·(∂rates/∂weightᵢ),

over all the animals, since those of other groups and periods move the rates too. Given
the rates, the errors of different groups and periods are taken as independent.

That takes τ̂ to follow the cell's own share of transients, as it does where the cell
has a τ to itself. Where τ is shared, the interval also needs `widening`.

Random effects are among the rates. The prior of each adds to the sum as an animal
would, and the error of their spreads is added by the delta method.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from .._capture.empty import empty_catch_variance
from .._capture.periods import any_later
from .._data.arrays import Array
from .._data.linalg import least_squares
from .._fit.dual import jacobian as slopes_of
from .._fit.effects import RANDOM
from .._fit.effects import spread as scale_of
from .._fit.rates import Rates, remembered
from .._results.errors import Errors
from ._data import weighted_sums
from ._influence import LEAST_SLOPE, Influence, by_each_effect, influence
from ._sizes import Sizes

_ROUNDING = 1e-8  # of a difference of two sums, as a share of the first


def variance(sizes: Sizes, errors: Errors) -> Array:
    """Return the variance of each row of ``errors``, whose noise weighs `sources`."""
    if errors.noise is not sizes.sources:
        return _variance(sizes, errors)
    # The check of the bias has needed these already.
    solution, jacobian, found = sizes.memory.get(variance, (None, None, None))
    if not (solution is errors.solution and np.array_equal(jacobian, errors.jacobian)):
        found = _variance(sizes, errors)
        # Not the errors themselves, whose rule would hold the sizes in a cycle.
        sizes.memory[variance] = errors.solution, errors.jacobian, found
    return found


@contextmanager
def sharing_scores(sizes: Sizes) -> Iterator[None]:
    """Let several variances at one maximum share their pass over the animals."""
    sizes.memory[sharing_scores] = {}
    try:
        yield
    finally:
        del sizes.memory[sharing_scores]  # it is too large to keep


def _variance(sizes: Sizes, errors: Errors) -> Array:
    model, rates, n = sizes.model, errors.solution.rates, len(sizes.visits)
    noise, n_rows = errors.noise.tocsr(), len(errors.jacobian)
    row = np.repeat(np.arange(n_rows), np.diff(noise.indptr))
    half, cell = np.divmod(noise.indices, n)
    parts = [
        (sizes if k == sizes.corrected else Sizes.of(model, corrected=k), taken)
        for k in (False, True)
        if (taken := half == k).any()
    ]
    total = np.zeros(n_rows)
    for own, i in parts:
        squares = noise.data[i] ** 2 * _covariance(own, own, rates)[cell[i]]
        total += np.bincount(row[i], squares, n_rows)
    if len(parts) == 2:
        both = noise[:, :n].multiply(noise[:, n:])
        total += 2 * (both @ _covariance(parts[1][0], parts[0][0], rates))
    if not (errors.jacobian.any() or any(own.unknown.any() for own, _ in parts)):
        return total

    solution, jacobian = errors.solution, errors.jacobian.copy()
    if solution.effects is not None:
        jacobian = _with_effects(errors)
        total += _from_spreads(errors, model.place(RANDOM))
    shared_scores = sizes.memory.get(sharing_scores, {})
    if (key := tuple(own.corrected for own, _ in parts)) not in shared_scores:
        if solution.flat.size or solution.effects is not None:
            moves = influence(model, rates)
        else:
            moves = Influence(model, rates, solution.root)
        shared_scores[key] = moves, *_score_sums([p[0] for p in parts], rates, moves)
    moves, spread, products = shared_scores[key]
    shared, place = np.zeros_like(jacobian), sizes.transience.place
    for (own, i), product in zip(parts, products, strict=True):
        weighing = row[i], n_rows, noise.data[i], cell[i]
        shared += weighted_sums(*weighing, product)
        # The slope that τ has in the coordinates of the influence, and lacks in these.
        lacking = np.maximum(LEAST_SLOPE - _doubt(own, rates), 0) * own.unknown
        if lacking.any():
            slope = lacking * own.multipliers(rates)
            more = own.sum_slopes(slope, own.transience_cell, own.transience.rows)
            jacobian[:, place] -= weighted_sums(*weighing, more)
    jacobian = jacobian @ moves.response
    return total + np.sum(jacobian * (2 * shared + jacobian @ spread), axis=1)


def _with_effects(errors: Errors) -> Array:
    """Return the slopes by theta with the effects held, and by standardised effects."""
    fitted = errors.solution.effects
    assert fitted is not None
    root = scale_of(fitted.terms, errors.solution.theta)
    held = errors.jacobian - errors.effects @ fitted.slopes
    return np.hstack([held, (errors.effects @ root).toarray()])


def _from_spreads(errors: Errors, spreads: slice) -> Array:
    """Return the variance that would go if the effects' spreads were known."""
    root = errors.solution.root
    axes = np.linalg.qr(root[spreads].T)[0]
    return np.square(errors.jacobian @ (root @ axes)).sum(axis=1)


def _covariance(sizes: Sizes, wider: Sizes, rates: Rates) -> Array:
    """Return that of two estimates, given the rates. ``wider`` counts no fewer."""
    own = sizes.sum(sizes.terms(rates) * (wider.terms(rates) - 1))
    return own + _no_catch_variance(sizes, rates) if sizes.no_catch.any() else own


def _score_sums(
    each: list[Sizes], rates: Rates, moves: Influence
) -> tuple[Array, list[Array]]:
    """Return Σ scoreᵢ·scoreᵢᵀ, and for each estimator and cell Σ termᵢ·scoreᵢ."""
    model, cell = each[0].model, each[0].cell
    spread = np.diag(1.0 * (np.arange(moves.width) >= model.size))
    products = [np.zeros((len(sizes.visits), moves.width)) for sizes in each]
    amounts = [sizes.weights * sizes.terms(rates) for sizes in each]
    history = model.pooled.history[each[0].animal]
    order = np.argsort(history, kind="stable")
    ordered = history[order]
    for run, scores in moves.scores(model):
        scaled = scores * np.sqrt(model.pooled.weights[run, None])
        spread += scaled.T @ scaled
        del scaled
        i = order[slice(*np.searchsorted(ordered, [run.start, run.stop]))]
        met = np.zeros(len(each[0].visits), dtype=bool)
        met[cell[i]] = True
        cells, into = met.nonzero()[0], met.cumsum()[cell[i]] - 1
        for product, amount in zip(products, amounts, strict=True):
            parts = amount[i], history[i] - run.start, scores
            product[cells] += weighted_sums(into, len(cells), *parts)
    return spread, products


def _doubt(sizes: Sizes, rates: Rates) -> Array:
    """Return τ(1 − τ) for each catch of an unknown, and 0 for the others."""
    logit = rates.linear(sizes.transience)
    slope = expit(logit) * expit(-logit) * ~sizes.transience.missing
    return slope.ravel()[sizes.transience_cell] * sizes.unknown


def widening(sizes: Sizes, rates: Rates, sums: Any = None) -> Array:
    """Return the variance from not knowing which of the unknowns are residents.

    Subtracting N supposes that an estimate moves one for one with the residents
    present. An unknown with multiplier a falls short of that by a·τ(1 − τ), less
    what it gives back through τ̂, which is its leverage in the transience formula.
    ``sums`` is a matrix that adds up cells.
    """
    model, cells, rows = sizes.model, sizes.transience_cell, sizes.transience.rows
    doubt = _doubt(sizes, rates)
    modelled = model.pooled.history[sizes.animal] >= 0
    informative = doubt * (modelled & model.data.followed.ravel()[sizes.cell])
    prior = np.zeros((len(rows), len(rows)))
    if model.penalty is not None:
        prior += model.penalty[sizes.transience.place, sizes.transience.place]
    if sizes.transience.terms:
        logit = by_each_effect(rates).linear(sizes.transience)
        effects = slopes_of(logit, logit.place.stop).T[model.size :]
        rows = np.vstack([rows, effects])
        prior = block_diag(prior, np.eye(len(effects)))
        informative *= _reliability(sizes, rates)
    at_stake = doubt * sizes.multipliers(rates)
    parts = [sizes.sum_slopes(part, cells, rows) for part in (at_stake, informative)]
    shortfall, slopes, scores = (
        part if sums is None else sums @ part for part in (sizes.sum(at_stake), *parts)
    )
    by_cell = np.bincount(cells, sizes.weights * informative, rows.shape[1])
    information = rows * by_cell @ rows.T + prior
    solved = least_squares(information, scores.T)
    left = shortfall - np.sum(slopes * solved.T, 1)
    return np.where(left > _ROUNDING * shortfall, 2 * left, 0)


@remembered
def own_widening(sizes: Sizes, rates: Rates) -> Array:
    """Return the `widening` of each cell."""
    return widening(sizes, rates)


def _reliability(sizes: Sizes, rates: Rates) -> Array:
    """Return what each catch's return tells of τ, as a share of what its status would.

    It sets how far a random effect is shrunk.
    """
    model = sizes.model
    chances = model.chances(model.logits(rates))
    share = np.pad(chances.transient * chances.again / chances.vanish, [(0, 0), (0, 1)])
    return share[model.kinds[sizes.animal], sizes.cell % share.shape[1]]


def _no_catch_variance(sizes: Sizes, rates: Rates) -> Array:
    """Return the error of the zeros where nothing was caught."""
    model = sizes.model
    study, animals = model.data, model.animals
    caught, detection = animals.frequency > 0, sizes.chances(rates)
    alive = sizes.by_cell((np.cumsum(caught, axis=1) > 0) & any_later(caught))
    # Detection is for a whole period, and this one may have had few visits.
    effort = np.minimum(study.visits / study.visits[study.worked].mean(), 1)
    recaptures = model.pooled.tallies.caught.sum()
    variance = empty_catch_variance(1 - (1 - detection) ** effort, recaptures, alive)
    return np.where(sizes.no_catch, variance.ravel(), 0)
