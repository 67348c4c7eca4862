"""Columns of y that fall into primary periods, and the labels of those periods."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .arrays import Array, distinct
from .column import DATE_TEXT
from .labels import Labels
from .messages import check_whole, listing, show

_DIGITS = re.compile(r"([0-9]{1,9})")
_DECIMAL = re.compile(r"\s*(-[0-9]+|-?[0-9]*\.[0-9]+)\s*")
_MONTH = re.compile(r"[0-9]{4}-[0-9]{2}")
_YEAR = re.compile(r"(?<![0-9])(?:19|20)[0-9]{2}(?![0-9])")
# Two-digit numbers that leave a gap of over half a century are years around 2000.
_HALF_CENTURY = 50


@dataclass(frozen=True)
class Numbering:
    """The running number in text labels such as 2014-15, Y2014 or summer 2014.

    Attributes
    ----------
    numbers
        That of each label.
    last
        The last label, as text and digits in turn.
    running
        The places in ``last`` of the digits that change, each with its least width.
    short_years
        Whether two digits run from 99 on to 00.
    """

    numbers: Array
    last: list[str]
    running: dict[int, int]
    short_years: bool

    @classmethod
    def read(cls, labels: Array) -> Self | None:
        """Read labels that differ only in numbers that move in step, or return None."""
        if not all(isinstance(label, str) for label in labels):
            return None
        if any(DATE_TEXT.fullmatch(v) or _DECIMAL.fullmatch(v) for v in labels):
            return None
        parts = [_DIGITS.split(label) for label in labels]
        words = {
            tuple(re.sub(r"[\W_]", "", text).casefold() for text in part[::2])
            for part in parts
        }
        if len(words) != 1:
            return None
        found = np.array([[int(digits) for digits in part[1::2]] for part in parts])
        changing = np.flatnonzero(np.ptp(found, axis=0)).tolist()
        moves = (found - found[0])[:, changing]
        if not changing or np.any((moves - moves[:, :1]) % 100):
            return None
        numbers = found[:, changing[0]]
        if changing == [1] and _MONTH.fullmatch(labels[0]):
            return None  # 2014-12 is not followed by 2014-13
        running = {2 * k + 1: min(len(p[2 * k + 1]) for p in parts) for k in changing}
        two_digits = running[min(running)] == 2 and numbers.max() < 100
        wraps = bool(two_digits and np.diff(np.sort(numbers)).max() > _HALF_CENTURY)
        numbers = numbers + 100 * (wraps & (numbers < _HALF_CENTURY))
        return cls(numbers, parts[-1], running, wraps or len(running) > 1)

    def label(self, number: int) -> str:
        """Write another period in the style of the last."""
        parts = self.last.copy()
        for k, width in self.running.items():
            value = int(parts[k]) + number - self.numbers[-1]
            short = self.short_years and len(parts[k]) == 2
            parts[k] = str(value % 100 if short else value).zfill(width)
        return "".join(parts)


def label_years(labels: Array) -> Array | None:
    """Return the first year that each label names, as in spring 2014, if all do."""
    found = [_YEAR.search(str(label)) for label in labels]
    return np.array([int(match[0]) for match in found if match]) if all(found) else None


def read_periods(occasions: Labels, secondaries: Any) -> tuple[Labels, Array]:
    """Return the periods of y's columns, and the number of visits in each."""
    if len(occasions.levels) > 2:
        raise ValueError(
            "y may have one or two column levels (primary, secondary), but it has "
            f"{len(occasions.levels)}. Drop the others with y.droplevel(..., axis=1)."
        )
    if len(occasions.levels) == 1:
        sizes = _read_secondaries(secondaries, len(occasions))
        return Labels.of("period", np.arange(1, len(sizes) + 1)), sizes
    primary = occasions.levels[0]
    codes, _ = distinct(len(primary), [primary])
    if (back := codes[1:] < codes[:-1]).any():
        stray = primary[1:][back][0]
        raise ValueError(
            "The visits of a primary period must be adjacent columns of y, but those "
            f"of {show(stray)} are not. Put the primary level first, and the columns "
            "in order of time. y.sort_index(axis=1) does that only if the labels are "
            "numbers or dates, not text."
        )
    sizes = np.bincount(codes)
    if secondaries is not None:
        given = _read_secondaries(secondaries, len(occasions))
        if not np.array_equal(given, sizes):
            raise ValueError(
                f"secondaries is {show(secondaries)}, but the column levels of y give "
                f"periods of {listing(sizes, 12)} visits. Leave secondaries as None."
            )
    return Labels.of("period", primary[np.cumsum(sizes) - 1]), sizes


def _read_secondaries(secondaries: Any, n_columns: int) -> Array:
    if secondaries is None:
        raise ValueError(
            f"secondaries must say how the {n_columns} columns of y fall into primary "
            "periods, such as 4 or [4, 3, 4], but it is None. Pass it, or give y two "
            "column levels (primary, secondary)."
        )
    if not isinstance(secondaries, list | tuple | range | np.ndarray | pd.Series):
        size = check_whole("secondaries", secondaries)
        if n_columns % size:
            raise ValueError(
                f"secondaries must add up to the {n_columns} columns of y, but they "
                f"do not divide into periods of {size}. Give a list with the number "
                "of visits in each period."
            )
        return np.full(n_columns // size, size)
    sizes = [check_whole("Each of secondaries", size) for size in secondaries]
    if sum(sizes) != n_columns:
        raise ValueError(
            f"secondaries must add up to the {n_columns} columns of y, but "
            f"{show(sizes)} adds up to {sum(sizes)}. Count every column, including "
            "visits with no catch."
        )
    return np.array(sizes)
