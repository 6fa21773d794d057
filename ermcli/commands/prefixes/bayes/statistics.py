"""bayesstats and bayesgraph."""

from collections.abc import Callable, Sequence
from math import ceil, sqrt

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.named_estimates import named_estimates
from ermcli.commands.output.plots.memory import keep_plot
from ermcli.commands.output.plots.options import GRAPH_OPTIONS
from ermcli.commands.prefixes.bayes.parameters import (
    PARAMETERS,
    QUANTITIES,
    ParameterFunction,
    ParameterGroup,
    braced,
    positions_of,
)
from ermcli.commands.prefixes.bayes.report import INTERVALS, LAYOUT, show_parameters, show_summary, stored_draws
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.expressions.scope import Overrides
from ermcli.errors import StataError
from ermcli.inference.bayes.chains import autocorrelations, effective_sizes, gelman_rubin
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.render.coefficients import column_titles
from ermcli.render.header import spread
from ermcli.render.numbers import count_text
from ermcli.render.plots.plot import SOLID, Axis, Panel, Pen, Plot, Series
from ermcli.results import Matrix, Stored, Stripe
from ermcli.syntax import Call, Integer, Name, Option, Words, command, nodes


@command("bayesstats SUMMary", "Posterior means, medians and credible intervals", QUANTITIES, options=INTERVALS)
def summary(session: Session, call: Call) -> None:
    names, draws = _chosen(session, call, "Posterior summary statistics")
    table = show_summary(session, session.current_estimates().stored, call, names, draws)
    session.r = Stored.of(
        summary=Matrix.of(table, names, ["Mean", "Std dev", "MCSE", "Median", "CrI lower", "CrI upper"])
    )


@command("bayesstats ess", "Effective sample sizes", QUANTITIES, options=LAYOUT)
def ess(session: Session, call: Call) -> None:
    names, draws = _chosen(session, call, "Efficiency summaries")
    sizes, total = effective_sizes(draws), draws.shape[0] * draws.shape[1]
    table, titles = np.column_stack([sizes, total / sizes, sizes / total]), ["ESS", "Corr. time", "Efficiency"]
    show_parameters(session, call, names, [column_titles(*titles)], table, ["%9.2f", "%9.2f", "%9.4f"])
    session.r = Stored.of(ess=Matrix.of(table, names, titles))


@command("bayesstats GRubin", "The Gelman-Rubin test that chains agree", QUANTITIES, options=LAYOUT)
def grubin(session: Session, call: Call) -> None:
    if len(stored_draws(session.estimates.stored if session.estimates else Stored())[1]) < 2:
        raise StataError(198, "bayesstats grubin needs several chains; use bayes, nchains(#):")
    names, draws = _chosen(session, call, "Gelman-Rubin convergence diagnostic")
    table = gelman_rubin(draws)[:, None]
    show_parameters(session, call, names, [column_titles("Rc")], table, ["%9.0g"])
    session.console.print("Convergence rule: Rc < 1.1")
    session.r = Stored.of(Rc_max=table.max(), nchains=len(draws), Rc=Matrix.of(table, names, ["Rc"]))


