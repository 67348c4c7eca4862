r"""The terms of each site's sum over N, in the form exp(T(N) + N·η).

The counts enter through a polynomial in N, the product of the falling factorials
N(N-1)…(N-y+1). There are three ways to lay out the sum; all feed one likelihood.

`folded`
    The polynomial is itself a sum of falling factorials of order k, the number of
    distinct animals seen, and each of those sums over N in closed form. That leaves
    one term for each k from the largest count to the total. It is exact however low
    detection falls, and T is built once.
`windows`
    Where counts are large, k has too many values. N is then sharply peaked, so a
    window around the peak holds all of its mass. Steps of half a standard deviation
    give the sum over whole numbers to rounding error.
`ranges`
    Every N up to a user's ``max_abundance``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from .._data.arrays import Array, ragged_range

# The most by which a site's total may exceed its largest count and still be folded.
# Above it, N is at least as near to normal as a gamma variable of this shape.
MOST_FOLDED = 64


@dataclass(frozen=True)
class Terms:
    """The terms of several sites, end to end."""

    lengths: Array  # (sites,)
    nodes: Array  # N, or k where folded
    log_weights: Array  # T
    folded: bool

    @cached_property
    def starts(self) -> Array:
        """The position of each site's first term."""
        return np.cumsum(self.lengths) - self.lengths


def folded(counts: Array) -> Terms:
    """Expand each site's polynomial. Counts are (sites, visits), 0 if missed."""
    ranked = np.sort(counts, axis=1).astype(np.intp)
    largest, others = ranked[:, -1], ranked[:, :-1]
    excess = np.einsum("ij->i", others)
    order = np.argsort(-excess)[: np.count_nonzero(excess)]
    lengths, column = excess + 1, np.full(len(counts), -1)
    column[order] = np.arange(len(order))
    short = (excess.repeat(lengths) - ragged_range(lengths)).astype(np.int32)
    weights = _expanded(others[order], largest[order], excess[order])
    log_weights = np.log(weights[short, column.repeat(lengths)])
    del weights
    log_weights += short * np.log(np.maximum(largest, 1)).repeat(lengths)
    nodes = (largest + excess).astype(np.int32).repeat(lengths) - short
    return Terms(lengths, nodes, log_weights, True)


def _expanded(others: Array, largest: Array, excess: Array) -> Array:
    """Return the coefficients by (m, site), with m the total less k, over largest^m.

    The sites come by falling ``excess``. A last column is for those that have none.
    """
    # The polynomial is the largest count's falling factorial times (N - root) for
    # each root, and N(k)·(N - root) = N(k+1) + (k - root)·N(k).
    steps = np.arange(excess.max(initial=0))[:, None]
    active = steps < excess
    gaps = np.zeros(active.shape)
    gaps.T[active.T] = 1 - ragged_range(others.ravel()) / largest.repeat(excess)
    rises, weights = steps / largest, np.zeros((len(steps) + 1, len(excess) + 1))
    weights[0] = 1
    for i, n in enumerate(active.sum(axis=1).tolist()):
        factors = gaps[i, :n] + rises[i::-1, :n]
        factors *= weights[: i + 1, :n]
        weights[1 : i + 2, :n] += factors
    return weights


def windows(counts: Array, slope: Array, size: float) -> Terms:
    """Cover each site's peak. ``slope`` is η; ``size`` is infinite for a Poisson."""
    largest = counts.max(axis=1)
    values, times = _frequencies(counts)

    def log_ratio(following: Array) -> Array:
        own = np.add.reduce(times * np.log1p(-values / following)) + np.log(following)
        if size < np.inf:
            own -= np.log1p((following - 1) / size)
        return slope - own

    low, width = np.zeros(len(counts)), 40.0
    for _ in range(14):  # bisect on ln(N + 1 - largest), for where the terms level off
        width /= 2
        low += width * (log_ratio(largest + np.exp(low + width)) > 0)
    following = largest + np.exp(low)
    curvature = (times * values / (following - values)).sum(axis=0) + 1
    curvature = curvature / following - 1 / (following - 1 + size)
    sd = curvature**-0.5
    sd[~np.isfinite(sd)] = 1
    # Newton's method finishes the search, within what is left of the bracket.
    left = np.exp(low) * np.expm1(width)
    following += np.fmin(np.fmax(log_ratio(following) * sd * sd, 0), left)
    stride = np.maximum(np.floor(sd / 2), 1)
    first = np.maximum(largest, np.floor(following - 9 * sd - 5))
    # The right tail is the longer one.
    lengths = np.ceil((following + 12 * sd + 20 - first) / stride).astype(np.intp)
    return _unfolded(counts, first, stride, np.maximum(lengths, 1))


def ranges(counts: Array, most: int) -> Terms:
    """Take every N from each site's largest count to ``most``."""
    first = counts.max(axis=1)
    lengths = (most + 1 - first).astype(np.intp)
    return _unfolded(counts, first, np.ones(len(counts)), lengths)


def _unfolded(counts: Array, first: Array, stride: Array, lengths: Array) -> Terms:
    steps = np.repeat(stride, lengths)
    nodes = np.repeat(first, lengths) + steps * ragged_range(lengths)
    whole = gammaln(nodes + 1)
    log_weights = np.log(steps) - whole
    for value, times in zip(*_frequencies(counts), strict=True):
        falling = whole - gammaln(nodes + 1 - value.repeat(lengths))
        log_weights += times.repeat(lengths) * falling
    return Terms(lengths, nodes, log_weights, False)


def _frequencies(counts: Array) -> tuple[Array, Array]:
    """Return counts and how often each was made, with sites on the last axis.

    Over many visits, the same few counts come again and again.
    """
    (n_sites, n_visits), top = counts.shape, int(counts.max(initial=0))
    if top >= n_visits:
        return np.ascontiguousarray(counts.T), np.ones((n_visits, n_sites))
    codes = counts.astype(np.intp) * n_sites + np.arange(n_sites)[:, None]
    times = np.bincount(codes.ravel(), minlength=(top + 1) * n_sites)
    times = times.reshape(top + 1, n_sites)[1:]
    return np.arange(1.0, top + 1)[:, None] * (times > 0), times
