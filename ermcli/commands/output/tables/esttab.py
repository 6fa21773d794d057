"""esttab: stored estimates side by side, on the screen or in a file."""

import re
from dataclasses import replace
from itertools import islice
from typing import Any

from ermcli.commands.framework.display import kept_notes, level_of
from ermcli.commands.framework.named_estimates import TITLE, table_estimates
from ermcli.commands.framework.reports import OWN_LAYOUT, note_no_effect
from ermcli.commands.output.tables import esttab_design
from ermcli.commands.output.tables.eststo import listed_names
from ermcli.commands.output.tables.esttab_matrix import matrix_table, names_matrix
from ermcli.commands.output.tables.esttab_numbers import foot_lines, transformed
from ermcli.commands.output.tables.esttab_options import (
    FILE_KINDS,
    FIT_STATISTICS,
    FIXED_LAYOUT,
    FRAME,
    OPTIONS,
    UNDER_ESTIMATE,
    CellsOption,
)
from ermcli.commands.output.tables.output import existing_content, kind_of
from ermcli.commands.output.tables.typed import note_unobeyed, typed_texts
from ermcli.commands.output.tables.vectors import standardized, with_vectors
from ermcli.commands.post.storing.fits import fit_of, marginal_effects
from ermcli.data.files.disk import write_bytes
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.tables.comparison import (
    ComparedFit,
    RowChoice,
    by_equation,
    chosen,
    hidden_statuses,
    matched,
    merged,
)
from ermcli.render.tables.latex import escaped
from ermcli.render.tables.markup import words_of
from ermcli.render.tables.plain import text_lines
from ermcli.render.tables.regression import (
    TableStyle,
    coefficient_lines,
    set_apart,
    stars_legend,
    title_line,
    warning_notes,
)
from ermcli.render.tables.table import BINARY_KINDS, Output, Table, TableCell, TableLine, table_bytes
from ermcli.render.text import printable
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call, Clause, Trait, Words, command

_PAGE_KINDS = ("tex", "html", "rtf", "docx", "xlsx", "md")


@command(
    "esttab",
    "Make a table of stored estimates",
    Words(),
    using=True,
    options=OPTIONS,
    traits=Trait.READS_FILES | Trait.WRITES_FILES,
)
def esttab(session: Session, call: Call) -> None:
    typed_kind = call.which(*FILE_KINDS, "style") or ("tex" if call["booktabs"] or call["longtable"] else None)
    flag = call["style"] or typed_kind
    path = call.using and session.resolve_path(call.using, "." + FILE_KINDS[flag or "fixed"].replace("scsv", "csv"))
    kind = FILE_KINDS[flag] if flag else (path and kind_of(path)) or "txt"
    delimiter = (call["delimiter"] or "").replace("_tab", "\t")
    delimiter = delimiter if len(delimiter) == 1 and kind in ("csv", "scsv", "tsv") else ""
    _note_unused(session, call, delimiter)

    named = [] if names_matrix(call) else table_estimates(session, call.arguments or listed_names(session))
    models = _models(session, call, named)
    table = _sized(call, _table(session, call, models, kind) if named else matrix_table(session, call))
    title, key = _title_and_key(call["title"])
    scalar_labels = [text.strip().partition(" ")[2].strip() for text in call["scalars"]]
    typed = {title, " ".join(call["note"] or ()), *scalar_labels, *typed_texts(call.options)}
    table = replace(table if call["lz"] else _without_leading_zeros(table), title=title, typed=typed)
    frame = _frame(call, table, models)
    if kind == "tex":
        note_unobeyed(session, table)
    elif frame:
        table = _with_frame_as_text(table, frame)
    existing = existing_content(path, call.which("replace", "append")) if path else b""
    output = Output(existing, key=key, long=call["longtable"], plain=call["plain"], frame=frame, delimiter=delimiter)
    content = _content(call, table, kind, output)
    if path:
        write_bytes(path, content)
        session.console.print(text_lines(table) if call["type"] else warning_notes(models, _numbers(models)))
        session.console.print(f"(output written to {call.using if call.using.endswith(path.name) else path.name})")
    elif kind == "txt" and not call["substitute"]:
        session.console.table(table, ["", *text_lines(table)])
    else:
        session.console.print(["", *content.decode("utf-8-sig").splitlines()])
    session.r = Stored.of(names=" ".join(name for name, _ in named), nmodels=len(named))


