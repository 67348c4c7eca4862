import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skpop.exceptions import DataWarning
from skpop.io import read_table
from tests.io.forms import FORMS

NAN = np.nan


def read(text, /, **options):
    return read_table(io.StringIO(text), **options)


def assert_holds(table, expected):
    """Compare names, values and kinds, whatever the version of pandas."""
    expected = pd.DataFrame(expected)
    assert [d.kind for d in table.dtypes] == [d.kind for d in expected.dtypes]
    pd.testing.assert_frame_equal(
        table.astype(object), expected.astype(object), check_exact=True
    )


def days(*texts):
    return pd.to_datetime(list(texts))


TABLE = pd.DataFrame(
    {
        "site": ["Großer See", "Étang", "Köln", "Moor"],
        "ring": ["1911.52070", "1911.5207", "0042", "17"],
        "ch": ["0011", "1000", "0100", "1101"],
        "date": days("2011-06-17", "2011-07-02", None, "2011-06-05"),
        "mass": [1.234, NAN, -0.5, 20.0],
        "count": [3, 0, 1200, 7],
    }
)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_table(form, tmp_path):
    FORMS[form](TABLE, tmp_path / "file")
    assert_holds(read_table(tmp_path / "file"), TABLE)


WORDS = st.from_regex(r"[b-dä][a-zéü]{1,6}( [a-z]{2,4})?", fullmatch=True)
CELLS = {
    "note": WORDS,
    "ring": st.from_regex(r"[0-9]{1,4}(\.[0-9]{5})?", fullmatch=True),
    "history": st.from_regex(r"[01]{5}", fullmatch=True),
    "count": st.integers(0, 10**6),
    "size": st.floats(-1e9, 1e9).map(lambda x: float(f"{x:.12g}")) | st.none(),
    "when": st.dates(pd.Timestamp("1960").date(), pd.Timestamp("2040").date()),
}


@settings(max_examples=100)
@given(
    st.lists(st.fixed_dictionaries(CELLS), min_size=1, max_size=6),
    st.permutations(list(CELLS)),
    st.sampled_from(list(FORMS)),
)
def test_tables_round_trip(tmp_path_factory, rows, order, form):
    # This row settles the decimal mark and the order of day and month.
    settled = ["bog", "01", "00101", 1, 0.25, pd.Timestamp("2000-06-30")]
    table = pd.DataFrame([*rows, dict(zip(CELLS, settled, strict=True))])[order]
    table["when"] = pd.to_datetime(table["when"])
    path = tmp_path_factory.getbasetemp() / "round_trip"
    FORMS[form](table, path)
    decimal = "," if form in ("German Excel", "quoted decimal commas") else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The file does not say how its letters")
        assert_holds(read_table(path, decimal=decimal), table)


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*'\n\n\n,,;\t  ".-ab0123', "NA", "1/2/11", "Total"])))
def test_any_text_gives_a_table_or_a_clear_error(pieces):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            assert len(read("".join(pieces))) > 0
        except ValueError as error:
            assert ", but " in str(error) or " Pass " in str(error)


