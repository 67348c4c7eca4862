"""The model by brute force: a sum over when each animal entered and left."""

import itertools

import numpy as np
from scipy.special import gammaln


def chance(history, survival, detection, entry):
    """The chance of one history. ``survival`` is over whole intervals."""
    k, total = len(history), 0.0
    caught = np.flatnonzero(history)
    lost = min(history) < 0
    for first in range(caught[0] + 1 if len(caught) else k):
        for last in range(caught[-1] if len(caught) else first, k):
            term = entry[first] * np.prod(survival[first:last])
            for i in range(first, last + 1):
                term *= detection[i] if history[i] else 1 - detection[i]
            total += term if lost or last == k - 1 else term * (1 - survival[last])
            if lost:
                break
    return total


def full(y, size, *rates):
    """One group's log-likelihood, with MARK's constant."""
    y = np.nan_to_num(np.asarray(y, dtype=float))
    unseen = size - len(y)
    new = np.bincount(np.argmax(y != 0, axis=1))
    histories, counts = np.unique(y, axis=0, return_counts=True)
    return (
        gammaln(size + 1)
        - gammaln(unseen + 1)
        - gammaln(new + 1).sum()
        + unseen * np.log(chance(np.zeros(y.shape[1]), *rates))
        + counts @ np.log([chance(history, *rates) for history in histories])
    )


def seen(*rates):
    return 1 - chance(np.zeros(len(rates[1])), *rates)


def all_histories(k):
    """Every history with a capture."""
    return np.array(list(itertools.product([0, 1], repeat=k)))[1:]
