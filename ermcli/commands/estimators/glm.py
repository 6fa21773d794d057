"""glm and fracreg."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.discrete import ONE_EQUATION
from ermcli.commands.estimators.likelihood_ratio import against_constant, with_pseudo_r2
from ermcli.commands.estimators.outcome_equation import family_request
from ermcli.commands.framework.constraints import CONSTRAINTS, constraints_of
from ermcli.commands.framework.counts import EXPOSURE
from ermcli.commands.framework.display import EFORM, ODDS_RATIOS, PARTS, REPORTING
from ermcli.commands.framework.estimator import PREFIXES, EstimationCommand, estimator, replay_subcommand
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.maximization import MAXIMIZE
from ermcli.commands.framework.options import COLLINEAR, NOCONSTANT, OFFSET, variance_of, variance_options
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.stored import Results, coefficient_results
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, ResponseFamily
from ermcli.objectives.generalized import PROBABILITY_LINKS, GeneralizedLinear, squared_residuals
from ermcli.optimize.fit import Fit, maximize
from ermcli.postestimation import generalized
from ermcli.postestimation.hypotheses import with_model_test
from ermcli.postestimation.prediction import Predictions
from ermcli.postestimation.statistics import STDP, XB
from ermcli.render.header import HeaderLine, likelihood_text, render_header
from ermcli.render.numbers import count_text, number_text
from ermcli.results import Matrix
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.syntax import Call, Choice, Either, Keyword, Option, Optional, Real, Terms, Text, Varname, command
from ermcli.wording import plain_number

# Each family's title, variance function and default link. A number is a power, and the power 0 the logarithm.
_FAMILIES: dict[str, tuple[str, str, str | float]] = {
    "gaussian": ("Gaussian", "1", 1.0),
    "igaussian": ("Inverse Gaussian", "u^3", -2.0),
    "binomial": ("Bernoulli", "u*(1-u)", "logit"),
    "poisson": ("Poisson", "u", 0.0),
    "nbinomial": ("Neg. Binomial", "u+({k})u^2", 0.0),
    "gamma": ("Gamma", "u^2", -1.0),
}
_SYNONYMS = {"normal": "gaussian", "bernoulli": "binomial"}
_POWERS = {"identity": 1.0, "log": 0.0, "reciprocal": -1.0}
_LINKS: dict[str | float, tuple[str, str]] = {
    1.0: ("Identity", "u"),
    0.0: ("Log", "ln(u)"),
    -1.0: ("Reciprocal", "1/u"),
    "logit": ("Logit", "ln(u/(1-u))"),
    "probit": ("Probit", "invnorm(u)"),
    "cloglog": ("Complementary log-log", "ln(-ln(1-u))"),
    "loglog": ("Log-log", "-ln(-ln(u))"),
}
_RATIOS = {("binomial", "Logit"): "Odds ratio", ("binomial", "Log"): "Risk ratio"}
_RATIOS |= {("poisson", "Log"): "IRR", ("nbinomial", "Log"): "IRR"}

_POSITIVE = Real(0, exclusive=True)
_FAMILY = Keyword(
    {
        **dict.fromkeys(("GAUssian", "NORmal", "IGaussian", "Poisson", "GAMma", "BErnoulli")),
        "Binomial": Optional(Either(_POSITIVE, Varname(numeric=True))),
        "NBinomial": Optional(_POSITIVE),
    }
)
_LINK = Keyword(
    {**dict.fromkeys(("Identity", "log", "Logit", "Probit", "Cloglog", "LOGLog", "Reciprocal")), "POWer": Real()}
)


def _header(estimates: Estimates) -> list[str]:
    e = estimates.shown

    def figure(name: str) -> str:
        return number_text(e.scalar(name), "%9.0g").strip()

    lines = [
        HeaderLine(e.macro("title"), "Number of obs", count_text(e.scalar("N"))),
        HeaderLine("Optimization     : ML", "Residual df", count_text(e.scalar("df"))),
        HeaderLine("", "Scale parameter", figure("phi")),
    ]
    for name in ("deviance", "deviance_p"):
        title = "Deviance" if name == "deviance" else "Pearson"
        total = f"{title:<17}= {number_text(e.scalar(name), '%12.0g', 12)}"
        lines.append(HeaderLine(total, f"(1/df) {title}", figure(name.replace("deviance", "dispers"))))
    likelihood = likelihood_text(e.scalar("ll"), estimates.variance.is_robust, 12)
    return [
        *render_header(lines, 15, 10),
        "",
        f"{'Variance function: V(u) = ' + e.macro('varfuncf'):<49} [{e.macro('varfunct')}]",
        f"{'Link function    : g(u) = ' + e.macro('linkf'):<49} [{e.macro('linkt')}]",
        "",
        *render_header([HeaderLine("", "AIC", figure("aic")), HeaderLine(likelihood, "BIC", figure("bic"))], 15, 10),
    ]


@estimator(
    "glm",
    "Generalized linear models",
    Terms(),
    options=[
        Option("Family", _FAMILY, help="the outcome's distribution; gaussian by default"),
        Option("Link", _LINK, help="the function of the mean that is linear"),
        Option("SCAle", Either(_POSITIVE, Choice("x2", "dev")), help="the dispersion that multiplies the variance"),
        *(NOCONSTANT, EXPOSURE, OFFSET, LIKELIHOOD),
    ],
    reporting=[EFORM, PARTS],
    presentation=Presentation(_header),
    predictions=generalized.GLM_PREDICTIONS,
    weights="fweight aweight pweight iweight",
    prefixes=PREFIXES.replace(" bayes ", " "),  # the scale is no parameter of the likelihood, so none could be drawn
    objective=GeneralizedLinear,
)
def glm(session: Session, call: Call) -> Estimates:
    if call.given("scale") and variance_of(call).is_robust:
        raise StataError(198, "option scale() not allowed with a robust variance, which needs no scale")
    family = _family_of(call)
    has_trials = Sources(session.data).complete([family.trials] if isinstance(family.trials, str) else [])
    problem = problem_for(session, call, family_request(session, call, OutcomeKind.CONTINUOUS, family), has_trials)
    _check_outcome(problem, family)
    if family.name == "gaussian":  # the log likelihood is reported at the estimate of the variance
        with session.console.quietly():
            constraints = constraints_of(session, call, problem.names)
        objective = GeneralizedLinear(problem.model, session.settings.processors)
        first = maximize(objective, problem.specification.metric, constraints=constraints)
        family = family._replace(dispersion=_residual_sums(first)[0] / _total_weight(problem) or 1.0)
        problem = problem.with_main(replace(problem.specification.main, family=family))
    estimates, fit = maximum_likelihood(session, call, problem, "Generalized linear models")

    n, (deviance, pearson) = problem.count(), _residual_sums(fit)
    df = n - fit.rank
    scale = call.get("scale", 1.0 if family.name in ("binomial", "poisson", "nbinomial") else "x2")
    phi = {"x2": pearson / df, "dev": deviance / df}.get(scale, scale)
    estimates = estimates.updated(
        **_descriptions(family),
        df=df,
        phi=phi,
        deviance=deviance,
        deviance_p=pearson,
        dispers=deviance / df,
        dispers_p=pearson / df,
        aic=2 * (fit.rank - fit.loglik) / n,
        bic=deviance - df * np.log(n),
        vcetype=estimates.stored.macro("vcetype") or "OIM",
    )
    return _rescaled(estimates, phi / (family.dispersion if family.name == "gaussian" else 1.0))


def _family_of(call: Call) -> ResponseFamily:
    name, argument = call.get("family", ("gaussian", None))
    name = _SYNONYMS.get(name, name)
    link, power = call.get("link", (_FAMILIES[name][2], None))
    link = power if link == "power" else _POWERS.get(link, link)
    family = ResponseFamily(name, link) if link in PROBABILITY_LINKS else ResponseFamily(name, "power", float(link))
    if name == "binomial":
        return family._replace(trials=1.0 if argument is None else argument)
    return family._replace(dispersion=argument or 1.0)


def _check_outcome(problem: EstimationProblem, family: ResponseFamily) -> None:
    main, y = problem.specification.main, np.asarray(problem.main.lower)
    if family.name != "gaussian" and y.min() < 0:
        raise StataError(499, f"dependent variable {main.outcome} has negative values, as no {family.name} outcome can")
    if family.name == "igaussian" and y.min() == 0:
        raise StataError(499, f"dependent variable {main.outcome} has zeros, as no inverse Gaussian outcome can")
    if (trials := problem.main.trials) is not None:
        if trials.min() <= 0:
            raise StataError(499, f"{family.trials} has nonpositive values, but is the number of trials")
        if (y > trials).any():
            most = family.trials if isinstance(family.trials, str) else plain_number(trials[0])
            raise StataError(499, f"{main.outcome} > {most} in some cases; give the trials as family(binomial n)")
    if main.exposure and not np.isfinite(np.asarray(problem.main.offset)).all():
        raise StataError(459, f"exposure() must be greater than zero, and {main.offset} is not")


def _total_weight(problem: EstimationProblem) -> float:
    return problem.model.n_rows if problem.model.weights is None else float(problem.model.weights.sum())


def _residual_sums(fit: Fit) -> tuple[float, float]:
    """The deviance and Pearson's χ²."""
    objective = fit.objective
    assert isinstance(objective, GeneralizedLinear)
    terms = np.array(squared_residuals(objective.family, objective.y, objective.means(fit.phi), objective.trials))
    deviance, pearson = terms.sum(axis=1) if objective.weights is None else terms @ objective.weights
    return deviance, pearson


