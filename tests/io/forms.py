"""Write a table in the forms in which people save them, without using skpop."""

import datetime
from functools import partial

import openpyxl
import pandas as pd


def rows_of(table, *, decimal=".", missing="", date="%Y-%m-%d"):
    """Return the header and the rows as text."""

    def text(value):
        if pd.isna(value):
            return missing
        if isinstance(value, datetime.datetime):
            return value.strftime(date)
        if isinstance(value, float):
            return repr(value).removesuffix(".0").replace(".", decimal)
        return str(value)

    cells = table.astype(object).to_numpy().tolist()
    return [list(map(str, table.columns)), *([text(v) for v in row] for row in cells)]


def delimited(
    table, path, *, sep=",", end="\n", encoding="utf-8", above="", edit=None, **style
):
    def quoted(cell):
        needed = any(sign in cell for sign in (sep, '"', "\n"))
        return '"' + cell.replace('"', '""') + '"' if needed else cell

    rows = [[quoted(cell) for cell in row] for row in rows_of(table, **style)]
    lines = [sep.join(row) for row in (edit(rows) if edit else rows)]
    path.write_bytes((above + end.join(lines) + end).encode(encoding))


def aligned(table, path, *, pad=str.rjust, gap=" ", above="", **style):
    rows = rows_of(table, **{"missing": "NA"} | style)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [gap.join(map(pad, row, widths)).rstrip() for row in rows]
    path.write_text(above + "\n".join(lines), encoding="utf-8")


def workbook(table, path, *, corner=(1, 1), title=None):
    book = openpyxl.Workbook()
    if title:
        book.active["A1"] = title
        book.create_sheet("Read me", 0)["A1"] = "Typed in from the field cards"
    rows = [list(table.columns), *table.astype(object).to_numpy().tolist()]
    for i, row in enumerate(rows, corner[0]):
        for j, value in enumerate(row, corner[1]):
            book["Sheet"].cell(i, j, None if pd.isna(value) else value)
    book.save(path)


def _with_row_names(rows):
    return [[f'"{i or ""}"', *row] for i, row in enumerate(rows)]


def _as_write_table(rows):
    return [rows[0], *_with_row_names(rows)[1:]]


def _with_empty_rows_and_columns(rows):
    rows = [["", row[0], "", *row[1:], "", ""] for row in rows]
    empty = [""] * len(rows[0])
    return [empty, *rows[:2], empty, [], *rows[2:], empty, empty]


def _with_stray_spaces(rows):
    return [[f" {c}" if '"' in c else f" {c}\xa0 " for c in row] for row in rows]


def _with_repeated_header(rows):
    return [*rows[:2], rows[0], *rows[2:]]


FORMS = {
    "clean": delimited,
    "utf-8 with a mark": partial(delimited, encoding="utf-8-sig", end="\r\n"),
    "utf-16 and tabs": partial(delimited, encoding="utf-16", sep="\t", end="\r\n"),
    "utf-16 with no mark": partial(delimited, encoding="utf-16-be"),
    "old Mac line ends": partial(delimited, end="\r"),
    "German Excel": partial(
        delimited, sep=";", decimal=",", date="%d.%m.%Y", encoding="cp1252", end="\r\n"
    ),
    "quoted decimal commas": partial(delimited, decimal=",", date="%d/%m/%Y"),
    "American dates": partial(delimited, date="%m/%d/%Y", missing="N/A"),
    "month names": partial(delimited, date="%d-%b-%y", missing="-"),
    "sep line": partial(delimited, sep="|", above="sep=|\n", missing="."),
    "titles": partial(delimited, above="Survey of 2011, all plots\nYear,2011\n\n"),
    "empty rows and columns": partial(delimited, edit=_with_empty_rows_and_columns),
    "stray spaces": partial(delimited, edit=_with_stray_spaces),
    "joined files": partial(delimited, edit=_with_repeated_header),
    "R write.csv": partial(delimited, edit=_with_row_names, missing="NA"),
    "R write.table": partial(delimited, sep=" ", edit=_as_write_table, missing="NA"),
    "aligned right": aligned,
    "aligned left": partial(
        aligned, pad=str.ljust, gap="  ", decimal=",", above="Field data\n\n"
    ),
    "workbook": workbook,
    "workbook with notes": partial(workbook, corner=(4, 2), title="Survey of 2011"),
}
