"""The syntax `y x1 (w = z) x2` of the instrumental-variables commands."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ermcli.commands.framework.fitting import covariates, outcomes_and_covariates
from ermcli.commands.framework.stored import Results
from ermcli.data.factors import Term, sources_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.text import paragraph
from ermcli.results import Stored
from ermcli.syntax import Kind, Terms
from ermcli.syntax.outline import pieces, split_at_equals


class Instrumented(Kind):
    usage = "depvar [varlist] (endogenous = instruments) [varlist]"
    many_words = True

    def parse(self, text: str) -> tuple[Any, ...]:
        groups = [piece for piece in pieces(text) if piece[0] == "(" and split_at_equals(piece[1:-1])[1] is not None]
        if len(groups) != 1:
            raise StataError(198, f"invalid syntax: expected {self.usage}")
        endogenous, instruments = split_at_equals(groups[0][1:-1])
        return tuple(
            Terms().parse(part or "") for part in (text.replace(groups[0], " ").strip(), endogenous, instruments)
        )


class Roles(NamedTuple):
    outcome: str
    exogenous: tuple[Term, ...]
    endogenous: tuple[Term, ...]
    excluded: tuple[Term, ...]


def roles_of(session: Session, parsed: tuple[Any, ...]) -> Roles:
    (outcome,), exogenous = outcomes_and_covariates(session, parsed[0])
    endogenous, instruments = covariates(session, parsed[1]), covariates(session, parsed[2])
    for term in endogenous:
        if term in (*exogenous, *instruments):
            raise StataError(498, f"{'#'.join(sources_of([term]))} is in both the endogenous and the exogenous list")
    return Roles(outcome, exogenous, endogenous, tuple(term for term in instruments if term not in exogenous))


def check_order_condition(n_endogenous: int, n_excluded: int) -> None:
    if n_excluded < n_endogenous:
        raise StataError(
            481, f"equation not identified: {n_endogenous} endogenous regressors but {n_excluded} excluded instruments"
        )


def instrument_results(endogenous: Sequence[str], instruments: Sequence[str]) -> Results:
    """e(endog) and e(exog), and the same under the names that they had before Stata 18."""
    endog, exog = " ".join(endogenous), " ".join(instruments)
    return {"endog": endog, "exog": exog, "instd": endog, "insts": exog}


def instrument_lines(e: Stored) -> list[str]:
    return [*paragraph(e.macro("endog"), "Endogenous: "), *paragraph(e.macro("exog"), "Exogenous:  ")]
