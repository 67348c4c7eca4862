"""One variable, as a plain array: numbers, categories or dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .arrays import Array
from .labels import Labels
from .messages import listing
from .storage import Record

KEEP_UNITS = (
    "Keep it out of the scaler, as with VisitScaler(exclude=[{!r}]), or give it in "
    "its own units."
)
_NUMBER = re.compile(r"\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*")
DATE_TEXT = re.compile(
    r"\s*\d{1,4}[-/. ](\d\d?|[^\W\d]{3,9})[-/. ]\d{1,4}([ T][\d:.]+)?\s*"
)
_CLOCK = re.compile(r"\s*\d\d?:\d\d(:\d\d(\.\d+)?)?\s*([AaPp]\.?[Mm]\.?)?\s*")
# Digits as text may be codes for a few plots or years; more of them are a measurement.
_MOST_CODES = 20
# Scalers leave a mean of 0 and a spread of 1 to this, in single precision too.
_SCALED = 1e-6
_NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_DATES = {"date", "datetime", "datetime64"}


@dataclass(frozen=True, eq=False)
class Column(Record, tag="column"):
    """A variable of any shape.

    Numbers and dates (days since 1970) mark a missing value with NaN. Categories
    hold positions in ``levels``, and -1 for missing. ``scaled`` tells that the numbers
    came standardised: ``"whole"``, or ``"singly"`` for each column of a stack.
    """

    kind: Literal["number", "category", "date"]
    values: Array
    levels: tuple[Any, ...] = ()
    scaled: Literal["", "whole", "singly"] = ""

    @classmethod
    def of(cls, series: pd.Series) -> Self:
        """Copy a pandas column of any dtype."""
        dtype = series.dtype
        if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
            plain = np.float64 if dtype.kind == "f" else dtype
            return cls.numbers(series.to_numpy(dtype=plain, copy=True))
        if isinstance(dtype, pd.CategoricalDtype):
            levels = tuple(map(_plain, dtype.categories))
            codes = series.cat.codes.to_numpy(np.intp, True)
            return cls("category", codes, levels)._without_blanks()
        if dtype.kind == "m":
            days = series.astype("timedelta64[us]") / pd.Timedelta(days=1)
            return cls("number", days.to_numpy(float, copy=True))
        if isinstance(dtype, pd.StringDtype):
            codes, found = series.array.factorize()
            if texts := found.to_numpy(object).tolist():
                order = sorted(range(len(texts)), key=texts.__getitem__)
                codes = np.append(np.argsort(order), -1)[codes]
                levels = tuple(str(texts[i]) for i in order)
                return cls("category", codes, levels)._without_blanks()
        present = series.dropna()
        inferred = infer_dtype(present)
        if dtype.kind == "M" or inferred in _DATES:
            stamps = pd.DatetimeIndex(series.astype(object).where(series.notna(), None))
            since = stamps.tz_localize(None).as_unit("us") - pd.Timestamp("1970-01-01")
            return cls("date", np.array(since / pd.Timedelta(days=1), dtype=float))
        if dtype.kind in "fiu" or inferred in _NUMERIC or present.empty:
            if inferred == "integer" and len(present) == len(series):
                return cls("number", series.to_numpy(np.int64, copy=True))
            numbers = np.full(len(series), np.nan)
            numbers[series.notna().to_numpy()] = present.to_numpy(dtype=float)
            return cls("number", numbers)
        if inferred not in ("string", "boolean"):
            series = series.astype(object).map(str, na_action="ignore")
        codes, found = pd.factorize(series, sort=True)
        return cls("category", codes, tuple(map(_plain, found)))._without_blanks()

    @classmethod
    def numbers(cls, values: Array) -> Self:
        """Take an array of doubles or integers, without copying it."""
        return cls("number", values, (), "whole" if _is_scaled(values) else "")

    @classmethod
    def each_of(cls, rows: Array, dtypes: Sequence[Any]) -> list[Self]:
        """Copy each row of some moderate doubles, as integers if its dtype says so."""
        return [
            cls("number", row.copy(), (), "whole" if scaled else "")
            if dtype.kind == "f"
            else cls("number", row.astype(dtype))
            for row, dtype, scaled in zip(rows, dtypes, _scaled_rows(rows), strict=True)
        ]

    def _without_blanks(self) -> Self:
        """Take text that is only spaces as missing."""
        levels = tuple(v for v in self.levels if not isinstance(v, str) or v.strip())
        if len(levels) == len(self.levels):
            return self
        return replace(self, values=self.codes_in(levels), levels=levels)

    @classmethod
    def categories(cls, codes: Array, levels: Sequence[Any] | Array) -> Self:
        """Make a categorical variable, such as a model's built-in ``time``."""
        if isinstance(levels, np.ndarray) and levels.dtype.kind in "iu":
            return cls("category", codes, tuple(levels.tolist()))
        return cls("category", codes, tuple(map(_plain, levels)))

    @classmethod
    def stack(cls, columns: Sequence["Column"]) -> "Column":
        """Set columns side by side. Raise TypeError if their kinds differ."""
        filled = [c for c in columns if not c.missing.all()] or list(columns[:1])
        kind = filled[0].kind
        if any(column.kind != kind for column in filled):
            raise TypeError("The columns differ in kind.")
        if kind != "category":
            parts = [
                c.values if c.kind == kind else np.full(c.values.shape, np.nan)
                for c in columns
            ]
            values = np.concatenate([part[:, None] for part in parts], 1, dtype=float)
            singly = all(column.scaled for column in filled)
            if singly and len({column.values.tobytes() for column in filled}) > 1:
                return Column(kind, values, (), "singly")
            return Column(kind, values, (), "whole" if _is_scaled(values) else "")
        levels = list(dict.fromkeys(v for column in filled for v in column.levels))
        if any(column.levels != filled[0].levels for column in filled):
            levels.sort(key=str)
        codes = [column.as_category().codes_in(levels) for column in columns]
        return Column(kind, np.stack(codes, axis=1), tuple(levels))

    @property
    def missing(self) -> Array:
        """Mask of the missing values."""
        return self.values < 0 if self.kind == "category" else np.isnan(self.values)

    def __getitem__(self, key: Any) -> "Column":
        """Index or reshape the values as NumPy would: ``column[rows, None]``."""
        return Column(self.kind, self.values[key], self.levels, self.scaled)

    def blanked(self, where: Array) -> "Column":
        """Make the values missing where a mask holds."""
        if not where.any():
            return self
        blank = -1 if self.kind == "category" else np.nan
        return replace(self, values=np.where(where, blank, self.values))

    def as_category(self) -> "Column":
        """Treat each distinct value as a level."""
        if self.kind == "category":
            return self
        codes, found = pd.factorize(self.values.ravel(), sort=True)
        if self.kind == "date":
            found = _dates(found)
        return Column.categories(codes.reshape(self.values.shape), found)

    def codes_in(self, levels: Sequence[Any]) -> Array:
        """Recode to positions in ``levels``; -1 if missing or not among them."""
        position = {level: i for i, level in enumerate(levels)}
        return np.array([*(position.get(v, -1) for v in self.levels), -1])[self.values]

    def present_levels(self, where: Array | None = None) -> list[Any]:
        """Return the levels that occur, in their order."""
        codes = self.values if where is None else self.values[where]
        counts = np.bincount(codes[codes >= 0], minlength=len(self.levels))
        return [self.levels[i] for i in counts.nonzero()[0].tolist()]

    def check_spelling(self, name: str) -> None:
        """Refuse levels that differ only in letter case or stray spaces."""
        spellings: dict[str, list[str]] = {}
        for level in self.present_levels():
            if isinstance(level, str):
                key = " ".join(level.split()).casefold()
                spellings.setdefault(key, []).append(level)
        for same in spellings.values():
            if len(same) > 1:
                raise ValueError(
                    f"Levels must differ by more than letter case or spaces, but "
                    f"{name!r} holds {listing(same)}. Spell them alike, for example "
                    "with .str.lower().str.split().str.join(' ') on each of its "
                    "columns, or rename them if they really differ."
                )

    def check_not_numbers(self, name: str, rows: Labels | None, term: str) -> None:
        """Refuse text that was evidently meant as numbers. Formulas say ``term``."""
        numeric = np.array(
            [isinstance(v, str) and bool(_NUMBER.fullmatch(v)) for v in self.levels]
            + [False]
        )[self.values]
        text = ~numeric & ~self.missing
        fix = f"If they are categories, write C({term})."
        if text.any() and numeric.sum() > text.sum():
            where = ""
            if rows is not None and len(rows) == len(text):
                where = " in " + rows.describe(text.reshape(len(text), -1).any(axis=1))
            raise ValueError(
                f"A covariate is either numbers or text, but {name!r} has the text "
                f"{listing(self.present_levels(text))} among its numbers{where}. "
                f"Correct it, with NaN for a missing value. {fix}"
            )
        levels = self.present_levels()
        for pattern, what, remedy in [
            (
                DATE_TEXT,
                "dates",
                f"Write day_of_season({term}) for the time of year, or elapsed({term}) "
                "for days counted straight through the years.",
            ),
            (
                _CLOCK,
                "times of day",
                f"Write hour({term}) for the hours since midnight.",
            ),
        ]:
            if levels and all(pattern.fullmatch(str(level)) for level in levels):
                raise ValueError(
                    f"{name!r} holds {what} stored as text, such as "
                    f"{listing(levels[:2])}. {remedy} {fix}"
                )
        if numeric.any() and not text.any():
            many = len(levels) > _MOST_CODES
            decimals = [v for v in levels if many or "." in v or "," in v]
            if decimals:
                convert = "pandas.to_numeric"
                if any("," in level for level in levels):
                    convert += ", once decimal commas are points and other commas gone"
                raise ValueError(
                    f"{name!r} holds numbers stored as text, such as "
                    f"{listing(decimals[:2])}. Read the file with skpop.io.read_table, "
                    f"or convert them with {convert}. {fix}"
                )

    def to_pandas(self) -> Any:
        """Return values from which pandas builds an equivalent column."""
        if self.kind != "category":
            return _dates(self.values) if self.kind == "date" else self.values.copy()
        values = pd.Categorical.from_codes(self.values, list(self.levels))
        text = all(isinstance(level, str | bool) for level in self.levels)
        if text and list(self.levels) == sorted(self.levels, key=str):
            return np.asarray(values)
        return values


