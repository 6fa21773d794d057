import csv
import html
import shutil
import subprocess
from dataclasses import replace
from io import BytesIO, StringIO

import docx
import openpyxl
import pytest

from ermcli.errors import StataError
from ermcli.render.tables.plain import text_lines
from ermcli.render.tables.table import Output, Table, TableCell, TableLine, table_bytes

LABELS = ["50% & up_", "<b>", "=1+1", r"[a] {b} \c ~ ^ # $ |", "* Größe ρ", "bell\a"]
TABLE = Table(
    [
        TableLine([TableCell(), TableCell("Both", span=2, underlined=True)]),
        TableLine([TableCell(), TableCell("(1)", numeric=True), TableCell("(2)", numeric=True)]),
    ],
    [
        *(
            TableLine([TableCell(label), TableCell("-1.50", "**", numeric=True), TableCell("0.25", numeric=True)])
            for label in LABELS
        ),
        TableLine([TableCell(), TableCell("(0.40)", numeric=True)]),
        TableLine([TableCell("R-sq", typeset="R²"), TableCell("0.3", numeric=True)], rule_above=True),
    ],
    title="100% {sure}",
    notes=["* p<0.05"],
)


def test_text_lines_up_numbers_and_leaves_room_for_stars():
    lines = text_lines(TABLE)
    assert lines[5] == "50% & up_                   -1.50**          0.25"
    assert lines[11] == "                           (0.40)"
    assert lines[1] == lines[4] == lines[-2] == "-" * 52


def test_csv_holds_no_formula_of_the_users_and_no_number_that_would_change_sign():
    rows = list(csv.reader(StringIO(table_bytes(TABLE, "csv").decode("utf-8-sig"))))
    assert rows[5] == ["'=1+1", '="-1.50**"', "0.25"]
    assert rows[9] == ["", '="(0.40)"', ""]
    assert "'=1+1,-1.50**,0.25\n" in table_bytes(TABLE, "csv", Output(plain=True)).decode()


def test_markdown_rows_keep_their_columns():
    rows = [line for line in table_bytes(TABLE, "md").decode().splitlines() if line.startswith("|")]
    assert {row.replace(r"\|", "").count("|") for row in rows} == {4}
    assert rows[3].startswith("| &lt;b> ") and r"-1.50\*\*" in rows[3]


def test_html_shows_markup_and_appends_inside_the_page():
    page = table_bytes(TABLE, "html", Output(part="document"))
    assert b"<b>" not in page and all(label in html.unescape(page.decode()) for label in LABELS[:-1])
    twice = table_bytes(TABLE, "html", Output(page, "document"))
    assert twice.count(b"<table") == 2 and twice.endswith(b"</table>\n</body>\n</html>\n")


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX")
def test_latex_compiles_and_shows_the_labels(tmp_path):
    first = table_bytes(TABLE, "tex", Output(part="document", key="tab:one"))
    (tmp_path / "t.tex").write_bytes(table_bytes(TABLE, "tex", Output(first, "document", long=True)))
    subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, check=True, capture_output=True)
    text = subprocess.run(["pdftotext", "t.pdf", "-"], cwd=tmp_path, check=True, capture_output=True).stdout.decode()
    assert all(text.count(part) == 2 for part in ("50% & up", "<b>", "100% {sure}", "[a] {b}"))


def test_rtf_escapes_its_marks_and_stays_balanced():
    content = table_bytes(TABLE, "rtf", Output(table_bytes(replace(TABLE, title="😀"), "rtf"))).decode("ascii")
    assert r"[a] \{b\} \\c" in content and r"Gr\u246?\u223?e" in content and r"\u-10179?\u-8704?" in content
    assert content.count("{") == content.count("}") and content.count(r"\rtf1") == 1


def test_word_document_holds_the_labels_and_takes_a_second_table():
    document = docx.Document(BytesIO(table_bytes(TABLE, "docx", Output(table_bytes(TABLE, "docx")))))
    assert len(document.tables) == 2
    assert [row.cells[0].text for row in document.tables[1].rows[2:7]] == LABELS[:-1]
    assert document.tables[0].cell(2, 1).text == "-1.50**"


def test_workbook_holds_text_and_no_formula():
    content = table_bytes(TABLE, "xlsx", Output(table_bytes(TABLE, "xlsx"), sheet="Second"))
    book = openpyxl.load_workbook(BytesIO(content))
    assert book.sheetnames == ["Sheet1", "Second"]
    assert (book["Second"]["A6"].value, book["Second"]["A6"].data_type) == ("=1+1", "s")


@pytest.mark.parametrize("kind", ["rtf", "docx", "xlsx"])
def test_a_file_of_another_kind_is_not_appended_to(kind):
    with pytest.raises(StataError, match="is not"):
        table_bytes(TABLE, kind, Output(b"something else"))