@command(
    "bayesstats ic",
    "Compare Bayesian fits by their deviance and marginal likelihood",
    Words(),
    options=[Option("BASEModel", Name(), help="the fit against which Bayes factors are taken")],
)
def criteria(session: Session, call: Call) -> None:
    fits = {name: estimates.stored for name, estimates in named_estimates(session, call.arguments)}
    for name, e in fits.items():
        if "dic" not in e:
            raise StataError(301, f"the estimates {name} are not Bayesian")
    if (base := fits.get(call["basemodel"] or next(iter(fits)))) is None:
        raise StataError(198, f"option basemodel(): {call['basemodel']} is not among the fits compared")
    if len({(e.macro("depvar"), e.scalar("N")) for e in fits.values()}) > 1:
        raise StataError(498, "the fits differ in their outcomes or observations, so they cannot be compared")
    # A flat prior's height is arbitrary, and cancels only between fits that give it to the same parameters.
    comparable = [e.macro("improper") == base.macro("improper") for e in fits.values()]
    table = np.array(
        [[e.scalar("dic"), e.scalar("lml_lm"), e.scalar("lml_lm") - base.scalar("lml_lm")] for e in fits.values()]
    )
    table[[e is base or not alike for e, alike in zip(fits.values(), comparable, strict=True)], 2] = np.nan
    names, titles = [Stripe("", "active" if name == "." else name) for name in fits], ["DIC", "log(ML)", "log(BF)"]
    session.console.print(["", "Bayesian information criteria"])
    show_parameters(session, call, names, [column_titles(*titles)], table, ["%9.0g"] * 3)
    session.console.print("Note: The marginal likelihood (ML) is the Laplace-Metropolis approximation.")
    if not all(comparable):
        session.console.print("Note: No Bayes factor (BF) compares fits with flat priors on different parameters.")
    session.r = Stored.of(ic=Matrix.of(table, names, titles))


@command("bayesgraph trace", "Plot the draws in their order", QUANTITIES, options=GRAPH_OPTIONS)
def trace(session: Session, call: Call) -> None:
    _plot(session, call, "Iteration", lambda chain: chain)


@command(
    "bayesgraph ac",
    "Plot the autocorrelations of the draws",
    QUANTITIES,
    options=[Option("LAGs", Integer(1), default=40, help="how many"), GRAPH_OPTIONS],
)
def autocorrelation(session: Session, call: Call) -> None:
    _plot(session, call, "Lag", lambda chain: autocorrelations(chain, min(call["lags"], len(chain) - 1)))


def _chosen(session: Session, call: Call, title: str = "") -> tuple[list[Stripe], Floats]:
    names, draws = stored_draws(session.estimates.stored if session.estimates else Stored())
    columns: dict[Stripe, Floats] = {}
    for asked in call.arguments or [ParameterGroup("", ())]:
        if isinstance(asked, ParameterFunction):
            if (name := Stripe("", asked.name)) in columns:
                raise StataError(198, f"each expression needs a name of its own, and {asked.name} is taken")
            columns[name] = _evaluated(session, asked, names, draws)
        else:
            columns |= {names[position]: draws[:, :, position] for position in positions_of([asked], names)}
    if title:
        session.console.print(["", spread(title, f"MCMC sample size = {count_text(draws[:, :, 0].size)}")])
        functions = [each for each in call.arguments if isinstance(each, ParameterFunction)]
        legend = [f"{function.name:>12}: {function.expression.text}" for function in functions]
        session.console.print(["", *legend] if legend else [])
    return [*columns], np.stack([*columns.values()], axis=2)


def _evaluated(session: Session, function: ParameterFunction, names: Sequence[Stripe], draws: Floats) -> Floats:
    used = {node.name for node in nodes.walk(function.expression.root) if isinstance(node, nodes.Identifier)}
    variables = []
    for typed in (name for name in used if name.startswith("{")):
        position, *others = positions_of(PARAMETERS.parse(typed), names)
        if others:
            raise StataError(198, f"in ({function.expression.text}), each pair of braces must hold one parameter")
        variables.append(Variable.of(typed, draws[:, :, position].ravel(), "double"))
    if not variables:
        raise StataError(198, f"({function.expression.text}) names no parameter; write them in braces")
    values = session.evaluate(function.expression, overrides=Overrides(data=Dataset.of(variables)))
    if values.dtype == object or np.isnan(with_nan(values)).any():
        raise StataError(498, f"({function.expression.text}) is not a number in every draw")
    return values.reshape(draws.shape[:2])


def _plot(session: Session, call: Call, along: str, curve: Callable[[Floats], Floats]) -> None:
    names, draws = _chosen(session, call)
    curves = [curve(chain) for chain in draws]
    steps, pen = np.arange(1.0, len(curves[0]) + 1), Pen(thickness=0.4, dashes=SOLID)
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
    keep_plot(session, Plot(panels, columns=ceil(sqrt(len(panels))), shared_x=False, shared_y=False), call)
