"""Whether the visits that should count the same animals lie in one season."""

import pandas as pd

from .._data.arrays import Array
from .._data.column import Column
from .._data.dates import split_date
from .._data.seasons import MixedSeasons
from .._formula import days_if_dates
from ..exceptions import DataWarning
from ._data import Counts


def mixed_seasons(data: Counts, period: Array) -> list[Warning]:
    """Warn, unless that was done as ``y`` was made. ``period`` is each visit's."""
    if "seasons" not in data.memory:  # shared by a selector's candidates
        dates = {} if data.seasons_reported else _visit_dates(data)
        parts = dates, data.made, data.table.rows, period
        data.memory["seasons"] = MixedSeasons.find(*parts) if dates else None
    if (mixed := data.memory["seasons"]) is None:
        return []
    fix = "give each site a row for each season, and estimate totals by season"
    if period.any():
        fix = "give each season a period of its own"
    message = f"{mixed.finding} Otherwise {fix}. Seasons start on {mixed.start}."
    return [DataWarning(message)]


def _visit_dates(data: Counts) -> dict[str, Array]:
    """Return the dates among the visits' labels and covariates."""
    found, labels = {}, data.visits.levels[-1]
    dated = labels.dtype.kind == "O" and split_date(str(labels[0]))
    if dated or labels.dtype.kind == "M":
        found["visit"] = days_if_dates(Column.of(pd.Series(labels))[None])
    for separator in "._":
        for stem, names in data.table.numbered.get(separator, {}).items():
            if sorted(names) != list(range(1, len(labels) + 1)):
                continue
            columns = [data.table.columns[names[k]] for k in sorted(names)]
            if all(column.kind == "number" for column in columns):
                continue
            if len({c.kind for c in columns if not c.missing.all()}) == 1:
                found[stem] = days_if_dates(Column.stack(columns))
    return {name: days for name, days in found.items() if days is not None}