def _is_scaled(values: Array) -> bool:
    """Tell whether floats have mean 0 and spread 1, by either n or n - 1."""
    # No value of such a column is further from 0 than the root of their number.
    if values.dtype.kind != "f" or not values.size:
        return False
    if abs(float(values.flat[0])) > 1 + values.size**0.5:
        return False
    with np.errstate(all="ignore"):
        return _scaled_rows(values.reshape(1, -1))[0]


def _scaled_rows(values: Array) -> list[bool]:
    present = values == values
    values = np.where(present, values, 0)
    sums = (np.add.reduce(v, 1).tolist() for v in (present, values, values * values))
    return [
        n > 1
        and abs(total) < _SCALED * n
        and min(abs(squares - n), abs(squares - n + 1)) < _SCALED * n
        for n, total, squares in zip(*sums, strict=True)
    ]


def _dates(days: Array) -> Array:
    return np.round(days * 86400).astype("datetime64[s]")


def _plain(level: Any) -> Any:
    """Return a level as a built-in scalar."""
    if type(level) in (str, int):
        return level
    if isinstance(level, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(level)).removesuffix(" 00:00:00")
    if isinstance(level, np.generic):
        level = level.item()
    if isinstance(level, float) and level.is_integer():
        return int(level)
    return level if type(level) in (str, int, float, bool) else str(level)
