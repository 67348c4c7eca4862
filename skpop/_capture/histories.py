"""Checked capture histories."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._data import limits
from .._data.arrays import Array
from .._data.groups import Groups
from .._data.inputs import (
    check_no_totals,
    read_numbers,
    read_pair,
    read_weights,
    refuse_cells,
)
from .._data.labels import Labels
from .._data.messages import show
from .._data.storage import Record
from .._data.table import Table
from .missing import advice

_NOUNS = ("row", "occasion")
NOT_SURVEYED = -2
_CELLS_PER_BLOCK = 2_000_000


@dataclass(frozen=True, eq=False)
class Histories(Record, tag="capture.histories"):
    """One row per animal, or per ``weights`` animals that are alike.

    Attributes
    ----------
    captures
        (rows, occasions) of int8: 1 caught, -1 caught and not released, else 0.
    surveyed
        (groups, occasions): whether the group was surveyed.
    occasions
        The labels of y's columns, in as many levels as y had.
    """

    table: Table
    groups: Groups
    weights: Array
    captures: Array
    surveyed: Array
    occasions: Labels

    @classmethod
    def read(cls, X: Any, y: Any, sample_weight: Any, groups: Any) -> Self:
        """Check what the user passed."""
        table, frame = read_pair(X, y)
        rows = table.rows
        if frame.shape[1] == 1:
            cells = from_text(frame.iloc[:, 0], rows)
            occasions = Labels.of(None, np.arange(1, cells.shape[1] + 1))
        else:
            cells = _from_table(frame, table)
            occasions = Labels.from_index(frame.columns)
        advise = partial(advice, table, user="groups and the formulas")
        grouping = Groups.from_table(table, groups, advise=advise)
        surveyed = np.ones((len(grouping), cells.shape[1]), dtype=bool)
        if cells.min(initial=0) == NOT_SURVEYED:
            surveyed = _surveyed(cells == NOT_SURVEYED, grouping, rows, occasions)
            cells[cells == NOT_SURVEYED] = 0
        _check_histories(cells, rows)
        weights = read_weights(sample_weight, rows)
        return cls(table, grouping, weights, cells, surveyed, occasions)

    def all_released(self, reason: str) -> Self:
        """Refuse losses on capture, for a model that has a ``reason`` to."""
        if self.captures.min() < 0:
            lost = self.captures.min(axis=1) < 0
            raise ValueError(
                f"{reason}, so y holds only 0, 1 and NaN, but there is a loss on "
                f"capture (-1) in {self.table.rows.describe(lost)}. Write 1 for those "
                "captures, as in y.abs(). The losses then count as ordinary deaths, "
                "which matters little if they are few."
            )
        return self


def check_size(n_rows: int, n_occasions: int) -> None:
    """Refuse a table of histories that is past the limits."""
    limits.OCCASIONS.check(n_occasions, "y", "Put animals in rows, or pool occasions.")
    limits.TABLE_CELLS.check(n_rows * n_occasions, "y", "Use frequencies.")


def _from_table(frame: pd.DataFrame, table: Table) -> Array:
    rule = "A capture history holds 1 (caught), 0 (not caught) and -1 (not released)"
    fix = (
        "Write 1 for a capture, however often or in whatever state, -1 for a loss on "
        "capture, and NaN only where the row's group was not surveyed."
    )
    cells = np.empty(frame.shape, dtype=np.int8)
    step = max(1, _CELLS_PER_BLOCK // max(1, frame.shape[1]))
    for start in range(0, len(frame), step):
        block = slice(start, start + step)
        part = frame if step >= len(frame) else frame.iloc[block]
        labels = table.rows.take(block)
        if (numbers := part.to_numpy()).dtype.kind not in "biuf":
            numbers = read_numbers(part, labels, rule, fix, _NOUNS)
        own = (numbers == 1).view(np.int8)
        if np.count_nonzero(bad := own != numbers):
            lost, absent = numbers == -1, numbers != numbers
            own[lost], own[absent] = -1, NOT_SURVEYED
            bad &= ~(lost | absent)
            if bad.any():  # totals need other advice
                whole = read_numbers(frame, table.rows, rule, fix, _NOUNS)
                check_no_totals(table, frame, whole)
            refuse_cells(bad, part, labels, rule, fix, _NOUNS)
        cells[block] = own
    return cells


def from_text(series: pd.Series, rows: Labels) -> Array:
    """Read strings such as "0110", with "." where the group was not surveyed."""
    if series.isna().any():
        raise ValueError(
            "Every row needs a capture history, but it is missing in "
            f"{rows.describe(series.isna().to_numpy())}. Fill it in, and drop only "
            "rows that are not animals: each one left out lowers the estimate."
        )
    if infer_dtype(series.astype(object)) != "string":
        numbers = np.array([not isinstance(value, str) for value in series])
        raise ValueError(
            'Capture histories must be text such as "0110", or one column per '
            f"occasion, but y holds numbers in {rows.describe(numbers)}, such as "
            f"{show(series[numbers].iloc[0])}. Read as integers, they lose their "
            "leading zeros. Read the file with skpop.io.read_table, or with dtype=str."
        )
    codes, distinct = pd.factorize(series)
    texts = [text.strip() for text in distinct]
    lengths = np.array([len(text) for text in texts])[codes]
    usual = int(np.bincount(lengths).argmax())
    if (lengths != usual).any():
        raise ValueError(
            f"Capture histories must all have the same length, and most have {usual} "
            f"occasions, but not {rows.describe(lengths != usual)}, the first of which "
            f"is {show(series[lengths != usual].iloc[0])}. Check for lost leading "
            "zeros."
        )
    check_size(len(series), usual)
    letters = np.frombuffer("".join(texts).encode("ascii", "replace"), dtype=np.uint8)
    letters = letters.reshape(len(texts), usual)
    bad = ~np.all(np.isin(letters, list(b"01.")), axis=1)[codes]
    if bad.any():
        raise ValueError(
            'A capture history is made of 0, 1 and "." (not surveyed), but not in '
            f"{rows.describe(bad)}, the first of which is {show(series[bad].iloc[0])}. "
            "Write 1 for any other code of a capture. For a loss on capture, give y "
            "one column per occasion and write -1."
        )
    cells = np.where(letters == ord("."), NOT_SURVEYED, letters == ord("1"))
    return cells.astype(np.int8)[codes]


def _surveyed(absent: Array, groups: Groups, rows: Labels, occasions: Labels) -> Array:
    first = groups.first_rows()
    differs = absent != absent[first][groups.codes]
    if differs.any():
        i, j = map(int, np.unravel_index(np.argmax(differs), differs.shape))
        pair = [i, int(first[groups.codes[i]])]
        with_nan, without = pair if absent[i, j] else pair[::-1]
        group = f" of group {show(groups.labels.label(groups.codes[i]))}"
        raise ValueError(
            "NaN means that a whole group was not surveyed, but on occasion "
            f"{show(occasions.label(j))} row {show(rows.label(with_nan))}"
            f"{group if groups.names else ''} has NaN and row "
            f"{show(rows.label(without))} does not. If they are from sites surveyed "
            "on different occasions, name the column of sites in groups. If both "
            "could have been caught then, write 0 for the one that was not."
        )
    return ~absent[first]


def _check_histories(cells: Array, rows: Labels) -> None:
    caught = cells != 0
    never = ~caught.any(axis=1)
    if never.any():
        raise ValueError(
            "Each row is an animal that was caught at least once, but the history is "
            f"all zeros in {rows.describe(never)}. Drop those rows: the model "
            "estimates the animals never seen."
        )
    if cells.min(initial=0) == 0:
        return
    lost = np.flatnonzero(cells.min(axis=1) < 0)
    last = cells.shape[1] - 1 - caught[lost, ::-1].argmax(axis=1)
    revived = lost[cells[lost].argmin(axis=1) < last]
    if len(revived):
        raise ValueError(
            "-1 marks a loss on capture, so it must be an animal's last capture, but "
            f"there is a capture after the loss in {rows.describe(revived)}. Write 1 "
            "where the animal was released."
        )
