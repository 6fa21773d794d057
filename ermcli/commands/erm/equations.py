"""From the nodes of grammar/erm.lark to the equations of the model."""

from collections.abc import Iterator
from dataclasses import replace

from ermcli.commands.erm.options import ExtendedOptions
from ermcli.commands.framework.fitting import covariates
from ermcli.data.factors import Atom, Term
from ermcli.data.timeseries import panel_variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Quadrature
from ermcli.specification.request import EquationRequest, ModelRequest, TreatmentRequest
from ermcli.specification.specification import EquationSpec
from ermcli.syntax.erm import AuxiliaryEquation, Endogenous, Extreat, PotentialOutcomes


def request_of(
    session: Session, options: ExtendedOptions, main: EquationSpec, terms: tuple[Term, ...], panel: bool
) -> ModelRequest:
    """The model whose main equation is `main`, with covariates `terms`, extended as the options ask."""
    auxiliaries = [
        EquationRequest(
            replace(spec, offset=node.offset, random_effect=panel and not node.nore),
            covariates(session, node.covariates),
            constant=not node.noconstant,
        )
        for spec, node in _auxiliary_equations(options)
    ]
    main_equation = EquationRequest(
        replace(main, offset=options.offset, random_effect=panel),
        (*terms, *_added_terms(options)),
        constant=not options.noconstant,
    )

    treatment = options.entreat or options.extreat
    discrete: list[tuple[str, PotentialOutcomes]] = [(treatment.outcome, treatment)] if treatment else []
    discrete += _endogenous_covariates(options)
    correlation_by = tuple(name for name, node in discrete if node.pocorrelation)
    if correlation_by and not auxiliaries:
        raise StataError(198, "pocorrelation requires another equation: this model has no correlation")
    return ModelRequest(
        (main_equation, *auxiliaries),
        treatment=_treatment_request(treatment) if treatment else None,
        variance_by=tuple(name for name, node in discrete if node.povariance),
        correlation_by=correlation_by,
        panel=panel_variable(session.data) if panel else None,
        quadrature=Quadrature(
            options.intpoints, options.triintpoints, options.reintpoints, adaptive=options.reintmethod != "ghermite"
        ),
        keep_collinear=options.collinear,
    )


def _auxiliary_equations(options: ExtendedOptions) -> Iterator[tuple[EquationSpec, AuxiliaryEquation]]:
    """In the order selection, treatment, covariates, however the options were typed."""
    if select := options.select:
        yield EquationSpec(select.outcome, "selection", OutcomeKind.PROBIT, select.outcome), select
    if tobit := options.tobitselect:
        spec = EquationSpec(tobit.outcome, "selection", OutcomeKind.CONTINUOUS, tobit.outcome)
        yield replace(spec, lower_limit=tobit.ll, upper_limit=tobit.ul), tobit
    if entreat := options.entreat:
        # It becomes a probit if its levels turn out to be 0 and 1.
        yield EquationSpec(entreat.outcome, "treatment", OutcomeKind.ORDERED, entreat.outcome), entreat
    for name, endogenous in _endogenous_covariates(options):
        yield EquationSpec(name, "covariate", _kind_of(endogenous), name), endogenous


def _endogenous_covariates(options: ExtendedOptions) -> list[tuple[str, Endogenous]]:
    """Each by name, the discrete ones before the continuous."""
    nodes = sorted(options.endogenous, key=lambda node: _kind_of(node) is OutcomeKind.CONTINUOUS)
    return [(name, node) for node in nodes for name in node.outcomes]


def _kind_of(node: Endogenous) -> OutcomeKind:
    if node.probit:
        return OutcomeKind.PROBIT
    return OutcomeKind.ORDERED if node.oprobit else OutcomeKind.CONTINUOUS


def _added_terms(options: ExtendedOptions) -> Iterator[Term]:
    """The outcomes of other equations that are covariates of the main one.

    If one was typed there as well, a continuous variable is omitted with a note and a factor's cells are not repeated.
    """
    for name, node in _endogenous_covariates(options):
        if not node.nomain:
            yield (Atom(name, is_factor=node.probit or node.oprobit),)
    if options.tobitselect and options.tobitselect.main:
        yield (Atom(options.tobitselect.outcome, is_factor=False),)


def _treatment_request(node: Extreat) -> TreatmentRequest:
    return TreatmentRequest(
        node.outcome, main_effect=not node.nomain, interact=not node.nointeract, interact_cuts=not node.nocutsinteract
    )
