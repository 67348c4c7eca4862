"""The status of each animal, and its history pooled to caught or not in a period."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._capture.histories import Histories
from .._capture.periods import RobustStudy, any_later
from .._data.arrays import Array, distinct, nonzero_cells

STATUSES = ("resident", "unknown")
BUILTINS = ("time", "trend", "status")
# Below this many products, a sparse matrix costs more to set up than it saves.
_DENSE = 100_000


def read_histories(X: Any, y: Any, sample_weight: Any, groups: Any) -> Histories:
    """Check histories, in which every animal must have been released."""
    reason = "The jackknife needs a population that is closed within each period"
    return Histories.read(X, y, sample_weight, groups).all_released(reason)


@dataclass(frozen=True)
class Animals:
    """Classified animals: those of the study, or of a draw.

    Attributes
    ----------
    rows
        The row of the study whose covariates and group each has.
    captures
        (animals, visits) of 0 and 1.
    frequency
        (animals, periods): on how many visits it was caught.
    first
        The period of its first capture.
    unknown
        Whether that period left its status unknown.
    """

    rows: Array
    weights: Array
    captures: Array
    frequency: Array
    first: Array
    unknown: Array


def study_animals(study: RobustStudy) -> Animals:
    """Return the study's own animals."""
    h = study.histories
    return study.by_period.remember(
        "animals",
        lambda: classify(study, np.arange(len(h.weights)), h.weights, h.captures),
    )


def classify(
    study: RobustStudy, rows: Array, weights: Array, captures: Array
) -> Animals:
    """Give each animal the status that its first period alone shows."""
    animal, visit = nonzero_cells(captures)
    n_periods = len(study.periods)
    period = np.repeat(np.arange(n_periods), study.secondaries)[visit]
    frequency = np.bincount(animal * n_periods + period, None, len(rows) * n_periods)
    frequency = frequency.reshape(len(rows), n_periods).astype(np.int16)
    # Captures come sorted by animal, then visit.
    earliest = np.searchsorted(animal, np.arange(len(rows)))
    first = period[earliest]
    latest = earliest + frequency[np.arange(len(rows)), first] - 1
    stay = study.times[visit[latest]] - study.times[visit[earliest]]
    too_short = stay < (study.min_residence or 0) * (1 - 1e-9)
    unknown = (latest == earliest) | too_short
    return Animals(rows, weights, captures, frequency, first, unknown)


@dataclass(frozen=True)
class Tallies:
    """All that the likelihood needs, as numbers of animals by (row, interval).

    Attributes
    ----------
    caught, missed
        Known to be alive at the end of the interval, and caught there or not.
    returned, vanished
        Unknowns marked at its start, that were seen again or never.
    last
        Known residents seen for the last time at its start.
    """

    caught: Array
    missed: Array
    returned: Array
    vanished: Array
    last: Array

    @classmethod
    def of(cls, caught: Array, unknown: Array) -> Self:
        """Tally each pooled history by itself."""
        interval = np.arange(caught.shape[1] - 1)
        first = caught.argmax(axis=1)[:, None]
        last = len(interval) - caught[:, ::-1].argmax(axis=1)[:, None]
        alive = (first <= interval) & (interval < last)
        marked = (interval == first) & unknown[:, None]
        final = interval == last
        again = caught[:, 1:]
        return cls(
            alive & again,
            alive & ~again,
            marked & ~final,
            marked & final,
            final & ~marked,
        )

    def __getitem__(self, rows: Any) -> "Tallies":
        return Tallies(*[cells[rows] for cells in vars(self).values()])

    def summed(self, into: Array, n_sums: int, weights: Array) -> "Tallies":
        """Add up the tallies of single histories."""
        sums = []
        for mask in vars(self).values():
            row, interval = nonzero_cells(mask)
            cells, size = into[row] * mask.shape[1] + interval, n_sums * mask.shape[1]
            sums.append(np.bincount(cells, weights[row], size).reshape(n_sums, -1))
        return Tallies(*sums)


