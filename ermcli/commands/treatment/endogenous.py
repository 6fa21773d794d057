"""estat endogenous after eteffects."""

import numpy as np

from ermcli.commands.post.checks.checked import chi2_entries, chi2_results
from ermcli.inference.wald import wald
from ermcli.interpreter.session import Session
from ermcli.render.grid import simple_table
from ermcli.results import Stored


def endogenous(session: Session) -> None:
    """The Wald test that the control function has no coefficient in either outcome model."""
    estimates = session.current_estimates()
    tested = [stripe.equation.startswith("TEOM") for stripe in estimates.names]
    test = chi2_results(wald(estimates.b, estimates.V, np.eye(len(tested))[tested]))
    session.console.print(["", "Test of endogeneity", "H0: Treatment and outcome unobservables are uncorrelated", ""])
    session.console.print(simple_table("", [["chi2", "df", "P>chi2"]], [[("Wald", chi2_entries(test))]]))
    session.r = Stored.of(**dict(zip(("chi2", "df", "p"), test, strict=True)))
