"""het() and distribution(): the options that give the outcome's error another scale or shape, and their tests."""

from dataclasses import replace

import numpy as np

from ermcli.commands.framework.fitting import covariates
from ermcli.inference.wald import wald
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.hypotheses import reported_test
from ermcli.render.header import spread
from ermcli.render.numbers import fixed_text
from ermcli.specification.estimates import Estimates
from ermcli.specification.request import ModelRequest
from ermcli.syntax import Call, Choice, Option, Options, Terms
from ermcli.syntax.options import Inapplicable

HET = Option("het", Terms(), help="variables z; the outcome's error is multiplied by exp(z*gamma)")
DISTRIBUTION = Option(
    "DISTribution", Choice("Normal", "FLEXible"), help="flexible lets the outcome's error be skewed or heavy-tailed"
)


def distribution_options(kind: OutcomeKind, panel: bool = False) -> Options:
    """Both options, of which one that does not suit such an outcome is refused with the reason."""
    if panel:
        reason = (
            "with random effects the errors must be normal and of one scale; try the pooled command with vce(cluster)"
        )
        return [Inapplicable(option, reason) for option in (HET, DISTRIBUTION)]
    if kind is OutcomeKind.COUNT:
        reason = "it is for an error that adds to the outcome, and a count's error is in the log of its mean"
        return [Inapplicable(option, reason) for option in (HET, DISTRIBUTION)]
    if kind is OutcomeKind.CONTINUOUS:
        return [HET, DISTRIBUTION]
    reason = "a discrete outcome shows too little of its error's shape; the option is for eregress and eintreg"
    return [HET, Inapplicable(DISTRIBUTION, reason)]


def with_error_distribution(session: Session, call: Call, request: ModelRequest) -> ModelRequest:
    """The request with the call's het() and distribution() on its main equation."""
    main, *others = request.equations
    spec = replace(main.spec, flexible=call.get("distribution") == "flexible")
    main = replace(main, spec=spec, scale_terms=covariates(session, call.get("het")))
    return replace(request, equations=(main, *others))


def normality_footer(estimates: Estimates) -> list[str]:
    """Wald's test that skew = 0 and ln tail = 0. It is read from e(b) and e(V), so it follows any prefix."""
    e = estimates.shown
    b, V = e.matrix("b"), e.matrix("V")
    if b is None or V is None:
        return []
    shape = [
        k for k, (equation, name) in enumerate(b.columns) if equation == "/" and name.startswith(("skew(", "tail("))
    ]
    if not shape:
        return []
    skew, tail = b.values[0, shape]
    covariance = with_nan(V.values)[np.ix_(shape, shape)] / np.outer([1, tail], [1, tail])
    if not (covariance.diagonal() > 0).all():  # one of the two is constrained, or on its boundary
        return []
    chi2, df, _ = wald(np.array([skew, np.log(tail)]), covariance, np.eye(2))
    test = reported_test(estimates, chi2, df)
    statistic = f"Wald test of skew = 0, tail = 1: {test.label} = {fixed_text(test.statistic, 2)}"
    return [spread(statistic, f"Prob > {test.name} = {fixed_text(test.p, 4)}")]
