import csv

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ermcli.data.files.delimited import bulk
from ermcli.data.files.delimited.records import Dialect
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
        ("Title\na,b\n1,2\n", "varnames(1)", {"title": ["a", "1"], "v2": ["b", "2"]}),
        ("Title\n\na,b\n1,2\n", "varnames(3)", {"a": [1], "b": [2]}),
        ("Title\n\na,b\n1,2\n", "rowrange(3)", {"title": ["a", "1"], "v2": ["b", "2"]}),
        ("a,b,\n,,\n1,2,\n", "varnames(1)", {"a": [None, 1], "b": [None, 2], "v3": [None, None]}),
        ("a,b\n1,2\n\nSource: us\n", "varnames(1)", {"a": ["1", "Source: us"], "b": [2, None]}),
        ("Title,\n,\n1,2\n3,4\n", "", {"v1": [1, 3], "v2": [2, 4]}),
        ("1 000;2,5\n3;4\n", "", {"v1": [1000, 3], "v2": [2.5, 4]}),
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


@pytest.mark.parametrize(
    ("word", "code"),
    [
        ("Москва", "windows-1251"),
        ("Αθήνα", "windows-1253"),
        ("北京", "gbk"),
        ("男", "gbk"),
        ("タイム", "shift_jis"),
        ("서울", "euc-kr"),
    ],
)
def test_a_code_page_that_is_not_western_must_be_named(stata, word, code):
    content = f"n,s\n1,{word}\n".encode(code)
    with pytest.raises(StataError, match=f'"{word}" in {code}'):
        imported(stata, content)
    assert imported(stata, content, f"encoding({code})")["s"] == [word]


@pytest.mark.parametrize("word", ["ação", "à", "été", "€", "Þórður", "± 5 °C", "ää x ö y é"])
def test_western_words_are_not_taken_for_another_script(stata, word):
    assert imported(stata, f"n,s\n1,{word}\n".encode("cp1252"))["s"] == [word]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("Title\na,b\n1,2\n", "varnames(1)", "use varnames(2)"),
        ("a,b\n1,2\n\nSource: us\n", "varnames(1)", "rowrange(:2) leaves it out"),
        ("a,b\n1,2\n,\n3,4\n", "", "emptylines(include)"),
        ("1,n/a\n2,3\n", "", "add varnames(nonames)"),
        ('a,b\n1,"1,234.5"\n', "", "commas between thousands: b"),
    ],
)
def test_what_may_have_been_misread_is_noted(stata, content, options, words):
    imported(stata, content, options)
    assert words in stata.printed


ODD_CELLS = [
    "",
    ".",
    ".a",
    " ",
    "NA",
    "inf",
    "True",
    "1e999",
    "007",
    " 1",
    "1.234",
    '"1,5"',
    '"a\nb"',
    'x"y',
    "é",
    '"7"',
]
CELLS = st.sampled_from(ODD_CELLS + ["1", "0.1", "9007199254740993"] * 8)
ODD_LINES = ["", "1", "1,2", ",,", "1,2,3,4", "1,2,3,", '1,"2,3', "a\r1,2,3", '"x,y",1']


@settings(max_examples=80)
@given(
    st.lists(st.lists(CELLS, min_size=3, max_size=3).map(",".join), max_size=2),
    st.lists(st.sampled_from(ODD_LINES), max_size=1),
    st.sampled_from([",", ";"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["", "asdouble", "varnames(1) stringcols(1) numericcols(2)", "rowrange(3) colrange(2)"]),
)
def test_a_large_file_reads_as_a_small_one_does(new_stata, rows, odd, delimiter, end, options):
    lines = ["a,b,c", *["1,2.500,x"] * 201, *odd, *rows, ""]
    content = end.join(lines).replace(",", delimiter).replace('"1;5"', "1,5")

    def outcome(smallest):
        stata = new_stata()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(bulk, "SMALLEST", smallest)
            try:
                columns = imported(stata, content, options)
            except StataError as error:
                return error.message
        return columns, [variable.type for variable in stata.session.data.variables.values()], stata.printed

    assert outcome(0) == outcome(10**9)


def test_plain_rows_take_the_compiled_parser():
    numbers, texts = bulk.bulk_columns('a,b\r\n0.1,"x,y"\r\n.,z\r\n', 1, Dialect(","), 2, [0])
    assert (numbers.tolist(), texts.tolist()) == ([0.1, MISSING_BY_NAME["."]], ["x,y", "z"])


def test_text_that_a_spreadsheet_would_evaluate_is_written_as_it_is_and_noted(stata):
    stata.load(s=["=1+1"], t=["-5"])
    assert "some text in s for formulas" in stata("export delimited x")
    assert (stata.session.directory / "x.csv").read_text() == "s,t\n=1+1,-5\n"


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


def test_insheet_takes_a_code_page(stata):
    (stata.session.directory / "x.raw").write_bytes("код\n1\n".encode("cp1251"))
    stata("insheet using x, encoding(windows-1251)")
    assert stata.column("код") == [1]


def test_a_heading_with_a_combining_accent_gives_the_name_as_typed(stata):
    assert imported(stata, "anne\u0301e\n1\n") == {"année": [1]}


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
