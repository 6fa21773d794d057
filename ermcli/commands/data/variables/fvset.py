"""fvset: the base levels of factor variables and how margins weighs their levels, kept as characteristics."""

from ermcli.commands.data.variables.characteristics import with_characteristic
from ermcli.data.sources import FACTOR_DESIGN
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.syntax import Call, Choice, Either, Integer, Sequence, Trait, Varlist, command

_BASE = "_fv_base"


@command(
    "fvset Base",
    "Set the base level of factor variables",
    Sequence(Either(Choice("default", "First", "Last", "FREQuent", "None"), Integer(0)), Varlist(numeric=True)),
    traits=Trait.CHANGES_DATA,
)
def fvset_base(session: Session, call: Call) -> None:
    base, names = call.arguments
    for name in names:
        session.data = with_characteristic(session.data, name, _BASE, "" if base == "default" else str(base))


@command(
    "fvset Design",
    "Set how margins and contrast weigh the levels of factor variables",
    Sequence(Choice("default", "ASBALanced", "ASOBServed"), Varlist(numeric=True)),
    traits=Trait.CHANGES_DATA,
)
def fvset_design(session: Session, call: Call) -> None:
    design, names = call.arguments
    for name in names:
        session.data = with_characteristic(session.data, name, FACTOR_DESIGN, "" if design == "default" else design)


@command("fvset clear", "Forget the settings of factor variables", Varlist(), traits=Trait.CHANGES_DATA)
def fvset_clear(session: Session, call: Call) -> None:
    for name in call.arguments:
        for setting in (_BASE, FACTOR_DESIGN):
            session.data = with_characteristic(session.data, name, setting, "")


@command("fvset report", "List the settings of factor variables", Varlist(default_all=True))
def fvset_report(session: Session, call: Call) -> None:
    names, bases, designs = [], [], []
    for name in call.arguments:
        settings = session.data[name].characteristics
        if _BASE in settings or FACTOR_DESIGN in settings:
            names.append(name)
            bases.append(settings.get(_BASE, "default"))
            designs.append(settings.get(FACTOR_DESIGN, "default"))
    if names:
        rows = [("Variable", "Base", "Design"), *zip(names, bases, designs, strict=True)]
        session.console.print([f"{name:<15} {base:<9} {design}" for name, base, design in rows])
    session.r = Stored.of(varlist=" ".join(names), baselist=" ".join(bases), designlist=" ".join(designs))
