"""Choosing, ordering, renaming and matching equations, alike in every table command."""

import pytest

from ermcli.commands.output.plots.memory import Plots


@pytest.fixture(scope="module")
def fitted(new_stata):
    stata = new_stata()
    stata.use("training")
    stata("""
        eststo ols: quietly regress lwage school age
        eststo choice: quietly probit works children age
        eststo both: quietly heckman lwage school age, select(works = children age)
    """)
    return stata.session


@pytest.fixture
def stata(stata, fitted):
    stata.session.data, stata.session.stored_estimates = fitted.data, dict(fitted.stored_estimates)
    stata("estimates restore both")
    return stata


def b(stata, name, model="both"):
    stata(f"estimates restore {model}")
    return f"{stata.value(f'_b[{name}]'):.5f}"


def esttab(stata, arguments):
    """The table's lines as lists of cells."""
    output = stata(f"esttab {arguments} tab not nostar noobs nonotes nonumbers b(5)")
    return [line.split("\t") for line in output.splitlines() if line.strip()]


def names(table):
    return [line[0] for line in table if line[0]]


def test_dropping_an_unstacked_equation_drops_its_column_alone(stata):
    table = esttab(stata, "both, unstack drop(works: /:)")
    assert table[1:] == [[name, b(stata, f"lwage:{name}")] for name in ("school", "age", "_cons")]


def test_one_coefficient_leaves_a_row_that_two_equations_share(stata):
    assert ["age", b(stata, "lwage:age"), ""] in esttab(stata, "both, unstack drop(works:age)")
    assert ["age", "", b(stata, "age", "choice")] in esttab(stata, "ols choice, drop(lwage:age)")


def test_keeping_an_unstacked_equation(stata):
    assert esttab(stata, "both, unstack keep(works:age)") == [["", "works"], ["age", b(stata, "works:age")]]


def test_order_moves_equations(stata):
    assert names(esttab(stata, "both, order(works:age) drop(_cons /:)")) == [
        *("works", "age", "children"),
        *("lwage", "school", "age"),
    ]
    assert esttab(stata, "both, unstack order(works:) keep(age)") == [
        ["", "works", "lwage"],
        ["age", b(stata, "works:age"), b(stata, "lwage:age")],
    ]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("rename(works:age years)", ["lwage", "age", "works", "years"]),
        ("rename(lwage:age years)", ["lwage", "years", "works", "age"]),
        ("rename(works:age older age years)", ["lwage", "years", "works", "older"]),
        ("rename(works: choice:)", ["lwage", "age", "choice", "age"]),
        ("rename(works:age lwage:moved)", ["age", "moved"]),
        ("coeflabels(lwage:age Years)", ["lwage", "Years", "works", "age"]),
    ],
)
def test_names_within_one_equation(stata, options, expected):
    assert names(esttab(stata, f"both, keep(age) {options}")) == expected


def test_indicate_looks_in_each_unstacked_equation(stata):
    assert esttab(stata, 'both, unstack indicate("Family = children")')[-1] == ["Family", "No", "Yes"]


def test_equations_matches_by_position(stata):
    table = esttab(stata, "choice both, equations(selection = 1:2) keep(selection:age)")
    assert table[-1] == ["age", b(stata, "age", "choice"), b(stata, "works:age")]
    stata("estimates table ols choice both, equations(1:.:1, .:1:2) keep(#2:age #1:age)")
    coefficients = stata.session.r.matrix("coef")
    shown = [[f"{value:.5f}" if abs(value) < 1 else "" for value in row] for row in coefficients.values[:, ::2]]
    assert shown == [
        ["", b(stata, "age", "choice"), b(stata, "works:age")],
        [b(stata, "age", "ols"), "", b(stata, "lwage:age")],
    ]


@pytest.mark.parametrize(("matches", "code"), [("2", 303), ("1:1:1", 198), ("1, 1", 198), ("first", 198)])
def test_equations_that_cannot_be_matched(stata, matches, code):
    assert stata.fails(f"estimates table ols both, equations({matches})").code == code


@pytest.mark.parametrize("options", ["keep(works:)", "drop(lwage: /:)", "eqkeep(works)", "keep(works:) long"])
def test_outreg2_shows_one_equation(stata, options):
    output = stata(f"outreg2 using table, replace see dec(5) {options}")
    assert b(stata, "works:age") in output and b(stata, "works:_cons") in output
    assert b(stata, "lwage:age") not in output and b(stata, "lwage:_cons") not in output


def test_etable_orders_its_equations(stata):
    output = stata("etable, equations(works lwage) novarlabel")
    assert output.index("children") < output.index("school")


def test_coefplot_takes_the_equation_that_is_asked_for(stata):
    def plotted(arguments):
        stata(f"coefplot {arguments} nolabels")
        (panel,) = stata.session.state(Plots).current.panels
        return [tick.label for tick in panel.y.ticks], [f"{one.values[0]:.5f}" for one in panel.series]

    assert plotted("both, drop(lwage:) keep(age)") == (["age"], [b(stata, "works:age")])
    assert plotted("both, keep(*:age) order(works:) rename(works:age years)")[0] == ["works", "years", "lwage", "age"]
    assert plotted("(both, keep(lwage:age)) (both, keep(works:age)),") == (
        ["age"],
        [b(stata, "lwage:age"), b(stata, "works:age")],
    )


def test_a_regressor_listed_twice_has_one_row(stata):
    stata("quietly regress lwage age school age")
    age = f"{stata.value('_b[age]'):.5f}"
    assert [line for line in esttab(stata, ".,") if line[0] == "age"] == [["age", age]]
    assert age in stata("estimates table, b(%9.5f)")


def test_numbers_takes_its_own_marks(stata):
    assert "Model 1\tModel 2" in stata('esttab ols both, tab numbers("Model ")')
    assert "[1]\t[2]" in stata('estout ols both, tab numbers("[" "]")')
    assert "no effect: stardetach" in stata("esttab ols, stardetach")
