"""The pass over an animal's hidden states, with exact derivatives.

A history's chance is the sum over all paths through the states of the product of the
chances of their moves. With s a path's score, Louis's identity gives the derivatives:

    gradient = E[s],    Hessian = E[curvature] + E[s·sᵀ] − E[s]·E[s]ᵀ,

over the paths given the history. E[s·sᵀ] needs only the mean score up to each move,
which a second forward pass carries. Arrays are (steps, histories), with any further
axes, along which a move's parts may broadcast.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from .._data.arrays import Array
from .._fit.derivatives import Derivatives, sum_to
from .._fit.dual import Dual, Values, chain, value_of


class LogChance(NamedTuple):
    """The log of a chance, and a function that adds its weighted second derivatives."""

    log: Values
    add_curvature: Callable[[Derivatives, Array], None]

    def add_to(self, into: Derivatives, weights: Array) -> float:
        """Add the derivatives of the weighted sum, and return that."""
        into.add(self.log, weights)
        self.add_curvature(into, weights)
        return float(np.add.reduce(self.log.value * weights, None))


class Move(NamedTuple):
    """A step between two states, where the history allows it, and all that it takes."""

    source: int
    target: int
    allowed: Array
    chances: Sequence[LogChance] = ()


def _through(x: Values, log: Array, first: Array, second: Array) -> LogChance:
    return LogChance(
        chain(log, (x, first)),
        lambda into, w: into.add(x, None, sum_to(w * second, x.shape)),
    )


def outcome(logit: Values, happened: Array | bool, tried: Array | bool) -> LogChance:
    """Return the chance of what happened in some trials, and 1 where none was made."""
    sign = happened * 2.0 - 1.0
    log = log_expit(sign * value_of(logit))
    less_one, chance = np.expm1(log), np.exp(log)
    if tried is not True:
        log, less_one = log * tried, less_one * tried
    return _through(logit, log, -sign * less_one, less_one * chance)


def lasting(logit: Values, lengths: Array) -> tuple[LogChance, LogChance]:
    """Return the chances of surviving some lengths of time, and of dying in them."""
    x = value_of(logit)
    log, slope = lengths * log_expit(x), lengths * expit(-x)
    curvature, death = -slope * expit(x), -np.expm1(log)
    odds = np.exp(log) / np.where(death > 0, death, np.inf)
    second = -odds * (curvature + (1 + odds) * slope**2)
    with np.errstate(divide="ignore"):
        dying = _through(logit, np.log(death), -odds * slope, second)
    return _through(logit, log, slope, curvature), dying


def sum_paths(moves: Sequence[Move]) -> LogChance:
    """Return the chance of each history, which starts in state 0 and ends in any."""
    n_states = 1 + max(max(move.source, move.target) for move in moves)
    logs = [reduce(add, [c.log for c in m.chances] or [0.0]) for m in moves]
    chances = [
        m.allowed * np.exp(value_of(x)) for m, x in zip(moves, logs, strict=True)
    ]
    n_steps, *n = shape = np.broadcast_shapes(*(chance.shape for chance in chances))
    steps = np.zeros((n_steps, n_states, n_states, *n))
    for move, chance in zip(moves, chances, strict=True):
        steps[:, move.source, move.target] += chance
    before, scale = np.zeros((n_steps + 1, n_states, *n)), np.empty(shape)
    before[0, 0] = 1
    for t, step in enumerate(steps):
        reached = np.einsum("s...,sv...->v...", before[t], step)
        scale[t] = reached.sum(axis=0)
        before[t + 1] = reached / scale[t]
    value = np.log(scale).sum(axis=0)
    if not any(isinstance(log, Dual) for log in logs):
        return LogChance(value, lambda into, weights: None)

    after = np.ones_like(before)
    for t in reversed(range(n_steps)):
        after[t] = np.einsum("sv...,v...->s...", steps[t], after[t + 1]) / scale[t]
    flows = [
        before[:-1, m.source] * c / scale for m, c in zip(moves, chances, strict=True)
    ]
    scored: list[tuple[Move, Values, Array]] = [
        (move, np.broadcast_to(log, shape), flow * after[1:, move.target])
        for move, log, flow in zip(moves, logs, flows, strict=True)
        if isinstance(log, Dual)
    ]
    score = chain(scale, *((log, taken) for _, log, taken in scored)).sum(0)
    total = Dual(value, score.slopes, score.first)

    def add_curvature(into: Derivatives, weights: Array) -> None:
        shares = [
            flow / np.maximum(before[1:, move.target], 1e-300)
            for move, flow in zip(moves, flows, strict=True)
        ]
        earlier = _earlier_scores(moves, logs, shares, total.place)
        uses: dict[int, tuple[LogChance, Array]] = {}  # moves share chances
        for move, log, taken in scored:
            into.add_mixed(log, earlier[move.source], each := taken * weights)
            into.add(log, None, each)
            for chance in move.chances:
                so_far = uses[id(chance)][1] if id(chance) in uses else 0
                uses[id(chance)] = chance, so_far + each
        for chance, each in uses.values():
            chance.add_curvature(into, each)
        into.add(total, None, -weights)

    return LogChance(total, add_curvature)


def _earlier_scores(
    moves: Sequence[Move], logs: Sequence[Values], shares: Sequence[Array], place: slice
) -> dict[int, Dual]:
    """Return the mean score before each step, of the paths that are then in a state.

    ``shares`` has each move's part in its target. A state from which no chance can be
    reached, such as death, is left out.
    """
    live = {move.source for move in moves if move.chances}
    for _ in moves:
        live |= {move.source for move in moves if move.target in live}
    shape = shares[0].shape
    scores = {state: np.zeros((place.stop - place.start, *shape)) for state in live}
    inward = [
        part for part in zip(moves, logs, shares, strict=True) if part[0].target in live
    ]
    for move, log, share in inward:
        if isinstance(log, Dual):
            own = slice(log.first - place.start, log.place.stop - place.start)
            scores[move.target][own, 1:] += (log.slopes * share)[:, :-1]
    for t in range(shape[0] - 1):
        for move, _, share in inward:
            scores[move.target][:, t + 1] += share[t] * scores[move.source][:, t]
    return {s: Dual(np.zeros(shape), score, place.start) for s, score in scores.items()}