@dataclass(frozen=True)
class Pooled:
    """The distinct pooled histories of the animals in the likelihood.

    Animals of one *kind* have the same rates, and were sought in the same periods.

    Attributes
    ----------
    history
        The history of each animal, or -1 if it is left out.
    kind, weights, first, unknown, each
        By history: its kind, number of animals, first period, status and tallies.
    rows, worked, tallies
        By kind: a row of the study that is of it, the periods worked, and the sums.
    """

    history: Array
    kind: Array
    weights: Array
    first: Array
    unknown: Array
    each: Tallies
    rows: Array
    worked: Array
    tallies: Tallies

    @classmethod
    def of(
        cls,
        study: RobustStudy,
        animals: Animals,
        codes_by_rate: list[Array],
        complete: Array,
    ) -> Self:
        """Collapse animals. The last two arguments are by row of the study."""
        kept = np.flatnonzero(complete[animals.rows] & (animals.weights > 0))
        if not len(kept):
            raise ValueError(
                "No animal has all the covariates that the formulas use. Fill them "
                "in, or leave the incomplete columns out of the formulas."
            )
        rows, unknown = animals.rows[kept], animals.unknown[kept]
        group = study.groups.codes[rows]
        schedule, _ = distinct(len(study.worked), bit_keys(study.worked))
        kind, example = distinct(
            len(rows), [schedule[group], *(p[rows] for p in codes_by_rate)]
        )
        caught = animals.frequency[kept] > 0
        codes, one = distinct(len(rows), [2 * kind + unknown, *bit_keys(caught)])
        history = np.full(len(animals.rows), -1)
        history[kept] = codes
        weights = np.bincount(codes, animals.weights[kept])
        each = Tallies.of(caught[one], unknown[one])
        return cls(
            history,
            kind[one],
            weights,
            animals.first[kept[one]],
            unknown[one],
            each,
            rows[example],
            study.worked[group[example]],
            each.summed(kind[one], len(example), weights),
        )

    @cached_property
    def followed(self) -> Array:
        """Whether a later period was worked, by (kind, period)."""
        return any_later(self.worked)

    @cached_property
    def marked(self) -> Array:
        """The number of first captures, by (status, kind, period)."""
        shape = 2, *self.worked.shape
        cells = np.ravel_multi_index((self.unknown, self.kind, self.first), shape)
        return np.bincount(cells, self.weights, math.prod(shape)).reshape(shape)

    def exposed(self, rate: str) -> Array:
        """Count the marked animals that a rate could apply to, by (kind, period)."""
        if rate == "transience":
            return self.marked[1] * self.followed
        new = self.marked[0] + self.marked[1]
        if rate == "survival":
            return new.cumsum(axis=1) * self.followed
        return (new.cumsum(axis=1) - new) * self.worked


def bit_keys(mask: Array) -> list[Array]:
    """Pack each row of a mask into whole numbers, as keys for `distinct`."""
    parts = (mask[:, start : start + 62] for start in range(0, mask.shape[1], 62))
    return [part @ (1 << np.arange(part.shape[1], dtype=np.int64)) for part in parts]


def weighted_sums(
    into: Array, n_sums: int, weights: Array, rows: Array, matrix: Array
) -> Array:
    """Add ``weights[i] * matrix[rows[i]]`` to the sum ``into[i]``, for every i."""
    shape = (n_sums, len(matrix))
    flat = matrix.reshape(len(matrix), math.prod(matrix.shape[1:]))
    if n_sums * matrix.size < _DENSE and flat.size and np.isfinite(flat).all():
        table = np.bincount(into * shape[1] + rows, weights, shape[0] * shape[1])
        sums = table.reshape(shape) @ flat
    else:
        sums = sparse.csr_array((weights, (into, rows)), shape=shape) @ flat
    return sums.reshape(n_sums, *matrix.shape[1:])
