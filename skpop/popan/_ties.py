"""Ties: where detection at an end of the study takes another occasion's value.

Recaptures measure detection only after a group's first capture. At its last capture
they measure only the product of survival and detection. Masks are (groups, occasions).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data.arrays import Array
from .._fit.confounding import determined
from .._formula import Linear
from ._schedule import Schedule, determined_by_group, free_matrix, own_columns

# A formula's predictor on (kinds, occasions or intervals), and each kind's group.
Cells = tuple[Linear, Array]
# Learns the detection formula from the cells of a mask.
Learner = Callable[[Array], Cells]


@dataclass(frozen=True)
class Ends:
    """Each group's surveys and captures, and which ends of the study may be tied.

    Detection that is ``fixed`` is not tied, and no tie takes its value.
    """

    surveyed: Array
    caught: Array
    fixed: Array
    first: bool
    last: bool

    @cached_property
    def opening(self) -> Array:
        """The occasions up to each group's first capture, if that end may be tied."""
        return self.first & (np.cumsum(self.caught, axis=1) == self.caught)

    @cached_property
    def closing(self) -> Array:
        """The occasions from each group's last capture, if that end may be tied."""
        so_far = np.cumsum(self.caught, axis=1)
        return self.last & (so_far == so_far[:, -1:])

    @property
    def inside(self) -> Array:
        """The occasions that lie within the tied ends of the study as a whole."""
        whole = replace(self, caught=np.any(self.caught, axis=0, keepdims=True))
        return ~whole.opening & ~whole.closing


def where_unknown(
    ends: Ends, learn: Learner, others: tuple[Cells, Cells] | None
) -> Schedule:
    """Tie just the detection that the formulas do not carry over from other cells.

    ``others`` are the entry and survival formulas, which may tell detection too.
    Without them the user asked for the ties, so the study's own ends always get one.
    """
    own, fallback = own_columns(ends.surveyed), _to_next_survey(ends)
    opening, closing = ends.opening, ends.closing
    if others is not None and ends.first:
        opening = opening & ~_told_by_entry(ends, *others[0])
    if others is not None and ends.last:
        closing = closing & ~_told_by_survival(ends, *others[1])
    measured = ends.surveyed & ~opening & ~closing & ~ends.fixed
    raw, groups = learn(measured | fallback.used(own.shape[1]))
    known = measured
    if (~measured & ~np.all(raw.missing, axis=0)).any():
        known = measured | determined_by_group(raw, measured, groups) & ~ends.fixed
    if others is None:
        known = known & ends.inside
    # An occasion looks the same way in every group, so that groups which the formula
    # makes alike stay alike. It may take a value that another group measures.
    width = own.shape[1]
    later = np.minimum.accumulate(np.where(known, own, width)[:, ::-1], axis=1)[:, ::-1]
    earlier = np.maximum.accumulate(np.where(known, own, -1), axis=1)
    looks_ahead = np.any(opening & ends.surveyed & ~known, axis=0) & (later < width)
    source = np.where(looks_ahead, later, earlier)
    unsettled = (source < 0) | ends.fixed
    return Schedule(ends.surveyed, np.where(unsettled, fallback.source, source))


def by_group(ends: Ends, learn: Learner) -> Schedule:
    """Tie each group by itself, which is the rule of models stored without another."""
    tied, own = _to_next_survey(ends), own_columns(ends.surveyed)
    used = tied.used(own.shape[1])
    raw, groups = learn(used)
    catches = np.flatnonzero(np.any(ends.caught, axis=0))
    inside = (own > catches[0]) & (own < catches[-1]) & (tied.source != own)
    if not inside.any():
        return tied
    free = inside & determined_by_group(raw, used, groups)
    return Schedule(tied.active, np.where(free, own, tied.source))


def _to_next_survey(ends: Ends) -> Schedule:
    """Tie each group's detection at either end to that of its next survey inwards.

    The ends are the first and last occasions with a capture, and any empty ones
    beyond: tying to an occasion that can have no recapture would settle nothing.
    """
    source, free = own_columns(ends.surveyed), ends.surveyed & ~ends.fixed
    for row, made, found in zip(source, free, ends.caught, strict=True):
        surveys, catches = np.flatnonzero(made), np.flatnonzero(found)
        if ends.first and len(inner := surveys[surveys > catches[0]]):
            row[: inner[0]] = inner[0]
        if ends.last and len(inner := surveys[surveys < catches[-1]]):
            row[inner[-1] :] = row[inner[-1]]
    return Schedule(ends.surveyed, np.where(ends.fixed, own_columns(free), source))


def _told_by_entry(ends: Ends, raw: Linear, groups: Array) -> Array:
    """Mark a first capture whose next arrivals follow from the group's later ones.

    The number present at the next survey, less those arrivals, then gives the number
    present at the first capture, and so its detection.
    """
    told = np.zeros_like(ends.surveyed)
    for group, after in enumerate(ends.surveyed & ~ends.opening):
        surveys, start = np.flatnonzero(after), ends.caught[group].argmax()
        if not len(surveys):
            continue
        cells = raw[groups == group][:, start : surveys[-1]]
        fixed = np.zeros_like(cells.missing) if cells.known is None else cells.known
        measured = after[start + 1 : surveys[-1] + 1] & ~cells.missing & ~fixed
        n_wanted = surveys[0] - start
        measured[:, :n_wanted] = False
        # Only ratios of arrivals are measured, so the last interval is the baseline.
        ratios = free_matrix(cells) - free_matrix(cells)[:, -1:]
        follows = determined(ratios, measured) & ~cells.missing & (len(surveys) > 1)
        told[group, start] = (follows | fixed)[:, :n_wanted].all()
    return told


def _told_by_survival(ends: Ends, raw: Linear, groups: Array) -> Array:
    """Mark the closing surveys up to which survival follows from earlier intervals."""
    begun = np.cumsum(ends.caught, axis=1) > 0
    followed = np.cumsum((ends.surveyed & ~ends.closing)[:, ::-1], axis=1)[:, ::-1] > 0
    measured = begun[:, :-1] & followed[:, 1:]
    known = determined_by_group(raw, measured, groups) | ~begun[:, :-1]
    told = np.zeros_like(begun)
    told[:, 1:] = np.logical_and.accumulate(known, axis=1)
    return told
