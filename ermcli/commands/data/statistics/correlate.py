"""correlate and pwcorr."""

from collections.abc import Sequence

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.commands.framework.selection import Selection
from ermcli.data.formats import figure_text
from ermcli.errors import StataError
from ermcli.inference.correlations import PairwiseMoments, correlation_p_values, pairwise_moments
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.summary import means_lines, triangle_lines
from ermcli.render.header import weight_total_line
from ermcli.render.numbers import frequency_text
from ermcli.results import Matrix, Stored
from ermcli.syntax import Call, Exclusive, Flag, Option, Real, Varlist, command

_VARIABLES = Varlist(time_series=True, default_all=True)


@command(
    "CORrelate",
    "Correlations or covariances, on the rows complete in all variables",
    _VARIABLES,
    if_in=True,
    weights="aweight fweight",
    prefixes="by",
    options=[Flag("Means"), Flag("NOFormat"), Flag("Covariance"), Flag("Wrap")],
)
def correlate(session: Session, call: Call) -> None:
    names = _numeric(session, call.arguments)
    selection = Selection.of(session, call).complete(names).require_rows()
    counts, covariances, correlations = _moments(selection, names)
    observations = counts[0, 0]
    table = covariances if call["covariance"] else correlations
    if selection.weight_type == "aweight" and selection.weights is not None:
        session.console.print(weight_total_line(selection.weights.sum()))
    session.console.print(f"(obs={frequency_text(observations)})")
    if call["means"]:
        session.console.print(means_lines(names, [_means(selection, name, call["noformat"]) for name in names]))
    entries = [[figure_text(entry, "%8.0g" if call["covariance"] else "%8.4f") for entry in row] for row in table]
    session.console.print([*triangle_lines(names, [entries], None if call["wrap"] else session.settings.linesize), ""])
    second = min(1, len(names) - 1)
    scalars = {"rho": table[second, 0]}
    if call["covariance"]:
        scalars = {"cov_12": table[second, 0], "Var_1": table[0, 0], "Var_2": table[second, second]}
    session.r = Stored.of(N=observations, **scalars, C=Matrix.of(table, names, names))


@command(
    "pwcorr",
    "Correlations, each on the rows complete in its pair",
    _VARIABLES,
    if_in=True,
    weights="aweight fweight",
    prefixes="by",
    options=[
        *(Flag("Obs"), Flag("sig"), Flag("LISTwise", aliases=["CASEwise"]), Flag("Bonferroni"), Flag("SIDak")),
        *(Option("Print", Real(0, 100)), Option("STar", Real(0, 100))),
        Exclusive("bonferroni", "sidak"),
    ],
)
def pwcorr(session: Session, call: Call) -> None:
    names = _numeric(session, call.arguments)
    selection = Selection.of(session, call).complete(names if call["listwise"] else [])
    observations, _, correlations = _moments(selection, names)
    needs_p = call["sig"] or call.given("print") or call.given("star")
    p = correlation_p_values(correlations, observations, call.which("bonferroni", "sidak")) if needs_p else None
    session.console.print(
        triangle_lines(names, _layers(call, correlations, p, observations), session.settings.linesize)
    )
    second = min(1, len(names) - 1)
    session.r = Stored.of(
        N=observations[second, 0],
        rho=correlations[second, 0],
        C=Matrix.of(correlations, names, names),
        sig=Matrix.of(p, names, names) if p is not None and call["sig"] else None,
        Nobs=Matrix.of(observations, names, names),
    )


def _numeric(session: Session, names: Sequence[str]) -> list[str]:
    strings = [name for name in names if name in session.data and session.data[name].is_string]
    session.console.print([f"({name} ignored because string variable)" for name in strings])
    if len(strings) == len(names):
        raise StataError(102, "too few variables specified: a numeric variable is needed")
    return [name for name in names if name not in strings]


def _moments(selection: Selection, names: Sequence[str]) -> PairwiseMoments:
    values = np.array([selection.variable(name).floats() for name in names])
    return pairwise_moments(values, selection.weights, selection.weight_type == "fweight")


def _means(selection: Selection, name: str, plain: bool) -> list[str]:
    variable = selection.variable(name)
    statistics = selection.statistics(variable.doubles())
    fmt = "%9.0g" if plain or not variable.format or variable.format.endswith(("g", "gc")) else variable.format
    return [figure_text(statistics.scalar(statistic), fmt) for statistic in ("mean", "sd", "min", "max")]


def _layers(call: Call, correlations: Floats, p: Floats | None, observations: Floats) -> list[list[list[str]]]:
    def texts(table: Floats, fmt: str) -> Array:
        return np.array([[figure_text(entry, fmt) for entry in row] for row in table], dtype=object)

    def level(option: str) -> float:
        return call[option] / 100 if call[option] >= 1 else call[option]  # 5 and .05 mean the same

    layers = [texts(correlations, "%8.4f"), *([texts(observations, "%12.0g")] if call["obs"] else [])]
    if p is not None:
        diagonal = np.eye(len(p), dtype=bool)
        if call.given("star"):
            layers[0][p <= level("star")] += "*"
        if call["sig"]:
            layers.insert(1, np.where(diagonal, "", texts(p, "%8.4f")))
        if call.given("print"):
            layers = [np.where(diagonal | (p <= level("print")), layer, "") for layer in layers]
    return [layer.tolist() for layer in layers]
