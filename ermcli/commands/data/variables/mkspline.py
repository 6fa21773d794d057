"""mkspline: the variables of a linear or a restricted cubic spline."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.selection import Selection
from ermcli.commands.framework.variables import check_new_names
from ermcli.data.dataset import Variable
from ermcli.data.splines import CUBIC_PERCENTILES, linear_spline, restricted_cubic_spline
from ermcli.errors import StataError
from ermcli.inference.centiles import interpolated
from ermcli.interpreter.session import Session
from ermcli.render.grid import simple_table
from ermcli.render.numbers import number_text
from ermcli.results import Matrix, Stored
from ermcli.syntax import (
    Assignment,
    Call,
    Either,
    Flag,
    Integer,
    Name,
    Numlist,
    Option,
    Real,
    Repeated,
    Trait,
    Varname,
    command,
)

_USUAL_KNOTS = 5  # of a cubic spline
_NAMES_AND_KNOTS = Repeated(Either(Real(), Name()))
_NAMES_AND_KNOTS.usage = "newvar # newvar ... | stub # | stub"


@command(
    "mkspline",
    "Make the variables of a linear or restricted cubic spline",
    Assignment(_NAMES_AND_KNOTS, Varname(numeric=True)),
    if_in=True,
    weights="fweight",
    options=[
        Flag("Marginal", help="coefficients are changes of slope"),
        Flag("Pctile", help="knots at percentiles, not equally spaced"),
        Flag("cubic", help="a restricted cubic spline"),
        Option("NKnots", Integer(3, 1000), help="of a cubic spline: 3 to 7, by default 5"),
        Option("Knots", Numlist(), help="of a cubic spline"),
        Flag("DIsplayknots", help="show the knots"),
    ],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def mkspline(session: Session, call: Call) -> None:
    typed, source = call.arguments
    rows = Selection.of(session, call).complete([source]).require_rows()
    x = rows.doubles(source)
    names_and_knots = _cubic if call["cubic"] else _linear
    names, knots = names_and_knots(call, typed, x, rows)
    if (np.diff(knots) <= 0).any():
        raise StataError(498, f"the knots must increase, but they are {' '.join(f'{knot:.7g}' for knot in knots)}")
    check_new_names(session, names)

    basis = restricted_cubic_spline(x, knots) if call["cubic"] else linear_spline(x, knots, call["marginal"])
    ends = [".", *(number_text(knot, "%9.0g") for knot in knots), "."]
    for place, (name, column) in enumerate(zip(names, basis, strict=True)):
        upper = "." if call["marginal"] else ends[place + 1]
        label = "" if call["cubic"] else f"{source}: ({ends[place]},{upper})"
        session.data = session.data.with_variables(Variable.of(name, rows.spread(column), session.settings.type, label))
    titles = [f"knot{place}" for place in range(1, len(knots) + 1)]
    session.r = Stored.of(N_knots=len(knots), knots=Matrix.of(knots, [source], titles))
    if call["displayknots"]:
        session.console.print(["", *simple_table("", [titles], [[(source, ends[1:-1])]])])


def _linear(call: Call, typed: list[float | str], x: Floats, rows: Selection) -> tuple[list[str], Floats]:
    names = [word for word in typed[::2] if isinstance(word, str)]
    numbers = [word for word in typed[1::2] if not isinstance(word, str)]
    if call["nknots"] or call["knots"]:
        raise StataError(198, "options nknots() and knots() need the option cubic")
    alternates = len(names) + len(numbers) == len(typed)
    ends_in_knot = len(names) > 1 and len(numbers) == len(names)
    if not alternates or not numbers or ends_in_knot:
        raise StataError(198, "invalid syntax: expected names with a knot between each two, or a stub and a number")
    if len(names) > 1:
        if call["pctile"]:
            raise StataError(198, "option pctile is not allowed with knots that are typed")
        return names, np.array(numbers, dtype=float)
    count = int(Integer(2, 1000).checked(numbers[0]))
    shares = np.arange(1, count) / count
    if call["pctile"]:
        knots = np.array([rows.statistics(x).percentile(100 * share)[0] for share in shares])
    else:
        knots = x.min() + shares * np.ptp(x)
    return [f"{names[0]}{place}" for place in range(1, count + 1)], knots


def _cubic(call: Call, typed: list[float | str], x: Floats, rows: Selection) -> tuple[list[str], Floats]:
    if len(typed) > 1 or not isinstance(typed[0], str) or call["marginal"] or call["pctile"]:
        raise StataError(198, "a cubic spline takes only a stub before the =, and neither marginal nor pctile")
    count = call["nknots"] or len(call["knots"] or ()) or _USUAL_KNOTS
    if call["knots"] and (count != len(call["knots"]) or count < 3):
        raise StataError(198, "option knots() takes at least three knots, and as many as nknots() says")
    if not call["knots"] and count not in CUBIC_PERCENTILES:
        raise StataError(198, "more than 7 knots must be typed, with knots()")
    ordered = np.sort(x if rows.weights is None else np.repeat(x, rows.weights.astype(np.intp)))
    knots = call["knots"] or [interpolated(ordered, percent) for percent in CUBIC_PERCENTILES[count]]
    return [f"{typed[0]}{place}" for place in range(1, count)], np.array(knots, dtype=float)