def _descriptions(family: ResponseFamily) -> Results:
    title, variance, _ = _FAMILIES[family.name]
    power = plain_number(family.power)
    link, formula = _LINKS.get(
        family.power if family.link == "power" else family.link, (f"Power({power})", f"u^({power})")
    )
    trials = family.trials if isinstance(family.trials, str) else plain_number(family.trials or 1.0)
    if trials != "1":
        title, variance = "Binomial", f"u*(1-u/{trials})"
        formula = f"ln(u/({trials}-u))" if link == "Logit" else formula.replace("u", f"u/{trials}")
    return {
        "varfunct": title,
        "varfuncf": variance.format(k=plain_number(family.dispersion)),
        "linkt": link,
        "linkf": formula,
        "m": trials,
        "eform_title": _RATIOS.get((family.name, link)),
    }


def _rescaled(estimates: Estimates, factor: float) -> Estimates:
    """The model-based variance is in proportion to the scale, and the inverse outer product to its square."""
    names = estimates.names
    if (model_based := estimates.stored.matrix("V_modelbased")) is not None:
        return estimates.updated(V_modelbased=Matrix.of(model_based.values * factor, names, names))
    V = estimates.V * factor ** (2 if estimates.variance.kind == "opg" else 1)
    return with_model_test(estimates.updated(**coefficient_results(names, estimates.b, V)))


