"""Tables as LaTeX, for the booktabs package."""

import re
import unicodedata
from dataclasses import replace
from itertools import groupby
from textwrap import wrap

from ermcli.render.tables.markup import CAPITAL_GREEK, GREEK, pieces_of
from ermcli.render.tables.plain import appended
from ermcli.render.tables.table import WARNING, Output, Table, TableCell, TableLine

_SYMBOLS = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
    "]": "{]}",
    '"': "''",
    "²": "$^{2}$",
    "³": "$^{3}$",
    "×": r"$\times$",
    "−": "$-$",
    "±": r"$\pm$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≠": r"$\neq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    **{chr(ord("α") + place): f"$\\{name}$" if name != "o" else "o" for place, name in enumerate(GREEK.split())},
    **{
        unicodedata.lookup(f"GREEK CAPITAL LETTER {name.replace('Lambda', 'Lamda').upper()}"): f"$\\{name}$"
        for name in CAPITAL_GREEK.split()
    },
}
_PREAMBLE = [r"\documentclass{article}", r"\usepackage[margin=2cm]{geometry}", r"\usepackage{booktabs,longtable}"]
_ROWS_ON_A_PAGE = 36
_END = r"\end{document}"


def write_latex(table: Table, output: Output) -> bytes:
    # A float cannot break, and would run off the page with its notes. Only our own preamble is sure to have longtable.
    output = replace(output, long=output.long or (output.part == "document" and len(table.body) > _ROWS_ON_A_PAGE))
    opening, closing = ([], _notes(table)) if output.part == "rows" else _environment(table, output)
    if "postfoot" in output.frame:  # it takes the place of the notes, but never of a warning
        warnings = [note for note in table.notes if note.startswith(WARNING)]
        closing = [*_notes(replace(table, notes=warnings)), *output.frame["postfoot"]]
    lines = [*output.frame.get("prehead", opening), *_rows(table, output), *closing]
    if output.part == "document" and not output.existing:
        lines = [*_PREAMBLE, r"\begin{document}", *lines, _END]
    return appended(output, lines, _END)


def escaped(text: str) -> str:
    text = "".join(_SYMBOLS.get(letter, letter) for letter in unicodedata.normalize("NFC", text))
    text = re.sub(r"-(?=-)", "-{}", text)
    return "{}" + text if text.lstrip().startswith("*") else text  # after \\, a star would be read as \\*


def _set(text: str, table: Table) -> str:
    """The text, with its mathematics and formatting obeyed if it was typed in the table's options."""
    if text not in table.typed:
        return escaped(text)
    runs = groupby(pieces_of(text), key=lambda piece: piece[1])
    return "".join((str if is_obeyed else escaped)("".join(piece for piece, _ in run)) for is_obeyed, run in runs)


def _environment(table: Table, output: Output) -> tuple[list[str], list[str]]:
    """The lines before the rows, and those after them."""
    columns = "l" + "c" * (table.columns - 1)
    caption = rf"\caption{{{_set(table.title, table)}}}" if table.title else ""
    caption += rf"\label{{{output.key}}}" if output.key else ""
    top, bottom = ([r"\toprule"], [r"\bottomrule"]) if table.ruled else ([], [])
    # Stars hang outside their number, so that the digits line up; the columns stand wide enough apart for them.
    spacing = [r"\setlength{\tabcolsep}{9pt}"]
    if output.long:
        # No \endhead: until a second run of LaTeX, a repeated head would stand over the wrong columns.
        top = [caption + r" \\", *top] if caption else top
        opening = ["{", *spacing, rf"\begin{{longtable}}{{{columns}}}", *top]
        return opening, [*bottom, *_notes(table), r"\end{longtable}", "}"]
    opening = [*spacing, rf"\begin{{tabular}}{{{columns}}}", *top]
    closing = [*bottom, *_notes(table), r"\end{tabular}"]
    if caption:
        return [r"\begin{table}[htbp]", r"\centering", caption, r"\smallskip", *opening], [*closing, r"\end{table}"]
    return ["{", *opening], [*closing, "}"]


def _rows(table: Table, output: Output) -> list[str]:
    rows: list[str] = []
    lines, long = table.lines(), output.long
    seams = {len(table.header): "posthead", len(lines) - table.foot: "prefoot"}
    for position, line in enumerate(lines):
        usual = [r"\midrule"] if line.rule_above and position else [r"\addlinespace"] if line.gap_above else []
        rows += output.frame.get(seams.get(position, ""), usual)
        ending = r" \\*" if long and line.keeps_next else r" \\"
        rows.append(" & ".join(_cell(cell, first, table) for first, cell in line.placed()) + ending)
        rows += _underlines(line)
    return [*rows, *output.frame.get(seams.get(len(lines), ""), [])]


def _underlines(line: TableLine) -> list[str]:
    rules = [rf"\cmidrule(lr){{{first + 1}-{first + cell.span}}}" for first, cell in line.placed() if cell.underlined]
    return [" ".join(rules)] if rules else []


def _cell(cell: TableCell, first: int, table: Table) -> str:
    text = _set(cell.page_text, table)
    if cell.numeric:
        text = re.sub(r"(?<!e)-\d*\.?\d+", r"$\g<0>$", text)
    if cell.stars:
        text += rf"\rlap{{\textsuperscript{{{escaped(cell.stars).removeprefix('{}')}}}}}"
    text = r"\quad " * cell.indent + (rf"\textit{{{text}}}" if cell.heading else text)
    return rf"\multicolumn{{{cell.span}}}{{{'c' if first else 'l'}}}{{{text}}}" if cell.span > 1 else text


def _notes(table: Table) -> list[str]:
    """Broken into lines no wider than the table, since a longer one would stretch its last column."""
    letters = max(sum(width + 3 for width in table.widths()), 45)
    lines: list[str] = []
    for note in table.notes:
        if _set(note, table) == escaped(note):
            lines += map(escaped, wrap(note, letters, break_long_words=False))
        else:  # a formula must not be cut, so LaTeX breaks the lines
            lines.append(rf"\parbox[t]{{{0.42 * letters:.0f}em}}{{\raggedright {_set(note, table)}}}")
    return [rf"\multicolumn{{{table.columns}}}{{l}}{{\footnotesize {line}}} \\" for line in lines]
