"""contrast and pwcompare: margins of one equation's index, with its factors balanced and its other covariates at 0."""

from collections.abc import Iterator
from dataclasses import replace

from ermcli.commands.post.margins.comparisons import DF, EFFECTS, MCOMPARE, comparison_results
from ermcli.commands.post.margins.report import SHOWING, margin_results, publish, replayed
from ermcli.commands.post.margins.sampling import check_not_empty, fit_with_sample, population_of
from ermcli.commands.post.margins.terms import FactorTerms, MarginTerm, covariates_of, factor_terms
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.margins import HeldAt, Margins, MarginsRequest, Population, compute_margins, joined
from ermcli.postestimation.prediction import Prediction, equation_of
from ermcli.postestimation.statistics import XB
from ermcli.results import Stored
from ermcli.syntax import Call, Exclusive, Flag, Option, Options, Text, command

OPTIONS: Options = [
    Option("EQuation", Text(), default="", help="the equation, by default the first"),
    Flag("ASBALanced", help="give the other factors' levels equal shares (the default)"),
    Flag("ASOBServed", help="give them their shares in the sample"),
    Flag("NOESTIMCheck", help="report what is not estimable"),
    Flag("post", help="make the results the current estimates"),
    [EFFECTS, MCOMPARE, DF, SHOWING],
    Exclusive("asbalanced", "asobserved"),
]


@command(
    "contrast",
    "Tests and contrasts of a factor's levels in the linear prediction",
    FactorTerms(),
    options=[
        OPTIONS,
        Flag("wald", help="show the tests (the default)"),
        Flag("NOWALD", help="hide the tests"),
        Exclusive("wald", "nowald"),
    ],
)
def contrast(session: Session, call: Call) -> None:
    _run(session, call, is_contrast=True)


@command(
    "pwcompare", "Compare every pair of a factor's levels in the linear prediction", FactorTerms(), options=OPTIONS
)
def pwcompare(session: Session, call: Call) -> None:
    _run(session, call, is_contrast=False)


def _run(session: Session, call: Call, is_contrast: bool) -> None:
    if replayed(session, call):
        return
    if not call.arguments:
        raise StataError(100, f"{call.command.name} needs a factor term")
    fit = fit_with_sample(session, call)
    index = Prediction(XB, equation_of(fit, call["equation"]), offset=False)
    population = population_of(session, call, fit, [index])
    check_not_empty(population)
    terms = factor_terms(session, call.arguments, covariates_of(session, fit, population.rows), is_contrast)
    if not is_contrast and any(term.is_explicit or not term.axes for term in terms):
        raise StataError(198, "pwcompare takes factor terms with no contrast operators")
    result = joined(fit, list(_term_margins(session, call, fit, index, population, terms)))
    equation = fit.specification.equations[index.equation].name
    stored = Stored.of(
        **margin_results(fit.estimates, result, population, unconditional=False),
        cmd=call.command.name,
        cmdline=call.line,
        derivatives="dy/dx" if all(term.slopes for term in terms) else None,
        title="Contrasts of marginal linear predictions" if is_contrast else "Marginal linear predictions",
        estimate_title="Contrast" if is_contrast else "Margin",
        quantity=f"{'Contrast of linear' if is_contrast else 'Linear'} prediction of {equation}",
        legend1=f"Margins:  {_shares_text(call, fit)}",
        legend2=f"Equation: {equation}" if len(fit.specification.equations) > 1 else None,
    )
    is_explicit = any(term.is_explicit for term in terms)
    stored = stored.updated(**comparison_results(call, not is_contrast, is_explicit), vcetype=None)
    publish(session, call, stored, population)


def _observed_factors(call: Call, fit: Fitted) -> list[str]:
    """Those whose levels keep their shares in the sample: by an option or, failing that, by `fvset design`."""
    factors = [source for source, covariate in fit.covariates.items() if covariate.levels]
    if option := call.which("asbalanced", "asobserved"):
        return factors if option == "asobserved" else []
    return [source for source in factors if source in fit.estimates.stored.macro("asobserved").split()]


def _shares_text(call: Call, fit: Fitted) -> str:
    if call["asobserved"]:
        return "asobserved"
    observed = _observed_factors(call, fit)
    return f"asbalanced, but asobserved for {' '.join(observed)}" if observed else "asbalanced"


def _term_margins(
    session: Session, call: Call, fit: Fitted, index: Prediction, population: Population, terms: list[MarginTerm]
) -> Iterator[Margins]:
    observed = _observed_factors(call, fit)
    scenario = {source: HeldAt("asbalanced" if each.levels else "zero") for source, each in fit.covariates.items()}
    scenario |= dict.fromkeys(observed, HeldAt("mean"))
    spec = fit.specification.equations[index.equation]
    present = {frozenset(source for source, _ in column.term) for column in spec.columns}
    for term in terms:
        sources = [*(axis.source for axis in term.axes), *(slope.source for slope in term.slopes)]
        if len(term.slopes) > 1:
            raise StataError(198, f"a term may have one continuous variable, and {'#'.join(sources)} has more")
        wanted = {axis.source for axis in term.axes if axis.operator or call.command.name == "pwcompare"}
        if spec.cuts_by and spec.cuts_by.source in wanted and len(sources) == 1:
            raise StataError(322, f"{sources[0]} moves the cutpoints, which the index leaves out; use estat teffects")
        if not any(wanted | {slope.source for slope in term.slopes} <= own for own in present):
            raise StataError(111, f"{'#'.join(sources)} not found in equation {spec.name}")
        request = MarginsRequest(
            [index], population.rows, population.weights, [term.axes], [scenario], effects=term.slopes
        )
        yield compute_margins(fit, session.data, replace(request, check_estimable=not call["noestimcheck"]))