AB = {"a": ["x", "y"], "b": [1, 2]}
LAYOUTS = {
    "title as wide as the table": ("Plot,North\n\na,b\nx,1\ny,2", AB),
    "title padded by Excel": ("Survey,\n,\na,b\nx,1\ny,2", AB),
    "more titles than rows": ("A\nB\nC\nD\nE\na;b\nx;1\ny;2", AB),
    "title with commas": ("Plots 1, 2, 3\nSeen 4, 5, 6\na;b\nx;1\ny;2", AB),
    "remarks": ("# from: Jo\n# on: Monday\nn\n1\n2", {"n": [1, 2]}),
    "separator after each row": ("a,b\nx,1,\ny,2,", AB),
    "separator after the header": ("a,b,\nx,1\ny,2", AB),
    "space before a quotation": ('a, b\n"x" , "1"\ny, 2', AB),
    "quoted sep line": ('"sep=;"\na;b\nx;1\ny;2', AB),
    "pandas' index": (",a,b\n0,x,1\n1,y,2", AB),
    "R's print": ("  a b\n1 x 1\n2 y 2", AB),
    "row names": (",n\nQ1,1\nQ2,2", pd.DataFrame({"n": [1, 2]}, ["Q1", "Q2"])),
    "group names above": (
        "Place,Counts,\nsite,y.1,y.2\nA,1,2",
        {"site": ["A"], "y.1": [1], "y.2": [2]},
    ),
    "years as names": (
        "Ringed birds\nring,2001,2002\nA,1,0\nB,0,1",
        {"ring": ["A", "B"], "2001": [1, 0], "2002": [0, 1]},
    ),
    "visits as names": ("site,1,2\nA,5,3", {"site": ["A"], "1": [5], "2": [3]}),
    "details above": ("Observer:;Jo\nYear:;2011\na;b\nx;1\ny;2", AB),
    "years below a title": (
        "Birds ringed\nring 2001 2002\nA 1 0\nB 0 1",
        {"ring": ["A", "B"], "2001": [1, 0], "2002": [0, 1]},
    ),
    "a plot named like a statistic": ("a,b\nNW,1\nSE,2", AB | {"a": ["NW", "SE"]}),
    "dates as names": (
        "ring,17/06/2011,02/07/2011\nA,1,0",
        {"ring": ["A"], "2011-06-17": [1], "2011-07-02": [0]},
    ),
    "blanks for zeros": (
        "ring,a,b,c\nA,1,,\nB,,1,\nC,,,1",
        {
            "ring": ["A", "B", "C"],
            "a": [1, NAN, NAN],
            "b": [NAN, 1, NAN],
            "c": [NAN, NAN, 1],
        },
    ),
    "only text": ("Birds\na,b\nx,p\ny,q", {"a": ["x", "y"], "b": ["p", "q"]}),
    "a visit that nobody made": ("y.1,y.2\n1,\n2,", {"y.1": [1, 2], "y.2": NAN}),
    "a site with no counts": ("a,b\n-,-\n1,2", {"a": [NAN, 1], "b": [NAN, 2]}),
    "semicolons in notes": ("a,b\nx;z,1\ny;z,2", {"a": ["x;z", "y;z"], "b": [1, 2]}),
    "line break in a cell": ('a,b\n"x\nz",1\ny,2', {"a": ["x\nz", "y"], "b": [1, 2]}),
    "total as a level": ("a,b\ntotal,1\ntotal,2", {"a": ["total"] * 2, "b": [1, 2]}),
    "one column with commas": ("mass\n1,5\nNA\n2,25", {"mass": [1.5, NAN, 2.25]}),
    "one column with spaces": (
        "search day\n17 Jun 2011\n2 Jul 2011",
        {"search day": days("2011-06-17", "2011-07-02")},
    ),
    "one column of names": (
        "species\nCoal Tit\nGreat Tit",
        {"species": ["Coal Tit", "Great Tit"]},
    ),
    "aligned names with spaces": (
        "species   site name  n\nCoal Tit  A          1\nWren      B          2",
        {"species": ["Coal Tit", "Wren"], "site name": ["A", "B"], "n": [1, 2]},
    ),
    "aligned with gaps": (
        "a   b   c\n1       3\n    5   6\n7   8   9",
        {"a": [1, NAN, 7], "b": [NAN, 5, 8], "c": [3, 6, 9]},
    ),
    "aligned with a gap in most rows": (
        "a   b   c\n1       3\n4       6\n7   8   9\n1       2",
        {"a": [1, 4, 7, 1], "b": [NAN, NAN, 8, NAN], "c": [3, 6, 9, 2]},
    ),
    "aligned with empty notes": (
        "n   note\n1   wet\n2\n3\n4",
        {"n": [1, 2, 3, 4], "note": ["wet", NAN, NAN, NAN]},
    ),
    "spaces and three digits": ("a b\n12 345\n1 200", {"a": [12, 1], "b": [345, 200]}),
    "spaces and decimal commas": (
        "a b\n1,5 2,5\n3,5 4",
        {"a": [1.5, 3.5], "b": [2.5, 4]},
    ),
    "spaces below a title": ("Birds seen\n\na b\nx 1\ny 2", AB),
}


@pytest.mark.parametrize("case", LAYOUTS)
def test_the_table_is_found(case):
    text, expected = LAYOUTS[case]
    assert_holds(read(text), expected)


