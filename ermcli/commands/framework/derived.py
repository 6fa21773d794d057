"""Rows computed from e(b), such as rho from /athrho, and the tests under a table."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.coefficients import rows_of
from ermcli.commands.framework.report import Showing
from ermcli.commands.framework.stored import Results
from ermcli.inference.wald import chi2_tail, wald
from ermcli.render.coefficients import Row
from ermcli.render.header import spread
from ermcli.render.numbers import fixed_text
from ermcli.results import Stored, Stripe
from ermcli.specification.estimates import Estimates

ATHRHO = Stripe("/", "athrho")
LNSIGMA = Stripe("/", "lnsigma")


def transformed_row(row: Row, name: str, function: Callable[[Floats], Floats], slope: Callable[[float], float]) -> Row:
    """An increasing function of a row, limits included. `slope` gives its derivative from its value."""
    with np.errstate(over="ignore"):
        value, lower, upper = function(np.array([row.b, row.lower, row.upper]))
    se = row.se * slope(value)
    return Row(Stripe("", name), value, se, lower=lower, upper=upper, status=row.status, tested=False, derived=True)


def correlation_row(athrho: Row, name: str = "rho") -> Row:
    return transformed_row(athrho, name, np.tanh, lambda rho: 1 - rho**2)


def deviation_row(lnsigma: Row, name: str = "sigma") -> Row:
    return transformed_row(lnsigma, name, np.exp, lambda sigma: sigma)


def delta_row(name: str, value: float, se: float, showing: Showing) -> Row:
    """A function of e(b), given with its standard error. That is zero if constraints fix the function's value."""
    (row,) = rows_of([Stripe("", name)], np.array([value]), np.array([se**2]), showing.level, showing.estimates.df)
    is_fixed = se == 0 and "Cns" in showing.estimates.stored
    return replace(row, status="constrained" if is_fixed else "estimated", tested=False, derived=True)


def delta_error(estimates: Estimates, slopes: Mapping[Stripe, float]) -> float:
    """The standard error of a function of e(b) with these derivatives."""
    positions = [estimates.names.index(name) for name in slopes]
    gradient = np.array(list(slopes.values()))
    return float(np.sqrt(max(gradient @ estimates.V[np.ix_(positions, positions)] @ gradient, 0.0)))


def stored_row(e: Stored, name: str, remark: str = "") -> Row:
    """A scalar of e(), shown with one more digit and no standard error."""
    row = Row(Stripe("", name), e.scalar(name), derived=True, estimate_only=True, remark=remark, block="stored")
    return replace(row, estimate_format="%10.0g")


def independence_results(estimates: Estimates, separate_loglik: float | None, names: list[Stripe]) -> Results:
    """The test that these parameters are zero: against the equations fitted apart if that is valid, or else Wald's."""
    if separate_loglik is not None:
        chi2 = max(2 * (estimates.stored.scalar("ll") - separate_loglik), 0.0)
        df = len(names)
    else:
        chi2, df, _ = wald(estimates.b, estimates.V, np.eye(len(estimates.b))[list(map(estimates.names.index, names))])
    kind = "Wald" if separate_loglik is None else "LR"
    return {"ll_c": separate_loglik, "chi2_c": chi2, "p_c": chi2_tail(chi2, df), "chi2_ct": kind}


def independence_footer(estimates: Estimates, hypothesis: str = "indep. eqns. (rho = 0)", df: int = 1) -> list[str]:
    e = estimates.shown
    if "chi2_c" not in e:
        return []
    test = f"{e.macro('chi2_ct')} test of {hypothesis}: chi2({df}) = {fixed_text(e.scalar('chi2_c'), 2)}"
    return [spread(test, f"Prob > chi2 = {fixed_text(e.scalar('p_c'), 4)}")]
