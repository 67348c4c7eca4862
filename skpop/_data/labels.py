"""Labels of rows and cells, as plain arrays until a DataFrame needs them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .arrays import Array
from .messages import listing
from .storage import Record

_ALL = pd.Index(["all"])
_FEW = 200  # with more labels, pandas is the quicker


@dataclass(frozen=True, eq=False)
class Labels(Record, tag="labels"):
    """An index: one name and one array for each level.

    With no level, it labels the single row ``"all"``.
    """

    names: tuple[Any, ...] = ()
    levels: tuple[Array, ...] = ()

    @classmethod
    def of(cls, name: str | None, values: Iterable[Any]) -> Self:
        """Make labels of one level."""
        if isinstance(values, np.ndarray):
            return cls((name,), (values,))
        return cls((name,), (pd.Index(list(values), tupleize_cols=False).to_numpy(),))

    @classmethod
    def from_index(cls, index: pd.Index) -> Self:
        """Copy a pandas index."""
        if isinstance(index, pd.MultiIndex) and all(
            c.min(initial=0) >= 0 for c in index.codes
        ):
            pairs = zip(index.levels, index.codes, strict=True)
            return cls(tuple(index.names), tuple(v.to_numpy()[c] for v, c in pairs))
        if isinstance(index, pd.RangeIndex):
            return cls((index.name,), (np.arange(index.start, index.stop, index.step),))
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        return cls(tuple(index.names), tuple(v.to_numpy(copy=True) for v in levels))

    def __len__(self) -> int:
        return len(self.levels[0]) if self.levels else 1

    def __mul__(self, other: "Labels") -> "Labels":
        """Pair every label with every label of ``other``, which varies fastest."""
        outer = [level.repeat(len(other)) for level in self.levels]
        inner = [level[None].repeat(len(self), 0).ravel() for level in other.levels]
        return Labels(self.names + other.names, (*outer, *inner))

    def named(self, name: str) -> "Labels":
        """Rename labels of one level. Several levels keep their own names."""
        return Labels((name,), self.levels) if len(self.levels) == 1 else self

    def take(self, rows: Array | slice) -> "Labels":
        """Select by position, mask or slice."""
        return Labels(self.names, tuple(level[rows] for level in self.levels))

    def label(self, row: int) -> Any:
        """Return one label: a tuple where there are several levels."""
        parts = tuple(level[row] for level in self.levels)
        return parts if len(parts) > 1 else parts[0] if parts else "all"

    def terms(self, row: Any) -> list[str]:
        """Name one label as a formula would, level by level: ``site[A]``."""
        levels = zip(self.names, self.levels, strict=True)
        return [f"{name}[{level[row]}]" for name, level in levels]

    def describe(self, chosen: Array, noun: str = "row") -> str:
        """Name the rows of a mask, or at some positions: ``rows 3, 8 and 9``."""
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        names = listing([self.label(row) for row in rows[:5]], total=len(rows))
        return f"{noun}{'' if len(rows) == 1 else 's'} {names}"

    def index(self) -> pd.Index:
        """Build the pandas index."""
        if len(self.levels) > 1:
            parts = [_factorised(level) for level in self.levels]
            codes, levels = zip(*parts, strict=True)
            return pd.MultiIndex(
                levels, codes, names=self.names, verify_integrity=False
            )
        if not self.levels:
            return _ALL.view()
        return pd.Index(self.levels[0].copy(), name=self.names[0], tupleize_cols=False)


def _factorised(level: Array) -> tuple[Array, Any]:
    """Return codes and sorted labels as pandas would, but sooner."""
    if level.dtype.kind in "iu":
        found = np.unique(level)
        return found.searchsorted(level), found
    if level.dtype == object and infer_dtype(level, skipna=False) == "string":
        if len(level) > _FEW:
            return pd.factorize(level, sort=True)
        places = {text: i for i, text in enumerate(sorted({*level}))}
        return np.array([places[text] for text in level]), np.array([*places], object)
    categories = pd.Categorical(level)
    return categories.codes, categories.categories
