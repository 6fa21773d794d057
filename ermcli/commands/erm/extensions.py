"""The options that add equations to an extended regression, and their translation into a request."""

from dataclasses import replace

from ermcli.commands.framework.fitting import covariates
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.data.factors import Atom, Term
from ermcli.data.timeseries import panel_variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Quadrature
from ermcli.specification.request import EquationRequest, Request, TreatmentRequest
from ermcli.specification.specification import EquationSpec, Purpose
from ermcli.syntax import (
    Assignment,
    Call,
    Choice,
    Clause,
    Either,
    Flag,
    Integer,
    Option,
    Optional,
    Options,
    Real,
    Syntax,
    Terms,
    Varlist,
    Varname,
)

_OUTCOME = Varname(numeric=True, time_series=True)
_LIMIT = Either(Real(), _OUTCOME)
_POINTS = Integer(3, 5000)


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
    discrete = [Flag("PROBit", help="the covariate is binary"), Flag("OPROBit", help="the covariate is ordinal")]
    censoring = [
        Option("ll", _LIMIT, help="values at or below this are not selected"),
        Option("ul", _LIMIT, help="values at or above this are not selected"),
        Flag("main", help="the variable is also a covariate of the main equation"),
    ]
    several, one = Assignment(Varlist(numeric=True, time_series=True), Terms()), Assignment(_OUTCOME, Terms())
    random_effects = [
        Option("REINTPoints", Integer(2, 128), default=Quadrature.effect_points, help="points for each random effect"),
        Option("REINTMethod", Choice("MVaghermite", "GHermite"), help="adaptive or plain Gauss-Hermite quadrature"),
    ]
    return [
        Option(
            "ENDOGenous",
            Syntax(several, options=[discrete, by_level, equation]),
            repeat=True,
            help="equations for endogenous covariates",
        ),
        Option(
            "ENTReat",
            Syntax(Assignment(_OUTCOME, Optional(Terms())), options=[treatment, equation, OFFSET]),
            help="an endogenous treatment",
        ),
        Option("EXTReat", Syntax(_OUTCOME, options=treatment), help="an exogenous treatment"),
        Option("SELect", Syntax(one, options=[equation, OFFSET]), help="selection by a 0/1 variable"),
        Option(
            "TOBITSELect", Syntax(one, options=[censoring, equation, OFFSET]), help="selection by a censored variable"
        ),
        Option("INTPoints", _POINTS, default=Quadrature.points, help="points for four or more discrete equations"),
        Option("TRIINTpoints", _POINTS, default=Quadrature.trivariate_points, help="points for three"),
        random_effects if panel else [],
    ]


def request_of(session: Session, call: Call, main: EquationSpec, terms: tuple[Term, ...], panel: bool) -> Request:
    """Equations are ordered outcome, selection, treatment, covariates, however the options were typed."""

    def equation(spec: EquationSpec, clause: Clause, its_terms: tuple[Term, ...]) -> EquationRequest:
        spec = replace(spec, offset=clause.get("offset"), random_effect=panel and not clause.get("nore"))
        return EquationRequest(spec, its_terms, constant=not clause.get("noconstant"))

    selection, treatment, endogenous = _selection(call), _treatment(call), _endogenous(call)
    modelled = [*selection, *(treatment if call.given("entreat") else []), *endogenous]
    auxiliaries = [equation(spec, clause, covariates(session, clause.arguments[1])) for spec, clause in modelled]

    entering = [spec for spec, clause in endogenous if not clause["nomain"]]
    entering += [spec for spec, clause in selection if clause.get("main")]
    added = [(Atom(spec.outcome, is_factor=spec.kind is not OutcomeKind.CONTINUOUS),) for spec in entering]
    # A variable typed twice is omitted with a note; a factor's cells are simply not repeated.
    return Request(
        (equation(main, call, (*terms, *added)), *auxiliaries),
        treatment=_treatment_request(*treatment[0]) if treatment else None,
        variance_by=tuple(spec.outcome for spec, clause in [*treatment, *endogenous] if clause.get("povariance")),
        correlation_by=_correlation_by([*treatment, *endogenous], bool(auxiliaries)),
        panel=panel_variable(session.data) if panel else None,
        quadrature=Quadrature(
            call["intpoints"],
            call["triintpoints"],
            call.get("reintpoints", Quadrature.effect_points),
            adaptive=call.get("reintmethod") != "ghermite",
        ),
        keep_collinear=call["collinear"],
    )


_Extension = tuple[EquationSpec, Clause]


def _spec(outcome: str, purpose: Purpose, kind: OutcomeKind) -> EquationSpec:
    return EquationSpec(outcome, purpose, kind, outcome)


def _selection(call: Call) -> list[_Extension]:
    option = call.at_most_one("select", "tobitselect")
    if option is None:
        return []
    clause = call[option]
    if option == "select":
        return [(_spec(clause.arguments[0], "selection", OutcomeKind.PROBIT), clause)]
    if not (clause.given("ll") or clause.given("ul")):
        raise StataError(198, "option tobitselect() requires a limit: ll(), ul() or both")
    spec = _spec(clause.arguments[0], "selection", OutcomeKind.CONTINUOUS)
    return [(replace(spec, lower_limit=clause["ll"], upper_limit=clause["ul"]), clause)]


def _treatment(call: Call) -> list[_Extension]:
    option = call.at_most_one("entreat", "extreat")
    if option is None:
        return []
    clause = call[option]
    outcome = clause.arguments[0] if option == "entreat" else clause.arguments
    return [
        (_spec(outcome, "treatment", OutcomeKind.ORDERED), clause)
    ]  # a probit, if its levels turn out to be 0 and 1


def _treatment_request(spec: EquationSpec, clause: Clause) -> TreatmentRequest:
    return TreatmentRequest(
        spec.outcome, not clause["nomain"], not clause["nointeract"], not clause.get("nocutsinteract")
    )


def _endogenous(call: Call) -> list[_Extension]:
    kinds = {"probit": OutcomeKind.PROBIT, "oprobit": OutcomeKind.ORDERED, None: OutcomeKind.CONTINUOUS}
    found = []
    for clause in call["endogenous"]:
        kind = kinds[clause.at_most_one("probit", "oprobit")]
        for option in ("povariance", "pocorrelation"):
            if clause.given(option) and kind is OutcomeKind.CONTINUOUS:
                raise StataError(198, f"{option} requires a binary or ordinal covariate: add probit or oprobit")
        found += [(_spec(outcome, "covariate", kind), clause) for outcome in clause.arguments[0]]
    return sorted(found, key=lambda extension: extension[0].kind is OutcomeKind.CONTINUOUS)


def _correlation_by(extensions: list[_Extension], has_correlations: bool) -> tuple[str, ...]:
    variables = tuple(spec.outcome for spec, clause in extensions if clause["pocorrelation"])
    if variables and not has_correlations:
        raise StataError(198, "pocorrelation requires another equation: this model has no correlation")
    return variables
