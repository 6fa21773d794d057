"""estat effects."""

import numpy as np

from ermcli.commands.framework.coefficients import value_labels
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.coefficients import column_titles, render_parameters
from ermcli.render.options import DisplayOptions
from ermcli.results import Matrix, Stored
from ermcli.syntax import Call, Flag, command


@command(
    "estat EFFects",
    "Design effects: the survey variance against that of a simple random sample",
    options=[Flag("deff", help="the ratio of the variances"), Flag("deft", help="the ratio of the standard errors")],
)
def effects(session: Session, call: Call) -> None:
    estimates = session.current_estimates()
    without, with_replacement = (estimates.stored.matrix(name) for name in ("V_srs", "V_srswr"))
    if without is None or with_replacement is None:
        raise StataError(321, "estat effects needs a fit by svy with the linearized variance and no poststrata")
    variances = np.where(np.diag(estimates.V) > 0, np.diag(estimates.V), np.nan)
    with np.errstate(divide="ignore"):
        ratios = {
            "deff": variances / np.diag(without.values),
            "deft": np.sqrt(variances / np.diag(with_replacement.values)),
        }
    ratios = {name: ratios[name] for name in [*filter(call.given, ratios)] or ratios}

    shown = np.flatnonzero(np.diag(with_replacement.values) > 0)
    table = np.column_stack([estimates.b, np.sqrt(variances), *ratios.values()])[shown]
    titles = column_titles("Estimate", "Std. err.", *map(str.upper, ratios))
    names, formats = [estimates.names[position] for position in shown], ["%9.0g"] * table.shape[1]
    options = DisplayOptions(linesize=session.settings.linesize)
    session.console.print(
        ["", *render_parameters(names, [titles], table, formats, value_labels(session.data), options)]
    )
    session.r = Stored.of(**{name: Matrix.of(ratio, None, estimates.names) for name, ratio in ratios.items()})
