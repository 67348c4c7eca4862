"""Which occasions each rate applies to, where some were not surveyed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.arrays import Array
from .._fit.confounding import determined
from .._fit.links import NEVER
from .._formula import Linear


@dataclass(frozen=True)
class Schedule:
    """Where one rate applies, in arrays of shape (groups, occasions).

    Attributes
    ----------
    active
        Elsewhere the rate is zero.
    source
        The column of the formula's grid that each cell takes, or -1 for a predictor
        of 0.
    """

    active: Array
    source: Array

    def place(self, raw: Linear, groups: Array, *, tied: bool = False) -> Linear:
        """Lay out a formula's rows, which are in ``groups``, as (occasions, rows).

        Where the sources are ``tied``, a fixed cell keeps its own.
        """
        active, source = self.active[groups].T, self.source[groups].T
        if tied and raw.known is not None:
            source = np.where(raw.known.T, own_columns(raw.known).T, source)
        cells, free = raw[np.arange(len(groups)), source], active & (source >= 0)
        cells.matrix[~free] = 0
        offset = np.where(free, cells.offset, np.where(active, 0.0, NEVER))
        known = None if cells.known is None else cells.known & free
        random = None if cells.random is None else cells.random * free[..., None]
        return Linear(cells.matrix, offset, cells.missing & free, known, random)

    @cached_property
    def free(self) -> Array:
        """The cells that take a column."""
        return self.active & (self.source >= 0)

    def used(self, width: int) -> Array:
        """Mark the cells of the formula's grid that are taken."""
        used, free = np.zeros((len(self.active), width), dtype=bool), self.free
        used[free.nonzero()[0], self.source[free]] = True
        return used

    @property
    def uniform(self) -> bool:
        """Whether all groups are alike."""
        return all((part == part[0]).all() for part in (self.active, self.source))


def entry_at_surveys(surveyed: Array) -> Schedule:
    """Give each survey a share, against that of the study's first."""
    start = surveyed.any(axis=0).argmax()
    own = own_columns(surveyed)
    return Schedule(surveyed, np.where(own > start, own - 1, -1))


def open_gaps(entry: Schedule, raw: Linear, groups: Array) -> Schedule:
    """Give a share also to each missed occasion for which the formula can tell one.

    Where it cannot, as when every interval has a coefficient of its own, the
    arrivals count towards the next survey, as if the occasion were not there.
    """
    if entry.active.all():
        return entry
    surveyed, own = entry.active, own_columns(entry.active)
    surveys = np.flatnonzero(np.any(surveyed, axis=0))
    within = (own >= surveys[0]) & (own <= surveys[-1])
    if not (within & ~surveyed).any():
        return entry
    placed = Schedule(within, entry.source).place(raw, groups)
    matrix, first = free_matrix(placed).swapaxes(0, 1), np.argmax(surveyed, axis=1)
    # Shares depend only on the differences between the logits of one kind.
    matrix = matrix - matrix[np.arange(len(groups)), first[groups], None]
    known = None if placed.known is None else placed.known.T
    differences = Linear(matrix, placed.offset.T, placed.missing.T, known)
    active = surveyed | within & determined_by_group(differences, surveyed, groups)
    start = np.where(active[:, surveys[0]], surveys[0], first)[:, None]
    return Schedule(active & (own >= start), np.where(own > start, own - 1, -1))


def survival_between(entry: Schedule) -> Schedule:
    """Apply survival from the first occasion with an entry share to the last."""
    begun = entry.active.cumsum(axis=1)
    active = (begun > 0) & (begun < begun[:, -1:])
    return Schedule(active, np.where(active, own_columns(active), -1))


def free_matrix(raw: Linear) -> Array:
    """Return a formula's columns, with zeros in the fixed cells."""
    return raw.matrix if raw.known is None else raw.matrix * ~raw.known[..., None]


def determined_by_group(raw: Linear, known: Array, groups: Array) -> Array:
    """Apply `determined` by group: it must hold for each of the group's kinds."""
    told = determined(free_matrix(raw), known[groups]) & ~raw.missing
    return throughout(told, groups)


def throughout(mask: Array, groups: Array) -> Array:
    """Reduce (kinds, occasions) to where a mask holds for all of a group's kinds."""
    if (groups[1:] != groups[:-1]).all():
        return mask
    return np.logical_and.reduceat(mask, np.flatnonzero(np.diff(groups, prepend=-1)))


def own_columns(cells: Array) -> Array:
    """Return the source of a schedule in which each cell takes its own column."""
    return np.arange(cells.shape[1])[None].repeat(len(cells), axis=0)
