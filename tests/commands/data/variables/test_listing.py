import pytest


@pytest.fixture
def loaded(stata):
    stata.load(id=[1, 1, 2], a_long_name=[1.5, None, 3], s=["東京", "b", ""])
    stata('label define l 2 "two"\nlabel values id l\nformat s %-9s\nlabel variable id "Who"')
    return stata


def test_list_applies_labels_formats_and_rules(loaded):
    assert loaded("list, sepby(id) sum(a_long_name)").splitlines() == [
        "",
        "     +-----------------------+",
        "     |  id   a_long~e   s    |",
        "     |-----------------------|",
        "  1. |   1        1.5   東京 |",
        "  2. |   1          .   b    |",
        "     |-----------------------|",
        "  3. | two          3        |",
        "     |-----------------------|",
        " Sum |            4.5        |",
        "     +-----------------------+",
    ]


def test_list_without_numbers_or_lines(loaded):
    assert loaded("list id in l, noobs nolabel").splitlines()[1:4] == ["  +----+", "  | id |", "  |----|"]
    assert loaded("list id in l, clean").splitlines()[1:] == ["        id  ", "  3.   two  "]
    assert "  1. | two |" in loaded("bysort id: list id")


def test_rows_too_wide_for_the_line_are_boxed(stata):
    stata.load(**{f"variable{number}": [number] for number in range(20)})
    lines = stata("list").splitlines()[1:]
    assert len({len(line) for line in lines}) == 1
    assert len(lines[0]) < 80
    assert [word for line in lines for word in line.split() if word.isdecimal()] == [str(n) for n in range(20)]


def test_describe(loaded):
    loaded("note s: text\nsort id s")
    assert loaded("describe").splitlines()[4:] == [
        "-" * 79,
        "Variable      Storage   Display    Value",
        "    name         type    format    label      Variable label",
        "-" * 79,
        "id              double  %10.0g     l          Who",
        "a_long_name     double  %10.0g",
        "s               str6    %-9s                *",
        " " * 44 + "* indicated variables have notes",
        "-" * 79,
        "Sorted by: id  s",
        "     Note: Dataset has changed since last saved.",
    ]
    assert [loaded.value(f"r({name})") for name in ("N", "k", "width")] == [3, 3, 22]


def test_boxes_have_no_totals_and_say_so(stata):
    stata.load(x=[1, 2])
    assert "have no effect: sum" in stata("list, display sum")
