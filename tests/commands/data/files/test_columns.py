import pytest


@pytest.fixture
def write(stata):
    return lambda name, text, encoding="utf-8": (stata.session.directory / name).write_bytes(text.encode(encoding))


PEOPLE = "Ana Lopez 34 123\nJosé      7  -45\n          5     \n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [(PEOPLE, "utf-8"), (PEOPLE, "cp1252"), (PEOPLE, "utf-16"), (PEOPLE.replace("\n", "\r\n\r\n"), "utf-8-sig")],
)
def test_infix_reads_columns_however_the_file_was_saved(stata, write, text, encoding):
    write("people.raw", text, encoding)
    assert stata("infix str name 1-9 byte age 11-12 x 14 - 16 using people").endswith("(3 observations read)\n")
    assert [stata.column(name) for name in ("name", "age", "x")] == [
        ["Ana Lopez", "José", ""],
        [34, 7, 5],
        [123, -45, None],
    ]
    assert stata.session.data["age"].type == "byte"


@pytest.mark.parametrize(
    "layout",
    [
        "2 firstlineoffile 2 lines 1: id 1 x1-x2 2-3 2: y 1-2",
        "2 first id 1 x1 x2 2-3 / y 1-2",
        "2 first id 1 x1-x2 1:2-3 y 2:1-2",
    ],
)
def test_infix_reads_several_lines_by_a_layout_or_a_dictionary(stata, write, layout):
    write("two.raw", "title\n11020\n30\n24050\n60\n")
    write("two.dct", f"* a comment\ninfix dictionary using two {{\n  * another }}\n  {layout}\n}}\n")
    for line in (f"infix {layout} using two if id == 2", "infix using two in 2/2, clear"):
        stata(line)
        assert [stata.column(name) for name in ("id", "x1", "x2", "y")] == [[2], [40], [50], [60]]


def test_infile_reads_values_in_turn(stata, write):
    write("free.raw", "\"Ana Lopez\" 1 9 man\n2.5e1\nBo,,9,woman,n/a\n'C d' .a 9 man")
    output = stata("infile str5 name x _skip int sex:sexes y using free, automatic")
    assert [stata.column(name) for name in ("name", "x", "sex", "y")] == [
        ["Ana L", "Bo", "C d"],
        [1, None, None],
        [1, 2, 1],
        [25, None, None],
    ]
    assert stata.session.data.labels_of("sex") == {1: "man", 2: "woman"}
    assert "'n/a' cannot be read as a number for y[2]" in output and "eof not at end of obs" in output
    write("by.raw", "1 2 3\n4 5 6")
    stata("infile double(a b) using by, byvariable(3) clear")
    assert (stata.column("a"), stata.column("b")) == ([1, 2, 3], [4, 5, 6])


def test_a_dictionary_of_infile_moves_by_columns_and_lines(stata, write):
    write(
        "d.dct",
        'dictionary {\n _lines(2)\n _column(3) double pay %4.2f "Pay {a day}"\n _skip(1) str2 tag %2s\n free\n'
        " _newline id\n}\n..1234-ab  7\n 11\n..1.5 -cd 8\n22\n",
    )
    stata("infile using d")
    assert [stata.column(name) for name in ("pay", "tag", "free", "id")] == [
        [12.34, 1.5],
        ["ab", "cd"],
        [7, 8],
        [11, 22],
    ]
    assert stata.session.data["pay"].label == "Pay {a day}"


def test_an_identifier_too_long_for_its_type_gets_a_note(stata, write):
    write("ids.raw", "123456789\n123456790\n")
    assert "id is a float, which changes 2 whole numbers" in stata("infix id 1-9 using ids")
    assert "note" not in stata("infix long id 1-9 using ids, clear")


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("infix a 1 using f", 18),
        ("infix a 3-1 using f, clear", 198),
        ("infix a 1 a 2 using f, clear", 110),
        ("infix 2 lines a 1 using f, clear", 612),
        ("infile a b using f, byvariable(2) clear", 612),
        ("infix using f.raw, clear", 613),
        ("infile a using absent, clear", 601),
        ("infile a using f if b, clear", 111),
        ("outfile using f", 602),
    ],
)
def test_bad_input_leaves_the_data(stata, write, line, code):
    write("f.raw", "1\n2\n3\n")
    stata.load(x=[1])
    assert stata.fails(line).code == code and stata.column("x") == [1]


