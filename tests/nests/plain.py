"""The likelihood of nest abundance, written plainly in NumPy to check the fast one.

It shares no code with skpop. A rate is a function of (x, stage, age, day), where x
holds the covariates, and the arguments broadcast against one another.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import expit, gammaln, ndtr


def gaussian(mean, sd):
    return lambda day: ndtr((day + 0.5 - mean) / sd) - ndtr((day - 0.5 - mean) / sd)


def raised_cosine(mean, sd):
    def cumulative(day):
        u = np.clip((day - mean) / sd * np.sqrt(1 / 3 - 2 / np.pi**2), -1, 1)
        return (1 + u + np.sin(np.pi * u) / np.pi) / 2

    return lambda day: cumulative(day + 0.5) - cumulative(day - 0.5)


@dataclass
class Plot:
    """The rules of one plot. Nests lie along the last axis."""

    lengths: list
    searches: list
    survival: Callable
    detection: Callable
    starts: Callable

    @property
    def length(self):
        return sum(self.lengths)

    def rate(self, rate, x, start, age):
        return rate(
            x, np.searchsorted(np.cumsum(self.lengths), age, "right"), age, start + age
        )

    def alive(self, x, start, age):
        """S(age), for nests started on some days."""
        shape = np.broadcast_shapes(start.shape, *map(np.shape, x.values()))
        ages = np.arange(self.length).reshape(-1, *[1] * len(shape))
        daily = self.rate(self.survival, x, start, ages) * np.ones(ages.shape)
        curve = np.concatenate([np.ones_like(daily[:1]), np.cumprod(daily, axis=0)])
        age = np.clip(age, 0, self.length)
        age = age.reshape(-1, *[1] * (len(shape) - 1), age.shape[-1])
        return np.take_along_axis(curve, age, axis=0)

    def first_found(self, x, start):
        """Pr(first found at each search, if alive), with the searches as first axis."""
        missed, chances = 1.0, []
        for day in self.searches:
            age = day - start
            chance = self.rate(self.detection, x, start, age)
            chance = chance * ((age >= 0) & (age < self.length))
            chances.append(missed * chance)
            missed = missed * (1 - chance)
        return np.array(chances)

    def found(self, x):
        """1 − P₀, for each row of covariates."""
        x = {name: np.reshape(values, (-1, 1)) for name, values in x.items()}
        start = np.arange(self.searches[0] - self.length, self.searches[-1] + 1)
        alive = self.alive(x, start, np.array(self.searches)[:, None] - start)
        by_start = self.first_found(x, start).reshape(len(alive), -1, len(start))
        alive = alive.reshape(len(alive), -1, len(start))
        return (alive * by_start).sum(axis=0) @ self.starts(start)

    def records(self, x, y):
        """The probability of each nest's record. ``y`` is a dict of arrays."""
        start = y["found"] - y["age"]
        failed, hatched = y["fate"] == "failed", y["fate"] == "hatched"
        active = np.minimum(y["last_active"] - start, self.length - failed)
        active = np.where(hatched, self.length, active)
        checked = np.maximum(y["last_checked"] - start, active + 1)
        then, later = self.alive(x, start, np.array([active, checked]))
        search = np.searchsorted(self.searches, y["found"])
        finding = self.first_found(x, start)[search, np.arange(len(start))]
        return self.starts(start) * finding * (then - later * failed)


def unseen_term(seen, unseen, found):
    return gammaln(seen + unseen + 1) - gammaln(unseen + 1) + unseen * np.log1p(-found)


def arrays(frame):
    return {name: np.array(column.tolist()) for name, column in frame.items()}


class Teal:
    """Survival ~ stage + plot + cattle + robel, detection ~ stage + cattle + robel.

    The full likelihood, with Gaussian starts, a share of grazed nests on each plot
    that has both kinds, and a normal for robel. The first column of X is the plot.
    """

    def __init__(self, X, y, searches, lengths=(10, 24)):
        self.lengths, self.searches = lengths, list(searches.values())
        plots = [X.iloc[:, 0] == name for name in searches]
        self.x = [arrays(X.loc[rows, ["cattle", "robel"]]) for rows in plots]
        self.y = [arrays(y[rows]) for rows in plots]
        self.mixed = [len(set(x["cattle"])) > 1 for x in self.x]
        self.nodes, weights = np.polynomial.hermite_e.hermegauss(16)
        self.weights = weights / weights.sum()
        robel, start = X["robel"], y["found"] - y["age"]
        self.alone = -len(X) * (np.log(robel.std(ddof=0)) + 0.5)
        for x in self.x:
            counts = np.unique(x["cattle"], return_counts=True)[1]
            self.alone += counts @ np.log(counts / counts.sum())
        self.start = np.concatenate(
            [
                [0, 0, 0, 0, 0, 0, 0, start.mean(), np.log(start.std())],
                [robel.mean(), np.log(robel.std())],
                np.full(len(plots), 3.0),
                [np.log(0.3 * rows.sum()) for rows in plots],
                np.zeros(sum(self.mixed)),
            ]
        )

    def log_likelihood(self, theta):
        s, p, (mean, log_sd, middle, log_spread) = theta[:3], theta[3:7], theta[7:11]
        levels, unseen, grazed = np.split(theta[11:], len(self.x) * np.array([1, 2]))
        spread, grazed, total = np.exp(log_spread), iter(expit(grazed)), -self.alone

        def rate(level, b):
            return lambda x, stage, age, day: expit(
                level + b[0] * stage + b[1] * x["cattle"] + b[2] * x["robel"]
            )

        for g, (x, y) in enumerate(zip(self.x, self.y, strict=True)):
            plot = Plot(
                self.lengths,
                self.searches[g],
                rate(levels[g], s),
                rate(p[0], p[1:]),
                gaussian(mean, np.exp(log_sd)),
            )
            total += np.log(plot.records(x, y)).sum()
            total -= np.sum(log_spread + ((x["robel"] - middle) / spread) ** 2 / 2)
            shares = {x["cattle"][0]: 1.0}
            if self.mixed[g]:
                shares = {1: (share := next(grazed)), 0: 1 - share}
                total += np.log(np.where(x["cattle"], share, 1 - share)).sum()
            robel, found = middle + spread * self.nodes, 0
            for cattle, share in shares.items():
                chances = plot.found({"cattle": cattle, "robel": robel})
                found += share * self.weights @ chances
            total += unseen_term(len(y["age"]), np.exp(unseen[g]), found)
        return total

    def fit(self):
        """Return the maximum, and each plot's N there."""
        with np.errstate(all="ignore"):
            best = optimize.minimize(lambda t: -self.log_likelihood(t), self.start)
        unseen = np.exp(best.x[11 + len(self.x) :][: len(self.x)])
        return -best.fun, unseen + [len(y["age"]) for y in self.y]
