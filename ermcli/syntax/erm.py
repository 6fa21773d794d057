"""The nodes of grammar/erm.lark: one for each option that adds equations to an extended regression.

A node's first fields hold the two sides of its equation. Each of the others is a suboption, under its full name.
"""

from dataclasses import dataclass
from typing import TypeAlias

from ermcli.errors import StataError
from ermcli.syntax.clauses import Clause, Syntax, refused_qualifier
from ermcli.syntax.kinds import Context, Rule, Varlist, Varname
from ermcli.syntax.nodes import VarlistNode
from ermcli.syntax.options import Options
from ermcli.syntax.parser import ParseTree, branches, parse
from ermcli.syntax.varlists import varlist_of


@dataclass(frozen=True, kw_only=True)
class AuxiliaryEquation:
    """What every equation beside the main one has."""

    covariates: tuple[VarlistNode, ...] = ()
    noconstant: bool = False
    offset: str | None = None
    nore: bool = False  # no random effect, in a panel model


@dataclass(frozen=True, kw_only=True)
class PotentialOutcomes:
    """How a discrete variable enters the main equation, and what differs among its levels."""

    nomain: bool = False
    povariance: bool = False
    pocorrelation: bool = False


@dataclass(frozen=True, kw_only=True)
class Endogenous(AuxiliaryEquation, PotentialOutcomes):
    """`endogenous(w1 w2 = z1 z2)`: an equation for each of the outcomes, all with the same covariates."""

    outcomes: tuple[str, ...]
    probit: bool = False
    oprobit: bool = False


@dataclass(frozen=True, kw_only=True)
class Extreat(PotentialOutcomes):
    """`extreat(t)`: a treatment with no equation of its own."""

    outcome: str
    nointeract: bool = False
    nocutsinteract: bool = False


@dataclass(frozen=True, kw_only=True)
class Entreat(AuxiliaryEquation, Extreat):
    """`entreat(t = z)`: a treatment as in extreat(), with a probit or ordered probit equation."""


@dataclass(frozen=True, kw_only=True)
class Select(AuxiliaryEquation):
    """`select(s = z)`: the main outcome is seen where s is not 0."""

    outcome: str = ""  # empty in heckoprobit's `select(z)`


@dataclass(frozen=True, kw_only=True)
class TobitSelect(AuxiliaryEquation):
    """`tobitselect(s = z, ll() ul())`: the main outcome is seen where s lies strictly between the limits."""

    outcome: str
    ll: float | str | None = None  # a number or a variable
    ul: float | str | None = None
    main: bool = False


ExtensionNode: TypeAlias = Endogenous | Entreat | Extreat | Select | TobitSelect

# For each rule of the grammar: its node, and how help writes it.
_RULES: dict[str, tuple[type[ExtensionNode], str]] = {
    "endogenous": (Endogenous, "varlist = varlist"),
    "entreat": (Entreat, "varname [= varlist]"),
    "extreat": (Extreat, "varname"),
    "select": (Select, "varname = varlist"),
    "tobitselect": (TobitSelect, "varname = varlist"),
    "heckman_select": (Select, "[varname =] varlist"),
}
_OUTCOME, _OUTCOMES = Varname(numeric=True, time_series=True), Varlist(numeric=True, time_series=True)


class Extension(Syntax):
    """An option that the named rule of grammar/erm.lark reads, with these suboptions. Its value is the rule's node."""

    def __init__(self, rule: str, suboptions: Options) -> None:
        self.rule = rule
        self.node, self.equation_usage = _RULES[rule]
        super().__init__(Rule("erm", rule, usage=self.equation_usage), options=suboptions)

    def parse(self, text: str) -> Clause:
        tree = parse("erm", self.rule, text)
        for qualifier in tree.find_data("qualifier"):
            raise refused_qualifier(str(qualifier.children[0]))
        if branches(tree, "no_equals"):
            raise StataError(198, f"invalid syntax: expected {self.equation_usage}")
        outcomes, covariates = _varlist(tree, "outcomes"), _varlist(tree, "covariates")
        lacks_outcome = not outcomes and self.rule != "heckman_select"
        lacks_covariates = not covariates and self.rule not in ("entreat", "extreat")
        if lacks_outcome or lacks_covariates:
            raise StataError(100, "varlist required")
        (suboptions,) = branches(tree, "suboptions")
        return self.clause_of(suboptions, text, (outcomes, covariates))

    def bind(self, parsed: Clause, context: Context) -> ExtensionNode:  # type: ignore[override]
        """The node, with its outcomes' names in full."""
        outcomes, covariates = parsed.arguments
        sides: dict[str, object] = {"covariates": covariates} if covariates else {}
        if self.node is Endogenous:
            sides["outcomes"] = tuple(_OUTCOMES.bind(outcomes, context))
        elif outcomes:
            sides["outcome"] = _OUTCOME.bind(outcomes, context)
        return self.node(**sides, **self.bind_options(parsed, context))  # type: ignore[arg-type]


def _varlist(tree: ParseTree, side: str) -> tuple[VarlistNode, ...]:
    """The terms on one side of the equation; none if that side was left out."""
    return tuple(term for found in branches(tree, side) for term in varlist_of(branches(found, "varlist")[0]))
