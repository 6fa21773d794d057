import datetime as dt
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from ermcli.data.files.frames import from_frame, to_frame
from ermcli.errors import StataError


def columns(stata):
    return {name: stata.column(name) for name in stata.session.data.variables}


def workbook(stata, rows):
    book = openpyxl.Workbook()
    book.active.title = "Data"
    for row in rows:
        book.active.append(row)
    book.save(stata.session.directory / "x.xlsx")


TABLE = [["Id", "Net pay", "Day", "Mixed"], [1, 0.1, dt.date(1960, 1, 3), 5], [2, "#N/A", None, "x"]]


@pytest.mark.parametrize("rows", [TABLE, [[], *TABLE, [], [None, " "]]])
def test_a_sheet_reads_the_same_between_empty_rows(stata, rows):
    workbook(stata, rows)
    stata("import excel x, firstrow")
    assert columns(stata) == {"Id": [1, 2], "Netpay": [0.1, None], "Day": [2, None], "Mixed": ["5", "x"]}
    assert (stata.session.data["Netpay"].label, stata.session.data["Day"].format) == ("Net pay", "%td")


def test_firstrow_finds_the_table_among_a_title_a_footer_and_empty_rows(stata):
    workbook(stata, [["Pay by day"], [], TABLE[0], [], *TABLE[1:], [], ["Source: our survey"]])
    assert 'the title "Pay by day"' in stata("import excel x, firstrow")
    assert columns(stata) == {"Id": [1, 2], "Netpay": [0.1, None], "Day": [2, None], "Mixed": ["5", "x"]}


def test_within_a_range_empty_rows_are_observations_that_a_do_file_can_drop(stata):
    workbook(stata, [TABLE[0], [], *TABLE[1:]])
    stata("import excel x, firstrow cellrange(A1) \n drop in 1")
    assert stata.column("Id") == [1, 2]


def test_numbers_stored_as_text_are_pointed_out(stata):
    workbook(stata, [["a", "b"], ["1", "x"], ["2.5", "y"]])
    assert "numbers as text in a;" in stata("import excel x, firstrow")


def test_characters_that_xml_forbids_do_not_spoil_a_workbook(stata):
    stata.load(s=["a\x01\uffff"])
    stata("export excel x \n import excel x, clear")
    assert stata.column("A") == ["a\ufffd\ufffd"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("x.xlsx, cellrange(B2:C2) sheet(data)", {"B": [0.1], "C": [2]}),
        ("using x, cellrange(:A3) firstrow case(lower) allstring", {"id": ["1", "2"]}),
        ("n=A m=D using x, cellrange(A2)", {"n": [1, 2], "m": ["5", "x"]}),
        ("n using x", {"n": ["Id", "1", "2"]}),
    ],
)
def test_parts_of_a_sheet(stata, line, expected):
    workbook(stata, TABLE)
    stata(f"import excel {line}")
    assert columns(stata) == expected


def test_sheets_are_described_and_bad_workbooks_refused(stata):
    workbook(stata, TABLE)
    assert "Data | A1:D3" in stata("import excel x, describe")
    assert "did you mean Data" in stata.fails("import excel x, sheet(Date)").message
    path = stata.session.directory / "x.xlsx"
    path.write_bytes(path.read_bytes()[:-100])
    assert "truncated" in stata.fails("import excel x").message


def test_the_old_xls_format_is_read(stata):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("Old")
    sheet.write(0, 0, 2.0)
    sheet.write(0, 1, "Zürich")
    sheet.write(0, 2, dt.date(1960, 1, 3), xlwt.easyxf(num_format_str="YYYY-MM-DD"))
    book.save(stata.session.directory / "x.xls")
    stata("import excel x")
    assert columns(stata) == {"A": [2], "B": ["Zürich"], "C": [2]}


