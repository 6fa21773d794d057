"""Writing into a workbook changes the cells written, and nothing else."""

import datetime as dt
import zipfile

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.chart import BarChart, Reference
from openpyxl.comments import Comment
from openpyxl.styles import Font
from openpyxl.worksheet.table import Table

SHEET = "xl/worksheets/sheet1.xml"
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"


def parts_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, changes):
    parts = parts_of(path) | changes
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def with_rows(path, rows):
    rewrite(path, {SHEET: f'<worksheet xmlns="{MAIN}"><sheetData>{rows}</sheetData></worksheet>'})


@pytest.fixture
def path(stata):
    """A workbook with a formula and its value, rich text, a chart, a comment, a table and macros."""
    book, path = openpyxl.Workbook(), stata.session.directory / "x.xlsx"
    book.calculation.fullCalcOnLoad = False
    sheet = book.active
    sheet.title = "Data"
    for row in (["a", "twice", "s"], [21, "=A2*2", CellRichText("plain ", TextBlock(InlineFont(b=True), "bold"))]):
        sheet.append(row)
    sheet["A2"].font, sheet["A2"].comment = Font(italic=True), Comment("checked", "")
    chart = BarChart()
    chart.add_data(Reference(sheet, 1, 2, 1, 2))
    sheet.add_chart(chart, "H1")
    sheet.add_table(Table(displayName="T", ref="A1:C2"))
    book.save(path)
    calculated = parts_of(path)[SHEET].replace(b"<v></v>", b"<v/>").replace(b"</f><v/>", b"</f><v>42</v>")
    rewrite(path, {SHEET: calculated, "xl/vbaProject.bin": b"macros"})
    stata.load(x=[7, 8])
    return path


@pytest.mark.parametrize(
    "lines",
    [
        "export excel x, sheet(New)",
        "export excel x, sheet(data, modify) cell(E1)",
        "putexcel set x, modify sheet(Data) \n putexcel E1 = 7, bold border(all) nformat(0.000)",
        "clear \n set obs 9 \n generate y = sin(_n) \n regress y \n esttab using x.xlsx, append",
    ],
)
def test_a_workbook_keeps_what_it_holds(stata, path, lines):
    before = parts_of(path)
    stata(lines)
    after = parts_of(path)
    changed = {name for name in before if after[name] != before[name]}
    indexes = {"xl/workbook.xml", "xl/_rels/workbook.xml.rels", "[Content_Types].xml"}
    assert changed <= {SHEET, "xl/styles.xml", *indexes}
    sheet = openpyxl.load_workbook(path, rich_text=True)["Data"]
    assert (sheet["B2"].value, sheet["C2"].value[1].font.b, sheet["A2"].font.i) == ("=A2*2", True, True)
    assert (len(sheet._charts), sheet["A2"].comment.text, list(sheet.tables)) == (1, "checked", ["T"])
    output = stata("import excel x, clear firstrow cellrange(A1:B2)")
    assert stata.column("twice") == [42]
    assert ("may be out of date" in output) == ("New" not in lines)


def test_formats_are_added_to_those_of_the_cell(stata, path):
    stata("putexcel set x, modify sheet(Data) \n putexcel A2 = 1, bold hcenter nformat(0.000) border(top, double)")
    cell = openpyxl.load_workbook(path)["Data"]["A2"]
    assert (cell.value, cell.font.i, cell.font.b, cell.number_format) == (1, True, True, "0.000")
    assert (cell.alignment.horizontal, cell.border.top.style) == ("center", "double")


def test_the_rest_of_a_filled_formula_outlives_its_first_cell(stata, path):
    first = '<c r="E1"><f t="shared" ref="E1:E2" si="0">A1+1</f><v>1</v></c>'
    with_rows(path, f'<row r="1">{first}</row><row r="2"><c r="E2"><f t="shared" si="0"/><v>2</v></c></row>')
    stata("putexcel set x, modify sheet(Data) \n putexcel E1 = 5")
    assert [cell.value for cell in openpyxl.load_workbook(path)["Data"]["E"]] == [5, "=A2+1"]


def test_cells_go_in_order_among_those_without_addresses(stata, path):
    with_rows(path, '<row r="3"><c><v>1</v></c><c r="C3"><v>3</v></c></row><row><c><v>4</v></c></row>')
    stata("putexcel set x, modify sheet(Data) \n putexcel B3 = 2 A2 = 0 \n import excel x, clear")
    assert [stata.column(name) for name in "ABC"] == [[0, 1, 4], [None, 2, None], [None, 3, None]]


@pytest.mark.parametrize(
    ("changes", "line", "cause"),
    [
        ({}, "sheet(Data, modify)", "Excel table"),
        ({}, "sheet(Data, replace) cell(A5)", "Excel table"),
        ({"_xmlsignatures/sig1.xml": "<a/>"}, "sheet(New)", "signature"),
        ({"xl/workbook.xml": "<workbook/>"}, "sheet(New)", "Strict"),
        ({SHEET: "<broken"}, "sheet(Data, modify)", "damaged"),
        ({}, "sheet(\"'q'\")", "apostrophe"),
        ({}, 'sheet("a`=char(1)\'b")', "control"),
        ({}, "sheet(history)", "keeps that name"),
    ],
)
def test_what_would_damage_a_workbook_is_refused(stata, path, changes, line, cause):
    rewrite(path, changes)
    before = path.read_bytes()
    assert cause in stata.fails(f"export excel x, {line}").message
    assert path.read_bytes() == before


def test_part_of_an_array_formula_is_refused(stata, path):
    with_rows(path, '<row r="5"><c r="A5"><f t="array" ref="A5:A6">B1:B2</f><v>1</v></c></row>')
    assert "array formula in A5:A6" in stata.fails("export excel x, sheet(Data, modify) cell(A6)").message


def test_dates_follow_the_calendar_of_the_workbook(stata):
    book, path = openpyxl.Workbook(), stata.session.directory / "x.xlsx"
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    book.save(path)
    stata.load(day=[1])
    stata("format day %td \n export excel x, sheet(New)")
    assert openpyxl.load_workbook(path)["New"]["A1"].value == dt.datetime(1960, 1, 2)


def test_doubles_and_text_come_back_unchanged(stata):
    numbers, texts = [0.1 + 0.2, 1e-300, 2 / 3, 1e22], ["a\r\nb", "_x000D_", " x005F_ ", "_x0041__x0042_"]
    stata.load(x=numbers, s=texts)
    stata("export excel x \n import excel x, clear")
    assert (stata.column("A"), stata.column("B")) == (numbers, texts)


def test_escapes_in_shared_strings_are_undone_once(stata, path):
    link = '<Relationship Id="s" Type="x/sharedStrings" Target="strings.xml"/></Relationships>'
    links = parts_of(path)["xl/_rels/workbook.xml.rels"].decode().replace("</Relationships>", link)
    strings = f'<sst xmlns="{MAIN}"><si><t>a_x000D_b _x005F_x000D_</t><rPh><t>reading</t></rPh></si></sst>'
    rewrite(path, {"xl/_rels/workbook.xml.rels": links, "xl/strings.xml": strings})
    with_rows(path, '<row r="1"><c r="A1" t="s"><v>0</v></c></row>')
    stata("import excel x, clear")
    assert stata.column("A") == ["a\rb _x000D_"]
