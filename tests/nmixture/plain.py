"""A slow, plain N-mixture likelihood, to check the fast one against."""

import numpy as np
from scipy import stats
from scipy.special import expit, log_expit, logsumexp

MIXTURES = ["poisson", "negative_binomial", "zero_inflated_poisson"]


def log_prior(animals, mean, mixture, shape):
    if mixture == "negative_binomial":
        size = np.exp(shape)
        return stats.nbinom.logpmf(animals, size, size / (size + mean))
    poisson = stats.poisson.logpmf(animals, mean)
    if mixture == "poisson":
        return poisson
    extra = np.where(animals == 0, log_expit(shape), -np.inf)
    return np.logaddexp(log_expit(-shape) + poisson, extra)


def joint(counts, mean, chance, mixture, shape, most):
    """ln Pr(N, counts) for N = 0 to ``most``, as (sites, N)."""
    animals = np.arange(most + 1)
    table = log_prior(animals, mean[:, None], mixture, shape)
    for y, p in zip(counts.T, chance.T, strict=True):
        made = ~np.isnan(y)
        table[made] += stats.binom.logpmf(y[made, None], animals, p[made, None])
    return table


def log_likelihood(*arguments):
    return logsumexp(joint(*arguments), axis=1).sum()


def posterior(*arguments):
    """The mean and variance of each site's N."""
    table = joint(*arguments)
    shares = np.exp(table - logsumexp(table, axis=1, keepdims=True))
    animals = np.arange(table.shape[1])
    mean = shares @ animals
    return mean, (shares * (animals - mean[:, None]) ** 2).sum(axis=1)


def rates(coef, X):
    """λ, p and the shape, for the true formulas of ``make_counts``."""
    mean = np.exp(coef[0] + coef[1] * X["forest"] + coef[2] * X["elev"]).to_numpy()
    chance = expit(coef[3] + coef[4] * X.filter(like="date.").to_numpy())
    return mean, chance, coef[-1]
