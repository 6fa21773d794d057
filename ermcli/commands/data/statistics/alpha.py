"""alpha: the reliability of a scale that is the mean of its items, and the scale itself."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.reports import skippable
from ermcli.commands.framework.selection import Selection, title_of
from ermcli.commands.framework.variables import new_variable
from ermcli.errors import StataError
from ermcli.inference.correlations import pairwise_moments
from ermcli.inference.scales import SummativeScale, item_signs
from ermcli.interpreter.session import Session
from ermcli.missing import coded, with_nan
from ermcli.render.descriptive.classic_tests import stacked_triangle_lines
from ermcli.render.grid import simple_table
from ermcli.render.numbers import fixed_text, frequency_text, number_text
from ermcli.results import Matrix, Stored
from ermcli.syntax import Call, Flag, Integer, NewVarname, Option, Syntax, Trait, Varlist, command


@skippable()
@command(
    "alpha",
    "Cronbach's alpha, and the scale that the items make",
    Varlist(min=2, numeric=True),
    if_in=True,
    prefixes="by",
    options=[
        *map(Flag, ("Asis", "Casewise", "Detail", "Item", "Label", "Std")),
        Option("Generate", Syntax(NewVarname(may_exist=True), options=[Flag("replace")])),
        Option("Min", Integer(1), default=1),
        Option("Reverse", Varlist(numeric=True)),
    ],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def alpha(session: Session, call: Call) -> None:
    if call["generate"] and not call["generate"]["replace"]:
        session.check_new_variables((call["generate"].arguments,))
    if strays := [name for name in call["reverse"] or () if name not in call.arguments]:
        raise StataError(198, f"{strays[0]} is in reverse(), but is not one of the items")
    selection = Selection.of(session, call).complete(call.arguments if call["casewise"] else [])
    answered = np.sum([~selection.variable(name).missing() for name in call.arguments], axis=0)
    selection = selection.where(answered >= call["min"]).require_rows()
    names = [name for name in call.arguments if with_nan(selection.statistics(selection.doubles(name))["sd"])[0] > 0]
    if constant := [name for name in call.arguments if name not in names]:
        session.console.note(f"{' '.join(constant)} constant in analysis sample, dropped from analysis")
    if len(names) < 2:
        raise StataError(198, "a scale needs two items that vary")

    items = with_nan(np.array([selection.doubles(name) for name in names]))
    counts, covariances, correlations = pairwise_moments(items)
    if call["asis"] or call["reverse"]:
        signs = np.where(np.isin(names, call["reverse"] or []), -1.0, 1.0)
    else:
        signs = item_signs(correlations)
    if call["std"]:
        items = (items - np.nanmean(items, axis=1, keepdims=True)) / np.sqrt(np.diag(covariances))[:, None]
    signed = (correlations if call["std"] else covariances) * np.outer(signs, signs)
    scale = SummativeScale(items * signs[:, None], counts, signed)
    with np.errstate(all="ignore"):
        _report(session, call, names, signs, scale)
    if call["generate"]:
        label = f"mean({'' if call['std'] else 'un'}standardized items)"
        scores = selection.spread(coded(scale.scores()))
        session.data = session.data.with_variables(
            new_variable(call["generate"].arguments, scores, session.settings.type, label)
        )


def _report(session: Session, call: Call, names: list[str], signs: Floats, scale: SummativeScale) -> None:
    moment = "correlation" if call["std"] else "covariance"
    between, reliability = scale.reliability()
    results = Stored.of(alpha=reliability, k=len(names), **{"rho" if call["std"] else "cov": between})

    def moment_text(value: float) -> str:
        return fixed_text(value, 4) if call["std"] else number_text(value, "%9.0g")

    lines = ["", f"Test scale = mean({'' if call['std'] else 'un'}standardized items)"]
    if call["item"]:
        rests = [scale.without(at) for at in range(len(names))]
        table = np.array(
            [
                [scale.correlation_with(item), rest.correlation_with(item), *rest.reliability()]
                for item, rest in zip(scale.items, rests, strict=True)
            ]
        )
        vectors = ("ItemTestCorr", "ItemRestCorr", "MeanInterItemCorr" if call["std"] else "MeanInterItemCov", "Alpha")
        results = results.updated(**{name: Matrix.of(table[:, at], None, names) for at, name in enumerate(vectors)})
        rows = [
            (
                title_of(session.data[name]) if call["label"] else name,
                [
                    frequency_text(n),
                    "-" if sign < 0 else "+",
                    fixed_text(test, 4),
                    fixed_text(rest, 4),
                    moment_text(mean),
                    fixed_text(own, 4),
                ],
            )
            for name, n, sign, (test, rest, mean, own) in zip(names, np.diag(scale.counts), signs, table, strict=True)
        ]
        titles = [
            ["", "", "Item-test", "Item-rest", "Interitem", ""],
            ["Obs", "Sign", "corr.", "corr.", moment, "alpha"],
        ]
        whole = ("Test scale", ["", "", "", "", moment_text(between), fixed_text(reliability, 4)])
        lines += ["", *simple_table("Item", titles, [rows, [whole]])]
    else:
        if turned := [name for name, sign in zip(names, signs, strict=True) if sign < 0]:
            lines.append(f"Reversed item{'s' * (len(turned) > 1)}: {' '.join(turned)}")
        summary = {
            f"Average interitem {moment}:": moment_text(between),
            "Number of items in the scale:": str(len(names)),
            "Scale reliability coefficient:": fixed_text(reliability, 4),
        }
        lines += ["", *(f"{label:<31}{text:>11}" for label, text in summary.items())]
    if call["detail"]:
        cells = [[[fixed_text(value, 4) + " "] for value in row[: at + 1]] for at, row in enumerate(scale.covariances)]
        lines += ["", f"Interitem {moment}s (reverse applied)", *stacked_triangle_lines("", names, names, cells)]
    session.console.print(lines)
    session.r = results
