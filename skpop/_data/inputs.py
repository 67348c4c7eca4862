"""What users pass to ``fit``, in whatever container, as checked tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from . import limits
from .alignment import check_label_columns, check_same_rows, is_default
from .arrays import Array
from .labels import Labels
from .messages import counted, show
from .table import Table
from .totals import refuse_totals


def as_frame(data: Any, what: str) -> pd.DataFrame:
    """Return a table in any container as a DataFrame, which may share its memory.

    A flat sequence becomes one column. Without names, columns are 0, 1, ….
    """
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    if sparse.issparse(data):
        raise TypeError(
            f"{what} must be dense, but it is sparse. Call {what}.toarray(); in a "
            "Pipeline, give OneHotEncoder sparse_output=False, or the "
            "ColumnTransformer sparse_threshold=0."
        )
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(
            f"{what} must be a table, but it is {show(data)}. Read a file first, for "
            "example with skpop.io.read_table."
        )
    if type(data).__module__.partition(".")[0] in ("polars", "pyarrow"):
        return _from_columnar(data)
    flat = getattr(data, "ndim", 0) in (1, 2)
    if type(data).__module__.partition(".")[0] == "xarray" and not flat:
        raise TypeError(
            f"{what} must be a table of rows and columns, but it is an xarray "
            f"{type(data).__name__}. Make a long table with .to_dataframe(name) or "
            ".to_dataframe(), and .reset_index(); for counts, pass that to "
            "skpop.io.counts_from_long."
        )
    if isinstance(data, Mapping):
        return pd.DataFrame(dict(data))
    if isinstance(data, list | tuple):
        return _from_rows(data, what)
    array = np.asanyarray(data)
    if array.dtype.names:
        return pd.DataFrame({n: as_frame(array[n], what)[0] for n in array.dtype.names})
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{what} must be a table of rows and columns, but it has "
            f"{counted(array.ndim, 'dimension')}. Pass a DataFrame or a 2-D array."
        )
    if isinstance(array, np.ma.MaskedArray):
        kind = float if array.dtype.kind in "biuf" else object
        array = np.where(np.ma.getmaskarray(array), np.nan, array.data.astype(kind))
    return pd.DataFrame(np.asarray(array), copy=False)


def has_names(frame: pd.DataFrame) -> bool:
    """Tell whether the columns have names, as opposed to positions."""
    columns = frame.columns
    if isinstance(columns.dtype, pd.StringDtype) and len(columns):
        return True
    return any(isinstance(name, str) for name in columns.tolist())


def read_covariates(X: Any) -> Table:
    """Check and copy ``X``. Columns without names become x0, x1, …."""
    frame = as_frame(X, "X")
    if len(frame.columns) and not has_names(frame):
        frame = frame.set_axis([f"x{i}" for i in range(frame.shape[1])], axis=1)
    return Table.from_frame(frame)


def read_pair(X: Any, y: Any) -> tuple[Table, pd.DataFrame]:
    """Check that ``X`` and ``y`` describe the same rows.

    The table takes the row labels of whichever has them. Where ``y`` has no column
    labels, they are 1, 2, ….
    """
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. Call "
            "fit(X, y) with the observations as y, and X=None if there are no "
            "covariates."
        )
    observed = as_frame(y, "y")
    if not isinstance(y, pd.DataFrame) and not has_names(observed):
        observed = observed.copy(deep=False)  # set_axis would copy, before pandas 3
        observed.columns = range(1, observed.shape[1] + 1)
    n_rows, n_columns = observed.shape
    if not n_rows:
        raise ValueError("y must have at least one row, but it is empty.")
    limits.ROWS.check(n_rows, "y", "Fit the study in parts.")
    limits.OCCASIONS.check(
        n_columns, "y", "Put sites, animals or nests in rows, or pool occasions."
    )
    limits.TABLE_CELLS.check(n_rows * n_columns, "y", "Fit the study in parts.")
    if X is None:
        return Table({}, Labels.from_index(observed.index)), observed
    return _paired(X, y, observed), observed


def _paired(X: Any, y: Any, observed: pd.DataFrame) -> Table:
    table = read_covariates(X)
    if len(table) != len(observed):
        raise ValueError(
            f"X and y must have the same rows in the same order, but X has "
            f"{counted(len(table), 'row')} and y has {len(observed):,}. Select the "
            "same rows of both by their labels, and in one order."
        )
    if not isinstance(y, pd.DataFrame | pd.Series):
        return table
    index = X.index if isinstance(X, pd.DataFrame | pd.Series) else None
    # Under a shared index, another column of labels is a mate or a paired plot.
    shared = index is not None and index.equals(y.index)
    agree = check_label_columns(table, y.index, "X", "y", by_name=shared)
    # Where columns settle it, the numbers left by sorting or filtering X label nothing.
    if index is not None and (any(index.names) or not (agree and y.index.is_unique)):
        check_same_rows(index, y.index, "X", "y")
        if not is_default(index):
            return table
    return Table(table.columns, Labels.from_index(y.index))


def check_no_totals(table: Table, frame: pd.DataFrame, numbers: Array) -> None:
    """Refuse a row or a column of totals among the ``numbers`` of ``y``."""
    if not (numbers > 1).any():
        return
    names = [
        np.array([*column.levels, None], dtype=object)[column.values]
        for column in table.columns.values()
        if len(column.levels) > len(table) / 2  # which names the rows
    ]
    refuse_totals(numbers, table.rows, "y", "row", names)
    refuse_totals(numbers.T, Labels.from_index(frame.columns), "y", "column")


def read_numbers(
    frame: pd.DataFrame, rows: Labels, rule: str, fix: str, nouns: tuple[str, str]
) -> Array:
    """Return a copy of a table as floats, naming the first cell that is no number.

    ``nouns`` are the words for a row and for a column, such as site and visit.
    """
    if (values := frame.to_numpy()).dtype.kind in "biuf":
        return np.array(values, dtype=float, order="C")
    numbers = np.empty(frame.shape)
    for j, (_, series) in enumerate(frame.items()):
        cells = series.astype(object).where(series.notna(), np.nan)
        readable = cells if series.dtype.kind not in "mMc" else cells.map(str)
        numbers[:, j] = pd.to_numeric(readable, errors="coerce").to_numpy(float)
    bad = np.isnan(numbers) & frame.notna().to_numpy()
    refuse_cells(bad, frame, rows, rule, fix, nouns)
    return numbers


def refuse_cells(
    bad: Array,
    frame: pd.DataFrame,
    rows: Labels,
    rule: str,
    fix: str,
    nouns: tuple[str, str],
) -> None:
    """Raise an error that names the first bad cell, if there is one."""
    if not np.count_nonzero(bad):
        return
    i, j = np.unravel_index(np.argmax(bad), bad.shape)
    others = int(bad.sum()) - 1
    more = f" (and {counted(others, 'more cell')} like it)" if others else ""
    raise ValueError(
        f"{rule}, but {nouns[0]} {show(rows.label(int(i)))}, {nouns[1]} "
        f"{show(frame.columns[j])} holds {show(frame.iat[i, j])}{more}. {fix}"
    )


def read_weights(sample_weight: Any, rows: Labels, *, whole: bool = True) -> Array:
    """Return one frequency per row, as floats; 1 each if none are given."""
    if sample_weight is None:
        return np.ones(len(rows))
    frame = as_frame(sample_weight, "sample_weight")
    if frame.shape != (len(rows), 1):
        raise ValueError(
            f"sample_weight must hold one number for each of the {len(rows):,} rows, "
            f"but its shape is {np.shape(sample_weight)}."
        )
    if isinstance(sample_weight, pd.Series):
        check_same_rows(rows.index(), sample_weight.index, "y", "sample_weight")
    rule = "sample_weight must be " + (
        "a frequency: a whole number, 0 or more" if whole else "finite, and 0 or more"
    )
    fix = "Give the number of animals or nests that the row stands for."
    weights = read_numbers(frame, rows, rule, fix, ("row", "column"))[:, 0]
    bad = ~np.isfinite(weights) | (weights < 0)
    if whole:
        bad |= weights != np.floor(weights)
    if bad.any():
        raise ValueError(
            f"{rule}, but it is {show(weights[bad][0])} in {rows.describe(bad)}. {fix}"
        )
    if not weights.any():
        raise ValueError(f"sample_weight is zero in every row, so none is left. {fix}")
    if whole:
        limits.ROWS.check(weights.sum(), "sample_weight", "Check the frequencies.")
    return weights


def _from_rows(rows: list[Any] | tuple[Any, ...], what: str) -> pd.DataFrame:
    lengths = [len(r) if isinstance(r, list | tuple | np.ndarray) else 1 for r in rows]
    for i, length in enumerate(lengths):
        if length != lengths[0]:
            raise ValueError(
                f"Every row of {what} must have the same length, but row 0 has "
                f"{lengths[0]} and row {i} has {length}. Fill the gaps with NaN."
            )
    masked = np.ma.MaskedArray
    return pd.DataFrame([r.tolist() if isinstance(r, masked) else r for r in rows])


def _from_columnar(data: Any) -> pd.DataFrame:
    """Convert a polars or Arrow table or column."""
    try:
        return as_frame(data.to_pandas(), "")
    except ImportError:  # polars converts through pyarrow, which may be absent
        frame = data.to_frame() if hasattr(data, "to_frame") else data
        return pd.DataFrame(frame.to_dict(as_series=False))
