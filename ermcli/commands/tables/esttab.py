"""esttab: stored estimates side by side, on the screen or in a file."""

from dataclasses import replace

from ermcli.commands.estimates.selection import TITLE, fit_of, named_estimates
from ermcli.commands.tables import esttab_design
from ermcli.commands.tables.eststo import listed_names
from ermcli.commands.tables.esttab_options import FILE_KINDS, FIXED_LAYOUT, OPTIONS
from ermcli.commands.tables.output import existing_content, kind_of
from ermcli.data.files.disk import write_bytes
from ermcli.errors import StataError
from ermcli.render.tables.comparison import Choice, Compared, Fit, by_equation, compare
from ermcli.render.tables.plain import text_lines
from ermcli.render.tables.regression import (
    Design,
    coefficient_lines,
    set_apart,
    statistic_lines,
    title_line,
    warning_notes,
)
from ermcli.render.tables.table import Cell, Line, Output, Table
from ermcli.render.tables.writers import BINARY_KINDS, table_bytes
from ermcli.results import Stored
from ermcli.session import Session
from ermcli.syntax import Call, Words, command

_PAGE_KINDS = ("tex", "html", "rtf", "docx", "xlsx", "md")


@command("esttab", "Make a table of stored estimates", Words(), using=True, options=OPTIONS)
def esttab(session: Session, call: Call) -> None:
    named = named_estimates(session, call.arguments or listed_names(session))
    level = call["level"] or session.settings.level
    models = [fit_of(name, estimates, level, call["eform"]) for name, estimates in named]
    if call["margin"] and any(estimates.command != "margins" for _, estimates in named):
        raise StataError(321, "option margin needs marginal effects: store them after margins, dydx(*) post")
    if unused := [typed.text for name, typed in call.typed_options if name in map(str.lower, FIXED_LAYOUT)]:
        session.console.note(f"(note: the table aligns its own columns, so these have no effect: {' '.join(unused)})")
    flag = call.at_most_one(*FILE_KINDS) or ("tex" if call["booktabs"] or call["longtable"] else None)
    path = call.using and session.resolve_path(call.using, "." + FILE_KINDS[flag or "fixed"])
    kind = FILE_KINDS[flag] if flag else (path and kind_of(path)) or "txt"

    title, key = _title_and_key(call["title"])
    table = replace(_table(session, call, models, level, kind), title=title)
    existing = existing_content(path, call.at_most_one("replace", "append")) if path else b""
    content = _content(call, table, kind, Output(existing, key=key, long=call["longtable"], plain=call["plain"]))
    if path:
        write_bytes(path, content)
        session.console.print(text_lines(table) if call["type"] else warning_notes(models, _numbers(models)))
        session.console.print(f"(output written to {call.using if call.using.endswith(path.name) else path.name})")
    else:
        session.console.print(["", *content.decode("utf-8-sig").splitlines()])
    session.r = Stored.of(names=" ".join(name for name, _ in named), nmodels=len(named))


def _table(session: Session, call: Call, models: list[Fit], level: float, kind: str) -> Table:
    groups = [by_equation(model) if call["unstack"] else [model] for model in models]
    fits = [fit for group in groups for fit in group]
    design = esttab_design.design(session, call, fits, " × " if kind in _PAGE_KINDS else " # ")
    if call["gaps"] is None and kind in ("csv", "tsv", "md"):
        design = replace(design, gaps=False)
    rows, indicators = _rows(call, fits, design)
    in_blocks = any(row.equation for row in rows)
    body = coefficient_lines(fits, rows, design)
    body += set_apart(indicators, ruled=in_blocks) if in_blocks or design.gaps else indicators
    body += set_apart(statistic_lines(fits, esttab_design.statistics(call), design.span))
    narrow = call["compress"]
    return Table(
        _header(call, groups, design),
        body,
        notes=[*esttab_design.notes(call, design, level), *warning_notes(models, _numbers(models))],
        ruled=not call["plain"] if call["lines"] is None else call["lines"],
        label_width=call["varwidth"] or ((16 if narrow else 20) if call["label"] else (10 if narrow else 12)),
        column_width=call["modelwidth"] or (9 if narrow else 12),
    )