@command(
    "estout",
    "esttab, with only what is asked for",
    Words(),
    using=True,
    options=OPTIONS,
    traits=Trait.READS_FILES | Trait.WRITES_FILES,
)
def estout(session: Session, call: Call) -> None:
    bare: dict[str, Any] = {"obs": False}
    if not names_matrix(call):
        bare |= {"cells": CellsOption().bind(CellsOption().parse("b"), session), "depvars": False}
        bare |= {} if call.given("numbers") else {"nonumbers": True}
        bare |= {"nonotes": True}
    if call.using and not any(map(call.given, (*FILE_KINDS, "style"))):
        bare["style"] = "tab"
    if call["style"] in ("tex", "html"):
        bare["fragment"] = True
    esttab(session, replace(call, options={**bare, **call.options}))


def _note_unused(session: Session, call: Call, delimiter: str) -> None:
    names = {*map(str.lower, FIXED_LAYOUT)}
    if not delimiter:
        names.add("delimiter")
    if isinstance(call["page"], str):
        names.add("page")
    if call.given("cells"):
        names |= {"b", "beta", "main", "aux", "wide", *UNDER_ESTIMATE}
    if call["stats"]:
        names |= {"scalars", "sfmt", *FIT_STATISTICS}
    unused = [typed.text for name, typed in call.typed_options if name in names]
    clauses = [*call.options.values(), call["stats"] and call["stats"]["labels"]]
    unused += [typed.text for clause in clauses if isinstance(clause, Clause) for typed in clause.other_options]
    note_no_effect(session, unused, OWN_LAYOUT)


def _models(session: Session, call: Call, named: list[tuple[str, Estimates]]) -> list[ComparedFit]:
    if call["margin"]:
        named = [(name, marginal_effects(estimates)) for name, estimates in named]
    elements = [element for line in esttab_design.elements_of(call) for element in line]
    vectors = [element.name for element in elements if element.quantity == "figure" and element.name]
    vectors += [element.p_vector for element in elements if element.p_vector]
    models = []
    for place, (name, estimates) in enumerate(named):
        if "beta" in vectors and "beta" not in estimates.published:
            estimates = estimates.updated(beta=standardized(session, estimates))
        eform = call["eform"] is True or 1 in (call["eform"] or [])[place : place + 1]
        models.append(with_vectors(fit_of(name, estimates, level_of(session, call), eform), vectors))
    for vector in vectors if models else ():
        if not any(model.results.matrix(vector) for model in models):
            raise StataError(111, f"matrix e({vector}) not found in any of the models")
    posted = any(estimates.made_by("estpost") for _, estimates in named)
    if elements and posted and not any(model.rows for model in models):
        raise StataError(301, 'estpost left no coefficients; name what to show, as in cells("mean sd")')
    return transformed(session, models, call["transform"])


def _table(session: Session, call: Call, models: list[ComparedFit], kind: str) -> Table:
    models = matched(models, call["equations"])
    choice = _row_choice(call)
    groups = [by_equation(model, choice.order) if call["unstack"] else [model] for model in chosen(models, choice)]
    fits = [fit for group in groups for fit in group]
    elements = esttab_design.elements_of(call, [place for place, group in enumerate(groups) for _ in group])
    design = esttab_design.design(session, call, fits, elements, " × " if kind in _PAGE_KINDS else " # ")
    if call["gaps"] is None and kind in ("csv", "scsv", "tsv", "md"):
        design = replace(design, gaps=False)
    rows = merged(fits, choice)
    indicators = _indicator_lines(call, models, groups, design)
    in_blocks = any(row.equation for row in rows)
    stacked = replace(design, equation_labels=()) if len(fits) > len(models) else design  # else the labels head columns
    body = coefficient_lines(fits, rows, stacked) if elements else []
    body += set_apart(indicators, ruled=in_blocks) if in_blocks or design.gaps else indicators
    foot = set_apart(
        foot_lines(
            fits,
            esttab_design.statistics(call),
            design.spans(len(fits)),
            call["stats"],
            design.stars or esttab_design.STARS,
        )
    )
    notes = [*esttab_design.notes(call, design, level_of(session, call)), *warning_notes(models, _numbers(models))]
    return Table(_header(call, groups, design), body + foot, notes=kept_notes(notes, call), foot=len(foot))


