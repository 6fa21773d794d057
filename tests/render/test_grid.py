from ermcli.render.grid import BAR, Grid, simple_table


def test_a_simple_table_fits_its_texts():
    blocks = [[("a long row name", ["1.5", "123456789"])], [("group", []), ("b", ["2", ""])]]
    assert simple_table("Test", [["", "Two"], ["One", "lines"]], blocks) == [
        "---------------------------------------",
        "                |                   Two",
        "           Test |       One       lines",
        "----------------+----------------------",
        "a long row name |       1.5   123456789",
        "----------------+----------------------",
        "          group |",
        "              b |         2",
        "---------------------------------------",
    ]


def test_further_bars_titles_over_two_columns_and_wide_letters():
    grid = Grid(6, [5, 5, BAR, 6], indent=2)
    grid.titles("Two words", ["", "Interval", "Total"])
    grid.rule()
    grid.heading("eq")
    grid.row("年龄", ["男", "2", "3"])
    grid.row("longer_name", ["123456", "2"])
    grid.border()
    grid.text_right("note")
    assert grid.lines == [
        "     Two |",
        "   words |  Interval | Total",
        "  -------+-----------+------",
        "  eq     |           |",
        "    年龄 |   男    2 |     3",
        "  long~e | 123456  2 |",
        "  --------------------------",
        "                        note",
    ]


def test_a_table_with_no_stub_has_no_bar():
    grid = Grid(None, [4, 6])
    grid.row(entries=["a", "b"])
    grid.rule()
    assert grid.lines == ["   a     b", "----------"]
