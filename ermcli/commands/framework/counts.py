"""The options that the models of counts share."""

from dataclasses import replace

from ermcli.specification.specification import EquationSpec
from ermcli.syntax import Call, Exclusive, Flag, Option, Options, Varname

EXPOSURE: Options = [
    Option("Exposure", Varname(numeric=True, time_series=True), help="a variable whose log has the coefficient 1"),
    Exclusive("offset", "exposure"),
]
IRR = Flag("IRr", help="show incidence-rate ratios")


def with_exposure(spec: EquationSpec, call: Call) -> EquationSpec:
    """The equation with the call's exposure(), if it has one."""
    if call.which("offset", "exposure") != "exposure":
        return spec
    return replace(spec, offset=call["exposure"], exposure=True)
