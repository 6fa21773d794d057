"""table: frequencies and statistics in the cells of any number of variables, in today's syntax and the older one."""

from collections.abc import Sequence
from itertools import combinations

from ermcli.commands.framework.reports import UnsupportedForm, skippable
from ermcli.commands.framework.selection import Selection, title_of
from ermcli.commands.output.describing.cells import RESULT, VAR, CellStatistic, TableCells
from ermcli.commands.output.describing.shared import (
    LEVEL_COUNTS,
    SAMPLE_COUNTS,
    SUMMARIES,
    TABLE_OPTIONS,
    forget_table,
    publish,
    typed_styles,
)
from ermcli.data.terms import terms_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.summary_tables import older_table_lines
from ermcli.syntax import (
    Call,
    Choice,
    Either,
    Flag,
    Format,
    Inert,
    Kind,
    Option,
    Optional,
    Parenthesized,
    Syntax,
    Terms,
    Trait,
    Varlist,
    Varname,
    Words,
    command,
    parse_varlist,
)
from ermcli.syntax import Sequence as InTurn
from ermcli.syntax.outline import pieces

_TITLES = {**{name: title for name, (_, title) in SUMMARIES.items()}, **LEVEL_COUNTS, **SAMPLE_COUNTS}
_STATISTIC = Syntax(
    InTurn(
        Choice(*(name for name in _TITLES if name != "frequency"), "FREQuency", "PERCent", "PROPortion"),
        Optional(Terms(), ()),
    ),
    options=[Option("across", Varlist()), Flag("total")],
)
_OLDER_NAMES = {"n": "count", "sum": "total", "rawsum": "rawtotal", "m": "mean", "med": "median", "sem": "semean"}
_OLDER_TITLES = {"count": "N", "total": "sum", "rawtotal": "rawsum", "median": "med", "semean": "sem"}
_OLDER_OPTIONS = [
    Option("Contents", Words()),
    Option("by", Varlist()),
    Option("Format", Format()),
    *(Flag("row"), Flag("COLumn"), Flag("SColumn"), Flag("cw")),
    *map(Inert, ("CENter", "Left", "CONcise", "CELLWidth", "CSEPwidth", "SCSEPwidth", "STUBWidth")),
]


class _Sides(Kind):
    """The rows, the columns and the separate tables: each one name, or any number in parentheses."""

    usage = "[rows [columns [tables]]]"
    many_words = True

    def parse(self, text: str) -> list[tuple[str, ...]]:
        side = Either(Parenthesized(Words()), Words())
        sides = [side.parse(piece)[1] for piece in pieces(text) if piece.strip()]
        if "(" not in text and len(sides) > 2:
            return [tuple(name for (name,) in sides[:-1]), sides[-1]]
        return sides


@skippable(forget_table)
@command(
    "table",
    "A table of frequencies or statistics",
    _Sides(),
    if_in=True,
    weights="fweight aweight pweight iweight",
    prefixes="by",
    options=[
        Option("STATistic", _STATISTIC, repeat=True),
        *(Option("TOTals", Words(), bare=True), Flag("NOTOTals"), Flag("Missing"), Flag("ZEROcounts")),
        TABLE_OPTIONS,
        _OLDER_OPTIONS,
    ],
    traits=Trait.READS_FILES | Trait.WRITES_FILES | Trait.CHANGES_SESSION,
)
def table(session: Session, call: Call) -> None:
    is_older = any(call.given(option.name) for option in _OLDER_OPTIONS)
    if call["replace"] and (is_older or not (call["statistic"] or call["name"])):
        raise StataError(199, "table, replace is not supported: use collapse or contract to make data of a table")
    sides: list[list[str]] = [*(_expanded(session, side) for side in call.arguments), [], []]
    rows, columns, *tables = sides
    if is_older:
        rows, columns = (
            [*(call["by"] or []), *rows[:1]],
            [*(name for side in tables for name in side), *columns, *rows[1:]],
        )
    else:
        rows = [*(name for side in tables for name in side), *rows]
    names = [name for name in (*rows, *columns) if name not in (RESULT, VAR)]
    if len({*rows, *columns}) < len(rows) + len(columns):
        raise StataError(198, "a variable may stand only once in a table's rows and columns")
    asked = _contents(session, call) if is_older else _statistics(session, call)
    _check_among(names, "across", [name for one in asked for name in one.across or ()])
    selection = Selection.of(session, call).complete([] if call["missing"] and not is_older else names)
    selection = selection.complete([one.variable for one in asked if one.variable and call["cw"]]).require_rows()

    cells = TableCells(selection, {name: selection.levels(name) for name in names}, call["zerocounts"])
    for margin in _older_margins(call, names, rows, columns) if is_older else _margins(session, call, names):
        for one in asked:
            cells.add(one, margin)
    if not cells.figures:
        raise UnsupportedForm("a table whose cells are all empty")
    described = cells.laid_out(rows, columns)
    if is_older and len(names) == 1:
        lines = older_table_lines(title_of(session.data[names[0]]), described.formatted(typed_styles(call)))
        publish(session, call, described, lines)
    else:
        publish(session, call, described)


