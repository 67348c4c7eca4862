"""Time: dates as days of the year, and the intervals between occasions."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataWarning
from .arrays import Array
from .column import DATE_TEXT, Column
from .messages import listing, show, warn
from .periods import Numbering

_NUMBERED = re.compile(r"(\D*)([0-9]{1,6})")


def year_origin(days: Array) -> float:
    """Return day 0 of the year of the earliest date, all in days since 1970.

    Subtracting it gives days of the year that run on past 365.
    """
    earliest = np.datetime64(int(np.floor(np.nanmin(days))), "D")
    january = earliest.astype("datetime64[Y]").astype("datetime64[D]")
    return float(january.astype(np.int64) - 1)


def label_times(labels: Array) -> Column | None:
    """Return occasion labels as numbers or dates, or None if they are neither."""
    if labels.dtype.kind in "iu":
        return Column("number", labels)
    series = pd.Series(labels)
    column = Column.of(series)
    if column.kind == "category":  # a file's header gives numbers and dates as text
        text = series.astype(str)
        column = Column.of(pd.to_numeric(text, errors="coerce"))
        if column.missing.any():
            column = Column.of(pd.to_datetime(text, errors="coerce", format="ISO8601"))
    return None if column.missing.any() else column


def label_numbers(labels: Array) -> Array | None:
    """Return the numbers of labels such as t1, t2, t10, or None for other labels."""
    found = [_NUMBERED.fullmatch(str(label).strip()) for label in labels]
    stems = {match[1] if match else None for match in found}
    if len(stems) != 1 or None in stems:
        return None
    return np.array([float(match[2]) for match in found if match])


def read_intervals(intervals: Any, labels: Array, noun: str = "occasion") -> Array:
    """Return the time between successive occasions."""
    if intervals is None:
        _check_even(labels, noun)
        return np.ones(len(labels) - 1)
    rule = (
        f"intervals must hold {len(labels) - 1} positive numbers, one for each gap "
        f"between the {len(labels)} {noun}s"
    )
    try:
        if np.asarray(intervals).dtype.kind in "mM":
            raise TypeError
        lengths = np.array(intervals, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{rule}, but it is {show(intervals)}. Give plain numbers, in the unit of "
            "time that survival should refer to."
        ) from None
    if lengths.ndim == 0:
        lengths = np.full(len(labels) - 1, lengths)
    if lengths.shape != (len(labels) - 1,):
        raise ValueError(f"{rule}, but it holds {lengths.size}.")
    bad = ~(np.isfinite(lengths) & (lengths > 0))
    if bad.any():
        raise ValueError(
            f"{rule}, but the one after {noun} {show(labels[:-1][bad][0])} is "
            f"{show(lengths[bad][0])}. Pool {noun}s that have no time between them."
        )
    return lengths


def elapsed(intervals: Array) -> Array:
    """Return the time of each occasion since the first, which is ``trend``."""
    return np.concatenate([[0.0], np.cumsum(intervals)])


def _check_even(labels: Array, noun: str) -> None:
    column = label_times(labels)
    times = label_numbers(labels) if column is None else column.values
    numeric = times is not None if column is None else column.kind == "number"
    if not numeric and (numbering := Numbering.read(labels)):  # 2010-11 is no November
        gaps = np.diff(numbering.numbers)
        if (gaps <= 0).any() or np.ptp(gaps):
            fix = f"intervals={gaps.tolist()}" if (gaps > 0).all() else "them in order"
            message = (
                f"The {noun}s were taken as evenly spaced and in order, but their "
                f"labels are {listing(labels, 8)}. That biases survival. If the labels "
                f"are times, pass {fix}. If they are not, pass intervals=1."
            )
            warn(DataWarning(message))
        return
    if times is None and all(DATE_TEXT.fullmatch(str(label)) for label in labels):
        raise ValueError(
            f"The {noun}s {listing(labels)} are dates stored as text, so their spacing "
            "is not known. Pass intervals, or read the file with skpop.io.read_table."
        )
    if times is None or len(labels) < 2:
        return
    times = times.astype(float)
    gaps = times[1:] - times[:-1]
    if (least := gaps.min()) <= 0:
        raise ValueError(
            f"The {noun}s must be in order of time, but their labels are "
            f"{listing(labels, 8)}. Sort the columns of y, or pass intervals if the "
            "labels are not times."
        )
    if gaps.max() - least > 1e-5 * gaps[0]:
        raise ValueError(
            f"The {noun}s {listing(labels, 8)} are unevenly spaced, with gaps of "
            f"{listing(gaps, 8)}. Pass intervals, the time between them, in the unit "
            "that survival should refer to."
        )
