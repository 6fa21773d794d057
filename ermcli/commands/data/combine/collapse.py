"""collapse: a dataset of statistics by group."""

from ermcli.data.collapsing import ENDS, PERCENTILES, CollapseTarget, collapsed, source_variable
from ermcli.data.varlists import check_variable_name
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Choice, Context, Flag, Kind, Option, Trait, Varlist, command, parse_varlist
from ermcli.syntax.nodes import VarlistNode
from ermcli.syntax.parser import branches, parse, tokens

_STANDARD_ERRORS = ("semean", "sebinomial", "sepoisson")
_STATISTIC = Choice(
    *("mean", "median", "sd", "SEMean", "SEBinomial", "SEPoisson", "sum", "rawsum", "count", "percent"),
    *("max", "min", "iqr", *ENDS),
)
_NOT_WITH = {"pweight": ("sd", *_STANDARD_ERRORS), "iweight": _STANDARD_ERRORS, "aweight": _STANDARD_ERRORS[1:]}


_Parsed = tuple[tuple[str, str, tuple[VarlistNode, ...]], ...]


class _Targets(Kind):
    usage = "[(statistic)] varlist | newvar=varname ..."
    many_words = True

    def parse(self, text: str) -> _Parsed:
        """(statistic, new name or "", sources) for each variable, range of variables and assignment."""
        targets, statistic = [], "mean"
        for part in branches(parse("data", "collapse_list", text)):
            first, *others = tokens(part)
            if part.data == "statistic":
                statistic = first if first in PERCENTILES else _STATISTIC.parse(first)
            elif part.data == "renamed":
                check_variable_name(first)
                targets.append((statistic, first, parse_varlist(others[0])))
            else:
                targets.append((statistic, "", parse_varlist(first)))
        if not targets:
            raise StataError(100, "varlist required")
        return tuple(targets)

    def bind(self, parsed: _Parsed, context: Context) -> list[CollapseTarget]:
        targets = []
        for statistic, name, terms in parsed:
            sources = Varlist(max=1 if name else None, time_series=True).bind(terms, context)
            targets += [CollapseTarget(name or source.replace(".", "_"), statistic, source) for source in sources]
        return targets


@command(
    "collapse",
    "Replace the data by statistics of groups",
    _Targets(),
    if_in=True,
    weights="aweight fweight pweight iweight",
    options=[
        Option("by", Varlist(), default=(), help="the variables that define the groups"),
        Flag("cw", help="use only the rows in which no variable is missing"),
        Flag("fast", help="do not keep a copy of the data; none is ever needed"),
    ],
    traits=Trait.CHANGES_DATA,
)
def collapse(session: Session, call: Call) -> None:
    targets, by = call.arguments, list(dict.fromkeys(call["by"]))
    weight_kind = call.weight.type if call.weight else ""
    _check(targets, by, weight_kind)
    sources = {target.source: source_variable(session.data, target.source) for target in targets}
    rows, weights = session.rows(call), None
    if call.weight:
        weights, rows = session.weights(call.weight, rows)
    for source in sources.values() if call["cw"] else ():
        rows &= ~source.missing()
    if not rows.any():
        raise StataError(2000, "no observations")
    session.data = collapsed(session.data, targets, sources, by, rows, weights, weight_kind)


def _check(targets: list[CollapseTarget], by: list[str], weight_kind: str) -> None:
    seen: dict[str, CollapseTarget] = {}
    for target in targets:
        if target.name in by:
            raise StataError(198, f"{target.name} may not be both target and by()")
        if (earlier := seen.setdefault(target.name, target)) is not target:
            both = " and ".join(f"({one.statistic}) {one.source}" for one in (earlier, target))
            raise StataError(198, f"name conflict: {both} would both be {target.name}; write newvar={target.source}")
        if target.statistic in _NOT_WITH.get(weight_kind, ()):
            raise StataError(135, f"{target.statistic} not allowed with {weight_kind}s")
