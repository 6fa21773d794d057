"""What esttab's options ask to see for each coefficient, and under the table."""

from collections.abc import Sequence
from dataclasses import replace

from ermcli.commands.output.tables.esttab_options import BLANK_ELEMENT, FIT_STATISTICS, UNDER_ESTIMATE
from ermcli.commands.post.storing.fits import data_labels
from ermcli.interpreter.session import Session
from ermcli.render.tables.comparison import ComparedFit
from ermcli.render.tables.regression import ModelStatistic, Quantity, ShownQuantity, TableStyle, stars_legend
from ermcli.syntax import Call, Clause

STARS = (("*", 0.05), ("**", 0.01), ("***", 0.001))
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
    "r2": ModelStatistic("r2", "R-sq", "%12.3f", "R²"),
    "ar2": ModelStatistic("r2_a", "adj. R-sq", "%12.3f", "Adjusted R²"),
    "pr2": ModelStatistic("r2_p", "pseudo R-sq", "%12.3f", "Pseudo R²"),
    "aic": ModelStatistic("aic", "AIC"),
    "bic": ModelStatistic("bic", "BIC"),
}
_LONG_LABELS = {"r2": "R-squared", "ar2": "Adjusted R-squared", "pr2": "Pseudo R-squared"}


def elements_of(call: Call, models: Sequence[int] = ()) -> list[list[ShownQuantity]]:
    """`models` has, for each fit of the table, the position of the model that it comes from."""
    if not call.given("cells"):
        return _usual_elements(call)
    return [[_typed_element(name, clause, models) for name, clause in line] for line in call["cells"]]


def design(
    session: Session, call: Call, fits: list[ComparedFit], elements: list[list[ShownQuantity]], joint: str
) -> TableStyle:
    starred = any(element.starred for line in elements for element in line) and not call["nostar"]
    labels = replace(
        data_labels(session, fits),
        given=call["coeflabels"].arguments if call["coeflabels"] else {},
        used=bool(call["label"]),
        joint=call["interaction"] or joint,
    )
    equations = call["eqlabels"]
    references = call["refcat"].arguments if call["refcat"] else {}
    mark = "" if not references or call["refcat"]["nolabel"] else call["refcat"]["label"]
    usual_gaps = len(elements) > 1 and not (call["onecell"] or call["plain"] or call["cells"])
    return TableStyle(
        elements,
        (call["star"] if isinstance(call["star"], list) else STARS) if starred else (),
        labels,
        usual_gaps if call["gaps"] is None else call["gaps"],
        () if not equations else None if _is_none(equations) else equations.arguments,
        call["eqlines"],
        {name: (label, mark) for name, label in references.items()},
        call["onecell"],
    )


def statistics(call: Call) -> list[ModelStatistic]:
    if stats := call["stats"]:
        typed = stats["labels"].arguments if stats["labels"] else ()
        labels = [*typed, *stats.arguments[len(typed) :]]
        return [
            ModelStatistic(name, labels[place], _nth(stats["fmt"], place)) for place, name in enumerate(stats.arguments)
        ]
    listed = []
    for name in filter(call.given, FIT_STATISTICS):
        own = _FIT_STATISTICS[name]
        label = _LONG_LABELS.get(name, own.label) if call["label"] else own.label
        listed.append(replace(own, label=label, format=_format(call[name], own.format)))
    for place, text in enumerate(call["scalars"]):
        name, _, label = text.strip().partition(" ")
        listed.append(ModelStatistic(name, label.strip() or name, _nth(call["sfmt"], place)))
    count = [ModelStatistic("N", "Observations" if call["label"] else "N")]
    if not call["obs"] or any(one.name == "N" for one in listed):
        return listed
    return listed + count if call["obslast"] else count + listed


