"""What dtable and table share: their statistics, their formats, and becoming the current collection."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.reports import OWN_LAYOUT, UnsupportedForm, note_inert, typed_options
from ermcli.commands.framework.selection import Selection
from ermcli.commands.output.tables.collection import Collection, Current, table_of
from ermcli.commands.output.tables.kinds import Brackets
from ermcli.commands.output.tables.output import EXPORT_OPTIONS, export
from ermcli.data.groups import Groups
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.summary_tables import FigureStyles, SummaryTable
from ermcli.syntax import Call, Filename, Flag, Format, Inert, Name, Option, Syntax, Text, Words
from ermcli.syntax import Sequence as InTurn

# The statistics of a numeric variable: the name in data/statistics.py, and the title.
SUMMARIES = {
    "mean": ("mean", "Mean"),
    "semean": ("semean", "Standard error of the mean"),
    "sebinomial": ("sebinomial", "Standard error of the mean, binomial"),
    "sepoisson": ("sepoisson", "Standard error of the mean, Poisson"),
    "variance": ("variance", "Variance"),
    "sd": ("sd", "Standard deviation"),
    "skewness": ("skewness", "Skewness"),
    "kurtosis": ("kurtosis", "Kurtosis"),
    "cv": ("cv", "Coefficient of variation"),
    "count": ("count", "Number of nonmissing values"),
    "median": ("median", "Median"),
    "q1": ("p25", "First quartile"),
    "q2": ("p50", "Second quartile"),
    "q3": ("p75", "Third quartile"),
    "iqr": ("iqr", "Interquartile range"),
    "min": ("min", "Minimum value"),
    "max": ("max", "Maximum value"),
    "range": ("range", "Range"),
    "first": ("first", "First value"),
    "last": ("last", "Last value"),
    "firstnm": ("firstnm", "First nonmissing value"),
    "lastnm": ("lastnm", "Last nonmissing value"),
    "total": ("scaledsum", "Total"),
    "rawtotal": ("rawsum", "Unweighted total"),
    **{f"p{percent}": (f"p{percent}", f"Percentile {percent}") for percent in range(1, 100)},
}
# Those of a factor's levels, and of the sample.
LEVEL_COUNTS = {
    f"fv{raw}{name}": f"{'Unweighted factor' if raw else 'Factor'}-variable {name}"
    for raw in ("", "raw")
    for name in ("frequency", "percent", "proportion")
}
SAMPLE_COUNTS = {
    "frequency": "Frequency",
    "sumw": "Sum of weights",
    "percent": "Percent",
    "proportion": "Proportion",
    "rawpercent": "Unweighted percent",
    "rawproportion": "Unweighted proportion",
}

_EXPORT = Syntax(Filename(), options=EXPORT_OPTIONS)
TABLE_OPTIONS = [
    Option("NFORmat", Syntax(InTurn(Format(), Words()), options=[Flag("basestyle")]), repeat=True),
    Option("SFORmat", InTurn(Brackets(), Words()), repeat=True),
    Option("title", Text(), default=""),
    Option("NOTEs", Text(), repeat=True),
    Option("export", _EXPORT),
    Option("name", Name()),
    Flag("replace"),
    *map(Inert, ("titlestyles", "notestyles", "halign", "style")),
]


def summary(selection: Selection, name: str, groups: Groups, statistics: Sequence[str]) -> dict[str, Floats]:
    """Each statistic of a variable, by group. Sampling weights enter moments as analytic weights do."""
    if selection.variable(name).is_string:
        raise StataError(109, f"type mismatch: {name} is a string, and has no {statistics[0]}")
    is_sampled = selection.weight_type == "pweight"
    if is_sampled and (errors := [statistic for statistic in statistics if statistic.startswith("se")]):
        raise UnsupportedForm(f"{errors[0]} with sampling weights")
    kind = "aweight" if is_sampled else selection.weight_type
    found = Statistics(selection.doubles(name), groups, selection.weights, kind)
    return {one: found["sum" if is_sampled and one == "total" else SUMMARIES[one][0]] for one in statistics}


def count_or_share(statistic: str, counts: Floats, totals: Floats | float) -> Floats:
    """The counts, or their percentages or proportions of the totals, as the statistic's name ends."""
    with np.errstate(invalid="ignore", divide="ignore"):
        if statistic.endswith("percent"):
            return 100 * counts / totals
        return counts / totals if statistic.endswith("proportion") else counts


def unweighted(selection: Selection) -> Selection:
    """Frequency weights stay, since they stand for rows."""
    return selection if selection.weight_type == "fweight" else replace(selection, weights=None, weight_type="")


def typed_styles(call: Call) -> FigureStyles:
    formats: dict[str, str] = {}
    for format, results in (clause.arguments for clause in call["nformat"]):
        formats = {**formats, **dict.fromkeys(results, format)} if results else {"": format}
    return FigureStyles(formats, {result: pair for pair, results in call["sformat"] for result in results or [""]})


def publish(session: Session, call: Call, described: SummaryTable, lines: list[str] | None = None) -> None:
    """Show the table, or `lines` in its place; export it if asked; and make it the current collection."""
    styles = typed_styles(call)
    collection = Collection(
        described=described,
        formats=dict(styles.formats),
        brackets=dict(styles.brackets),
        title=call["title"],
        notes=tuple(call["notes"]),
    )
    table = table_of(session, collection)
    session.console.table(table, lines or described.screen_lines(table))
    note_inert(session, call, because=OWN_LAYOUT)
    if call["export"]:
        export(session, table, call["export"].arguments, call["export"])
    session.state(Current).collection = collection


def forget_table(session: Session, call: Call) -> None:
    """After a skipped table, `collect export` must not write an earlier one in its place."""
    session.state(Current).collection = Collection(skipped=call.command.name)
    for option in typed_options(call.text):
        if option.word == "export" and option.argument:
            with suppress(StataError):
                session.skip_file(Syntax(Filename(), other_options=True).parse(option.argument).arguments)
