"""Pickles that last: fitted state is stored as versioned arrays and built-ins.

A pickle names no private class. Each `Record` is stored as a dict under a tag,
so the class may move or be renamed. Its tag and fields are the format: to change
them, raise `FORMAT` and add a step to `_MIGRATIONS`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import pandas as pd

FORMAT = 1
# Each step takes the plain state of its format to that of the next.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
_TAG = "skpop_record"
_RECORDS: dict[str, type["Record"]] = {}

T = TypeVar("T", bound=type)


class Record:
    """Base of the frozen dataclasses that a fitted model stores.

    Declare one as ``class Counts(Record, tag="nmixture.counts")``. Its fields hold
    arrays, built-in types and other records. Cached properties are not stored.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _tag: ClassVar[str]

    def __init_subclass__(cls, *, tag: str) -> None:
        cls._tag = tag
        _RECORDS[tag] = cls

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}


class Stored:
    """Mixin that pickles an object's attributes in the lasting format."""

    def __getstate__(self) -> dict[str, Any]:
        return {"skpop_format": FORMAT, "state": _flatten(vars(self))}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        version, state = stored["skpop_format"], stored["state"]
        if version > FORMAT:
            raise ValueError(
                f"This model was stored in format {version}, and this skpop reads up "
                f"to format {FORMAT}. Upgrade skpop to open it."
            )
        for step in range(version, FORMAT):
            state = _MIGRATIONS[step](state)
        vars(self).update(_restore(state))


def exported(cls: T) -> T:
    """Have pickles name a class as ``skpop.<name>``, which will not move."""
    cls.__module__ = "skpop"
    return cls


def _flatten(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        return _flatten_pandas(value)
    if isinstance(value, Record):
        return {_TAG: value._tag, **_flatten(value.__getstate__())}
    return _walk(value, _flatten)


def _restore(value: Any) -> Any:
    value = _walk(value, _restore)
    if type(value) is dict and _TAG in value:
        fields = {name: item for name, item in value.items() if name != _TAG}
        if value[_TAG] == "pandas":
            return _restore_pandas(**fields)
        return _RECORDS[value[_TAG]](**fields)
    return value


def _flatten_pandas(table: pd.DataFrame | pd.Series) -> dict[str, Any]:
    """Store a table as arrays, since pandas' own pickles change between versions."""
    frame = pd.DataFrame(table)
    axes = [
        (
            list(axis.names),
            [axis.get_level_values(i).to_numpy() for i in range(axis.nlevels)],
        )
        for axis in frame.axes
    ]
    return {
        _TAG: "pandas",
        "axes": axes,
        "columns": [column.to_numpy() for _, column in frame.items()],
        "orders": [
            dtype.categories.to_numpy() if dtype == "category" else None
            for dtype in frame.dtypes
        ],
        "series": [table.name] if isinstance(table, pd.Series) else [],
    }


def _restore_pandas(
    axes: list[Any], columns: list[Any], orders: list[Any], series: list[Any]
) -> pd.DataFrame | pd.Series:
    index, header = (
        pd.MultiIndex.from_arrays(levels, names=names)
        if len(levels) > 1
        else pd.Index(levels[0], name=names[0], tupleize_cols=False)
        for names, levels in axes
    )
    cells = [
        values if order is None else pd.Categorical(values, order)
        for values, order in zip(columns, orders, strict=True)
    ]
    frame = pd.DataFrame(dict(enumerate(cells)), index=index).set_axis(header, axis=1)
    return frame.iloc[:, 0].rename(series[0]) if series else frame


def _walk(value: Any, convert: Callable[[Any], Any]) -> Any:
    """Convert a container's items; keep it, and so its sharing, if none changes."""
    if type(value) not in (dict, list, tuple):
        return value
    old = list(value.values()) if type(value) is dict else value
    new = [convert(item) for item in old]
    if all(a is b for a, b in zip(old, new, strict=True)):
        return value
    if type(value) is dict:
        return dict(zip(value, new, strict=True))
    return type(value)(new)
