"""What `collect` has gathered, and the table that its layout makes of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

from ermcli.commands.post.storing.fits import data_labels
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.summary_tables import FigureStyles, SummaryTable
from ermcli.render.tables.comparison import ComparedFit, RowChoice, compare, patterns_within
from ermcli.render.tables.regression import (
    ModelStatistic,
    Quantity,
    ShownQuantity,
    Stars,
    TableStyle,
    coefficient_lines,
    set_apart,
    stars_legend,
    statistic_lines,
    title_line,
    warning_notes,
)
from ermcli.render.tables.table import Table
from ermcli.syntax import ParseTree, Rule, text_of, unquoted

# The results that every coefficient has, with their column titles.
COEFFICIENT_RESULTS: dict[str, tuple[Quantity, str]] = {
    "_r_b": ("b", "Coefficient"),
    "_r_se": ("se", "Std. error"),
    "_r_z": ("statistic", "z"),
    "_r_z_abs": ("absolute", "|z|"),
    "_r_p": ("p", "p-value"),
    "_r_lb": ("lower", "Lower limit"),
    "_r_ub": ("upper", "Upper limit"),
    "_r_ci": ("ci", "CI"),
}
STATISTIC_LABELS = {
    "N": "Number of observations",
    "N_g": "Number of groups",
    "N_clust": "Number of clusters",
    "r2": "R-squared",
    "r2_a": "Adjusted R-squared",
    "r2_p": "Pseudo R-squared",
    "F": "F statistic",
    "ll": "Log likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "chi2": "χ²",
    "p": "Model test p-value",
    "rmse": "RMSE",
}
_USUAL_FORMATS = {"_r_z": "%9.2f", "_r_z_abs": "%9.2f", "_r_p": "%9.3f"}


class CollectDimension(NamedTuple):
    name: str
    levels: tuple[str, ...]


LayoutTerms: TypeAlias = tuple[tuple[CollectDimension, ...], ...]


def _sides(tree: Any, text: str) -> tuple[LayoutTerms, ...]:
    return tuple(
        tuple(tuple(_dimension(one, text) for one in term.children) for term in side.children) for side in tree.children
    )


def _dimension(tree: ParseTree, text: str) -> CollectDimension:
    name, *levels = (unquoted(text_of(token, text)) for token in tree.children)
    return CollectDimension(name, tuple(levels))


LAYOUT = Rule("collect", "layout", _sides, usage="(rows) (columns)")
DIMENSION = Rule("collect", "dimension", _dimension, usage="dimension[levels]")


@dataclass(frozen=True)
class Collection:
    models: tuple[tuple[ComparedFit, dict[str, str]], ...] = ()  # each with its tags
    results: tuple[str, ...] = ()  # those asked for, which `result` with no levels stands for
    layout: tuple[LayoutTerms, ...] = ()
    formats: dict[str, str] = field(default_factory=dict)  # by result; "" is for all
    brackets: dict[str, tuple[str, str]] = field(default_factory=dict)
    stars: Stars = ()
    stars_note: bool = False
    shows_base: bool = True
    title: str = ""
    notes: tuple[str, ...] = ()
    finished: Table | None = None  # etable's
    described: SummaryTable | None = None  # dtable's or table's, which the formats and brackets still apply to
    skipped: str = ""  # the command that should have made the table


@dataclass
class Current:
    collection: Collection = field(default_factory=Collection)


def current(session: Session) -> Collection:
    return session.state(Current).collection


def change(session: Session, **changes: Any) -> None:
    session.state(Current).collection = replace(current(session), **changes)


def table_of(session: Session, collection: Collection) -> Table:
    typed = {collection.title, *collection.notes}
    if collection.described:
        table = collection.described.formatted(FigureStyles(collection.formats, collection.brackets))
        return replace(table, title=collection.title, notes=collection.notes or table.notes, typed=typed)
    table = collection.finished or _laid_out(session, collection)
    notes = [*table.notes, *collection.notes]
    return replace(table, title=collection.title or table.title, notes=notes, typed={*typed, *table.typed})


def _laid_out(session: Session, collection: Collection) -> Table:
    if not collection.models or len(collection.layout) < 2:
        raise StataError(198, "nothing to show: collect some estimates, then give collect layout (rows) (columns)")
    rows, columns = ([one for term in side for one in term] for side in collection.layout[:2])
    fits, titles = _models(collection, rows, columns)
    listed = [level for one in (*rows, *columns) if one.name == "result" for level in one.levels or collection.results]
    shown = [name for name in dict.fromkeys(listed) if name in COEFFICIENT_RESULTS] or ["_r_b"]
    across = any(one.name == "result" for one in columns)
    design = _design(session, collection, fits, shown, across)

    levels = {
        name: [level for one in rows if one.name == name for level in one.levels] for name in ("colname", "coleq")
    }
    keep = patterns_within(levels["coleq"], levels["colname"])
    choice = RowChoice(keep, order=keep, hidden=() if collection.shows_base else ("base",), strict=False)
    body = coefficient_lines(fits, compare(fits, choice), design) if any(one.name == "colname" for one in rows) else []
    statistics = [_statistic(collection, name) for name in dict.fromkeys(listed) if name not in COEFFICIENT_RESULTS]
    body += set_apart(statistic_lines(fits, statistics, design.spans(len(fits))))

    header = [title_line(titles, [design.span] * len(fits))] if any(titles) else []
    if across:
        header.append(
            title_line([COEFFICIENT_RESULTS[name][1] for name in shown] * len(fits), [1] * len(shown) * len(fits))
        )
    notes = [stars_legend(collection.stars)] if collection.stars_note else []
    if len(shown) > 1 and not across:
        notes.insert(0, "Rows: " + ", ".join(COEFFICIENT_RESULTS[name][1] for name in shown))
    return Table(header, body, notes=[*notes, *warning_notes(fits, [fit.name for fit in fits])])


def _models(
    collection: Collection, rows: Sequence[CollectDimension], columns: Sequence[CollectDimension]
) -> tuple[list[ComparedFit], list[str]]:
    """The fits that the columns name, and their titles."""
    tags = {tag for _, own in collection.models for tag in own}
    for side, place, allowed in (
        (rows, "rows", {"colname", "coleq", "result"}),
        (columns, "columns", {"result", *tags}),
    ):
        for one in side:
            if one.name not in allowed:
                raise StataError(
                    198, f"{one.name} is not supported in the {place}, which take {', '.join(sorted(allowed))}"
                )
    across = [one for one in columns if one.name != "result"]
    models = [
        (fit, own)
        for fit, own in collection.models
        if all(one.name in own and own[one.name] in (one.levels or own.values()) for one in across)
    ]
    if len(models) > 1 and not across:
        raise StataError(198, "the layout does not tell the models apart; put cmdset in its columns")
    if not models:
        raise StataError(111, "no collected model has the levels in the layout's columns")
    return [fit for fit, _ in models], [" ".join(own[one.name] for one in across) for _, own in models]


def _design(
    session: Session, collection: Collection, fits: list[ComparedFit], shown: Sequence[str], across: bool
) -> TableStyle:
    elements = [
        ShownQuantity(
            COEFFICIENT_RESULTS[name][0],
            _format(collection, name, _USUAL_FORMATS.get(name, "%9.0g")),
            collection.brackets.get(name, ("", "")),
            starred=name == shown[0],
        )
        for name in shown
    ]
    lines = [elements] if across else [[element] for element in elements]
    return TableStyle(lines, collection.stars, replace(data_labels(session, fits, "Intercept"), nested=True))


def _statistic(collection: Collection, name: str) -> ModelStatistic:
    return ModelStatistic(name, STATISTIC_LABELS.get(name, name), _format(collection, name, "%9.0g"))


def _format(collection: Collection, result: str, default: str) -> str:
    return collection.formats.get(result, collection.formats.get("", default))
