"""The names that a formula may use."""

import copy
import difflib
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from .._data.arrays import Array, spread_out
from .._data.column import Column
from .._data.labels import Labels
from .._data.table import missing_column
from .syntax import quote


class Variables:
    """Columns and built-in variables, which broadcast to one grid of cells.

    Keep one of these with the checked data: it remembers the factors evaluated on
    it, so that candidate models share that work.

    Parameters
    ----------
    shape
        The grid, such as (sites, visits).
    columns
        The user's variables, each with as many axes as ``shape``.
    builtins
        The model's own variables, likewise.
    rows
        Labels of the first axis, for messages.
    used
        The cells with observations. Categories are learnt from these alone.
    weights
        Frequencies of the first axis, for transforms such as ``scale``.
    dot
        What ``.`` stands for; by default, every one of ``columns``.
    refused
        Names that a formula may not use here, each with the reason and the fix.
    finer
        Some of those, with one more axis. ``season`` may take such dates, since a
        site's visits usually share one season.
    advise
        Given a variable and the cells that lack it, ends the message for that.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        columns: Mapping[str, Column],
        builtins: Mapping[str, Column] | None = None,
        *,
        rows: Labels | None = None,
        used: Array | None = None,
        weights: Array | None = None,
        dot: Collection[str] | None = None,
        refused: Mapping[str, str] | None = None,
        finer: Mapping[str, Column] | None = None,
        advise: Callable[[str, Array], str | None] | None = None,
    ) -> None:
        self.shape = shape
        self.columns = columns
        self.builtins = builtins or {}
        self.rows = rows
        self.used = used
        self.weights = weights
        self.dot = tuple(columns if dot is None else dot)
        self.refused = refused or {}
        self.finer = finer or {}
        self.advise = advise
        self.cache: dict[str, Any] = {}
        self._exempt: Array | None = None

    @property
    def names(self) -> list[str]:
        """Every variable, even those that are refused here."""
        return [*self.columns, *self.refused, *self.builtins]

    def without(self, cells: Array) -> "Variables":
        """Return these variables as if they were missing in some cells."""
        other = copy.copy(self)
        other.used = ~cells if self.used is None else self.used & ~cells
        other.cache, other._exempt = {}, cells
        return other

    def get(self, name: str, user: str, *, learning: bool) -> Column:
        """Return a variable, or explain why ``user`` cannot have it."""
        column = self._find(name, user, learning=learning)
        if self._exempt is None:
            return column
        axes = tuple(i for i, size in enumerate(column.values.shape) if size == 1)
        return column.blanked(np.all(self._exempt, axis=axes, keepdims=True))

    def _find(self, name: str, user: str, *, learning: bool) -> Column:
        if name in self.builtins:
            if learning and (name in self.columns or name in self.refused):
                raise ValueError(
                    f"{user} uses {name!r}, which is both a built-in variable and a "
                    "column of the data. Rename the column, or drop it to use the "
                    "built-in."
                )
            return self.builtins[name]
        if name in self.refused:
            raise ValueError(f"{user} uses {name!r}, but {self.refused[name]}")
        if name == "Time" and name not in self.columns and "trend" in self.builtins:
            raise ValueError(
                f"{user} uses 'Time', but X has no such column. Write trend for "
                "RMark's linear Time; or, as names are case-sensitive, time for a "
                "value at each occasion."
            )
        if name not in self.columns:
            raise self._missing(name, user)
        return self.columns[name]

    def _missing(self, name: str, user: str) -> ValueError:
        """Suggest names as a formula must write them."""
        known = self.names if self.columns or self.refused else []
        odd = [other for other in known if quote(other) != other]
        near = [other for other in known if other.casefold() == name.casefold()]
        start = re.compile(rf"{re.escape(name)}\b", re.IGNORECASE)  # less its unit
        near = near or sorted(filter(start.match, odd), key=len)
        near = near or difflib.get_close_matches(name[:100], known, n=1)
        if not near or near[0] not in odd:
            return missing_column(name, user, [*map(quote, known)])
        return ValueError(
            f"{user} uses {name!r}, but X has no such column. Did you mean "
            f"{quote(near[0])}? Write it with the back-ticks."
        )

    def sample(self, values: Array) -> Array:
        """Return the values that a transform learns from: flat, and none missing."""
        if self.weights is not None and len(values) == len(self.weights):
            values = np.repeat(values, self.weights.astype(np.intp), axis=0)
        return values[~np.isnan(values)]

    def observed(self, shape: tuple[int, ...]) -> Array | None:
        """Return ``used``, reduced to the shape of one variable."""
        if self.used is None:
            return None
        axes = tuple(axis for axis, size in enumerate(shape) if size == 1)
        used = spread_out(self.used, self.shape)
        return np.logical_or.reduce(used, axes, keepdims=True)

    def where(self, mask: Array) -> str:
        """Say in which rows a mask holds, if the rows are known."""
        if self.rows is None or len(self.rows) != len(mask):
            return ""
        return " in " + self.rows.describe(np.any(mask.reshape(len(mask), -1), axis=1))
