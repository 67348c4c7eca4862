"""A slow and plain version of the method, one animal at a time, to check skpop by."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from tests.support import finite_differences


def frequencies(history, secondaries):
    """On how many visits of each period an animal was caught."""
    ends = np.cumsum(secondaries)
    return [int(np.nansum(part)) for part in np.split(history, ends[:-1])]


def classify(y, secondaries):
    """Each animal's frequencies, first period, and whether its status is unknown."""
    animals = []
    for history in np.asarray(y, dtype=float):
        counts = frequencies(history, secondaries)
        first = next(t for t, count in enumerate(counts) if count)
        animals.append((counts, first, counts[first] == 1))
    return animals


def history_chance(counts, first, survival, transience, detection):
    """Sum over the last period in which the animal was alive.

    ``survival[t]`` leads from period t, and ``detection[t]`` is that of period t.
    """
    last = max(t for t, count in enumerate(counts) if count)
    total, path = 0.0, 1.0
    for t in range(first, len(counts)):
        if t > first:
            path *= survival[t - 1] * (detection[t] if counts[t] else 1 - detection[t])
        if t >= last:
            total += path * (1 - survival[t] if t < len(counts) - 1 else 1)
    return (1 - transience) * total + transience * (last == first)


def log_chances(rates, animals):
    """By animal, for rates (φ, p, τ₁, τ₂, …), or (φ, p, τ) if τ is constant."""
    n_periods = len(animals[0][0])
    survival, detection = [rates[0]] * n_periods, [rates[1]] * n_periods
    logs = []
    for counts, first, unknown in animals:
        tau = rates[min(2 + first, len(rates) - 1)] if unknown else 0
        logs.append(math.log(history_chance(counts, first, survival, tau, detection)))
    return np.array(logs)


def fit(animals, n_rates):
    """Return the rates, and the maximum of the log-likelihood."""
    found = minimize(
        lambda logits: -log_chances(expit(logits).tolist(), animals).sum(),
        np.zeros(n_rates),
    )
    return expit(found.x), -found.fun


def jackknife_weights(t, order):
    """Burnham and Overton's (1979) formulas: the weights of f₁, f₂, …, fₜ."""
    pairs, triples = t * (t - 1), t * (t - 1) * (t - 2)
    if order == 1:
        extra = [(t - 1) / t]
    elif order == 2:
        extra = [(2 * t - 3) / t, -((t - 2) ** 2) / pairs]
    else:
        extra = [
            (3 * t - 6) / t,
            -(3 * t**2 - 15 * t + 19) / pairs,
            (t - 3) ** 3 / triples,
        ]
    return 1 + np.array(extra + [0] * (t - order))


def terms(rates, animals, period, weights=None):
    """Each animal's part of a period's estimate; without weights, Jolly–Seber's."""
    tau = rates[min(2 + period, len(rates) - 1)]
    parts = np.zeros(len(animals))
    for i, (counts, first, unknown) in enumerate(animals):
        if counts[period]:
            each = 1 / rates[1] if weights is None else weights[counts[period] - 1]
            parts[i] = each * (1 - tau if unknown and first == period else 1)
    return parts


def influences(rates, animals):
    """The derivative of the fitted rates with respect to each animal's weight."""

    def scores(point):
        return finite_differences(lambda r: log_chances(r.tolist(), animals), point)

    hessian = finite_differences(lambda r: scores(r).sum(axis=0), rates, 1e-4)
    return scores(rates) @ np.linalg.inv(-hessian)


def size(rates, influence, animals, period, weights=None, counted=1):
    """An estimate and its standard error. ``counted`` masks the animals of a site."""
    own = counted * terms(rates, animals, period, weights)
    slopes = finite_differences(
        lambda r: np.sum(counted * terms(r, animals, period, weights)), rates
    )
    variance = np.sum((own + influence @ slopes) ** 2) - own.sum()
    return own.sum(), math.sqrt(variance)