def _rows(call: Call, fits: list[Fit], design: Design) -> tuple[list[Compared], list[Line]]:
    """The rows of coefficients, and the lines of Yes and No that indicate() puts in place of others."""
    lists = {name: call[name].arguments if call[name] else () for name in ("keep", "drop", "order")}
    hidden = ["base"] * (call["baselevels"] is False) + ["omitted", "empty"] * (call["omitted"] is False)
    constant = not call["eform"] if call["constant"] is None else call["constant"]
    strict = not any(call[name] and call[name]["relax"] for name in lists)
    choice = Choice(**lists, rename=call["rename"], hidden=hidden, constant=constant, strict=strict)
    lines = []
    for group in call["indicate"].arguments if call["indicate"] else ():
        label, _, patterns = group.rpartition("=")
        if not patterns.split():
            raise StataError(198, f'option indicate() needs coefficients, as in "{label.strip()} = *.year"')
        present = compare(fits, Choice(keep=patterns.split(), rename=choice.rename))
        yes, no = [*call["indicate"]["labels"], ""][:2]
        marks = [yes if any(row.cells[column] for row in present) else no for column in range(len(fits))]
        lines.append(title_line(marks, [design.span] * len(fits), (label or patterns).strip()))
        choice = replace(choice, drop=[*choice.drop, *patterns.split()])
    return compare(fits, choice), lines


def _header(call: Call, groups: list[list[Fit]], design: Design) -> list[Line]:
    models, spans = [group[0] for group in groups], [len(group) * design.span for group in groups]
    lines = [_group_line(call, spans)] if call["mgroups"] else []
    if not call["plain"] if call["numbers"] is None else call["numbers"]:
        lines.append(title_line(_numbers(models), spans, numeric=True))
    titles = _titles(call, models, design)
    stacked = len(models) == sum(map(len, groups))
    if any(titles) and (stacked or titles != [design.labels.of_variable(model.outcome) for model in models]):
        lines.append(title_line(titles, spans))
    fits = [fit for group in groups for fit in group]
    if not stacked:
        lines.append(title_line([design.labels.of_variable(fit.outcome) for fit in fits], [design.span] * len(fits)))
    columns = esttab_design.column_labels(call, design) * len(fits)
    return [*lines, title_line(columns, [1] * len(columns))] if columns else lines


def _titles(call: Call, models: list[Fit], design: Design) -> list[str]:
    given = call["mlabels"].arguments if call["mlabels"] else call["mtitles"]
    if call["nomtitles"] or given == ["none"] or (call["mlabels"] and call["mlabels"]["none"]):
        return []
    names = [model.results.macro(TITLE) or model.name for model in models]
    if given:
        return names if given is True else [*given, *names[len(given) :]][: len(models)]
    if call["depvars"] is False or (call["depvars"] is None and any(TITLE in model.results for model in models)):
        return names
    return [design.labels.of_variable(model.outcome) or model.name.strip(".") for model in models]


def _group_line(call: Call, spans: list[int]) -> Line:
    """In the pattern, a 1 starts a group of models."""
    labels, pattern = iter(call["mgroups"].arguments), call["mgroups"]["pattern"] or []
    cells: list[Cell] = []
    for place, span in enumerate(spans):
        if place == 0 or pattern[place : place + 1] == [1]:
            label = next(labels, "")
            cells.append(Cell(label, span=span, underlined=bool(label)))
        else:
            cells[-1] = replace(cells[-1], span=cells[-1].span + span)
    return Line([Cell(), *cells])


def _numbers(models: list[Fit]) -> list[str]:
    return [f"({number})" for number in range(1, len(models) + 1)]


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
        content = content.replace(old.encode(), new.encode())
    return content
