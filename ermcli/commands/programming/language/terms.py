"""What programs ask of a varlist with factor-variable operators: fvexpand, fvrevar, fvunab and _rmcoll."""

from collections.abc import Sequence

import numpy as np

from ermcli.arrays import Mask
from ermcli.commands.framework.options import NOCONSTANT
from ermcli.commands.programming.language.lists import MacroAndVarlist
from ermcli.commands.programming.language.temporaries import temporary_name
from ermcli.data.dataset import Variable
from ermcli.data.factors import Atom, Term, columns_of, is_plain, sources_of
from ermcli.data.sources import Sources
from ermcli.data.terms import terms_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.model.collinearity import redundant_columns
from ermcli.model.columns import Column, ColumnPart
from ermcli.results import Stored
from ermcli.syntax import Call, Exclusive, Flag, Optional, Terms, Trait, command, parse_varlist

_TERMS = Optional(Terms(), default=())


@command("fvexpand", "List a varlist's indicators and products, in r(varlist)", _TERMS, if_in=True)
def fvexpand(session: Session, call: Call) -> None:
    terms = terms_of(call.arguments, session.expand_varlist)
    columns = _columns(terms, Sources(session.data), session.rows(call))
    session.r = Stored.of(
        fvops=None if all(map(is_plain, terms)) else "true",
        tsops="true" if any("." in source for source in sources_of(terms)) else None,
        varlist=" ".join(column.name for column in columns),
    )


@command(
    "fvrevar",
    "Make temporary variables of a varlist's indicators, products and lags",
    _TERMS,
    if_in=True,
    options=[Flag("SUBstitute", help="the default"), Flag("List"), Exclusive("substitute", "list")],
    aliases=["tsrevar"],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def fvrevar(session: Session, call: Call) -> None:
    terms = terms_of(call.arguments, session.expand_varlist)
    if call.which("substitute", "list") == "list":
        names = list(dict.fromkeys(ColumnPart.of(source).variable for source in sources_of(terms)))
    else:
        sources, rows = Sources(session.data), session.rows(call)
        names = [_as_variable(session, column, sources, rows) for column in _columns(terms, sources, rows)]
    session.r = Stored.of(varlist=" ".join(names))


@command(
    "fvunab",
    "Expand a varlist with factor-variable operators into a local macro",
    MacroAndVarlist(),
    traits=Trait.DEFINES_LOCAL,
)
def fvunab(session: Session, call: Call) -> None:
    macro, text = call.arguments
    terms = terms_of(parse_varlist(text), session.expand_varlist)
    session.macros.set_local(macro, " ".join("#".join(_text(atom, len(term) > 1) for atom in term) for term in terms))


@command(
    "_rmcoll",
    "List a varlist's columns with the collinear ones marked, in r(varlist)",
    _TERMS,
    if_in=True,
    weights="fweight aweight iweight pweight",
    options=[NOCONSTANT, Flag("EXPand", help="the list is always expanded"), Flag("FORCEdrop")],
)
def rmcoll(session: Session, call: Call) -> None:
    terms, sources = terms_of(call.arguments, session.expand_varlist), Sources(session.data)
    rows = session.rows(call) & sources.complete(sources_of(terms))
    rows = session.weights(call.weight, rows)[1] if call.weight else rows
    if not rows.any():
        raise StataError(2000, "no observations")
    columns = columns_of(terms, sources, rows)
    estimated = [place for place, column in enumerate(columns) if column.status == "estimated"]
    constants = [] if call["noconstant"] else [sources.column(Column())]
    arrays = [sources.column(columns[place]) for place in estimated]
    levels = (sources.column(columns[place].undifferenced) for place in estimated)
    for found in redundant_columns(constants, arrays, rows, levels):
        place = estimated[found]
        session.console.print(f"note: {columns[place].name} omitted because of collinearity.")
        columns[place] = columns[place].marked("omitted")
    kept = [column for column in columns if column.status == "estimated"]
    listed = kept if call["forcedrop"] else columns
    session.r = Stored.of(k_omitted=len(columns) - len(kept), varlist=" ".join(column.name for column in listed))


@command("_fv_check_depvar", "Refuse a factor variable as an outcome", Terms())
def fv_check_depvar(session: Session, call: Call) -> None:
    if not all(map(is_plain, terms_of(call.arguments, session.expand_varlist))):
        raise StataError(198, "depvar may not be a factor variable or an interaction")


def _columns(terms: Sequence[Term], sources: Sources, rows: Mask) -> list[Column]:
    """Plain variables may be strings here, and do not decide which levels there are."""
    operated = [term for term in terms if not is_plain(term)]
    return columns_of(terms, sources, rows & sources.complete(sources_of(operated)))


def _as_variable(session: Session, column: Column, sources: Sources, rows: Mask) -> str:
    if column.name in session.data:
        return column.name
    present = rows & sources.complete(part.source for part in column.parts)
    values = sources.column(column) if column.status == "estimated" else 0.0
    is_indicator = all(part.level is not None for part in column.parts)
    name = temporary_name(session)
    session.data = session.data.with_variables(
        Variable.of(name, np.where(present, values, np.float64(MISSING)), "byte" if is_indicator else "double")
    )
    return name


def _text(atom: Atom, interacted: bool) -> str:
    part = ColumnPart.of(atom.source)
    marks = ("o" if atom.omitted else "") + ("c" if interacted else "")
    if atom.is_factor:
        marks = "i" + _levels_text(atom.levels or ())
        marks += "o" + _levels_text(atom.omitted_levels) if atom.omitted_levels else ""
    if atom.base:
        rules = {"none": "n", "level": str(atom.base.number), "rank": f"(#{atom.base.number})"}
        marks += "b" + rules.get(atom.base.rule, f"({atom.base.rule})")
    return f"{marks}{part.operator}.{part.variable}".removeprefix(".")


def _levels_text(levels: Sequence[int]) -> str:
    text = " ".join(map(str, levels))
    return f"({text})" if len(levels) > 1 else text