def _fractional(link: str, adjective: str) -> EstimationCommand:
    @estimator(
        f"fracreg {link}",
        f"Fractional {adjective} regression",
        Terms(),
        options=[NOCONSTANT, OFFSET, CONSTRAINTS, COLLINEAR, variance_options(), MAXIMIZE],
        reporting=[[ODDS_RATIOS] if link == "logit" else [], PARTS],
        presentation=ONE_EQUATION,
        predictions=Predictions((generalized.CONDITIONAL_MEAN, XB, STDP)),
        objective=GeneralizedLinear,
    )
    def fracreg(session: Session, call: Call) -> Estimates:
        if not (call.given("vce") or call.given("cluster")):  # a quasi-likelihood needs a robust variance
            call = replace(call, options={**call.options, "robust": True})
        request = family_request(session, call, OutcomeKind.CONTINUOUS, ResponseFamily("binomial", link))
        problem = problem_for(session, call, request)
        y = np.asarray(problem.main.lower)
        if y.min() < 0 or y.max() > 1:
            raise StataError(459, f"{request.main.spec.outcome} has values outside [0, 1], so it is not a fraction")
        estimates, _ = maximum_likelihood(session, call, problem, f"Fractional {adjective} regression")
        return with_pseudo_r2(against_constant(session, call, problem, estimates)).updated(estimator=link)

    return fracreg


fractional_logit, fractional_probit = _fractional("logit", "logistic"), _fractional("probit", "probit")


@command(
    "fracreg", "Show the last fractional regression again", Optional(Text()), options=[ODDS_RATIOS, PARTS, REPORTING]
)
def fracreg_again(session: Session, call: Call) -> None:
    replay_subcommand(session, call)