def _sized(call: Call, table: Table) -> Table:
    narrow = call["compress"]
    return replace(
        table,
        ruled=not call["plain"] if call["lines"] is None else call["lines"],
        label_width=call["varwidth"] or ((16 if narrow else 20) if call["label"] else (10 if narrow else 12)),
        column_width=call["modelwidth"] or (9 if narrow else 12),
    )


def _frame(call: Call, table: Table, models: list[ComparedFit]) -> dict[str, list[str]]:
    """The lines of prehead() and its kin, with their @-variables filled in."""
    legend = stars_legend(call["star"] if isinstance(call["star"], list) else esttab_design.STARS)
    values = {"M": str(len(models)), "E": str(table.columns - 1), "span": str(table.columns), "hline": r"\hline"}
    values |= {"title": call["title"], "note": " ".join(call["note"] or ()), "starlegend": escaped(legend)}
    variable = re.compile(rf"@({'|'.join(values)})\b")
    return {
        name: [printable(variable.sub(lambda found: values[found[1]], line)) for line in call[name] if line]
        for name in filter(call.given, FRAME)
    }


def _with_frame_as_text(table: Table, frame: dict[str, list[str]]) -> Table:
    """Outside LaTeX, the words of prehead() are a title, those of postfoot() notes, and the others head a panel."""
    words = {name: list(filter(None, map(words_of, frame.get(name, ())))) for name in FRAME}
    above, below = (
        [TableLine([TableCell(text, span=table.columns, heading=True)]) for text in words[name]]
        for name in ("posthead", "prefoot")
    )
    cut = len(table.body) - table.foot
    return replace(
        table,
        title=" ".join(words["prehead"]) or table.title,
        body=[*above, *table.body[:cut], *below, *table.body[cut:]],
        notes=list(dict.fromkeys([*table.notes, *words["postfoot"]])),
    )


def _without_leading_zeros(table: Table) -> Table:
    def shortened(cell: TableCell) -> TableCell:
        return replace(cell, text=re.sub(r"(?<![\d,])0(?=\.)", "", cell.text)) if cell.numeric else cell

    return replace(table, body=[replace(line, cells=list(map(shortened, line.cells))) for line in table.body])


def _row_choice(call: Call) -> RowChoice:
    lists: dict[str, list[str]] = {
        name: call[name].arguments if call[name] else [] for name in ("keep", "drop", "order")
    }
    indicated = [pattern for _, patterns in _indicated(call) for pattern in patterns]
    return RowChoice(
        lists["keep"],
        [*lists["drop"], *indicated],
        lists["order"],
        call["rename"],
        hidden=hidden_statuses(call["baselevels"] is not False, call["omitted"] is not False),
        constant=not (call["eform"] is True or call["beta"]) if call["constant"] is None else call["constant"],
        strict=not any(call[name] and call[name]["relax"] for name in lists),
    )


def _indicated(call: Call) -> list[tuple[str, list[str]]]:
    """The groups of indicate(), each a label and the patterns of its coefficients."""
    groups = []
    for group in call["indicate"].arguments if call["indicate"] else ():
        label, _, patterns = group.rpartition("=")
        if not patterns.split():
            raise StataError(198, f'option indicate() needs coefficients, as in "{label.strip()} = *.year"')
        groups.append(((label or patterns).strip(), patterns.split()))
    return groups


def _indicator_lines(
    call: Call, models: list[ComparedFit], groups: list[list[ComparedFit]], design: TableStyle
) -> list[TableLine]:
    """The lines of Yes and No that stand for the coefficients in indicate(). `groups` has each model's columns."""
    lines = []
    for label, patterns in _indicated(call):
        yes, no = [*call["indicate"]["labels"], ""][:2]
        marks = []
        for found, columns in zip(chosen(models, RowChoice(patterns, rename=call["rename"])), groups, strict=True):
            present = [column.main in found.equations for column in columns] if call["unstack"] else [bool(found.rows)]
            marks += [yes if is_present else no for is_present in present]
        lines.append(title_line(marks, design.spans(len(marks)), label))
    return lines


