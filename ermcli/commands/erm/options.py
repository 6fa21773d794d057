"""The options of the extended commands: their spellings, and the record in which a handler receives them.

To add one, declare it in `extension_options` and give `ExtendedOptions` a field of its name. A suboption is declared
here too, and its field goes on the extension's node in ermcli/syntax/erm.py.
"""

from dataclasses import dataclass

from ermcli.commands.framework.options import CRE, NOCONSTANT, OFFSET
from ermcli.errors import StataError
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Quadrature
from ermcli.syntax import Choice, Exclusive, Flag, Integer, Option, Options
from ermcli.syntax.erm import Endogenous, Entreat, Extension, Extreat, Select, TobitSelect
from ermcli.syntax.kinds import NumberOrVariable
from ermcli.syntax.restrictions import Parsed, Restriction


@dataclass(frozen=True)
class ExtendedOptions:
    """The options that shape the model. The framework reads those of the variance, maximizer and table."""

    endogenous: tuple[Endogenous, ...] = ()
    entreat: Entreat | None = None
    extreat: Extreat | None = None
    select: Select | None = None
    tobitselect: TobitSelect | None = None
    noconstant: bool = False
    offset: str | None = None
    collinear: bool = False
    intpoints: int = Quadrature.points
    triintpoints: int = Quadrature.trivariate_points
    reintpoints: int = Quadrature.effect_points
    reintmethod: str = "mvaghermite"


class _HasLevels(Restriction):
    def check(self, clause: Parsed) -> None:
        if not (clause.given("probit") or clause.given("oprobit")):
            for name in filter(clause.given, ("povariance", "pocorrelation")):
                raise StataError(198, f"{name} requires a binary or ordinal covariate: add probit or oprobit")


class _HasLimit(Restriction):
    def check(self, clause: Parsed) -> None:
        if not (clause.given("ll") or clause.given("ul")):
            raise StataError(198, "it requires a limit: ll(), ul() or both")


def extension_options(kind: OutcomeKind, panel: bool) -> Options:
    """Those that suit a main equation of this kind."""
    by_level: Options = [
        Flag("POVARiance", help="an error variance for each level") if kind is OutcomeKind.CONTINUOUS else [],
        Flag("POCORRelation", help="error correlations for each level"),
        Flag("NOMain", help="no main effect in the main equation"),
    ]
    treatment: Options = [
        by_level,
        Flag("NOINTeract", help="slopes common to all levels"),
        Flag("NOCUTSINTeract", help="cutpoints common to all levels") if kind is OutcomeKind.ORDERED else [],
    ]
    equation: Options = [NOCONSTANT, Flag("nore", help="no random effect in this equation") if panel else []]
    discrete: Options = [
        Flag("PROBit", help="the covariate is binary"),
        Flag("OPROBit", help="the covariate is ordinal"),
        Exclusive("probit", "oprobit"),
        _HasLevels(),
    ]
    censoring: Options = [
        Option("ll", NumberOrVariable(time_series=True), help="values at or below this are not selected"),
        Option("ul", NumberOrVariable(time_series=True), help="values at or above this are not selected"),
        Flag("main", help="the variable is also a covariate of the main equation"),
        _HasLimit(),
    ]
    random_effects = [
        CRE,
        Option("REINTPoints", Integer(2, 128), help="points for each random effect"),
        Option("REINTMethod", Choice("MVaghermite", "GHermite"), help="adaptive or plain Gauss-Hermite quadrature"),
    ]
    return [
        Option(
            "ENDOGenous",
            Extension("endogenous", [discrete, by_level, equation]),
            repeat=True,
            help="equations for endogenous covariates",
        ),
        Option("ENTReat", Extension("entreat", [treatment, equation, OFFSET]), help="an endogenous treatment"),
        Option("EXTReat", Extension("extreat", treatment), help="an exogenous treatment"),
        Option("SELect", Extension("select", [equation, OFFSET]), help="selection by a 0/1 variable"),
        Option(
            "TOBITSELect",
            Extension("tobitselect", [censoring, equation, OFFSET]),
            help="selection by a censored variable",
        ),
        Exclusive("entreat", "extreat"),
        Exclusive("select", "tobitselect"),
        Option("INTPoints", Integer(3, 5000), help="points for four or more discrete equations"),
        Option("TRIINTpoints", Integer(3, 5000), help="points for three"),
        random_effects if panel else [],
    ]
