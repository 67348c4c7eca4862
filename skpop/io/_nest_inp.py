"""Nest fates from MARK's input files, and from RMark's tables of the same fields."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.messages import counted
from . import _mark
from ._files import Source, decode, read_bytes
from ._mark import Records

_GROUP = re.compile(r"\bnest\s+survival\s+group\s*=\s*([0-9]{1,4})\s*;", re.IGNORECASE)
_DAYS = ("found", "last_active", "last_checked")


def read_nest_inp(
    path: Source,
    *,
    covariates: Sequence[str] | None = None,
    groups: Mapping[str, Sequence[Any]] | None = None,
    labels: bool = False,
    encoding: str | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read a MARK nest survival file, one row per nest."""
    names = _mark.covariate_names(covariates)
    text = decode(read_bytes(path), encoding, quiet=not labels)
    if text.startswith("FirstFound"):
        header, _, body = text.partition("\n")
        names = header.split()[5:]
        text = body.replace("\n", ";\n") + ";"
    code = _mark.without_comments(text)
    code = _GROUP.sub(_mark.blank, code)
    records = Records.split(text, code)
    numbers = [records.numbers(j, "A day") for j in range(5)]
    rows = _mark.expand(numbers[4], 5)
    y = pd.DataFrame({n: numbers[j][rows].astype(int) for j, n in enumerate(_DAYS)})
    y["fate"] = np.where(numbers[3][rows] == 1, "failed", "hatched")
    X = pd.DataFrame(
        {k: v[rows] for k, v in records.covariates(names).items()}, y.index
    )
    return X, y
