"""estat normality."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ermcli.commands.output.plots.memory import keep_plot
from ermcli.commands.output.plots.options import GRAPH_OPTIONS
from ermcli.commands.post.checks.checked import Checked, chi2_entries
from ermcli.diagnostics.advice import listed
from ermcli.diagnostics.cautions import diagnoses_of
from ermcli.diagnostics.normality import NormalityTest, normality_tests, obstacle_to_normality, rests_on_normality
from ermcli.diagnostics.residuals import binned_residuals, quantile_residuals
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.objectives.base import ModelObjective
from ermcli.optimize.multistart import is_interior
from ermcli.render.grid import NamedRow, simple_table
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import DASHED, Axis, Panel, Pen, Plot, Reference, Series
from ermcli.render.text import note_paragraph
from ermcli.results import Matrix, Stored
from ermcli.specification.specification import MAIN
from ermcli.syntax import Call, command

_PLOTTED_ROWS = 20_000
_PLOTTED_QUANTILES = 400
_LEVEL = 0.05


@command("estat NORMality", "Test each equation's error for normality, and plot its residuals", options=[GRAPH_OPTIONS])
def normality(session: Session, call: Call) -> None:
    checked = Checked.of(session, "estat normality")
    if obstacle := obstacle_to_normality(ModelObjective.of(checked.fit)):
        raise StataError(321, f"estat normality not valid after {checked.estimates.command}: {obstacle}")
    if not is_interior(checked.fit.criterion, checked.fit.maximum):
        raise StataError(498, "the tests need an interior maximum, and a correlation is at 1 or -1")
    equations = checked.specification.equations
    by_equation = {test.equation: test for test in normality_tests(checked.sample)}
    tests = [by_equation.get(j) for j in range(len(equations))]
    table = [[test.skew, test.tails, test.chi2, test.df, test.p] if test else [np.nan] * 5 for test in tests]
    names = [equation.name for equation in equations]
    keep_plot(session, _plot(checked), call)

    rows: list[NamedRow] = [
        (name, [*(number_text(z, "%9.2f") for z in row[:2]), *chi2_entries(row[2:])])
        for name, row in zip(names, table, strict=True)
    ]
    titles = [["Right skew", "Heavy tails", "", "", ""], ["z", "z", "chi2", "df", "P>chi2"]]
    session.console.print(["", "Score tests of normality, against a flexible skew and tail"])
    session.console.print(simple_table("Equation", titles, [rows]))
    session.console.print([line for note in _notes(checked, tests) for line in note_paragraph(note)])
    chi2, df, p = table[MAIN][2:]
    session.r = Stored.of(chi2=chi2, df=df, p=p, tests=Matrix.of(table, names, ["skew", "tails", "chi2", "df", "p"]))


def _notes(checked: Checked, tests: list[NormalityTest | None]) -> list[str]:
    names, matters = [each.name for each in checked.specification.equations], rests_on_normality(checked.problem.model)
    rejected = [test.equation for test in tests if test and test.p < _LEVEL]
    groups = {
        "The error of {} is flexible already, and is not tested.": [j for j, test in enumerate(tests) if not test],
        "The data say nothing of the shape of the error of {}: its index takes too few values.": [
            test.equation for test in tests if test and not test.df
        ],
        "The estimates rest on the normality of {}, which is rejected.": [j for j in rejected if j in matters],
        "The estimates do not need the error of {} to be normal.": [j for j in rejected if j not in matters],
    }
    notes = [text.format(listed([names[j] for j in group])) for text, group in groups.items() if group]
    was_noted = "nonnormal" in diagnoses_of(checked.estimates.stored)
    if set(rejected) & set(matters) and not was_noted:
        notes.append(
            "The fit has no note on this. A large sample rejects even a slight departure, so that note is only for one "
            "that is gross or would move the estimates. Compare the estimators in estat check."
        )
    if checked.specification.panel:
        notes.append("Each test is of the random effect plus the row's error, in the pooled model.")
    return notes


def _plot(checked: Checked) -> Plot:
    """A continuous outcome's residuals against normal quantiles, and a discrete one's means against its index."""
    pooled = checked.sample.pooled()
    sample = replace(pooled, theta=pooled.fit.criterion.natural(pooled.fit.maximum.u)).thinned(_PLOTTED_ROWS)
    equations, panels = checked.specification.equations, []
    for j, equation in enumerate(equations):
        if equation.kind is OutcomeKind.CONTINUOUS:
            enters_another = any(equation.outcome in other.sources for other in equations)
            residuals = np.sort(quantile_residuals(sample, j, given_others=not enters_another))
            quantiles = ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
            wanted = np.linspace(quantiles[0], quantiles[-1], _PLOTTED_QUANTILES)
            shown = np.unique(np.searchsorted(quantiles, wanted))
            diagonal = Series(quantiles[[0, -1]], quantiles[[0, -1]], marks="line", pen=Pen("#555555", DASHED))
            series = [Series(quantiles[shown], residuals[shown], marks="points", pen=Pen(size=0.5)), diagonal]
            panels.append(Panel(series, Axis("Normal quantile"), Axis("Quantile residual"), equation.name))
        else:
            indexes, means, errors = binned_residuals(sample, j)
            series = [Series(indexes, means, [(means - 1.96 * errors, means + 1.96 * errors)], marks="points")]
            y = Axis("Mean generalized residual", references=[Reference(0.0, Pen(dashes=DASHED))])
            panels.append(Panel(series, Axis("Linear index"), y, equation.name))
    return Plot(panels, title="Residuals against the model", shared_x=False, shared_y=False)
