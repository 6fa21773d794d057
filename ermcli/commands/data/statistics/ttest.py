"""ttest and ttesti: tests on the means of one sample, of pairs, or of two samples."""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.display import level_of
from ermcli.commands.framework.selection import Levels, Selection
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.inference.t_tests import MeanEstimate, SampleMoments, Variances, combined, mean_difference
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.render.descriptive.ttest import Hypothesis, MeanRow, ttest_lines
from ermcli.results import Stored
from ermcli.syntax import (
    CONFIDENCE,
    Assignment,
    Call,
    Either,
    Flag,
    Needs,
    Numlist,
    Option,
    Optional,
    Real,
    Varname,
    command,
)

_OPTIONS = [Flag("UNEqual"), Flag("Welch"), Option("Level", CONFIDENCE)]
_DF_NAMES: dict[Variances, str] = {
    "equal": "Degrees of freedom",
    "satterthwaite": "Satterthwaite's degrees of freedom",
    "welch": "Welch's degrees of freedom",
}


class ComparedValues(Assignment):
    """`x == y`, which may be typed with one sign."""

    def parse(self, text: str) -> tuple[object, object]:
        return super().parse(text.replace("==", "=", 1))


class _Sample(NamedTuple):
    name: str
    moments: SampleMoments

    @classmethod
    def of(cls, name: str, values: Floats) -> "_Sample":
        statistics = Statistics(values)
        if not statistics.scalar("rows"):
            raise StataError(2000, "no observations")
        figures = with_nan(np.array([statistics.scalar(key) for key in ("rows", "mean", "sd")]))
        return cls(name, SampleMoments(*figures))

    def row(self, level: float) -> MeanRow:
        n, mean, sd = self.moments
        estimate = self.moments.estimate
        return MeanRow(self.name, n, mean, estimate.se, sd, *estimate.limits(level))


@command(
    "ttest",
    "t tests on means",
    ComparedValues(Varname(numeric=True), Optional(Either(Real(), Varname(numeric=True)))),
    if_in=True,
    prefixes="by",
    options=[Option("by", Varname()), Flag("UNPaired"), Flag("reverse"), Needs("reverse", "by"), _OPTIONS],
)
def ttest(session: Session, call: Call) -> None:
    name, other = call.arguments
    if (other is None) == (call["by"] is None):
        raise StataError(100 if other is None else 198, "ttest takes either `== #`, `== varname` or option by()")
    selection = Selection.of(session, call)
    with np.errstate(all="ignore"):
        if call["by"]:
            groups = _groups(selection, name, call["by"])
            _two_samples(session, call, "Group", *(reversed(groups) if call["reverse"] else groups))
        elif not isinstance(other, str):
            _one_sample(session, call, _Sample.of(name, selection.doubles(name)), other)
        elif call["unpaired"] or call["unequal"] or call["welch"]:
            _two_samples(session, call, "Variable", *(_Sample.of(x, selection.doubles(x)) for x in (name, other)))
        else:
            _paired(session, call, selection.complete([name, other]), name, other)


@command(
    "ttesti", "t tests from the sizes, means and standard deviations typed", Numlist(min=4, max=6), options=_OPTIONS
)
def ttesti(session: Session, call: Call) -> None:
    numbers = np.array(call.arguments)
    sizes, deviations = numbers[:-1:3], numbers[2::3]
    if len(numbers) == 5 or np.any((sizes < 1) | (sizes != np.floor(sizes))) or np.any(deviations < 0):
        raise StataError(198, "invalid syntax: expected #obs #mean #sd, and then a value or a second #obs #mean #sd")
    first = _Sample("x", SampleMoments(*numbers[:3]))
    with np.errstate(all="ignore"):
        if len(numbers) == 4:
            _one_sample(session, call, first, numbers[3])
        else:
            _two_samples(session, call, "", first, _Sample("y", SampleMoments(*numbers[3:])))


def two_groups(selection: Selection, name: str, by: str) -> tuple[Selection, Levels]:
    """The rows that have both variables, and the two levels of `by` in them."""
    selection = selection.complete([name, by]).require_rows()
    levels = selection.levels(by)
    if levels.groups.count != 2:
        found = "1 group found, 2 required" if levels.groups.count == 1 else "more than 2 groups found, only 2 allowed"
        raise StataError(420, found)
    return selection, levels


def _groups(selection: Selection, name: str, by: str) -> list[_Sample]:
    selection, levels = two_groups(selection, name, by)
    values = selection.doubles(name)
    return [_Sample.of(text, values[levels.groups.codes == at]) for at, text in enumerate(levels.texts(selection.data))]


def _one_sample(session: Session, call: Call, sample: _Sample, value: float) -> None:
    for option in ("unequal", "welch", "unpaired"):
        if call.given(option):
            raise StataError(198, f"option {option} not allowed with one sample")
    level = level_of(session, call)
    session.r = _results(sample.moments.estimate, level, [sample], null=value)
    hypothesis = Hypothesis("mean", f"mean({sample.name})", value)
    session.console.print(ttest_lines("One-sample t test", "Variable", [[sample.row(level)]], hypothesis, session.r))


def _paired(session: Session, call: Call, selection: Selection, *names: str) -> None:
    level = level_of(session, call)
    first, second = (_Sample.of(name, selection.doubles(name)) for name in names)
    difference = _Sample.of("diff", selection.doubles(first.name) - selection.doubles(second.name))
    session.r = _results(difference.moments.estimate, level, [first, second])
    blocks = [[first.row(level), second.row(level)], [difference.row(level)]]
    hypothesis = Hypothesis("mean(diff)", f"mean({first.name} - {second.name})")
    session.console.print(ttest_lines("Paired t test", "Variable", blocks, hypothesis, session.r))


def _two_samples(session: Session, call: Call, corner: str, first: _Sample, second: _Sample) -> None:
    level = level_of(session, call)
    variances: Variances = "welch" if call["welch"] else "satterthwaite" if call["unequal"] else "equal"
    difference = mean_difference(first.moments, second.moments, variances)
    both = _Sample("Combined", combined(first.moments, second.moments))
    session.r = _results(difference, level, [first, second]).updated(sd=both.moments.sd)
    blocks = [
        [first.row(level), second.row(level)],
        [both.row(level)],
        [MeanRow("diff", None, difference.value, difference.se, None, *difference.limits(level))],
    ]
    title = f"Two-sample t test with {'equal' if variances == 'equal' else 'unequal'} variances"
    hypothesis = Hypothesis("diff", f"mean({first.name[:8]}) - mean({second.name[:8]})", 0, _DF_NAMES[variances])
    session.console.print(ttest_lines(title, corner, blocks, hypothesis, session.r))


def _results(estimate: MeanEstimate, level: float, samples: list[_Sample], null: float = 0.0) -> Stored:
    t, below, either, above = estimate.test(null)
    figures = {"level": level, "se": estimate.se, "t": t, "df_t": estimate.df, "p_l": below, "p_u": above, "p": either}
    for position, sample in enumerate(samples, start=1):
        n, mean, sd = sample.moments
        figures |= {f"N_{position}": n, f"mu_{position}": mean, f"sd_{position}": sd}
    return Stored.of(**figures)