COLUMNS = [
    ("x", ["NA", "N/A", "-", ".", "", "#N/A", "1"], [NAN] * 6 + [1]),
    ("x", ["None", "heavy"], None),
    ("x", ["1e3", "−2", "+3", "４"], [1000, -2, 3, 4]),
    ("x", ["1,5", "2.25"], [1.5, 2.25]),
    ("x", ["1,234", "2,5"], [1.234, 2.5]),
    ("x", ["1,234"], [1.234]),
    ("x", ["1.234", "2.5"], [1.234, 2.5]),
    ("x", ["1.234", "1.850,5"], [1234, 1850.5]),
    ("x", ["1,234", "1,000,000"], [1234, 1_000_000]),
    ("x", ["1 234,5", "1'000"], [1234.5, 1000]),
    ("x", ["7%", "12,5 %"], [0.07, 0.125]),
    ("x", ["TRUE", "false"], [True, False]),
    ("sex", ["F", "F"], None),
    ("sex", ["Male ", "male"], ["Male", "male"]),
    ("x", ["e\u0301 a", "é\xa0a"], ["é a", "é a"]),
    ("x", ["0110", "1000"], None),
    ("x", ["01", "10"], None),
    ("x", ["110100", "100000"], None),
    ("x", ["1000", "1100"], [1000, 1100]),
    ("x", ['="0110"', "'0011"], ["0110", "0011"]),
    ("x", ["00123", "45678"], None),
    ("x", ["9851210123456789012", "9851210123456789013"], None),
    ("x", ["01", "02", "12"], [1, 2, 12]),
    ("x", ["005.2", "012.0"], [5.2, 12]),
    ("x", ["1.5", "1.50"], [1.5, 1.5]),
    ("marque", ["1911.5207", "1911.52070"], None),
    ("visit", ["1.1", "1.10"], None),
    ("ch", ["110", "11"], None),
    ("ch", ["1.0", "1.1"], None),
    ("ring", ["１．１０", "1.10"], ["1.10", "1.10"]),
    ("Ring no.", ["1", "2"], None),
    ("ring_size", ["2.30", "2.8"], [2.3, 2.8]),
    ("birdID", ["1.10", "1.1"], None),
    ("site", ["401", "7"], [401, 7]),
    ("site", ["12E3", "1.2.10"], None),
    ("julian_day", ["095", "102"], [95, 102]),
    ("x", ["17-Jun-11", "2 juil. 2011"], days("2011-06-17", "2011-07-02")),
    ("x", ["June 17, 2011", "2011/7/2"], days("2011-06-17", "2011-07-02")),
    ("x", ["01/02/2011", "13/02/2011"], days("2011-02-01", "2011-02-13")),
    ("x", ["01/02/2011", "01/13/2011"], days("2011-01-02", "2011-01-13")),
    ("x", ["01.02.11", "13.02.11"], days("2011-02-01", "2011-02-13")),
    ("x", ["6/17/2011 1:30 PM"], days("2011-06-17 13:30")),
    ("date", ["40711", "2011-07-02"], days("2011-06-17", "2011-07-02")),
    ("found", ["20110617"], days("2011-06-17")),
    ("date", ["121", "40"], [121, 40]),
    ("area", ["40711"], [40711]),
]


@pytest.mark.parametrize(("name", "cells", "expected"), COLUMNS)
def test_a_column_is_read_as_it_was_meant(name, cells, expected):
    table = read(f"k;{name}\n" + "".join(f"1;{cell}\n" for cell in cells))
    assert_holds(table[[name]], {name: cells if expected is None else expected})


def test_other_columns_settle_the_decimal_mark():
    assert read("a;b\n1.850;6,4\n450;5,5")["a"].tolist() == [1850, 450]
    assert read("a;b\n1.850;6.4\n450;5.5")["a"].tolist() == [1.85, 450]
    assert read('a,b\n"1,850",6.4\n450,5.5')["a"].tolist() == [1850, 450]


AMBIGUOUS = [
    ("a;b\n1.850;1", "'1.850' .line 2.*decimal=", {"decimal": ","}, [1850]),
    ('a,b\n"1,850",1', "1850 or 1.85.*decimal=", {"decimal": ","}, [1.85]),
    ("a\tb\n1.850\t1\n450\t1", "decimal=", {"decimal": "."}, [1.85, 450]),
    ("a;b\n1.173;1\n0,5;1", "decimal=", {"decimal": "."}, [1.173, 0.5]),
    ("a\n01/02/2011", "line 2.*dayfirst=", {"dayfirst": True}, days("2011-02-01")),
    ("a\n01/02/2011", "dayfirst=", {"dayfirst": False}, days("2011-01-02")),
    ("a,b\n1/2/2011,13/2/2011", "dayfirst=", {"dayfirst": True}, days("2011-02-01")),
    ("a\n1.2.10", r"text=\['a'\]", {"text": ["a"]}, ["1.2.10"]),
    ("p,q\na,b\n5,1", "line 1.* or line 2.*header", {"header": 2}, [5]),
    ("x,3,1\ny,0,2", "looks like data.*header=False", {"header": False}, ["x", "y"]),
    ("1,2,3\n0,4,1", "header=False", {"header": False}, [1, 0]),
    ("3,5\n0,1\n1,1", "header=False", {"header": 1}, [0, 1]),
    ("0110\n1000", "header=False", {"header": False}, ["0110", "1000"]),
    ("1 0 2\n0 3 1", "header=False", {"header": False}, [1, 0]),
]


