"""What esttab's options ask to see for each coefficient, and under the table."""

from dataclasses import replace

from ermcli.commands.estimates.selection import data_labels
from ermcli.commands.tables.esttab_options import FIT_STATISTICS, UNDER_ESTIMATE
from ermcli.render.tables.comparison import Fit
from ermcli.render.tables.regression import Design, Element, Quantity, Statistic, stars_legend
from ermcli.session import Session
from ermcli.syntax import Call, Clause

_STARS = (("*", 0.05), ("**", 0.01), ("***", 0.001))
_QUANTITIES: dict[str, Quantity] = {
    "b": "b",
    "se": "se",
    "p": "p",
    "ci": "ci",
    "t": "statistic",
    "z": "statistic",
    "ci_l": "lower",
    "ci_u": "upper",
}
_FORMATS = {"t": "%12.2f", "z": "%12.2f", "p": "%12.3f"}
_DESCRIPTIONS = {"t": "t statistics", "z": "z statistics", "se": "Standard errors", "p": "p-values"}
_FIT_STATISTICS = {
    "r2": Statistic("r2", "R-sq", "%12.3f", "R²"),
    "ar2": Statistic("r2_a", "adj. R-sq", "%12.3f", "Adjusted R²"),
    "pr2": Statistic("r2_p", "pseudo R-sq", "%12.3f", "Pseudo R²"),
    "aic": Statistic("aic", "AIC"),
    "bic": Statistic("bic", "BIC"),
}
_LONG_LABELS = {"r2": "R-squared", "ar2": "Adjusted R-squared", "pr2": "Pseudo R-squared"}


def design(session: Session, call: Call, fits: list[Fit], joint: str) -> Design:
    elements = [_typed_elements(line) for line in call["cells"]] if call["cells"] else _usual_elements(call)
    starred = any(element.starred for line in elements for element in line) and not call["nostar"]
    labels = replace(
        data_labels(session, fits),
        given=call["coeflabels"],
        used=bool(call["label"]),
        joint=call["interaction"] or joint,
    )
    equations = call["eqlabels"]
    references = call["refcat"].arguments if call["refcat"] else {}
    mark = "" if not references or call["refcat"]["nolabel"] else call["refcat"]["label"]
    usual_gaps = len(elements) > 1 and not (call["plain"] or call["cells"])
    return Design(
        elements,
        (call["star"] if isinstance(call["star"], list) else _STARS) if starred else (),
        labels,
        usual_gaps if call["gaps"] is None else call["gaps"],
        () if not equations else None if _is_none(equations) else equations.arguments,
        {name: (label, mark) for name, label in references.items()},
    )


def statistics(call: Call) -> list[Statistic]:
    if stats := call["stats"]:
        labels = [*(stats["labels"] or ()), *stats.arguments[len(stats["labels"] or ()) :]]
        return [Statistic(name, labels[place], _nth(stats["fmt"], place)) for place, name in enumerate(stats.arguments)]
    listed = []
    for name in filter(call.given, FIT_STATISTICS):
        own = _FIT_STATISTICS[name]
        label = _LONG_LABELS.get(name, own.label) if call["label"] else own.label
        listed.append(replace(own, label=label, format=_format(call[name], own.format)))
    for place, text in enumerate(call["scalars"]):
        name, _, label = text.strip().partition(" ")
        listed.append(Statistic(name, label.strip() or name, _nth(call["sfmt"], place)))
    count = [Statistic("N", "Observations" if call["label"] else "N")]
    if not call["obs"] or any(one.name == "N" for one in listed):
        return listed
    return listed + count if call["obslast"] else count + listed


def column_labels(call: Call, design: Design) -> list[str]:
    """One for each column of a model; only cells() has them unasked."""
    if call["collabels"]:
        return [] if _is_none(call["collabels"]) else [*call["collabels"].arguments, *[""] * design.span][: design.span]
    lines = [list(line.options) for line in call["cells"] or ()]
    return ["/".join(line[place] for line in lines if place < len(line)) for place in range(design.span) if lines]


def notes(call: Call, design: Design, level: float) -> list[str]:
    usual = []
    second = _second(call)
    if second and not call["cells"]:
        what = _DESCRIPTIONS.get(second, f"{level:g}% confidence intervals")
        what = "Absolute " + what if call["abs"] and second in "tz" else what
        place = {"(": "in parentheses", "[": "in brackets"}.get(_brackets(call, second)[0])
        usual.append(f"{what} {place or ('in second column' if call['wide'] else 'in second row')}")
    if call["eform"]:
        usual = ["; ".join(["Exponentiated coefficients", *usual])]
    if call["margin"]:
        usual = ["; ".join(["Marginal effects", *usual])]
    legend = [stars_legend(design.stars)] if design.stars else []
    if call["nonotes"] or call["plain"] or call["fragment"]:
        usual, legend = [], legend if call["legend"] else []
    return [*([" ".join(call["note"])] if call["note"] else usual), *call["addnotes"], *legend]


def _usual_elements(call: Call) -> list[list[Element]]:
    b_format = _format(call["b"], "%9.0g" if call["plain"] else "a3")
    starred = not call["plain"] or bool(call["star"])
    elements = [Element("b", b_format, starred=starred and not call["staraux"])]
    if second := _second(call):
        quantity = "absolute" if call["abs"] and second in "tz" else _QUANTITIES[second]
        format = _format(call[second], b_format if call["plain"] else _FORMATS.get(second, b_format))
        elements.append(Element(quantity, format, _brackets(call, second), starred and call["staraux"]))
    return [elements] if call["wide"] else [[element] for element in elements]


def _typed_elements(line: Clause) -> list[Element]:
    elements = []
    for name, clause in line.options.items():
        typed = {} if clause is True else clause.options
        marks = typed.get("par", "")
        marks = ("[ ]" if name == "ci" else "( )") if marks is True else marks.replace('"', " ")
        opening, *_, closing = marks.split() if len(marks.split()) > 1 else (marks.strip()[:1], marks.strip()[1:])
        quantity = "absolute" if "abs" in typed and name in "tz" else _QUANTITIES[name]
        elements.append(Element(quantity, typed.get("fmt", "%9.0g"), (opening, closing), "star" in typed))
    return elements


def _second(call: Call) -> str | None:
    """What stands under or beside the estimate."""
    return call.at_most_one(*UNDER_ESTIMATE) or (None if call["not"] else "t")


def _brackets(call: Call, second: str) -> tuple[str, str]:
    if call["noparentheses"] or (call["plain"] and not (call["parentheses"] or call["brackets"])):
        return "", ""
    return ("[", "]") if call["brackets"] or (second == "ci" and not call["parentheses"]) else ("(", ")")


def _format(typed: object, default: str) -> str:
    return typed if isinstance(typed, str) else default


def _nth(formats: list[str] | None, place: int) -> str:
    """The last format serves for the rest."""
    return formats[min(place, len(formats) - 1)] if formats else "a3"


def _is_none(labels: Clause) -> bool:
    return labels["none"] or labels.arguments == ["none"]
