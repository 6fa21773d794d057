"""ttest and ttesti: tests on the means of one sample, of pairs, or of two samples."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from ermcli.arrays import Floats
from ermcli.commands.framework.display import level_of
from ermcli.commands.framework.selection import Selection
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.render.descriptive.ttest import Hypothesis, MeanRow, ttest_lines
from ermcli.results import Stored
from ermcli.syntax import CONFIDENCE, Assignment, Call, Either, Flag, Numlist, Option, Optional, Real, Varname, command

_OPTIONS = [Flag("UNEqual"), Flag("Welch"), Option("Level", CONFIDENCE)]


class _Comparison(Assignment):
    """`x == y`, which may be typed with one sign."""

    def parse(self, text: str) -> tuple[object, object]:
        return super().parse(text.replace("==", "=", 1))


class _Sample(NamedTuple):
    name: str
    n: float
    mean: float
    sd: float

    @classmethod
    def of(cls, name: str, values: Floats) -> "_Sample":
        statistics = Statistics(values)
        if not statistics.scalar("rows"):
            raise StataError(2000, "no observations")
        return cls(name, *with_nan(np.array([statistics.scalar(key) for key in ("rows", "mean", "sd")])))

    @property
    def se(self) -> float:
        return self.sd / np.sqrt(self.n)

    @property
    def squares(self) -> float:
        return (self.n - 1) * self.sd**2 if self.n > 1 else 0.0

    def row(self, level: float) -> MeanRow:
        return MeanRow(self.name, self.n, self.mean, self.se, self.sd, *_limits(self.mean, self.se, self.n - 1, level))


@command(
    "ttest",
    "t tests on means",
    _Comparison(Varname(numeric=True), Optional(Either(Real(), Varname(numeric=True)))),
    if_in=True,
    prefixes="by",
    options=[Option("by", Varname()), Flag("UNPaired"), Flag("reverse"), _OPTIONS],
)
def ttest(session: Session, call: Call) -> None:
    name, other = call.arguments
    if (other is None) == (call["by"] is None):
        raise StataError(100 if other is None else 198, "ttest takes either `== #`, `== varname` or option by()")
    if call["reverse"] and not call["by"]:
        raise StataError(198, "option reverse requires option by()")
    selection = Selection.of(session, call)
    with np.errstate(all="ignore"):
        if call["by"]:
            _two_samples(session, call, "Group", *_groups(selection, name, call["by"])[:: -1 if call["reverse"] else 1])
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
    with np.errstate(all="ignore"):
        if len(numbers) == 4:
            _one_sample(session, call, _Sample("x", *numbers[:3]), numbers[3])
        else:
            _two_samples(session, call, "", _Sample("x", *numbers[:3]), _Sample("y", *numbers[3:]))


def _groups(selection: Selection, name: str, by: str) -> list[_Sample]:
    selection = selection.complete([name, by]).require_rows()
    levels, values = selection.levels(by), selection.doubles(name)
    if levels.groups.count != 2:
        found = "1 group found, 2 required" if levels.groups.count == 1 else "more than 2 groups found, only 2 allowed"
        raise StataError(420, found)
    return [_Sample.of(text, values[levels.groups.codes == at]) for at, text in enumerate(levels.texts(selection.data))]


def _one_sample(session: Session, call: Call, sample: _Sample, value: float) -> None:
    for option in ("unequal", "welch", "unpaired"):
        if call.given(option):
            raise StataError(198, f"option {option} not allowed with one sample")
    level = level_of(session, call)
    session.r = _results(sample.mean - value, sample.se, sample.n - 1, level, sample)
    hypothesis = Hypothesis("mean", f"mean({sample.name})", value)
    session.console.print(ttest_lines("One-sample t test", "Variable", [[sample.row(level)]], hypothesis, session.r))


def _paired(session: Session, call: Call, selection: Selection, *names: str) -> None:
    level = level_of(session, call)
    first, second = (_Sample.of(name, selection.doubles(name)) for name in names)
    difference = _Sample.of("diff", selection.doubles(first.name) - selection.doubles(second.name))
    session.r = _results(difference.mean, difference.se, difference.n - 1, level, first, second)
    blocks = [[first.row(level), second.row(level)], [difference.row(level)]]
    hypothesis = Hypothesis("mean(diff)", f"mean({first.name} - {second.name})")
    session.console.print(ttest_lines("Paired t test", "Variable", blocks, hypothesis, session.r))


def _two_samples(session: Session, call: Call, corner: str, first: _Sample, second: _Sample) -> None:
    level, n, difference = level_of(session, call), first.n + second.n, first.mean - second.mean
    se, df, df_name = _spread_of_difference(call, first, second)
    squares = first.squares + second.squares + difference**2 * first.n * second.n / n
    combined = _Sample("Combined", n, (first.n * first.mean + second.n * second.mean) / n, np.sqrt(squares / (n - 1)))
    session.r = _results(difference, se, df, level, first, second).updated(sd=combined.sd)
    blocks = [
        [first.row(level), second.row(level)],
        [combined.row(level)],
        [MeanRow("diff", None, difference, se, None, *_limits(difference, se, df, level))],
    ]
    title = f"Two-sample t test with {'unequal' if call['unequal'] or call['welch'] else 'equal'} variances"
    hypothesis = Hypothesis("diff", f"mean({first.name[:8]}) - mean({second.name[:8]})", 0, df_name)
    session.console.print(ttest_lines(title, corner, blocks, hypothesis, session.r))


def _spread_of_difference(call: Call, first: _Sample, second: _Sample) -> tuple[float, float, str]:
    """The standard error, its degrees of freedom, and their name."""
    a, b = first.se**2, second.se**2
    if call["welch"]:
        df = (a + b) ** 2 / (a * a / (first.n + 1) + b * b / (second.n + 1)) - 2
        return np.sqrt(a + b), df, "Welch's degrees of freedom"
    if call["unequal"]:
        df = (a + b) ** 2 / (a * a / (first.n - 1) + b * b / (second.n - 1))
        return np.sqrt(a + b), df, "Satterthwaite's degrees of freedom"
    df = first.n + second.n - 2
    return np.sqrt((first.squares + second.squares) / df * (1 / first.n + 1 / second.n)), df, "Degrees of freedom"


def _limits(estimate: float, se: float, df: float, level: float) -> tuple[float, float]:
    margin = stdtrit(df, 0.5 + level / 200) * se
    return estimate - margin, estimate + margin


def _results(difference: float, se: float, df: float, level: float, *samples: _Sample) -> Stored:
    t = difference / se if se > 0 else np.nan
    figures = {"level": level, "se": se, "t": t, "df_t": df}
    figures |= {"p_l": stdtr(df, t), "p_u": stdtr(df, -t), "p": 2 * stdtr(df, -abs(t))}
    for position, sample in enumerate(samples, start=1):
        figures |= {f"N_{position}": sample.n, f"mu_{position}": sample.mean, f"sd_{position}": sample.sd}
    return Stored.of(**figures)