def test_exported_text_stays_text(stata):
    stata.load(s=["=1+1", "007", "#N/A"], day=[1, None, -30_000])
    stata('format day %td \n label variable s "=A1" \n export excel x, firstrow(varlabels)')
    sheet = openpyxl.load_workbook(stata.session.directory / "x.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [(t, "s") for t in ("=A1", "=1+1", "007", "#N/A")]
    assert [cell.value for cell in sheet["B"]] == ["day", dt.datetime(1960, 1, 2), None, "11nov1877"]


def test_a_stray_cell_far_from_the_table_is_refused(stata):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD5000"] = 1
    book.save(stata.session.directory / "x.xlsx")
    assert "add cellrange()" in stata.fails("import excel x").message


FULL_DISK = """
import resource, sys, ermcli
session = ermcli.Session()
session.run("set obs 3000 \\n generate x = _n / 7")
resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
for command in ("save", "export delimited", "export excel"):
    try:
        session.run(f"{command} x.out, replace")
    except ermcli.StataError as error:
        print(error.code, file=sys.stderr)
"""


def test_a_full_disk_leaves_the_old_file_and_no_traceback(tmp_path):
    pytest.importorskip("resource")
    (tmp_path / "x.out").write_text("old")
    done = subprocess.run([sys.executable, "-B", "-c", FULL_DISK], cwd=tmp_path, capture_output=True, text=True)
    assert done.stderr.split() == ["603"] * 3
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_export_adds_to_a_workbook(stata):
    workbook(stata, TABLE)
    stata.load(x=[7, 8])
    assert stata.fails("export excel x").code == stata.fails("export excel x, sheet(Data)").code == 602
    stata('export excel using x in 2, sheet("Data", modify) cell(A2) \n export excel x, sheet("New one")')
    book = openpyxl.load_workbook(stata.session.directory / "x.xlsx")
    assert [[cell.value for cell in sheet["A"]] for sheet in book] == [["Id", 8, 2], [7, 8]]
    stata("export excel x, sheet(Data, replace)")
    assert list(openpyxl.load_workbook(stata.session.directory / "x.xlsx")["Data"].values) == [(7,), (8,)]


def test_spss_files_bring_labels_dates_and_missing_values(stata):
    path = stata.session.directory / "x.sav"
    frame = pd.DataFrame({"Sex": [1.0, 2, 9], "s": ["é", "", "b"], "day": [dt.date(1960, 1, 2)] * 3})
    pyreadstat.write_sav(
        frame,
        path,
        column_labels={"Sex": "Gender"},
        variable_value_labels={"Sex": {1: "male"}},
        missing_ranges={"Sex": [9]},
    )
    stata("import spss x, case(lower)")
    assert columns(stata) == {"sex": [1, 2, None], "s": ["é", "", "b"], "day": [1, 1, 1]}
    data = stata.session.data
    assert (data["sex"].type, data["sex"].label, data.labels_of("sex")) == ("byte", "Gender", {1: "male"})


def test_a_file_that_crashes_the_library_is_refused(stata):
    path = stata.session.directory / "x.sav"
    pyreadstat.write_sav(pd.DataFrame({"a": [1.0], "b": [2.0]}), path)
    path.write_bytes(path.read_bytes().replace(b"A       ", bytes(8))[:-20])
    stata.load(kept=[1])
    assert (stata.fails("import spss x, clear").code, stata.column("kept")) == (610, [1])


def test_sas_files(stata):
    pyreadstat.write_xport(pd.DataFrame({"X": [1.5, None]}), stata.session.directory / "x.xpt", file_format_version=5)
    stata("import sasxport5 X if X < 2 using x")
    assert columns(stata) == {"X": [1.5]}
    assert "not SAS format" in stata.fails("import sas x.xpt, clear").message


def test_a_frame_becomes_a_dataset_and_back():
    frame = pd.DataFrame(
        {
            "n": pd.array([1, None, 300], "Int64"),
            "ok": [True, False, True],
            "x y": np.float32([0.5, np.inf, 1]),
            "s": ["a", None, "c"],
            "c": pd.Categorical(["no", "yes", None]),
            "t": pd.to_datetime(["1960-01-01 00:00:01", None, "1959-12-31 00:00:00"]),
        },
        index=pd.Index([7, 8, 9], name="id"),
    )
    data = from_frame(frame)
    types = {"id": "byte", "n": "int", "ok": "byte", "xy": "float", "s": "str1", "c": "byte", "t": "double"}
    assert {name: variable.type for name, variable in data.variables.items()} == types
    np.testing.assert_array_equal(data["t"].floats(), [1000, np.nan, -86_400_000])
    assert (data.labels_of("c"), data["xy"].label) == ({0: "no", 1: "yes"}, "x y")
    back = to_frame(data)
    back.loc[0, "ok"] = 5
    assert data["ok"].values[0] == 1
    for name in ("n", "c", "t"):
        assert back[name].dropna().tolist() == frame[name].dropna().tolist()


def test_labelled_values_keep_their_numbers_through_a_frame(stata):
    stata.load(g=[10, 20, None, 30], month=[0, 13, None, -1])
    stata('label define g 10 "low" 20 "high" \n label values g g \n format month %tm')
    frame = to_frame(stata.session.data)
    assert list(frame["g"].cat.categories) == ["low", "high", "30"]
    assert frame["month"][1] == pd.Timestamp("1961-02-01")
    stata.session.data = from_frame(frame)
    assert (stata.column("g"), stata.session.data.labels_of("g")) == ([10, 20, None, 30], {10: "low", 20: "high"})


def test_integers_that_a_double_would_round_are_refused():
    with pytest.raises(StataError, match="too large"):
        from_frame(pd.DataFrame({"id": [2**53 + 1]}))
