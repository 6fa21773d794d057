"""The equations of cmp (grammar/cmp.lark)."""

from dataclasses import dataclass, replace

from ermcli.errors import StataError
from ermcli.syntax.clauses import Clause, Syntax
from ermcli.syntax.estimation import name_before_colon
from ermcli.syntax.kinds import Context, Kind, Varname
from ermcli.syntax.nodes import VarlistNode
from ermcli.syntax.options import Options
from ermcli.syntax.parser import ParseTree, branches, parse, text_of, tokens
from ermcli.syntax.varlists import varlist_of

_PANEL = Varname()


@dataclass(frozen=True)
class CmpEquation:
    name: str  # "" if none was given
    outcomes: tuple[VarlistNode, ...]  # with no "=", the covariates follow them here
    covariates: tuple[VarlistNode, ...] | None
    options: Clause
    panel: str | None  # of its random intercept


class CmpEquations(Kind):
    """Gives a tuple of CmpEquation."""

    usage = "([name:] depvar [depvar2] = [varlist] [, options] [|| panelvar:]) ..."
    many_words = True

    def __init__(self, options: Options) -> None:
        self.syntax = Syntax(options=options)

    def parse(self, text: str) -> tuple[CmpEquation, ...]:
        return tuple(self._equation(tree, text) for tree in branches(parse("cmp", "equations", text)))

    def bind(self, parsed: tuple[CmpEquation, ...], context: Context) -> tuple[CmpEquation, ...]:
        return tuple(
            replace(
                equation,
                options=self.syntax.bind(equation.options, context),
                panel=equation.panel and _PANEL.bind(_PANEL.parse(equation.panel), context),
            )
            for equation in parsed
        )

    def _equation(self, tree: ParseTree, text: str) -> CmpEquation:
        (left,), right, levels = (branches(tree, rule) for rule in ("outcomes", "covariates", "level"))
        outcomes = varlist_of(branches(left)[0])
        if not outcomes:
            raise StataError(100, "varlist required: an equation starts with its dependent variable")
        name = name_before_colon(tree)
        where = f"equation {name or text_of(left, text).split()[0]}"
        if latent := [typed for side in right for typed in tokens(side, "LATENT")]:
            raise StataError(198, f"{where}: a latent variable as a covariate ({latent[0]}) is not supported")
        if len(levels) > 1:
            raise StataError(198, f"{where}: nested levels of random effects are not supported")
        if levels and varlist_of(branches(levels[0])[0]):
            raise StataError(198, f"{where}: random slopes are not supported; an intercept is written || panelvar:")
        options = self.syntax.clause_of(tree, text)
        covariates = varlist_of(branches(right[0])[0]) if right else None
        return CmpEquation(name, outcomes, covariates, options, name_before_colon(levels[0]) if levels else None)