@pytest.mark.parametrize(("text", "message", "options", "expected"), AMBIGUOUS)
def test_an_ambiguity_names_the_argument_that_settles_it(
    text, message, options, expected
):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert read(text, **options).iloc[:, 0].tolist() == list(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n,,\n", "empty"),
        ("a,b\n", "nothing follows line 1"),
        ("a,b\nx,1,5\ny,2,5", "more on lines 2 and 3"),
        ("a,b,a\n1,2,3", "more than one 'a'"),
        ("a,b\nx,1\ny,2,5\nz,3", "more on line 3"),
        ('a,b\nx,1\n"y,2\nz,3', "quotation mark.*line 3"),
        ('a,b\n1,wet\n2,"\n3,"\n4,dry', "quotation mark.*line 3"),
        ('a,b\n"' + "x,1\n" * 40_000, "line 2.*quotation mark"),
        ("a b c\n10 2 3\n4 5\n6 77 8\n9 1 22", "line 3 has 2"),
        ("a,b\nx,1\ny,2\n\nc,d\nz,3", "second table"),
        ("a,b\n1,1\n2,2\n\nc,d,e\n3,3,3\n4,4,4", "rows of data above"),
        ("a,b\nx,1\ny,2\nz,4\n,7", "line 5 has no label and holds the sums"),
        ("a\n13/01/2011\n01/13/2011", "day first in .*line 2.*month first in .*line 3"),
        ("a\n13/01/2011\n31/02/2011", "no such day as '31/02/2011' .line 3"),
        ("a\n21-06-17\n21-07-03", "year first"),
    ],
    ids=lambda value: value[:30],
)
def test_a_broken_table_is_refused_with_its_line(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("a,b\nx,1\ny,2\nTotal,3", "line 4, starting with 'Total'", AB),
        ("a,b\nx,1\ny,2\n,\nChecked,\nSource: Jo,", "lines 5 and 6", AB),
        ("a,b\n,(m)\nx,1\ny,2", "units was left out: line 2", AB),
        ("a,b\nx,1\ny,2\nMean,1.5\nSD,0.7", "lines 4 and 5", AB),
        ("a,b\nx,1\nx Total,1\ny,2\nGrand Total,3", "lines 3 and 5", AB),
        ("a\n17-Jun\n2-Jul", "no year", {"a": ["17-Jun", "2-Jul"]}),
        ("date\n17.06\n02.07", "no year", {"date": [17.06, 2.07]}),
        ("b\n1\n?\n?", "not a number", {"b": ["1", "?", "?"]}),
        ("site,b\n-,-\nx,1", "units", {"site": ["x"], "b": [1]}),
        ('"a","b"\n"1","x",1\n"2","y",2', "row names", AB),
        ("a,b\nx,1\ny,#DIV/0!", "error.*line 3", AB | {"b": [1, NAN]}),
        (
            "a,b\n1,2\n3\n5,6",
            "fewer fields on line 3",
            {"a": [1, 3, 5], "b": [2, NAN, 6]},
        ),
        ("a,b,\nx,1,\ny,2,wet", "no name", AB | {"unnamed3": [NAN, "wet"]}),
        ("a,,c\nx,1,2", "no name", {"a": ["x"], "unnamed2": [1], "c": [2]}),
        ("b\n1\n2\n3O", "'3O' .line 4. is not a number", {"b": ["1", "2", "3O"]}),
        ("b\n1/6/11\n2/6/11\nJune", "not a date", {"b": ["1/6/11", "2/6/11", "June"]}),
        ("tag\n9.85121E+14", "last digits", {"tag": ["9.85121E+14"]}),
    ],
)
def test_what_is_left_out_or_doubtful_gets_a_warning(text, message, expected):
    with pytest.warns(DataWarning, match=message):
        assert_holds(read(text), expected)


def test_arguments_override_what_is_found():
    table = read(
        "region:n:seen\nNA:-99:40711\nEU:7:40712",
        separator=":",
        missing=["-99"],
        dates="seen",
    )
    seen = days("2011-06-17", "2011-06-18")
    assert_holds(table, {"region": ["NA", "EU"], "n": [NAN, 7], "seen": seen})


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"text": ["Mass"]}, ValueError, "case-sensitive"),
        ({"text": [None]}, TypeError, "list of text"),
        ({"dates": ["mass"]}, ValueError, r"holds '2' \(line 2\)"),
        ({"text": "day", "dates": "day"}, ValueError, "either text or dates"),
        ({"dayfirst": False}, ValueError, "the other order"),
        ({"dayfirst": "yes"}, ValueError, "dayfirst must be"),
        ({"header": 0}, ValueError, "line number"),
        ({"header": 9}, ValueError, "line 9 is empty"),
        ({"separator": "::"}, ValueError, "one character"),
        ({"sheet": "a"}, ValueError, "not a workbook"),
    ],
)
def test_a_bad_argument_is_named(options, error, message):
    with pytest.raises(error, match=message):
        read("day,mass\n17/06/2011,2", **options)


def test_a_long_file_is_read_whole():
    n = 80_000  # more than one block of cells
    table = pd.DataFrame({"a": np.arange(n), "b": np.arange(n) % 7 / 4, "c": "wet"})
    assert_holds(read(table.to_csv(index=False)), table)
