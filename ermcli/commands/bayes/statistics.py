"""bayesstats and bayesgraph."""

from collections.abc import Callable
from math import ceil, sqrt

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.bayes.parameters import PARAMETERS, braced, positions_of
from ermcli.commands.bayes.report import INTERVALS, LAYOUT, show_parameters, show_summary, stored_draws
from ermcli.commands.estimation.report import note_lines
from ermcli.commands.plots.options import GRAPH_OPTIONS, keep_plot
from ermcli.errors import StataError
from ermcli.inference.bayes.chains import autocorrelations, effective_sizes, gelman_rubin
from ermcli.render.header import count_text, spread
from ermcli.render.plots.plot import Axis, Panel, Pen, Plot, Series
from ermcli.render.posterior import column_titles
from ermcli.results import Matrix, Stored, Stripe
from ermcli.session import Session
from ermcli.syntax import Call, Integer, Option, Optional, command

_WHICH = Optional(PARAMETERS, ())


@command("bayesstats SUMMary", "Posterior means, medians and credible intervals", _WHICH, options=INTERVALS)
def summary(session: Session, call: Call) -> None:
    names, draws = _chosen(session, call, "Posterior summary statistics")
    table = show_summary(session, call, names, draws)
    session.console.note(note_lines(session.e))
    session.r = Stored.of(
        summary=Matrix.of(table, names, ["Mean", "Std dev", "MCSE", "Median", "CrI lower", "CrI upper"])
    )


@command("bayesstats ess", "Effective sample sizes", _WHICH, options=LAYOUT)
def ess(session: Session, call: Call) -> None:
    names, draws = _chosen(session, call, "Efficiency summaries")
    sizes, total = effective_sizes(draws), draws.shape[0] * draws.shape[1]
    table, titles = np.column_stack([sizes, total / sizes, sizes / total]), ["ESS", "Corr. time", "Efficiency"]
    show_parameters(session, call, names, [column_titles(*titles)], table, ["%9.2f", "%9.2f", "%9.4f"])
    session.r = Stored.of(ess=Matrix.of(table, names, titles))


@command("bayesstats GRubin", "The Gelman-Rubin test that chains agree", _WHICH, options=LAYOUT)
def grubin(session: Session, call: Call) -> None:
    if len(stored_draws(session)[1]) < 2:
        raise StataError(198, "bayesstats grubin needs several chains; use bayes, nchains(#):")
    names, draws = _chosen(session, call, "Gelman-Rubin convergence diagnostic")
    table = gelman_rubin(draws)[:, None]
    show_parameters(session, call, names, [column_titles("Rc")], table, ["%9.0g"])
    session.console.print("Convergence rule: Rc < 1.1")
    session.r = Stored.of(Rc_max=table.max(), nchains=len(draws), Rc=Matrix.of(table, names, ["Rc"]))


@command("bayesgraph trace", "Plot the draws in their order", _WHICH, options=GRAPH_OPTIONS)
def trace(session: Session, call: Call) -> None:
    _plot(session, call, "Iteration", lambda chain: chain)


@command(
    "bayesgraph ac",
    "Plot the autocorrelations of the draws",
    _WHICH,
    options=[Option("LAGs", Integer(1), default=40, help="how many"), GRAPH_OPTIONS],
)
def autocorrelation(session: Session, call: Call) -> None:
    _plot(session, call, "Lag", lambda chain: autocorrelations(chain, min(call["lags"], len(chain) - 1)))


def _chosen(session: Session, call: Call, title: str = "") -> tuple[list[Stripe], Floats]:
    names, draws = stored_draws(session)
    positions = positions_of(call.arguments, names)
    if title:
        session.console.print(["", spread(title, f"MCMC sample size = {count_text(draws[:, :, 0].size)}")])
    return [names[position] for position in positions], draws[:, :, positions]


def _plot(session: Session, call: Call, along: str, curve: Callable[[Floats], Floats]) -> None:
    names, draws = _chosen(session, call)
    curves = [curve(chain) for chain in draws]
    steps, pen = np.arange(1.0, len(curves[0]) + 1), Pen(thickness=0.4, dashes="solid")
    panels = [
        Panel(
            [
                Series(steps, values[:, position], label=f"Chain {number}", marks="line", pen=pen)
                for number, values in enumerate(curves, start=1)
            ],
            x=Axis(along),
            title=braced([name]),
        )
        for position, name in enumerate(names)
    ]
    keep_plot(session, Plot(panels, columns=ceil(sqrt(len(panels))), shared_axes=False), call)
