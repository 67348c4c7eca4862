r"""Each site's sum over N under the three mixtures, with exact derivatives.

With mean λ, and q the chance that an animal is missed on every visit,

    F = ln Σ_N Pr(N | λ) · q^N · Π_j N(N-1)…(N-y_j+1).

Its derivatives are moments of the terms (Louis's identity). Those with respect to
ln q are the posterior mean and variance of N.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, gammaln, log_expit, zeta

from .._data.arrays import Array
from ._terms import Terms

_LONGEST_TABLE = 2048


class Partials(NamedTuple):
    """F by site, and its derivatives.

    ``mean`` is ln λ, ``miss`` is ln q, and ``shape`` is the mixture's own parameter.
    """

    value: Array
    mean: Array
    miss: Array
    shape: Array
    mean_mean: Array
    mean_miss: Array
    miss_miss: Array
    mean_shape: Array
    miss_shape: Array
    shape_shape: Array


def poisson(terms: Terms, log_mean: Array, log_miss: Array) -> Partials:
    """Sum under a Poisson mixture."""
    exposed, unseen = _split(terms, log_mean, log_miss)
    log_sum, shares = _weigh(terms, terms.log_weights, log_mean + log_miss)
    mean, deviations = _centre(terms, shares, terms.nodes)
    variance = np.add.reduceat(shares * deviations**2, terms.starts)
    spread, zero = variance + unseen, np.zeros(len(mean))
    first = mean - exposed, mean + unseen, zero
    second = variance - exposed, spread, spread, zero, zero, zero
    return Partials(log_sum - exposed, *first, *second)


def negative_binomial(
    terms: Terms, log_mean: Array, log_miss: Array, size: float
) -> Partials:
    """Sum under a negative binomial mixture, whose ``shape`` is ln(size)."""
    exposed, unseen = _split(terms, log_mean, log_miss)
    decay = np.log1p(exposed / size)
    rising, slope, curve = _log_rising(terms.nodes, size)
    log_sum, shares = _weigh(
        terms, terms.log_weights + rising, log_mean + log_miss - decay
    )
    mean, deviations = _centre(terms, shares, terms.nodes)
    mean_slope, slope = _centre(terms, shares, slope)
    products = [deviations**2, deviations * slope, slope**2 + curve]
    variance, covariance, slope_spread = np.add.reduceat(
        shares * np.array(products), terms.starts, axis=1
    )
    total = size + exposed
    drawn, kept, hidden = exposed / total, size / total, unseen / total
    n, grown = mean + size, 1 + hidden
    joint = covariance + variance * drawn
    # size·(drawn - decay) is the part that cancels as the size grows without limit.
    lag = size * (drawn - decay)
    unmet, tilt = n * drawn, mean * kept - size * drawn
    spread = variance * grown + (hiding := n * hidden)
    return Partials(
        value=log_sum - size * decay,
        mean=mean - unmet,
        miss=mean + hiding,
        shape=mean_slope + mean * drawn + lag,
        mean_mean=kept * (variance * kept - unmet),
        mean_miss=kept * spread,
        miss_miss=grown * spread,
        mean_shape=kept * joint + drawn * tilt,
        miss_shape=grown * joint - hidden * tilt,
        shape_shape=slope_spread + drawn * (covariance + joint - tilt) + lag,
    )


def inflate_zeros(plain: Partials, empty: Array, logit: float) -> Partials:
    """Add extra zeros to a Poisson; ``shape`` is the logit of their share."""
    extra = expit(logit)
    suitable = np.where(empty, np.exp(log_expit(plain.value - logit)), 1.0)
    unsuitable = np.where(empty, expit(logit - plain.value), 0.0)
    doubt = suitable * unsuitable
    value = np.where(empty, np.logaddexp(logit, plain.value), plain.value)
    return Partials(
        value=value + log_expit(-logit),
        mean=suitable * plain.mean,
        miss=suitable * plain.miss,
        shape=unsuitable - extra,
        mean_mean=suitable * plain.mean_mean + doubt * plain.mean**2,
        mean_miss=suitable * plain.mean_miss + doubt * plain.mean * plain.miss,
        miss_miss=suitable * plain.miss_miss + doubt * plain.miss**2,
        mean_shape=-doubt * plain.mean,
        miss_shape=-doubt * plain.miss,
        shape_shape=doubt - extra * expit(-logit),
    )


def _split(terms: Terms, log_mean: Array, log_miss: Array) -> tuple[Array, Array]:
    """Split λ into the part that the terms sum over, and the part in closed form."""
    mean = np.exp(log_mean)
    if not terms.folded:
        return mean, np.zeros(len(mean))
    return -mean * np.expm1(log_miss), mean * np.exp(log_miss)


def _weigh(terms: Terms, log_weights: Array, slope: Array) -> tuple[Array, Array]:
    """Return each site's log sum, and each term's share of it."""
    logs = log_weights + terms.nodes * slope.repeat(terms.lengths)
    top = np.maximum.reduceat(logs, terms.starts)
    shares = np.exp(logs - top.repeat(terms.lengths))
    sums = np.add.reduceat(shares, terms.starts)
    return top + np.log(sums), shares / sums.repeat(terms.lengths)


def _centre(terms: Terms, shares: Array, values: Array) -> tuple[Array, Array]:
    mean = np.add.reduceat(shares * values, terms.starts)
    return mean, values - mean.repeat(terms.lengths)


def _log_rising(n: Array, size: float) -> Array:
    """Return Σ ln(1 + i/size) over i < n, and two derivatives by ln(size)."""
    if (top := n.max()) < _LONGEST_TABLE:
        i = np.arange(top)
        share = i / (i + size)
        table = np.zeros((3, len(i) + 1))
        table[:, 1:] = np.log1p(i / size), -share, share * (1 - share)
        return table.cumsum(axis=1).take(n.astype(np.intp), axis=1)
    total = n + size
    if size < 1000:
        slope = size * (digamma(total) - digamma(size))
        curve = slope + size**2 * (zeta(2, total) - zeta(2, size))
        value = gammaln(total) - gammaln(size) - n * np.log(size)
        return np.array([value, slope - n, curve])
    # Stirling's series, as the differences above lose every digit for a large size.
    growth, share, kept = np.log1p(n / size), n / total, size / total
    value = (total - 0.5) * growth - n - share / (12 * size)
    slope = size * growth - n + share / 2 + (1 - kept**2) / (12 * size)
    curve = size * (growth - share) - share * kept / 2
    return np.array([value, slope, curve + (2 * kept**3 - kept**2 - 1) / (12 * size)])
