"""Products, sums and complements of chances, which keep their exact derivatives."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._fit.derivatives import Derivatives, sum_to
from .._fit.dual import Dual, Values, chain, value_of, weighted
from .states import LogChance


def as_chance(log: Values) -> LogChance:
    """Take a log that is linear in the coefficients, such as a predictor."""
    return LogChance(log, lambda into, weights: None)


def all_of(*chances: LogChance) -> LogChance:
    """Multiply chances. They have as many axes, and those of length 1 broadcast."""

    def add_curvature(into: Derivatives, weights: Array) -> None:
        for chance in chances:
            chance.add_curvature(into, sum_to(weights, chance.log.shape))

    return LogChance(reduce(add, (chance.log for chance in chances)), add_curvature)


def only(chance: LogChance) -> LogChance:
    """Drop a last axis of length 1."""
    return LogChance(
        chance.log.reshape(*chance.log.shape[:-1]),
        lambda into, weights: chance.add_curvature(into, weights[..., None]),
    )


def any_of(chance: LogChance) -> LogChance:
    """Add up the chances along the last axis, as those of outcomes that exclude."""
    logs = value_of(chance.log)
    if logs.shape[-1] == 1:
        return only(chance)
    top = np.maximum.reduce(logs, -1, keepdims=True)
    parts = np.exp(logs - top)
    whole = np.add.reduce(parts, -1, keepdims=True)
    total, shares = (top + np.log(whole))[..., 0], parts / whole
    if not isinstance(chance.log, Dual):
        return as_chance(total)
    slopes = np.einsum("c...k,...k->c...", chance.log.slopes, shares)
    log = Dual(total, slopes, chance.log.first)

    def add_curvature(into: Derivatives, weights: Array) -> None:
        each = weights[..., None] * shares
        chance.add_curvature(into, each)
        into.add(chance.log, None, each)
        into.add(log, None, -weights)

    return LogChance(log, add_curvature)


def dividing(ratios: Values) -> LogChance:
    """Return shares of a whole, given a row of linear logs that are in proportion."""
    logs = value_of(ratios)
    logs = logs - np.logaddexp.reduce(logs)
    if not isinstance(ratios, Dual):
        return as_chance(logs)
    shares = np.exp(logs)
    log = Dual(logs, ratios.slopes - ratios.slopes.dot(shares)[:, None], ratios.first)
    return LogChance(
        log, lambda into, w: into.add(log, None, -np.add.reduce(w, None) * shares)
    )


def complement(chance: LogChance, tried: Array) -> LogChance:
    """Return the chance that something does not happen, and 1 where not ``tried``."""
    log = value_of(chance.log)
    otherwise = np.where(tried, -np.expm1(log), 1)
    odds = tried * np.exp(log) / otherwise

    def add_curvature(into: Derivatives, weights: Array) -> None:
        chance.add_curvature(into, -odds * weights)
        into.add(chance.log, None, -odds * (1 + odds) * weights)

    return LogChance(chain(np.log(otherwise), (chance.log, -odds)), add_curvature)


def products(matrix: Any, chance: LogChance) -> LogChance:
    """Multiply the chances along the first axis that each row of a matrix counts."""
    return LogChance(
        weighted(matrix, chance.log),
        lambda into, weights: chance.add_curvature(into, weighted(matrix.T, weights)),
    )


def gathering(chance: LogChance) -> tuple[LogChance, Callable[[Derivatives], None]]:
    """Return a chance that only gathers its weights, and what then adds its curvature.

    That is then computed once, however many terms the chance enters.
    """
    total = np.zeros(chance.log.shape)

    def gather(into: Derivatives, weights: Array) -> None:
        total[...] += weights

    return LogChance(chance.log, gather), lambda into: chance.add_curvature(into, total)


def taken(chance: LogChance, places: Array, where: Array) -> LogChance:
    """Select from a row of chances, with 1 outside ``where``."""

    def add_curvature(into: Derivatives, weights: Array) -> None:
        sums = np.bincount(places.ravel(), (weights * where).ravel(), len(chance.log))
        chance.add_curvature(into, sums)

    return LogChance(chance.log[places] * where, add_curvature)
