import pytest


@pytest.mark.parametrize(
    ("ids", "times", "balance", "gaps"),
    [
        ([2, 1, 2, 1], [1, 1, 2, 2], "strongly balanced", ""),
        ([1, 1, 2, 2], [1, 2, 1, 3], "weakly balanced", ", but with a gap"),
        ([1, 1, 1, 2], [1, 3, 5, 1], "unbalanced", ", but with gaps"),
    ],
)
def test_xtset_describes_the_panels(stata, ids, times, balance, gaps):
    stata.load(id=ids, t=times)
    assert stata("xtset id t").splitlines()[1:] == [
        f"Panel variable: id ({balance})",
        f" Time variable: t, 1 to {max(times)}{gaps}",
        "         Delta: 1 unit",
    ]
    assert stata.session.data.sorted_by == ("id", "t")


def test_settings_follow_a_rename_and_are_saved(stata):
    stata.load(id=[1, 1], t=[0, 14])
    stata("tsset id t, daily delta(2 weeks)\nrename t day\nsave panel\nuse panel")
    assert stata("xtset").splitlines()[2:] == [" Time variable: day, 01jan1960 to 15jan1960", "         Delta: 14 days"]
    assert stata.session.data.characteristics["_TSdelta"] == "+1.c000000000000X+003"
    assert stata.fails("xtset, clear\ngenerate lag = L.id").code == 111


@pytest.mark.parametrize(
    ("times", "options", "words"),
    [([1, 1], "", "within panel"), ([1, 1.5], "", "integer"), ([1, 2], "delta(2)", "delta")],
)
def test_bad_times_are_refused(stata, times, options, words):
    stata.load(id=[1, 1], t=times)
    error = stata.fails(f"xtset id t, {options}")
    assert (error.code, words in error.message) == (451, True)


@pytest.mark.parametrize(
    ("option", "times", "x"),
    [("", [2, 4, 6, 4], [1, None, 2, 3]), ("full", [2, 4, 6, 2, 4, 6], [1, None, 2, None, 3, None])],
)
def test_tsfill(stata, option, times, x):
    stata.load(id=[1, 1, 2], t=[2, 6, 4], x=[1, 2, 3])
    stata(f"xtset id t, delta(2)\ntsfill, {option}")
    assert (stata.column("t"), stata.column("x")) == (times, x)


def test_an_old_dataset_names_its_panel_and_time_by_iis_and_tis_alone(stata):
    stata.load(id=[1, 1, 2, 2], year=[1, 2, 1, 2], x=[1, 3, 5, 9])
    stata("char _dta[iis] id\nchar _dta[tis] year\nrename id person\nformat year %10td")
    report = stata("xtset")
    assert "person (strongly balanced)" in report and "1 day" in report
    stata("generate change = D.x")
    assert stata.column("change") == [None, 2, None, 4]
    stata("drop person")
    assert "panel variable not set" in stata.fails("xtset").message


@pytest.mark.parametrize("line", ["tsfill", "set obs 1000000000000", "insobs 1000000000000"])
def test_more_rows_than_memory_holds_are_refused_before_any_is_made(stata, line):
    stata.load(t=[1, 2**39])
    stata("tsset t")
    assert stata.fails(line).code == 901 and len(stata.column("t")) == 2
