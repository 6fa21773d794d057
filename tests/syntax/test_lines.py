import pytest

from ermcli.interpreter.scripts import read_statements
from ermcli.interpreter.session import Session
from ermcli.syntax.lines import LineReader, physical_lines


def commands(source):
    return [" ".join(line.text.split()) for line in LineReader(physical_lines(source)) if line.text]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("a\r\nb\rc\nd", ["a", "b", "c", "d"]),
        ("\ufeffa\tb", ["a b"]),
        ("* comment\n  * indented\na * b", ["a * b"]),
        ("**# Heading\n//note//\n////////\n\na", ["a"]),
        ("#delimit ; /* a\nb */ c;", ["#delimit ;", "c"]),
        ("#delimit cr it's \"over\nc", ["#delimit cr", "c"]),
        ("a // rest", ["a"]),
        ("use http://x//y", ["use http://x//y"]),
        ("a /// rest\n , b", ["a , b"]),
        ("a /*\n*/ b", ["a b"]),
        ("a/* */b", ["ab"]),
        ("a /* x /* y */ z */ b", ["a b"]),
        ("a /* it's \"open */ b", ["a b"]),
        ("* see data/*.dta\nlost\n*/\na", ["a"]),
        ("* text ///\nlost\na", ["a"]),
        ("a // /* nothing special\nb", ["a", "b"]),
        ('di "x // y /* z"\nb', ['di "x // y /* z"', "b"]),
        ('di `"a "b // c" /* d"\' // e', ['di `"a "b // c" /* d"\'']),
        ('di "open // x\nb // y', ['di "open // x', "b"]),
        ('#delimit ;\na\nb; c ";" ;\n#delimit cr\nd', ["#delimit ;", "a b", 'c ";"', "#delimit cr", "d"]),
        ("#d;\n* comment\nlost;\na // x;\nb;", ["#delimit ;", "a b"]),
        ("a; b", ["a; b"]),
    ],
)
def test_LineReader(source, expected):
    assert commands(source) == expected


def test_a_line_knows_where_it_starts_and_how_it_was_typed():
    lines = list(LineReader(["* one", "a ///", " b"]))
    assert (lines[1].number, lines[1].source) == (2, ("a ///", " b"))


def test_blocks_nest_and_text_is_read_up_to_end():
    source = "capture program drop p\nprogram p\nif a {\nb\n} else {\nc\n}\nend\ninput x\n1 {\nend"
    drop, program, rows = read_statements(Session(), LineReader(physical_lines(source)))
    assert drop.body is None
    assert [(inner.text, inner.body[0].text) for inner in program.body] == [("if a", "b"), ("else", "c")]
    assert [row.text for row in rows.body] == ["1 {"]


def test_a_leading_point_is_a_prompt_except_in_rows_of_data():
    command, rows = read_statements(Session(), LineReader([". sum x", ". input x y", ". 1", "end"]))
    assert (command.text, rows.text, rows.body[0].text) == ("sum x", "input x y", ". 1")


@pytest.mark.parametrize("line", ["display \u201ca\u201d", "display `a\u2019", "display 2 \u2013 1"])
def test_typeset_punctuation_is_named(stata, line):
    assert "a word processor may have put" in stata.fails(line).message