@pytest.mark.parametrize(("options", "reading"), [("", "str9 s x g:g"), ("comma", "str9 s x g:g"), ("dictionary", "")])
def test_infile_reads_what_outfile_writes(stata, options, reading):
    stata.load(s=["a b", "", "c,d"], x=[1234.5, None, -3], g=[1, 2, 1])
    stata('label define g 1 "one man" 2 two\nlabel values g g\nformat x %9.1fc')
    stata(f"outfile using out, {options}\ninfile {reading} using out, clear automatic")
    assert [stata.column(name) for name in "sxg"] == [["a b", "", "c,d"], [1234.5, None, -3], [1, 2, 1]]
    assert stata.session.data.labels_of("g") == {1: "one man", 2: "two"}


def test_the_layouts_of_outfile(stata):
    stata.load(s=["a"], x=[None], **{f"v{place}": [place] for place in range(8)})

    def written(options):
        stata(f"outfile using out, replace {options}")
        return (stata.session.directory / "out.raw").read_text()

    assert written("comma noquote") == "a,,0,1,2,3,4,5,6,7\n" and written("comma missing").startswith('"a",.,')
    assert (written("").count("\n"), written("wide").count("\n")) == (2, 1)
    assert len(written("runtogether")) == len(written("wide noquote")) - 2 * 9


@pytest.mark.parametrize(("option", "third"), [("", None), ("automatic", 6)])
def test_infile_reads_texts_through_a_label_defined_before(stata, write, option, third):
    write("p.raw", "female\nmale\nother\nrefused\n")
    stata(f"label define sexes 0 male 5 female .r refused\ninfile sex:sexes using p, {option}")
    assert stata.column("sex")[:3] == [5, 0, third]
    stata("assert sex == .r in 4")
    assert stata.session.data.labels_of("sex")[0] == "male"


def test_a_dictionary_as_stata_writes_it_and_people_comment_it(stata, write):
    write(
        "d.dct",
        '// cars\ndictionary {\n str4 pad %4S // a } here\n byte  foreign  :origin `"Car "origin""\'\n /* end */ }\n'
        ' ab  "Made here"\n',
    )
    stata("infile using d, automatic")
    assert (stata.column("pad"), stata.session.data.labels_of("foreign")) == ([" ab "], {1: "Made here"})
    assert stata.session.data["foreign"].label == 'Car "origin"'


def test_accents_do_not_shorten_a_text(stata, write):
    write("n.raw", "Núñez7\n", "cp1252")
    stata("infix str5 name 1-5 x 6 using n")
    assert (stata.column("name"), stata.session.data["name"].type) == (["Núñez"], "str7")


@pytest.mark.parametrize("ending", ["\n\n", "\n  \n\n\n \n"])
def test_the_last_line_of_the_last_observation_may_be_empty(stata, write, ending):
    write("two.raw", "12\n34\n56" + ending)
    stata("infix 2 lines a 1-2 2: b 1-2 using two")
    assert (stata.column("a"), stata.column("b")) == ([12, 56], [34, None])


@pytest.mark.parametrize(
    ("text", "is_noted"),
    [
        ("Ana Lopez,1\nBo,2\n", True),
        ("Ana;1,5\nBo;2\n", True),
        ("\t1\nBo\t2\n", True),
        ("\"Ana Lopez\", 1\n'Bo',2\n,3\n", False),
        ("Ana\t1\nBo\t2\n", False),
    ],
)
def test_infile_says_when_it_misplaces_the_cells_of_a_spreadsheet(stata, write, text, is_noted):
    write("s.raw", text)
    assert ("use import delimited" in stata("infile str9 name x using s")) == is_noted


@pytest.mark.parametrize(
    ("line", "text", "cause"),
    [
        ("infile a using f.txt", "", "holds no data"),
        ("infix a 1 using f.txt", "\n\n", "holds no data"),
        ("infix a 1 using f.txt", "<stata_dta><header>", "a Stata dataset"),
        ("infile using f.txt", "dictionary {\n a\n}\n", "option using()"),
    ],
)
def test_a_file_without_values_is_refused(stata, write, line, text, cause):
    write("f.txt", text)
    error = stata.fails(line)
    assert error.code == 610 and cause in error.message


def test_outfile_writes_times_and_texts_with_quotes(stata):
    stata.load(s=['say "hi" now'], t=[60_000])
    stata("format t %tc\noutfile using out\ninfile str20(s t) using out, clear")
    assert (stata.column("s"), stata.column("t")) == (['say "hi" now'], ["01jan1960 00:01:00"])