def column_labels(call: Call, design: TableStyle) -> list[str]:
    """One for each column of a model; only cells() has them unasked."""
    span = max(design.span, 1)
    if call["collabels"]:
        return [] if _is_none(call["collabels"]) else [*call["collabels"].arguments, *[""] * span][:span]
    lines = [[element.label or element.name for element in line] for line in design.elements if call["cells"]]
    return ["/".join(line[place] for line in lines if any(line[place : place + 1])) for place in range(span) if lines]


def notes(call: Call, design: TableStyle, level: float) -> list[str]:
    usual = []
    second = _second(call)
    if second and not call.given("cells"):
        what = f"{level:g}% confidence intervals" if second == "ci" else _DESCRIPTIONS.get(second, second)
        what = "Absolute " + what if call["abs"] and second in ("t", "z") else what
        place = {"(": "in parentheses", "[": "in brackets"}.get(_brackets(call, second)[0])
        usual.append(f"{what} {place or ('in second column' if call['wide'] else 'in second row')}")
    if first := "Standardized beta" if call["beta"] else call["main"] and call["main"][0]:
        usual = ["; ".join([f"{first} coefficients", *usual])]
    if call["eform"] is True or 1 in (call["eform"] or []):
        pattern = [] if call["eform"] is True else call["eform"]
        models = ", ".join(f"({number})" for number, mark in enumerate(pattern, start=1) if mark)
        usual = ["; ".join([f"Exponentiated coefficients{models and ' in ' + models}", *usual])]
    if call["margin"]:
        usual = ["; ".join(["Marginal effects", *usual])]
    legend = [stars_legend(design.stars)] if design.stars and call["legend"] is not False else []
    if call["nonotes"] or ((call["plain"] or call["fragment"]) and not call["notes"]):
        usual, legend = [], legend if call["legend"] else []
    return [*([" ".join(call["note"])] if call["note"] else usual), *call["addnotes"], *legend]


def _usual_elements(call: Call) -> list[list[ShownQuantity]]:
    b_format = _format(call["b"], "%9.0g" if call["plain"] else "a3")
    starred = not call["plain"] or bool(call["star"])
    first, first_format = call["main"] or ("b", None)
    if call.which("beta", "main") == "beta":
        first, first_format = "beta", _format(call["beta"], "%12.3f")
    elements = [_element(first, first_format or b_format, ("", ""), starred and not call["staraux"])]
    if second := _second(call):
        typed = call["aux"][1] if call["aux"] else call[second]
        format = _format(typed, b_format if call["plain"] else _FORMATS.get(second, b_format))
        elements.append(_element(second, format, _brackets(call, second), starred and call["staraux"], call["abs"]))
    return [elements] if call["wide"] else [[element] for element in elements]


def _typed_element(name: str, clause: Clause, models: Sequence[int]) -> ShownQuantity:
    marks = clause.get("par", ("", ", ", ""))
    if marks is True:
        marks = ("[", ", ", "]") if name == "ci" else ("(", ", ", ")")
    opening, between, closing = marks
    format, *later_formats = clause["fmt"]
    name = "" if name == BLANK_ELEMENT else name  # the figure of no vector
    return replace(
        _element(name, format, (opening, closing), bool(clause["star"]), clause["abs"]),
        label=clause.get("label", ""),
        skipped=[place for place, model in enumerate(models) if 0 in clause["pattern"][model : model + 1]],
        p_vector=clause["pvalue"],
        later_formats=later_formats,
        between=between,
    )


def _element(name: str, format: str, brackets: tuple[str, str], starred: bool, absolute: bool = False) -> ShownQuantity:
    quantity: Quantity = "absolute" if absolute and name in ("t", "z") else _QUANTITIES.get(name, "figure")
    return ShownQuantity(quantity, format, brackets, starred, name)


def _second(call: Call) -> str | None:
    """What stands under or beside the estimate."""
    typed = call.which(*UNDER_ESTIMATE, "aux")
    return call["aux"][0] if typed == "aux" else typed or (None if call["not"] else "t")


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
