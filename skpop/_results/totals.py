"""Totals over sites or groups, whole or by the levels of some columns."""

from dataclasses import replace

import numpy as np

from .._data.arrays import Array, averaging, sum_matrix
from .._data.groups import Groups
from .._data.labels import Labels
from .._data.messages import listing
from .._data.table import Table
from .quantity import Quantity, Request

#: The quantities that take ``by``.
TOTALS = ("total", "mean_abundance")


def levels_of(by: tuple[str, ...], table: Table, units: Array, n_units: int) -> Groups:
    """Give each unit its level of ``by``; -1 if it has no row in ``table``.

    ``units`` has the site or group of each row.
    """
    found = Groups.from_table(table, list(by), "by")
    codes = np.full(n_units, -1)
    codes[units] = found.codes
    if (codes[units] != found.codes).any():
        raise ValueError(
            "A size is estimated for a whole group, so by needs columns that are the "
            f"same throughout each group, but {listing(by)} differs within one. Fit "
            "with that column among groups."
        )
    return Groups(found.labels, codes)


def add_up(
    parts: Quantity,
    levels: Groups,
    source: str | None = None,
    *,
    inner: Labels | None = None,
    included: Array | None = None,
    mean: bool = False,
) -> Quantity:
    """Sum, or average, the units of a quantity within their ``levels``.

    Its cells are units by ``inner``, such as periods, of which only the ``included``
    ones count. ``source`` is its name, if it is a realised quantity.
    """
    if inner is None and included is None:
        return parts.summed(
            levels.means if mean else levels.sums, levels.labels, source
        )
    inner = inner or Labels()
    into = levels.codes[:, None] * len(inner) + np.arange(len(inner))
    counted = (levels.codes >= 0)[:, None] & (True if included is None else included)
    matrix = sum_matrix(np.where(counted, into, -1).ravel(), len(levels) * len(inner))
    matrix = averaging(matrix) if mean else matrix
    return parts.summed(matrix, levels.labels * inner, source)


def group_total(
    parts: Quantity, source: str, groups: Groups, fitted: Table, request: Request
) -> Quantity:
    """Sum a realised size over all groups, or over those that ``X`` has rows of."""
    return add_up(parts, group_levels(groups, fitted, request), source)


def group_levels(groups: Groups, fitted: Table, request: Request) -> Groups:
    """Apply `levels_of` to groups, given the table that ``groups`` has codes for."""
    if request.X is not None:
        return levels_of(request.by, request.X, groups.locate(request.X), len(groups))
    if not request.by:
        return replace(groups, labels=Labels(), codes=np.zeros(len(groups), np.intp))
    return levels_of(request.by, fitted, groups.codes, len(groups))
