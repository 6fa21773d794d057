"""margins."""

from collections.abc import Sequence
from dataclasses import replace

from ermcli.commands.framework.stored import Results
from ermcli.commands.post.margins.at import AT_SPECIFICATION, scenarios_of
from ermcli.commands.post.margins.comparisons import DF, EFFECTS, MCOMPARE, comparison_results
from ermcli.commands.post.margins.report import SHOWING, margin_results, publish, replayed
from ermcli.commands.post.margins.responses import responses_of
from ermcli.commands.post.margins.sampling import SUBPOP, check_not_empty, fit_with_sample, population_of, unconditional
from ermcli.commands.post.margins.saving import save_margins
from ermcli.commands.post.margins.terms import FactorTerms, covariates_of, factor_terms, group_axes, named_covariates
from ermcli.commands.post.margins.wording import (
    Described,
    at_matrix,
    estimate_title,
    form_of,
    legend_of,
    margins_notes,
    plot_labels,
    title_of,
)
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.postestimation.contrasts import OPERATORS
from ermcli.postestimation.evaluation import Response
from ermcli.postestimation.fitted import Covariate, Fitted
from ermcli.postestimation.margins import (
    AT,
    PREDICT,
    HeldAt,
    MarginAxis,
    Margins,
    MarginsRequest,
    Population,
    compute_margins,
)
from ermcli.results import Stored, numbered
from ermcli.syntax import (
    Call,
    Choice,
    Clause,
    Exclusive,
    Exp,
    Filename,
    Flag,
    Option,
    Options,
    Suboptions,
    Syntax,
    Terms,
    Text,
    command,
)

FORMS = ("dydx", "eyex", "dyex", "eydx")


class ContrastOperator(Choice):
    """`r`, or `r._at` as Stata also writes it."""

    def __init__(self, axis: str) -> None:
        super().__init__(*OPERATORS)
        self.axis = axis

    def parse(self, text: str) -> str:
        return super().parse(text.removesuffix(self.axis).removesuffix("."))


_CONTRAST = Suboptions(
    options=[
        Option("ATcontrast", ContrastOperator(AT)),
        Option("PREDICTcontrast", ContrastOperator(PREDICT)),
        Option("OVERcontrast", ContrastOperator("_over")),
        EFFECTS,
        Flag("wald"),
        Flag("NOWALD"),
        Exclusive("wald", "nowald"),
    ]
)
OPTIONS: Options = [
    Option("PRedict", Text(asis=True), repeat=True, help="the statistic, as predict names it"),
    Option("EXPression", Exp(), help="any function of predict(), xb(), _b[] and the covariates"),
    Exclusive("predict", "expression"),
    Option("dydx", Terms(), help="marginal effects of these covariates"),
    *(Option(form, Terms(), help=f"elasticities of the form {form[:2]}/{form[2:]}") for form in FORMS[1:]),
    Flag("CONTinuous", help="differentiate in a factor's indicators"),
    Option("at", AT_SPECIFICATION, repeat=True, help="hold covariates at these values"),
    Flag("ATMEANs", help="hold the other covariates at their means"),
    Flag("ASBALanced", help="give a factor's levels equal shares"),
    Flag("ASOBServed", help="leave the other covariates as they are (the default)"),
    Option("over", Terms(), aliases=["by"], help="average within each group"),
    SUBPOP,
    Flag("grand", help="add the overall margin"),
    Option("CONTRast", _CONTRAST, bare=True, help="contrasts of the margins"),
    Option("PWCOMPare", Suboptions(options=EFFECTS), bare=True, help="compare every pair of margins"),
    MCOMPARE,
    DF,
    Option("vce", Choice("delta", "UNCONDitional"), default="delta", help="whether the covariates are a sample too"),
    Flag("nose", help="no standard errors"),
    Flag("NOEsample", help="use all the data, not only the estimation sample"),
    Flag("NOWEIGHTs", help="ignore the fit's weights"),
    Flag("NOESTIMCheck", help="report margins that are not estimable"),
    Flag("force", help="average a statistic such as stdp or a residual, with no standard error"),
    Flag("post", help="make the margins the current estimates"),
    Flag("NOATLegend", help="hide the values of at()"),
    Option("SAVing", Syntax(Filename(), options=[Flag("replace")]), help="write the margins as a dataset"),
    Option("plot", Text(asis=True), bare=True, help="then run marginsplot, with these options"),
    SHOWING,
    Exclusive(*FORMS),
    Exclusive("asobserved", "atmeans"),
]


