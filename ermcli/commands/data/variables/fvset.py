"""fvset: the base levels of factor variables, kept as characteristics."""

from ermcli.commands.data.variables.characteristics import with_characteristic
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


@command("fvset clear", "Forget the base levels of factor variables", Varlist(), traits=Trait.CHANGES_DATA)
def fvset_clear(session: Session, call: Call) -> None:
    for name in call.arguments:
        session.data = with_characteristic(session.data, name, _BASE, "")


@command("fvset report", "List the base levels that were set", Varlist(default_all=True))
def fvset_report(session: Session, call: Call) -> None:
    bases = {name: base for name in call.arguments if (base := session.data[name].characteristics.get(_BASE))}
    if bases:
        session.console.print(["Variable        Base", *(f"{name:<15} {base}" for name, base in bases.items())])
    session.r = Stored.of(varlist=" ".join(bases), baselist=" ".join(bases.values()))
