"""Rows computed from e(b), such as rho from /athrho, and the tests under a table."""

from dataclasses import replace

import numpy as np

from ermcli.estimation.estimates import Estimates
from ermcli.estimation.stored import Results
from ermcli.inference.wald import chi2_tail, wald
from ermcli.render.coefficients import Row
from ermcli.render.header import fixed_text, spread
from ermcli.results import Stored, Stripe

ATHRHO = Stripe("/", "athrho")


def correlation_row(athrho: Row, name: str = "rho") -> Row:
    rho, lower, upper = np.tanh([athrho.b, athrho.lower, athrho.upper])
    se = athrho.se * (1 - rho**2)
    return replace(athrho, stripe=Stripe("", name), b=rho, se=se, lower=lower, upper=upper, tested=False, derived=True)


def independence_results(estimates: Estimates, separate_loglik: float | None, names: list[Stripe]) -> Results:
    """The test that these parameters are zero: against the equations fitted apart if that is valid, or else Wald's."""
    if separate_loglik is not None:
        chi2, df = max(2 * (estimates.stored.scalar("ll") - separate_loglik), 0.0), len(names)
    else:
        chi2, df, _ = wald(estimates.b, estimates.V, np.eye(len(estimates.b))[list(map(estimates.names.index, names))])
    kind = "Wald" if separate_loglik is None else "LR"
    return {"ll_c": separate_loglik, "chi2_c": chi2, "p_c": chi2_tail(chi2, df), "chi2_ct": kind}


def independence_footer(e: Stored) -> list[str]:
    if "chi2_c" not in e:
        return []
    test = f"{e.macro('chi2_ct')} test of indep. eqns. (rho = 0): chi2(1) = {fixed_text(e.scalar('chi2_c'), 2)}"
    return [spread(test, f"Prob > chi2 = {fixed_text(e.scalar('p_c'), 4)}")]
