"""The roles of the variables in `y x1 (w = z) x2`, for the instrumental-variables commands."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ermcli.commands.framework.fitting import covariates, outcomes_and_covariates
from ermcli.commands.framework.stored import Results
from ermcli.data.factors import Term, is_plain, sources_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.columns import canonical_operator
from ermcli.render.text import paragraph
from ermcli.specification.estimates import Estimates
from ermcli.syntax.estimation import InstrumentedVarlists


class Roles(NamedTuple):
    outcome: str
    exogenous: tuple[Term, ...]
    endogenous: tuple[Term, ...]
    excluded: tuple[Term, ...]

    @property
    def sources(self) -> list[str]:
        return [self.outcome, *sources_of([*self.exogenous, *self.endogenous, *self.excluded])]


def roles_of(session: Session, parsed: InstrumentedVarlists) -> Roles:
    (outcome,), exogenous = outcomes_and_covariates(session, parsed.outside)
    endogenous, instruments = covariates(session, parsed.endogenous), covariates(session, parsed.instruments)
    for term in endogenous:
        if term in (*exogenous, *instruments):
            raise StataError(498, f"{'#'.join(sources_of([term]))} is in both the endogenous and the exogenous list")
    return Roles(outcome, exogenous, endogenous, tuple(term for term in instruments if term not in exogenous))


def differenced(roles: Roles) -> Roles:
    """With the operator D. on every variable."""

    def source(name: str) -> str:
        operator, _, variable = name.rpartition(".")
        return f"{canonical_operator(operator + 'D')}.{variable}"

    def terms(block: tuple[Term, ...]) -> tuple[Term, ...]:
        if not all(map(is_plain, block)):
            raise StataError(101, "factor variables and interactions not allowed with option fd")
        return tuple((replace(atom, source=source(atom.source)),) for (atom,) in block)

    return Roles(source(roles.outcome), terms(roles.exogenous), terms(roles.endogenous), terms(roles.excluded))


def check_order_condition(n_endogenous: int, n_excluded: int) -> None:
    if n_excluded < n_endogenous:
        raise StataError(
            481, f"equation not identified: {n_endogenous} endogenous regressors but {n_excluded} excluded instruments"
        )


def instrument_results(endogenous: Sequence[str], instruments: Sequence[str]) -> Results:
    """e(endog) and e(exog), and the same under the names that they had before Stata 18."""
    endog, exog = " ".join(endogenous), " ".join(instruments)
    return {"endog": endog, "exog": exog, "instd": endog, "insts": exog}


def instrument_lines(estimates: Estimates) -> list[str]:
    e = estimates.shown
    return [*paragraph(e.macro("endog"), "Endogenous: "), *paragraph(e.macro("exog"), "Exogenous:  ")]
