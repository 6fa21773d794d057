import re
from collections import Counter

import pytest

from ermcli.render.folding import folded

COMMANDS = [
    "eregress lwage i.region c.age#c.school, entreat(trained = distance, nointeract) vce(robust) nolog",
    "regress lwage age",
    "summarize lwage age",
]


def numbers(text):
    return Counter(re.findall(r"-?\d*\.\d+", text))


@pytest.mark.parametrize("width", [60, 70, 77])
@pytest.mark.parametrize("command", COMMANDS)
def test_a_table_fits_and_keeps_every_number(stata, command, width):
    table = stata(f"quietly sysuse training\n{command}")
    narrow = folded(table, width)
    assert max(map(len, narrow.split("\n"))) <= width
    assert numbers(narrow) == numbers(table)
    assert narrow.count("R-squared       =") == table.count("R-squared       =")
    assert folded(table, 100) == table


def test_the_second_panel_repeats_the_names():
    table = ["-----------------", "  |    b      se", "--+--------------", "x |  1.5     0.2", "-----------------"]
    assert folded("\n".join(table), 12).split("\n") == [
        *("--------", "  |    b", "--+-----", "x |  1.5", "--------"),
        *("------------", "  |      se", "--+---------", "x |     0.2", "------------"),
    ]


def test_other_text_is_left_alone():
    text = "a sentence that is long, with a | in it and no columns\nand another"
    assert folded(text, 20) == text
