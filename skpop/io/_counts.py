"""Repeated counts from a table with one row per visit."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._core import limits
from .._core.inputs import as_frame, read_numbers
from .._core.labels import Labels
from .._core.messages import listing, suggest


def counts_from_long(
    table: Any, *, site: str, visit: str, count: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Arrange a table with one row per visit as ``X`` and ``y`` for ``NMixture``.

    Parameters
    ----------
    table : DataFrame
        One row per site and visit. A visit with no row is a missed visit.
    site, visit, count : str
        The columns that hold the site, the visit and the count.

    Returns
    -------
    X : DataFrame of shape (n_sites, n_features)
        The other columns. One that varies within a site, such as ``date``, becomes
        the visit covariate ``date.1``, ``date.2``, ….
    y : DataFrame of shape (n_sites, n_visits)
        The counts, with NaN for a missed visit.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpop.io import counts_from_long
    >>> table = pd.DataFrame(
    ...     {"plot": ["a", "a", "b"], "round": [1, 2, 1], "birds": [3, 1, 0]}
    ... )
    >>> X, y = counts_from_long(table, site="plot", visit="round", count="birds")
    >>> y.to_numpy().tolist()
    [[3.0, 1.0], [0.0, nan]]
    """
    frame = as_frame(table, "table")
    rows = Labels.from_index(frame.index)
    for argument, name in {"site": site, "visit": visit, "count": count}.items():
        if name not in frame.columns:
            known = list(map(str, frame.columns))
            raise ValueError(
                f"{argument} is {name!r}, but the table has no such column. "
                + suggest(str(name), known)
            )
        if argument != "count" and frame[name].isna().any():
            raise ValueError(
                f"Every row needs its {argument}, but {name!r} is missing in "
                f"{rows.describe(frame[name].isna().to_numpy())}. Fill it in."
            )
    twice = frame.loc[frame.duplicated([site, visit]), [site, visit]].drop_duplicates()
    if len(twice):
        raise ValueError(
            "Each site and visit must have one row, but there are several for "
            f"{listing(twice.itertuples(index=False, name=None))}. Select one species "
            "or year, or add their counts up."
        )
    sites, visits = _ordered(frame[site]), _ordered(frame[visit])
    limits.OCCASIONS.check(len(visits), repr(visit), "Number the visits within sites.")
    i, j = sites.get_indexer(frame[site]), visits.get_indexer(frame[visit])
    counts = np.full((len(sites), len(visits)), np.nan)
    rule, fix = "Counts must be numbers", "Use NaN for a missed visit."
    counts[i, j] = read_numbers(frame[[count]], rows, rule, fix, ("row", "column"))[
        :, 0
    ]
    columns = {}
    for name in frame.columns.drop([site, visit, count]):
        by_site = frame[name].groupby(i)
        if by_site.nunique().max() <= 1:
            columns[name] = by_site.first()
        else:
            for k in range(len(visits)):
                columns[f"{name}.{k + 1}"] = frame[name][j == k].set_axis(i[j == k])
    X = pd.DataFrame(columns, index=range(len(sites))).set_axis(sites)
    return X, pd.DataFrame(counts, index=sites, columns=visits)


def _ordered(values: pd.Series) -> pd.Index:
    """Sort the distinct values, with visit 10 after visit 9."""

    def natural(value: Any) -> list[Any]:
        parts = re.split(r"([0-9]+)", str(value))
        return [int(part) if k % 2 else part for k, part in enumerate(parts)]

    distinct = values.drop_duplicates().tolist()
    text = any(isinstance(value, str) for value in distinct)
    return pd.Index(sorted(distinct, key=natural if text else None), name=values.name)
