import csv

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ermcli.data.files.text import decode
from ermcli.errors import StataError
from ermcli.missing import MISSING_BY_NAME

CLEAN = 'id,Town,Net pay\n1,Zürich,1234.5\n2,"Bern, BE",\n3,,-0.25\n'
EXPECTED = {"id": [1, 2, 3], "town": ["Zürich", "Bern, BE", ""], "netpay": [1234.5, None, -0.25]}
SEMICOLONS = "id;Town;Net pay\n1;Zürich;1.234,5\n2;Bern, BE;\n3;;-0,25\n"


def imported(stata, content, options=""):
    (stata.session.directory / "x.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    stata.printed = stata(f"import delimited x, clear {options}")
    return {name: stata.column(name) for name in stata.session.data.variables}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n2", "\n\n,,\n2") + "\n \n",
        "Pay by town\n" + CLEAN,
        "\nPay, by town\nExported:,today\n\n" + CLEAN,
        "Pay by town,,\n,,\n" + CLEAN,
        CLEAN + "\nSource: our survey\n",
        'id, Town, Net pay\n1, Zürich, 1234.5\n2, "Bern, BE", \n3, , -0.25\n',
        SEMICOLONS,
        SEMICOLONS.replace(";", "\t"),
        "sep=;\n" + SEMICOLONS,
        "Pay, by town\n\n" + SEMICOLONS,
    ],
)
def test_a_file_as_people_save_it_reads_as_a_clean_one(stata, content):
    assert imported(stata, content) == EXPECTED


def test_types_names_and_labels(stata):
    imported(stata, "A b,2020,a b,in,big,f,odd\n1,300,70000,.a,12345678901,.1,1_0\n2,1,1,1,1,1,nan\n")
    described = [(v.name, v.type, v.label) for v in stata.session.data.variables.values()]
    assert described == [
        *(("ab", "byte", "A b"), ("v2", "int", "2020"), ("v3", "long", "a b"), ("v4", "byte", "in")),
        *(("big", "double", ""), ("f", "float", ""), ("odd", "str3", "")),
    ]
    assert stata.session.data["v4"].doubles()[0] == MISSING_BY_NAME[".a"]
    assert stata.printed.endswith("(7 vars, 2 obs)\n")


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1,NA\n2,3\n", "", {"v1": [1, 2], "v2": ["NA", "3"]}),
        ("a,b\nx,y\n", "varnames(1)", {"a": ["x"], "b": ["y"]}),
        (",b\nx,y\n", "varnames(1)", {"v1": ["x"], "b": ["y"]}),
        ("A\n1\n", "varnames(nonames)", {"v1": ["A", "1"]}),
        ("A,B\n1,2\n3,4\n5,6\n", "rowrange(3:3) colrange(2) case(preserve)", {"B": [4]}),
        ("a,b\n007,n/a\n1,2\n", "stringcols(1) numericcols(2)", {"a": ["007", "1"], "b": [None, 2]}),
        ('  a  b\n 1   "x y"\n', 'delimiters(" ", collapse)', {"a": [1], "b": ["x y"]}),
        ("a::b\n1::2:3\n", 'delimiters("::", asstring)', {"a": [1], "b": ["2:3"]}),
        ("a|b\n1|2,5\n", 'delim(|) decimalseparator(",")', {"a": [1], "b": [2.5]}),
        ("a,b\n1,2\n", "delimiter(,)", {"a": [1], "b": [2]}),
        ("a\tb,c\n1\t2,x\n", 'delimiter("\\t")', {"a": [1], "bc": ["2,x"]}),
        ('a,b\n1,"1,234"\n', "groupseparator(,)", {"a": [1], "b": [1234]}),
        ('a,b\n1,"x\ny ""z"""\n', "", {"a": [1], "b": ['x\ny "z"']}),
        ('a,b\n1,"x\n2,y\n', "bindquotes(nobind)", {"a": [1, 2], "b": ['"x', "y"]}),
        ('a,b\n1,"x\n2,y\n', "bindquotes(loose) stripquotes(yes)", {"a": [1, 2], "b": ["x", "y"]}),
        ('a,b\n1,"x,y"\n', "stripquotes(no)", {"a": [1], "b": ['"x,y"']}),
        ("a\n1\n\n.1\n", "emptylines(include) asdouble", {"a": [1, None, 0.1]}),
        ("n,s\n1,Москва\n".encode("cp1251"), "encoding(windows-1251)", {"n": [1], "s": ["Москва"]}),
    ],
)
def test_options(stata, content, options, expected):
    assert imported(stata, content, options) == expected