@command(
    "margins",
    "Average predictions, marginal effects and their contrasts",
    FactorTerms(),
    options=OPTIONS,
    if_in=True,
    weights="fweight aweight pweight iweight",
    aliases=["margin"],
)
def margins(session: Session, call: Call) -> None:
    if replayed(session, call):
        return
    fit = fit_with_sample(session, call)
    responses, described = responses_of(session, call, fit)
    population = population_of(session, call, fit, responses)
    check_not_empty(population)
    over = group_axes(session, call["over"] or (), population.averaged)
    population = population.within(Sources(session.data).complete(axis.source for axis in over))
    request, is_explicit = _request(session, call, fit, responses, population, over)
    if request.effects and not all(each.is_averageable for each in described):
        raise StataError(322, f"option force gives the average of such a statistic, but not its {request.form}()")
    result = compute_margins(fit, session.data, request)
    stored = Stored.of(
        **margin_results(fit.estimates, result, population, request.variance is not None),
        **_description(call, fit, request, result, described),
        **plot_labels(session.data, fit, request, described),
    )
    if request.has_contrasts or call["pwcompare"]:
        option = call["pwcompare"] or call["contrast"]
        typed = option if isinstance(option, Clause) else None
        stored = stored.updated(**comparison_results(typed, bool(call["pwcompare"]), is_explicit))
    has_errors = not call["nose"] and all(each.is_averageable for each in described)
    publish(session, call, stored if has_errors else stored.updated(V=None), population)
    if call["saving"]:
        save_margins(session, session.r, call["saving"])
    if call["plot"]:
        session.run("marginsplot" if call["plot"] is True else f"marginsplot, {call['plot']}")


def _request(
    session: Session,
    call: Call,
    fit: Fitted,
    responses: Sequence[Response],
    population: Population,
    over: tuple[MarginAxis, ...],
) -> tuple[MarginsRequest, bool]:
    """The request, and whether it names a contrast operator."""
    covariates = covariates_of(session, fit, population.rows)
    contrast = call["contrast"] if isinstance(call["contrast"], Clause) else None
    operators = {axis: contrast[f"{axis[1:]}contrast"] or "" for axis in (AT, PREDICT)} if contrast else {}
    if contrast and contrast["overcontrast"]:
        over = tuple(replace(axis, operator=axis.operator or contrast["overcontrast"]) for axis in over)
    terms = factor_terms(session, call.arguments, covariates, call.given("contrast"))
    if slopes := [slope.source for term in terms for slope in term.slopes]:
        raise StataError(198, f"only factor variables and their interactions are allowed; use dydx({slopes[0]})")
    form = call.which(*FORMS)
    request = MarginsRequest(
        responses,
        population.averaged,
        population.weights,
        terms=[*(term.axes for term in terms), *([()] if call["grand"] or not terms else [])],
        scenarios=scenarios_of(session, call["at"], covariates, _held_by_default(call, fit, covariates)),
        over=over,
        effects=_effects(session, call, form, covariates),
        form=form or "dydx",
        continuous=call["continuous"],
        operators=operators,
        variance=unconditional(session, call, fit, population) if call["vce"] == "unconditional" else None,
        check_estimable=not call["noestimcheck"],
    )
    _check(call, fit, request)
    return request, any(term.is_explicit for term in terms) or replace(request, terms=()).has_contrasts


