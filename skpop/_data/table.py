"""A table of covariates, as plain arrays."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .arrays import Array, distinct
from .column import Column
from .labels import Labels
from .messages import listing, suggest
from .storage import Record

_NUMBERED = re.compile(r"(.+?)([._ -]?)([0-9]{1,6})")

_FEW_CELLS = 20_000  # with more, copying takes longer than pandas' own overhead


class OnDemand(Mapping[str, Column]):
    """Columns that are each made when they are first asked for."""

    def __init__(self, names: Collection[str], make: Callable[[str], Column]) -> None:
        self._names, self._make = names, make
        self._made: dict[str, Column] = {}

    def __getitem__(self, name: str) -> Column:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._made:
            self._made[name] = self._make(name)
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@dataclass(frozen=True, eq=False)
class Table(Record, tag="table"):
    """Named columns, and the labels of their rows.

    The named levels of the labels may be used like columns: see `variables`.
    """

    columns: dict[str, Column]
    rows: Labels

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, what: str = "X") -> Self:
        """Copy a DataFrame, trimming stray spaces from its column names."""
        names = [str(name).strip() for name in frame.columns.tolist()]
        if len(set(names)) < len(names):
            twice = sorted({name for name in names if names.count(name) > 1})
            raise ValueError(
                f"Each column of {what} needs its own name, but there is more than "
                f"one {listing(twice)}. Rename or drop the copies."
            )
        dtypes = frame.dtypes.tolist() if names else []
        for name, dtype in zip(names, dtypes, strict=True):
            if dtype.kind == "c":
                raise ValueError(
                    f"Complex data not supported, but column {name!r} of {what} is "
                    "complex. Pass real numbers."
                )
        columns = _columns(frame, dtypes)
        return cls(
            dict(zip(names, columns, strict=True)), Labels.from_index(frame.index)
        )

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def levels(self) -> Mapping[str, Column]:
        """The named levels of the row labels, unless a column has the same name."""
        pairs = zip(self.rows.names, self.rows.levels, strict=True)
        named = {n.strip(): level for n, level in pairs if isinstance(n, str)}
        names = [name for name in named if name not in self.columns]
        return OnDemand(names, lambda name: Column.of(pd.Series(named[name])))

    def variables(
        self, builtins: Collection[str] = (), key: Any = ()
    ) -> Mapping[str, Column]:
        """Return the columns, and the levels that no built-in variable outranks.

        Each is indexed by ``key``, as in ``numpy.s_[:, None]``, when it is asked for.
        """
        names = [*self.columns, *(n for n in self.levels if n not in builtins)]
        return OnDemand(dict.fromkeys(names), lambda name: self.column(name, "")[key])

    def column(self, name: str, user: str) -> Column:
        """Return a column or a level, or explain that ``user`` needs it."""
        if name in self.columns:
            return self.columns[name]
        if name not in self.levels:
            raise missing_column(name, user, [*self.columns, *self.levels])
        return self.levels[name]

    @cached_property
    def numbered(self) -> dict[str, dict[str, dict[int, str]]]:
        """Columns such as ``date.2``, by their separator, stem and number."""
        return numbered(self.columns)

    def sources(self, name: str) -> list[str]:
        """Return the columns or the level behind a variable, which may be dotted."""
        if name in self.columns:
            return [name]
        stems = (self.numbered.get(separator, {}).get(name, {}) for separator in "._")
        dotted = [column for stem in stems for column in stem.values()]
        return dotted or [name] * (name in self.levels)

    def select(self, names: Iterable[str]) -> "Table":
        """Keep, as columns, the `sources` of those variables that it has."""
        kept = [source for name in names for source in self.sources(name)]
        return Table({name: self.column(name, "") for name in kept}, self.rows)

    def collapse(
        self, names: Iterable[str], *keys: Array, outranked: Collection[str] = ()
    ) -> "Collapsed":
        """Merge the rows that agree in some variables and in ``keys``.

        An index level becomes a column if it is named, and not ``outranked`` by a
        variable from elsewhere. The other levels can no longer be used.
        """
        used = self.select(n for n in names if n in self.columns or n not in outranked)
        values = (column.values for column in used.columns.values())
        codes, first = distinct(len(self), [*keys, *values])
        rows = Labels((None,) * len(self.rows.names), self.rows.levels)
        return Collapsed(
            Table(self.columns | used.columns, rows).take(first), codes, first
        )

    def take(self, rows: Array) -> "Table":
        """Select rows by position or mask."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Table(columns, self.rows.take(rows))

    def to_frame(
        self, *, renumber: bool = False, keep: Collection[str] = ()
    ) -> pd.DataFrame:
        """Build a DataFrame, with the rows' own labels or numbered from 0.

        The levels named in ``keep`` stay in the index, ahead of those numbers.
        """
        index = pd.Index(np.arange(len(self))) if renumber else self.rows.index()
        if renumber and (kept := [name for name in self.levels if name in keep]):
            levels = [*(self.levels[name].to_pandas() for name in kept), index]
            index = pd.MultiIndex.from_arrays(levels, names=[*kept, None])
        columns = {name: column.to_pandas() for name, column in self.columns.items()}
        return pd.DataFrame(columns, index=index)


class Collapsed(NamedTuple):
    """One row of each kind; each row's kind; and the first row of each."""

    table: Table
    codes: Array
    first: Array


def numbered(names: Iterable[str]) -> dict[str, dict[str, dict[int, str]]]:
    """Find the names such as ``date.2``, by their separator, stem and number."""
    found: dict[str, dict[str, dict[int, str]]] = {}
    for name in names:
        if match := _NUMBERED.fullmatch(name):
            stem, separator, number = match.groups()
            found.setdefault(separator, {}).setdefault(stem, {})[int(number)] = name
    return found


def missing_column(name: str, user: str, known: list[str]) -> ValueError:
    """Explain that a column is absent, with the likeliest cause."""
    prefixed = [c for c in known if "__" in c and c.split("__")[-1].startswith(name)]
    if prefixed:
        fix = (
            f"It has {listing(prefixed, 3)}: give the ColumnTransformer "
            "verbose_feature_names_out=False to keep the plain names."
        )
    elif "x0" in known:
        fix = (
            "X came as an array, whose columns are x0, x1 and so on. Pass a "
            'DataFrame; in a Pipeline, call set_output(transform="pandas"), and give '
            "a ColumnTransformer verbose_feature_names_out=False."
        )
    else:
        fix = suggest(name, known) if known else "X has no columns: pass it in X."
    return ValueError(f"{user} uses {name!r}, but X has no such column. {fix}")


def _columns(frame: pd.DataFrame, dtypes: list[Any]) -> list[Column]:
    """Copy each column; plain numbers all at once, if that is exact and quicker."""
    small = 0 < len(frame) * len(dtypes) <= _FEW_CELLS
    if small and all(isinstance(d, np.dtype) and d.kind in "fiu" for d in dtypes):
        values = frame.to_numpy(float).T
        if not (np.abs(values) >= 2**53).any():
            return Column.each_of(values, dtypes)
    return [Column.of(series) for _, series in frame.items()]
