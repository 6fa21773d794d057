"""An import says when it merges identifiers or reads totals as data, and gives SPSS and SAS times their values."""

import datetime as dt

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from ermcli.data.files.delimited import bulk

HOUR = 3_600_000
DAY = (dt.date(1994, 9, 26) - dt.date(1960, 1, 1)).days


@pytest.fixture(params=["row by row", "in bulk"])
def imported(stata, request, monkeypatch):
    if request.param == "in bulk":
        monkeypatch.setattr(bulk, "SMALLEST", 0)

    def run(text, options=""):
        (stata.session.directory / "x.csv").write_text(text)
        return stata(f"import delimited x, clear {options}")

    return run


def from_sheet(stata, rows, options="firstrow"):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(stata.session.directory / "x.xlsx")
    return stata(f"import excel x, clear {options}")


MERGED = [
    ("007", "7", '"007" and "7" in id became the same number'),
    ("123456789012345678", "123456789012345679", '"123456789012345679" in id became the same number'),
    ("123456789012345678", "5", '"123456789012345678" in id has too many digits'),
]


@pytest.mark.parametrize(
    ("first", "second", "note"), [*MERGED, ("1234567.01", "1234567.02", "1234567.02 in id became the same float")]
)
def test_delimited_identifiers_that_merge_are_noted(imported, first, second, note):
    assert note in imported(f"id,y\n{first},1\n{second},2\n")
    assert note in imported(f'y,id\n1,"{first}"\n2,"{second}"')
    assert imported(f"id,y\n{first},1\n{second},2\n", "stringcols(1)") == "(2 vars, 2 obs)\n"


@pytest.mark.parametrize("values", ["007 008", "1 1.0", "0 0", "1e20 3", "5000.12345678 5000.12345679", "0.5 0.50"])
def test_numbers_that_lose_nothing_of_note_are_read_in_silence(imported, values):
    assert imported("id,y\n{},1\n{},2\n".format(*values.split())) == "(2 vars, 2 obs)\n"


@pytest.mark.parametrize(("first", "second", "note"), MERGED)
def test_destring_notes_identifiers_that_merge(stata, first, second, note):
    stata.load(id=[first, second])
    assert note in stata("destring id, replace")


def test_destring_notes_identifiers_that_a_float_merges(stata):
    stata.load(id=["12345678901", "12345678902"])
    assert "same" not in stata("destring id, generate(exact)")
    assert "12345678901 and 12345678902 in id became the same float" in stata("destring id, replace float")


def test_long_identifiers_in_a_sheet_are_noted(stata):
    rows = [["id"], [2**57], [2**57 + 4608]]
    assert "id have more digits than the 15" in from_sheet(stata, rows)
    from_sheet(stata, rows, "firstrow allstring")
    assert [text[:15] for text in stata.column("id")] == ["144115188075855", "144115188075860"]


@pytest.mark.parametrize(
    ("last", "is_total"),
    [
        (["Total", 99], True),
        (["GRAND TOTAL:", 7], True),
        (["Gesamt", 7], True),
        ([None, 7], True),
        (["Whole country", 7], True),
        (["Totalville", 8], False),
        (["Sumatra", 8], False),
    ],
)
def test_a_closing_row_of_totals_is_noted(stata, imported, last, is_total):
    rows = [["town", "n"], ["a", 1], ["b", 2], ["c", 4], last]
    text = "".join(f"{town or ''},{n}\n" for town, n in rows)
    for output in (imported(text), from_sheet(stata, rows)):
        assert ("drop in 4" in output) == is_total
        assert stata.column("n") == [1, 2, 4, last[1]]


def test_spss_durations_and_periods(stata):
    seconds = (dt.date(1994, 9, 26) - dt.date(1582, 10, 14)).days * 86_400.0
    dates = ["SDATE10", "JDATE7", "QYR8", "MOYR8", "WKYR10"]
    columns = {name: [seconds, None] for name in dates} | {"TIME8": [108_000, -60.5], "DTIME11": [360_000, 0]}
    columns |= {"TIME5": [3600, None], "DATETIME20": [seconds + 1, None], "MONTH3": [9, 12]}
    path = stata.session.directory / "x.sav"
    pyreadstat.write_sav(pd.DataFrame(columns, dtype=float), path, variable_format={name: name for name in columns})
    assert "durations are in milliseconds: TIME8 DTIME11;" in stata("import spss x")
    assert [stata.column(name) for name in dates] == [[DAY, None]] * 5
    assert (stata.column("TIME8"), stata.column("DTIME11")) == ([30 * HOUR, -60_500], [100 * HOUR, 0])
    assert (stata.column("DATETIME20")[0], stata.column("MONTH3")) == (24 * HOUR * DAY + 1000, [9, 12])
    shown = [stata.value(f'string({name}[1], "`: format {name}\'")') for name in ("QYR8", "MOYR8", "WKYR10", "TIME5")]
    assert shown == ["1994q3", "Sep 1994", "26sep1994", "01:00:00"]


def test_sas_durations_and_periods(stata):
    formats = {"A": "MONYY7.", "B": "YYQ6.", "C": "WEEKV10.", "D": "YYMMDDN8.", "T": "HHMM5.", "M": "DTMONYY7."}
    frame = pd.DataFrame([[DAY] * 4 + [108_000, DAY * 86_400]], columns=list(formats), dtype=float)
    pyreadstat.write_xport(frame, stata.session.directory / "x.xpt", file_format_version=5, variable_format=formats)
    stata("import sasxport5 x")
    assert [stata.column(name)[0] for name in formats] == [DAY] * 4 + [30 * HOUR, DAY]
    assert [stata.session.data[name].format[:3] for name in "ABCDM"] == ["%td"] * 5


def test_durations_in_sheets_do_not_wrap(stata):
    from_sheet(stata, [["t"], [dt.timedelta(hours=48)], [dt.timedelta(hours=24)]])
    assert stata.column("t") == [48 * HOUR, 24 * HOUR]
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    book.add_sheet("Old").write(0, 0, 1.25, xlwt.easyxf(num_format_str="[h]:mm"))
    book.save(stata.session.directory / "old.xls")
    stata("import excel old, clear")
    assert stata.column("A") == [30 * HOUR]


def test_a_value_label_is_saved_within_the_limit_of_stata(stata):
    stata.load(x=[1])
    output = stata(f'label define long 1 "a{"é" * 16_000}" \n label values x long \n save x \n use x')
    assert "value label long were cut" in output
    assert stata.session.data.labels_of("x") == {1: "a" + "é" * 15_999}
