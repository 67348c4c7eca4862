"""Simulated counts."""

import numpy as np

from .._data.arrays import Array
from .._fit.rates import Predictor, Rates
from ._likelihood import CountLikelihood

LARGEST_MEAN = 1e15  # NumPy's Poisson takes little more


def draw_counts(
    model: CountLikelihood,
    rates: Rates,
    sites: Predictor,
    visits: Predictor,
    used: Array,
    rng: np.random.Generator,
) -> Array:
    """Draw each site's N, and count it on the visits that are ``used``."""
    animals = draw_animals(model, rates, sites, rng)
    return count_animals(animals[:, None], rates[visits], used, rng)


def draw_animals(
    model: CountLikelihood, rates: Rates, sites: Predictor, rng: np.random.Generator
) -> Array:
    """Draw each site's N from the mixture."""
    mean: Array = np.fmax(rates[sites], 0)  # 0 where a covariate is missing
    if (size := model.size_parameter(rates)) is not None:
        mean = mean * rng.gamma(size[0], 1 / size[0], len(mean))
    if model.mixture == "zero_inflated_poisson":
        mean = mean * (rng.random(len(mean)) < model.suitable(rates))
    return rng.poisson(np.minimum(mean, LARGEST_MEAN))


def count_animals(
    animals: Array, detection: Array, used: Array, rng: np.random.Generator
) -> Array:
    """Count on the visits that are ``used``, with NaN for the rest."""
    return np.where(used, rng.binomial(animals, np.where(used, detection, 0)), np.nan)
