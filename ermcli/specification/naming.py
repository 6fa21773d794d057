"""The names of a model's parameters, as the extended regression commands give them."""

from ermcli.model.columns import ColumnPart
from ermcli.model.layout import Parameter, Role
from ermcli.results import Stripe
from ermcli.specification.specification import MAIN, Factor, Specification, combinations_of


def parameter_names(specification: Specification) -> tuple[Stripe, ...]:
    """In the layout's order."""
    return tuple(_name(specification, parameter) for parameter in specification.layout.parameters)


def _name(specification: Specification, parameter: Parameter) -> Stripe:
    equation = specification.equations[parameter.equation]
    name = equation.name
    if parameter.role is Role.COEFFICIENT:
        return Stripe(name, equation.columns[parameter.item].name)
    if parameter.role is Role.CUTPOINT:
        cut = f"cut{parameter.item + 1}"
        by = _levels((equation.cuts_by,), parameter.level) if equation.cuts_by else []
        return Stripe(f"/{name}", f"{by[0]}#c.{cut}" if by else cut)

    later, panel = specification.equations[parameter.item].name, specification.panel
    text, factors = {
        Role.VARIANCE: (f"var(e.{name})", specification.variance_by),
        Role.CORRELATION: (f"corr(e.{later},e.{name})", specification.correlation_by),
        Role.EFFECT_VARIANCE: (f"var({name}[{panel}])", ()),
        Role.EFFECT_CORRELATION: (f"corr({later}[{panel}],{name}[{panel}])", ()),
    }[parameter.role]
    return Stripe("/", "#".join([text, *(_levels(factors, parameter.level) if parameter.equation == MAIN else [])]))


def _levels(factors: tuple[Factor, ...], combination: int) -> list[str]:
    levels = combinations_of(factors)[combination]
    return [ColumnPart.of(factor.source, level).text() for factor, level in zip(factors, levels, strict=True)]