def _held_by_default(call: Call, fit: Fitted, covariates: dict[str, Covariate]) -> dict[str, HeldAt]:
    held = dict.fromkeys(covariates, HeldAt("mean")) if call["atmeans"] else {}
    factors = [source for source, covariate in covariates.items() if covariate.levels]
    declared = [] if call["asobserved"] else fit.estimates.stored.macro("asbalanced").split()  # by fvset design
    return held | {source: HeldAt("asbalanced") for source in factors if call["asbalanced"] or source in declared}


def _effects(session: Session, call: Call, form: str | None, covariates: dict[str, Covariate]) -> list[Covariate]:
    """In the order of e(b), however they were typed."""
    named: dict[str, Covariate] = {}
    for effect in named_covariates(session, call[form] if form else (), covariates, 111):
        if effect.source.rpartition(".")[2] not in session.data:  # a panel mean of option cre, which is held fixed
            continue
        earlier = named.get(effect.source, effect)
        named[effect.source] = replace(effect, levels=tuple(sorted({*earlier.levels, *effect.levels})))
    if form and not named:
        raise StataError(111, f"option {form}() names no covariate of the model")
    return [named[source] for source in covariates if source in named]


def _check(call: Call, fit: Fitted, request: MarginsRequest) -> None:
    factors = [effect.source for effect in request.effects if effect.levels]
    if factors and request.form in ("eyex", "dyex"):
        raise StataError(198, f"factor variables not allowed in option {request.form}(): {' '.join(factors)}")
    specification = fit.specification
    switching = {factor.source for factor in (specification.main.cuts_by, *specification.regime_factors) if factor}
    if request.continuous and (fixed := switching & {*factors}):
        raise StataError(
            198, f"option continuous not allowed: {min(fixed)} chooses cutpoints or variances by its level"
        )
    for axis in (axis for term in request.terms for axis in term):
        if axis.source in factors or any(axis.source == group.source for group in request.over):
            raise StataError(198, f"factor {axis.source} may not be both a term and in over() or {request.form}()")
    for option, size in (("at", len(request.scenarios)), ("predict", len(request.responses))):
        if request.operators.get(f"_{option}") and size < 2:
            raise StataError(198, f"option {option}contrast() needs at least two values of {option}() to compare")
    if call["pwcompare"] and request.has_contrasts:
        raise StataError(184, "option pwcompare may not be combined with contrasts")
    if call.given("contrast") and not request.has_contrasts:
        raise StataError(
            198, "option contrast needs a factor term, or atcontrast(), predictcontrast() or overcontrast()"
        )


def _description(
    call: Call, fit: Fitted, request: MarginsRequest, result: Margins, responses: list[Described]
) -> Results:
    return {
        "cmd": "margins",
        "cmdline": call.line,
        "title": title_of(fit, request),
        "estimate_title": estimate_title(request),
        "expression": responses[0].typed if len(responses) == 1 else None,
        "predict_label": responses[0].label if len(responses) == 1 else None,
        **{f"predict{number}_label": each.label for number, each in enumerate(responses, start=1)},
        "k_predict": len(responses),
        "k_at": len(request.scenarios) if any(request.scenarios) else 0,
        "margins": " ".join(filter(None, (_term_name(term) for term in request.terms))),
        "over": " ".join(axis.source for axis in request.over),
        "derivatives": form_of(request) if request.effects else None,
        "xvars": " ".join(dict.fromkeys(margin.effect for margin in result.margins)),
        "at": at_matrix(fit, request, result),
        **numbered("legend", legend_of(request, result, responses, not call["noatlegend"])),
        **numbered("note", margins_notes(fit, request, result, responses, call.given("subpop"))),
    }


def _term_name(term: tuple[MarginAxis, ...]) -> str:
    return "#".join(axis.source for axis in term)
