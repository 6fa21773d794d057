"""A Latin-1 byte or a control character, wherever a user's text goes, leaves every file valid."""

import re
import zipfile
from xml.etree import ElementTree

import pytest

ODD = "caf`=char(233)'`=char(1)'x"
CLEAN = "café x"


@pytest.fixture
def stata(stata):
    stata.load(y=[1, 3, 2, 5, 4, 7], shop=[1, 1, 1, 2, 2, 2], x=[0, 1, 3, 1, 2, 5])
    stata(f"""
        label define shop 1 "{ODD}" 2 "{ODD}2"
        label values shop shop
        label variable x "{ODD}"
        label variable y "{ODD}"
        quietly regress y x i.shop
        estadd local odd "{ODD}"
    """)
    return stata


def text_of(path):
    """Strict decoding and parsing are the check that the file is valid."""
    if path.suffix in (".docx", ".xlsx"):
        with zipfile.ZipFile(path) as archive:
            parts = [ElementTree.fromstring(archive.read(name)) for name in archive.namelist() if name.endswith(".xml")]
        return " ".join(text for part in parts for text in part.itertext())
    if path.suffix == ".svg":
        return " ".join(ElementTree.parse(path).getroot().itertext())
    text = path.read_bytes().decode()
    assert not re.search(r"[\x00-\x08]", text)
    return text.replace("&#233;", "é").replace("\\u233?", "é")


@pytest.mark.parametrize("suffix", ["txt", "csv", "tsv", "md", "tex", "html", "rtf", "docx", "xlsx"])
def test_tables(stata, tmp_path, suffix):
    stata(f"""
        esttab using a.{suffix}, label title("{ODD}") scalars(odd) star("{ODD}" 0.9) addnotes("{ODD}") prefoot("{ODD}")
        outreg2 using b.{suffix}, label ctitle("{ODD}") title("{ODD}") addtext("{ODD}", "{ODD}") addnote("{ODD}")
        etable, title("{ODD}") notes("{ODD}") export(c.{suffix})
    """)
    for name in "abc":
        assert text_of(tmp_path / f"{name}.{suffix}").count(CLEAN) >= 4


def test_putexcel(stata, tmp_path):
    stata(f"""
        putexcel set book
        putexcel A1 = "{ODD}"
        putexcel A2 = 1, nformat("0 {ODD}")
    """)
    assert "café" in text_of(tmp_path / "book.xlsx")


def test_plots(stata, tmp_path):
    stata(f"""
        coefplot (., label("{ODD}")) (., label("{ODD}b")), title("{ODD}") note("{ODD}") xtitle("{ODD}")
        graph export a.svg
        quietly margins shop
        marginsplot
        graph export b.svg
        graph export b.pdf
    """)
    assert text_of(tmp_path / "a.svg").count(CLEAN) >= 7
    assert CLEAN in text_of(tmp_path / "b.svg")
    assert (tmp_path / "b.pdf").read_bytes().startswith(b"%PDF")
