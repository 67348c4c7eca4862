"""The variables of rows, and of rows by times, with covariates that change over time.

Such a covariate is the columns ``depth.1``, ``depth.2``, … of ``X``, or a column of a
table of occasions.
"""

from collections.abc import Collection, Mapping
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.column import Column
from .._data.labels import Labels
from .._data.messages import listing
from .._data.table import OnDemand, Table
from .variables import Variables


def row_variables(
    table: Table, n_times: int, noun: str, reason: str, **options: Any
) -> Variables:
    """Offer each column, and refuse for ``reason`` whatever varies by ``noun``."""
    stems, refused = _stems(table, n_times, noun)
    refused = {s: text for s, text in refused.items() if s not in table.variables()}
    timed = [name for name in (*stems, noun) if name not in table.columns]
    return Variables(
        (len(table),),
        table.variables(timed),
        rows=table.rows,
        dot=[name for name in dot_names(table, n_times) if name not in stems],
        refused=refused | dict.fromkeys(timed, reason),
        finer=OnDemand(stems, lambda stem: _stack(table, stems[stem])),
        **options,
    )


def grid_variables(
    table: Table,
    times: Labels,
    builtins: Mapping[str, Column],
    *,
    by_time: Table | None = None,
    groups: Array | None = None,
    positions: Array | None = None,
    secondaries: Array | None = None,
    **options: Any,
) -> Variables:
    """Offer variables on a grid of rows by times, and any further axes of ``builtins``.

    Parameters
    ----------
    times
        The labels of all times, whose name messages use, as in "visit".
    by_time
        Covariates of those times. A column with two axes is (times, groups). A column
        of ``table`` outranks one of these, and these outrank its index.
    groups
        The group of each row.
    positions
        The times on the grid, with -1 for a blank one. By default, all.
    secondaries
        The number of visits in each time. A changing covariate may then have a column
        for each visit, and a time takes that of its first.
    **options
        As for `Variables`.
    """
    noun, shared = str(times.names[-1]), by_time.columns if by_time else {}
    stems, refused = _stems(table, len(times), noun, secondaries)
    plain = table.variables([*builtins, *shared, *stems])
    width = len(times) if positions is None else len(positions)
    shapes = [column.values.shape for column in builtins.values()]
    further = [max(sizes) for sizes in zip_longest(*shapes, fillvalue=1)][2:]
    lifted = (..., *[None] * len(further))

    def column(name: str) -> Column:
        if name in plain:
            return plain[name][:, None][lifted]
        found = _stack(table, stems[name]) if name in stems else shared[name]
        if name not in stems:
            found = (
                found[None]
                if found.values.ndim == 1
                else Column(found.kind, found.values.T, found.levels)[groups]
            )
        if positions is not None:
            found = found[:, positions].blanked(positions < 0)
        return found[lifted]

    if "dot" not in options:
        options["dot"] = [*dot_names(table, len(times), secondaries), *shared]
    options["refused"] = refused | options.get("refused", {})
    return Variables(
        (len(table), width, *further),
        OnDemand(dict.fromkeys([*plain, *stems, *shared]), column),
        builtins,
        rows=options.pop("rows", table.rows),
        advise=partial(_advise, table, times, positions, stems, shared),
        **options,
    )


def dot_names(
    table: Table, n_times: int, secondaries: Array | None = None
) -> list[str]:
    """Return what ``.`` stands for: the columns, with dotted ones by their stem."""
    dotted = _complete(table, ".", n_times, secondaries)
    inside = {name for stem in dotted for name in table.numbered["."][stem].values()}
    return [*(name for name in table.columns if name not in inside), *dotted]


def _stems(
    table: Table, n_times: int, noun: str, secondaries: Array | None = None
) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Return the columns of each changing covariate, and why others cannot be used."""
    stems: dict[str, list[str]] = {}
    refused: dict[str, str] = {}
    if not table.numbered:
        return stems, refused
    for separator in ("", " ", "-"):
        for stem, found in table.numbered.get(separator, {}).items():
            if len(found) >= min(n_times, 2) and not table.sources(stem):
                renamed = {name: f"{stem}.{i}" for i, name in sorted(found.items())}
                refused[stem] = (
                    f"X has {listing(renamed)}, and {_a(noun)} covariate needs a dot "
                    f"before its number. Use X.rename(columns={renamed!r})."
                )
    # Underscores come first, so that dotted columns of the same stem replace them.
    for separator in "_.":
        complete = _complete(table, separator, n_times, secondaries)
        for stem, found in table.numbered.get(separator, {}).items():
            if stem in table.columns:
                if stem in complete and separator == ".":
                    names = complete[stem]
                    refused[stem] = (
                        f"X has both that column and {listing(names)}. Rename one."
                    )
            elif stem in complete and (mixed := _mixed_kinds(table, complete[stem])):
                refused[stem] = mixed
            elif stem in complete:
                stems[stem] = complete[stem]
                refused.pop(stem, None)
            elif stem not in stems:
                finer = "" if secondaries is None else " or one for each visit,"
                refused[stem] = (
                    f"{_a(noun)} covariate needs one column for each {noun}, {stem}.1 "
                    f"to {stem}.{n_times},{finer} and X has {listing(found.values())}."
                )
    return stems, refused


def _a(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def _complete(
    table: Table, separator: str, n_times: int, secondaries: Array | None
) -> dict[str, list[str]]:
    """Return the stems that have exactly one column for each time, or each visit."""
    if separator not in table.numbered:
        return {}
    taken: dict[int, Any] = {n_times: range(1, n_times + 1)}
    if secondaries is not None:
        taken[int(secondaries.sum())] = np.cumsum(secondaries) - secondaries + 1
    return {
        stem: [found[number] for number in taken[len(found)]]
        for stem, found in table.numbered[separator].items()
        if len(found) in taken and sorted(found) == list(range(1, len(found) + 1))
    }


def _stack(table: Table, names: list[str]) -> Column:
    return Column.stack([table.columns[name] for name in names])


def _mixed_kinds(table: Table, names: list[str]) -> str:
    columns = {name: table.columns[name] for name in names}
    if len({c.kind for c in columns.values()}) == 1:
        return ""
    if len({c.kind for c in columns.values() if not c.missing.all()}) < 2:
        return ""
    words = {"number": "numbers", "category": "text", "date": "dates"}
    kinds = ", ".join(f"{n} holds {words[c.kind]}" for n, c in columns.items())
    return (
        f"its columns must be of one kind, and {kinds}. Correct any text among the "
        "numbers, with NaN for a missing value."
    )


def _advise(
    table: Table,
    times: Labels,
    positions: Array | None,
    stems: Collection[str],
    shared: Collection[str],
    name: str,
    gaps: Array,
) -> str | None:
    """Say where a changing covariate is missing, and what is safe to do."""
    gaps = np.any(gaps.reshape(*gaps.shape[:2], -1), axis=2)
    noun = str(times.names[-1])
    times = times if positions is None else times.take(positions)
    when = times.describe(np.any(gaps, axis=0), noun)
    if name in stems:
        return (
            f" for {when}, in {table.rows.describe(np.any(gaps, axis=1))}. A covariate "
            f"that changes must be known for every {noun}, whether or not anything was "
            "seen then. A trait that is measured only at capture cannot be used this "
            "way: use its value at first capture, as one plain column."
        )
    if name in shared and name not in table.columns:
        return f" for {when}. Give its value in occasions, or leave it out."
    return None