def test_a_word_among_numbers_is_pointed_out(stata):
    assert imported(stata, "a,b\n1,2\n2,n/a\n3,4\n")["b"] == ["2", "n/a", "4"]
    assert 'b has "n/a" in observation 2' in stata.printed


def test_a_guessed_code_page_is_noted(stata):
    assert imported(stata, "n,s\n1,éàü\n2,".encode() + b"\xe9\n")["s"] == ["éàü", "é"]
    assert "Windows-1252 was assumed" in stata.printed


def test_commas_that_could_be_thousands_are_not_guessed(stata):
    assert imported(stata, "a;b\n1;1,234\n2;5\n")["b"] == ["1,234", "5"]
    assert "decimals or thousands: b" in stata.printed


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "holds no data"),
        ("a,b,c\n1,2,3\n4,5,6\n7,", "row 4 stops after 2 of 3 values"),
        ('a,b\n1,"x\n2,y\n', "unmatched quote in row 2"),
        (b"PK\x03\x04rest", "use import excel"),
        (b"a,b\n1,2\n" * 9 + b"\0\0\0\0", "zero bytes"),
    ],
)
def test_a_damaged_file_is_refused_and_the_data_stay(stata, content, words):
    stata.load(kept=[1])
    with pytest.raises(StataError, match=words):
        imported(stata, content)
    assert stata.column("kept") == [1]


def test_insheet_and_names_given_in_the_command(stata):
    (stata.session.directory / "x.raw").write_text("1\t2\n")
    stata("insheet first using x, tab nonames")
    assert list(stata.session.data.variables) == ["first", "v2"]


def test_exports_write_labels_dates_and_exact_numbers(stata):
    stata.load(x=[0.1, 1 / 3, None], s=['a,"b"', "c", ""], day=[0, 1, 2], g=[1, 2, 1])
    stata('format day %td \n label define g 1 "one" \n label values g g \n export delimited x')
    folder = stata.session.directory
    assert (folder / "x.csv").read_text().splitlines() == [
        "x,s,day,g",
        '.1,"a,""b""",01jan1960,one',
        ".3333333333333333,c,02jan1960,2",
        ",,03jan1960,one",
    ]
    assert stata.fails("export delimited x").code == 602
    stata("outsheet s x g using x in 2, nolabel")
    assert (folder / "x.out").read_text() == 's\tx\tg\n"c"\t.33333333\t2\n'


TEXTS = st.text('ab ,;"\n\té', max_size=6).map(lambda text: f"<{text}>")


@settings(max_examples=30)
@given(st.lists(st.tuples(st.floats(-1e300, 1e300), TEXTS), min_size=1, max_size=5), st.sampled_from(",;\t|"))
def test_an_export_reads_back_here_and_in_python(new_stata, rows, delimiter):
    stata = new_stata()
    numbers, texts = map(list, zip(*rows, strict=True))
    stata.load(x=numbers, s=texts)
    stata(f'export delimited x, delimiter("{"tab" if delimiter.isspace() else delimiter}")')
    stata("import delimited x, clear asdouble")
    assert (stata.column("x"), stata.column("s")) == (numbers, texts)
    with open(stata.session.directory / "x.csv", newline="", encoding="utf-8") as file:
        assert [(float(x), s) for x, s in list(csv.reader(file, delimiter=delimiter))[1:]] == rows


@given(st.binary(max_size=30) | st.text('a1.,;"\r\n \t', max_size=30).map(str.encode))
def test_any_bytes_are_read_or_refused(new_stata, content):
    stata = new_stata()
    try:
        columns = imported(stata, content)
    except StataError as error:
        assert error.code in (610, 612, 5101)
    else:
        assert all(len(column) == stata.session.data.n_rows for column in columns.values())


def test_windows_punctuation_and_undefined_bytes_are_decoded():
    assert decode(b"\x93q\x94 \x80 \x81") == "“q” € \x81"