def _expanded(session: Session, words: Sequence[str]) -> list[str]:
    names = []
    for word in words:
        if word in ("command", "colname", "coleq", "rowname", "statcmd", "across") and word not in session.data:
            raise UnsupportedForm(f"the dimension {word}")
        if word in (RESULT, VAR) and word in session.data:
            raise UnsupportedForm(f"a variable named {word}")
        names += [word] if word in (RESULT, VAR) else session.expand_varlist(parse_varlist(word.removeprefix("i.")))
    return names


def _statistics(session: Session, call: Call) -> list[CellStatistic]:
    asked = []
    for clause in call["statistic"]:
        statistic, varlist = clause.arguments
        terms = terms_of(varlist, session.expand_varlist)
        if any(len(term) > 1 or term[0].levels or (term[0].is_factor and statistic in SUMMARIES) for term in terms):
            raise UnsupportedForm(f"{statistic} of an interaction or of a factor's levels")
        if not terms and statistic not in SAMPLE_COUNTS:
            raise StataError(100, f"varlist required: statistic({statistic}) needs variables")
        for name in [term[0].source for term in terms] or [""]:
            asked.append(CellStatistic(statistic, name, _usual_format(statistic), _TITLES[statistic], clause["across"]))
    size = "sumw" if call.weight and call.weight.type != "fweight" else "frequency"
    return asked or [CellStatistic(size, "", _usual_format(size), _TITLES[size])]


def _usual_format(statistic: str) -> str:
    endings = {"frequency": "%21.0fc", "count": "%21.0fc", "percent": "%9.2f", "proportion": "%9.4f", "sumw": "%12.0gc"}
    return next((format for ending, format in endings.items() if statistic.endswith(ending)), "%9.0g")


def _contents(session: Session, call: Call) -> list[CellStatistic]:
    """contents(freq mean x sd x). Each is a result of its own, whose title names its variable."""
    asked, words = [], iter(call["contents"] or ["freq"])
    for word in words:
        statistic = _OLDER_NAMES.get(word.lower(), word.lower())
        if statistic in ("f", "fr", "fre", "freq", "frequency"):
            size = "sumw" if call.weight and call.weight.type != "aweight" else "frequency"
            asked.append(CellStatistic(size, "", call["format"] or "%12.0gc", "Freq."))
            continue
        if statistic not in SUMMARIES:
            raise UnsupportedForm(f"{word} in contents()")
        name = Varname().bind(Varname().parse(next(words, "")), session)
        usual = session.data[name].format if statistic in ("mean", "median", "min", "max") else _usual_format(statistic)
        title = f"{_OLDER_TITLES.get(statistic, statistic)}({name})"
        asked.append(CellStatistic(statistic, name, call["format"] or usual, title, names_variable=True))
    return asked


def _margins(session: Session, call: Call, names: list[str]) -> list[set[str]]:
    """The sets of variables by which cells are formed: all of them, and fewer for each kind of total."""
    if call["nototals"]:
        return [set(names)]
    if isinstance(call["totals"], list):
        typed = [[] if term == "_cons" else _expanded(session, term.split("#")) for term in call["totals"]]
        _check_among(names, "totals", [name for term in typed for name in term])
        return [set(names), *map(set, typed)]
    return [set(kept) for size in range(len(names) + 1) for kept in combinations(names, size)]


def _check_among(names: list[str], option: str, typed: list[str]) -> None:
    if strangers := [name for name in typed if name not in names]:
        raise StataError(198, f"{option}(): {strangers[0]} is not among the table's rows and columns")


def _older_margins(call: Call, names: list[str], rows: list[str], columns: list[str]) -> list[set[str]]:
    sides = {"row": rows[-1:], "column": columns[-1:], "scolumn": columns[:-1]}
    totalled = [name for option, side in sides.items() if call[option] for name in side]
    return [set(names) - set(over) for size in range(len(totalled) + 1) for over in combinations(totalled, size)]