def _header(call: Call, groups: list[list[ComparedFit]], design: TableStyle) -> list[TableLine]:
    models = [group[0] for group in groups]
    fits = [fit for group in groups for fit in group]
    own_spans = iter(design.spans(len(fits)))
    spans = [sum(islice(own_spans, len(group))) for group in groups]
    lines = [_group_line(call, spans)] if call["mgroups"] else []
    numbered = call.given("numbers") or not (call["plain"] or call["nonumbers"])
    if numbered or (call["mlabels"] and call["mlabels"]["numbers"]):
        marks = call["numbers"] if isinstance(call["numbers"], list) else None
        lines.append(title_line(_numbers(models, marks), spans, numeric=marks is None))
    titles = _titles(call, models, design)
    stacked = len(models) == sum(map(len, groups))
    if any(titles) and (stacked or titles != [design.labels.of_variable(model.outcome) for model in models]):
        lines.append(title_line(titles, spans))
    if not stacked and design.equation_labels is not None:
        equations = [design.labels.of_equation(fit.outcome) if fit.outcome else "" for fit in fits]
        equations = [*design.equation_labels, *equations[len(design.equation_labels) :]][: len(fits)]
        lines.append(title_line(equations, design.spans(len(fits))))
    columns = [text for place in range(len(fits)) for text in esttab_design.column_labels(call, design.of_fit(place))]
    return [*lines, title_line(columns, [1] * len(columns))] if columns else lines


def _titles(call: Call, models: list[ComparedFit], design: TableStyle) -> list[str]:
    given = call["mlabels"].arguments if call["mlabels"] else call["mtitles"]
    if call["nomtitles"] or given == ["none"] or (call["mlabels"] and call["mlabels"]["none"]):
        return []
    names = [model.results.macro(TITLE) or model.name for model in models]
    if given:
        return names if given is True else [*given, *names[len(given) :]][: len(models)]
    depvars = call["depvars"]
    if call["mlabels"] and call["mlabels"].which("depvars", "titles"):
        depvars = call["mlabels"]["depvars"]
    if depvars is False or (depvars is None and any(TITLE in model.results for model in models)):
        return names
    return [design.labels.of_variable(model.outcome) or model.name.strip(".") for model in models]


def _group_line(call: Call, spans: list[int]) -> TableLine:
    """In the pattern, a 1 starts a group of models."""
    labels = iter(call["mgroups"].arguments)
    pattern = call["mgroups"]["pattern"] or []
    cells: list[TableCell] = []
    for place, span in enumerate(spans):
        if place == 0 or pattern[place : place + 1] == [1]:
            label = next(labels, "")
            cells.append(TableCell(label, span=span, underlined=bool(label)))
        else:
            cells[-1] = replace(cells[-1], span=cells[-1].span + span)
    return TableLine([TableCell(), *cells])


def _numbers(models: list[ComparedFit], marks: list[str] | None = None) -> list[str]:
    """`marks` stand before and after each number, in place of the parentheses."""
    before, after, *_ = ("(", ")") if marks is None else (*marks, "", "")
    return [f"{before}{number}{after}" for number in range(1, len(models) + 1)]


def _title_and_key(title: str) -> tuple[str, str]:
    r"""A title may end in \label{key}, the usual way to refer to the table from LaTeX."""
    text, mark, rest = title.rpartition("\\label{")
    key = rest.rstrip().removesuffix("}")
    is_key = mark and rest.rstrip().endswith("}") and all(letter.isalnum() or letter in ":_-." for letter in key)
    return (text.rstrip(), key) if is_key else (title, "")


def _content(call: Call, table: Table, kind: str, output: Output) -> bytes:
    whole = call["page"] or kind == "html"
    content = table_bytes(
        table, kind, replace(output, part="rows" if call["fragment"] else "document" if whole else "table")
    )
    if call["substitute"] and kind in BINARY_KINDS:
        raise StataError(198, f"option substitute() is not allowed with a .{kind} file")
    for old, new in call["substitute"].items():
        content = content.replace(printable(old).encode(), printable(new).encode())
    return content
