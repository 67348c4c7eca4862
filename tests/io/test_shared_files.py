"""Real files, against what pandas or a count of their lines gives."""

import re

import numpy as np
import pandas as pd
import pytest

from skpop import io
from tests.support import shared

TABLES = {
    "counts/mallard.csv": {},
    "counts/swiss_2014_long.csv": {},
    "nests/mallard_nests.txt": {"sep": "\t"},
    "nests/phalarope_2011.csv": {
        "parse_dates": ["date_found", "last_day_alive", "last_day_checked"],
        "date_format": "%d-%b-%y",
    },
    "nests/phalarope_2011_searches.csv": {
        "parse_dates": ["date"],
        "date_format": "%d-%b-%y",
    },
    "nests/teal_like.csv": {},
    "nests/teal_like_searches.csv": {},
    "ringing/ovenbird.csv": {"dtype": {"ring": str}},
    "ringing/robin_ces.csv": {
        "parse_dates": ["date"],
        "date_format": "%d/%m/%Y",
        "na_values": ["-"],
    },
    "ringing/scenario_1.csv": {"dtype": {"ring": str}},
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_reads_as_pandas_reads_it_when_told_how(name):
    path = shared(f"data/{name}")
    expected = pd.read_csv(path, **TABLES[name])
    pd.testing.assert_frame_equal(
        io.read_table(path).astype(object), expected.astype(object)
    )


@pytest.mark.parametrize("name", ["dipper", "capsid", "chase", "turtle"])
def test_every_animal_of_a_mark_file_is_there(name):
    path = shared(f"data/histories/{name}.inp")
    records = re.findall(r"^([01]+)([-\d \t]+);", path.read_text(), re.MULTILINE)
    counts = np.array([counts.split() for _, counts in records], dtype=int)
    histories = np.array([list(history) for history, _ in records], dtype=int)
    _, y = io.read_inp(path)
    np.testing.assert_array_equal(y.abs().sum(), abs(counts).sum(axis=1) @ histories)
    assert np.sum(y.to_numpy() == -1) == -counts[counts < 0].sum()


@pytest.mark.parametrize(
    ("name", "nests", "failed"),
    [("killdeer.inp", 18, 6), ("mallard_nests.txt", 565, 317)],
)
def test_every_nest_of_a_mark_file_is_there(name, nests, failed):
    _, y = io.read_nest_inp(shared(f"data/nests/{name}"))
    assert (len(y), sum(y["fate"] == "failed")) == (nests, failed)


def test_the_swiss_counts_split_into_site_and_visit_covariates():
    table = io.read_table(shared("data/counts/swiss_2014_long.csv"))
    roles = {"site": "site", "visit": "visit", "count": "count"}
    with pytest.raises(ValueError, match=r"'Q001', visit 1 .*one species"):
        io.counts_from_long(table, **roles)
    table = table[table["species"] == "Willow Tit"]
    X, y = io.counts_from_long(table, **roles)
    wide = table.pivot(index="site", columns="visit")
    np.testing.assert_array_equal(y, wide["count"])
    np.testing.assert_array_equal(X[["date.1", "date.2", "date.3"]], wide["date"])
    np.testing.assert_array_equal(X["elev"], wide["elev"][1])


@pytest.mark.filterwarnings("ignore::skpop.exceptions.DataWarning")
@pytest.mark.parametrize(
    ("name", "visit", "groups", "occasions"),
    [("robin_ces", "visit", ["site"], 96), ("ovenbird", "day", [], 49)],
)
def test_every_capture_of_a_ringing_file_is_there(name, visit, groups, occasions):
    table = io.read_table(shared(f"data/ringing/{name}.csv"))
    X, y = io.histories_from_captures(
        table, animal="ring", occasion="year", secondary=visit, groups=groups
    )
    assert y.shape[1] == occasions
    rows, columns = np.nonzero(y.to_numpy() == 1)
    found = {(X.index[i], *y.columns[j]) for i, j in zip(rows, columns, strict=True)}
    assert found == set(table[["ring", "year", visit]].itertuples(index=False))
