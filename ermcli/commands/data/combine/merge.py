"""merge: adding the variables of another dataset to the rows with the same key."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array
from ermcli.commands.data.combine import using as using_data
from ermcli.data.dataset import Variable
from ermcli.data.groups import in_order
from ermcli.data.matching import KeyMatches, MatchResult, check_unique, joined, results_of
from ermcli.data.varlists import check_new_name
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.listing.restructuring import merge_lines
from ermcli.syntax import (
    Call,
    Choice,
    Context,
    Exclusive,
    Filename,
    Flag,
    Kind,
    Name,
    Option,
    Repeated,
    Terms,
    Text,
    Trait,
    Varlist,
    command,
)
from ermcli.syntax.nodes import VarlistNode
from ermcli.syntax.parser import parse, tokens

_LABELS = {
    1: "Master only (1)",
    2: "Using only (2)",
    3: "Matched (3)",
    4: "Missing updated (4)",
    5: "Nonmissing conflict (5)",
}
_RESULT_WORDS = {
    **dict.fromkeys(("1", "MASters"), MatchResult.MASTER),
    **dict.fromkeys(("2", "USings"), MatchResult.USING),
    **dict.fromkeys(("3", "MATches", "matched"), MatchResult.MATCH),
    **dict.fromkeys(("4", "MATCH_UPdates"), MatchResult.MATCH_UPDATE),
    **dict.fromkeys(("5", "MATCH_CONflicts"), MatchResult.MATCH_CONFLICT),
}
# The syntax that merge had up to Stata 10: no 1:1 or m:1, and options of its own.
_OLD_NOTICE = "(you are using old merge syntax; see help merge for the new syntax)"
_OLD_OPTIONS = [
    Option("_merge", Name(), default="_merge", help="old syntax: as generate()"),
    Flag("NOKeep", help="old syntax: leave out the rows found only in the using data"),
    Flag("UNIQue", help="old syntax: the key must be unique in both datasets"),
    Flag("UNIQMaster", help="old syntax: the key must be unique in the master data"),
    Flag("UNIQUSing", help="old syntax: the key must be unique in the using data"),
    Flag("sort", help="old syntax: implies unique, unless uniqmaster or uniqusing is given"),
    Flag("NOSUMmary", help="old syntax: has no effect with one using file"),
]
_NEW_ONLY = ("keepusing", "generate", "nogenerate", "assert", "noreport", "sorted", "force")


class Key(NamedTuple):
    kind: str  # such as "m:1"; empty in the old syntax
    names: list[str]  # none: match by position


class _KeyKind(Kind):
    usage = "1:1|m:1|1:m|m:m varlist|_n"
    many_words = True

    def parse(self, text: str) -> tuple[str, tuple[VarlistNode, ...]]:
        tree = parse("data", "merge_key", text)
        relation, rest = "".join(tokens(tree, "RELATION")), "".join(tokens(tree, "REST"))
        if not relation:
            return "", Terms().parse(rest) if rest else ()
        kind = relation.replace(" ", "").replace("n", "m")
        if kind not in ("1:1", "m:1", "1:m", "m:m"):
            raise StataError(198, "merge needs 1:1, m:1, 1:m or m:m, and then the key variables")
        if rest == "_n" and kind != "1:1":
            raise StataError(198, "_n may be the key of merge 1:1 only")
        return kind, () if rest == "_n" else Terms().parse(rest)

    def bind(self, parsed: tuple[str, tuple[VarlistNode, ...]], context: Context) -> Key:
        kind, terms = parsed
        names = Varlist().bind(terms, context) if terms else []
        return Key(kind, list(dict.fromkeys(names)))


class _ResultKind(Choice):
    def __init__(self) -> None:
        super().__init__(*_RESULT_WORDS)
        self.usage = "master|using|match|match_update|match_conflict"

    def bind(self, parsed: str, context: Context) -> MatchResult:
        return next(result for word, result in _RESULT_WORDS.items() if word.lower() == parsed)


_RESULTS = Repeated(_ResultKind())
_KEPT = Text(asis=True)  # results, or in the old syntax variables
_KEPT.usage = _RESULTS.usage


class _MergePlan(NamedTuple):
    unique: tuple[bool, bool]  # whether the key must be, in the master data and in the using data
    marker: str | None
    variables: tuple[VarlistNode, ...] | None
    results: list[MatchResult]  # those to keep; none for all


def _plan(session: Session, call: Call) -> _MergePlan:
    kind, kept = call.arguments.kind, call["keep"]
    _check_syntax(call, is_old=not kind)
    if not kind:
        results = list(set(MatchResult) - {MatchResult.USING}) if call["nokeep"] else []
        return _MergePlan(_old_uniqueness(call), call["_merge"], None if kept is None else Terms().parse(kept), results)
    marker = None if call.which("generate", "nogenerate") == "nogenerate" else call["generate"]
    results = [] if kept is None else _RESULTS.bind(_RESULTS.parse(kept), session)
    return _MergePlan((kind[0] == "1", kind[2] == "1"), marker, call["keepusing"], results)


def _check_syntax(call: Call, is_old: bool) -> None:
    for name in filter(call.given, _NEW_ONLY if is_old else (option.name for option in _OLD_OPTIONS)):
        cause = "needs" if is_old else "belongs to the old syntax, without"
        raise StataError(198, f"option {name} {cause} 1:1, m:1, 1:m or m:m before the key variables")


def _old_uniqueness(call: Call) -> tuple[bool, bool]:
    """Whether the key must be unique in the master data, and in the using data."""
    both = call["unique"] or (call["sort"] and not (call["uniqmaster"] or call["uniqusing"]))
    return both or call["uniqmaster"], both or call["uniqusing"]


@command(
    "MERge",
    "Add the variables of another dataset, matching rows by key",
    _KeyKind(),
    using=Filename(),
    options=[
        Option("KEEPUSing", Terms(), help="the variables to take from the using data"),
        Option("GENerate", Name(), default="_merge", help="the variable that says how each row matched"),
        Flag("NOGENerate", help="do not make that variable"),
        Option("keep", _KEPT, help="the results to keep"),
        Option("assert", _RESULTS, help="the only results allowed"),
        Flag("NOREPort", help="do not show the table of results"),
        Flag("sorted", help="the data are sorted already; they need not be"),
        *(using_data.UPDATE_OPTIONS, using_data.NO_LABEL, using_data.NO_NOTES, using_data.FORCE, _OLD_OPTIONS),
        Exclusive("generate", "nogenerate"),
    ],
    traits=Trait.CHANGES_DATA | Trait.READS_FILES,
)
def merge(session: Session, call: Call) -> None:
    key, master, plan = call.arguments, session.data, _plan(session, call)
    if not key.kind:
        session.console.print(_OLD_NOTICE)
    using, marker = using_data.read_using(session, call.using, key.names, plan.variables), plan.marker
    if marker:
        check_new_name(marker, master, using)
    using = using_data.reconciled(session, master, using, key.names, call["force"] if key.kind else None)
    matching = KeyMatches.on(master, using, key.names)
    if plan.unique[0]:
        check_unique(master, key.names, matching.master, 459, "observations in the master data")
    if plan.unique[1]:
        check_unique(using, key.names, matching.using, 459, "observations in the using data")
    pairs = matching.in_turn()
    results = results_of(master, using, pairs, call["update"])
    if call["assert"]:
        _check_results(results, call["assert"])
    if plan.results:
        kept = np.isin(results, plan.results)
        pairs, results = pairs.take(kept), results[kept]
    data = joined(master, using, pairs, call["update"], call["replace"])
    data = using_data.with_descriptions(session, call, data, master, using)
    if marker and not key.kind:
        data = data.with_variables(Variable(marker, "byte", results, "%8.0g"))
    elif marker:
        variable = Variable(marker, "byte", results, "", "Matching result from merge")
        data = using_data.with_marker(data, variable, "_merge", _LABELS)
    is_sorted = in_order([data[name].values for name in key.names])
    session.data = replace(data, sorted_by=tuple(key.names) if is_sorted else ())
    if key.kind and not call["noreport"]:
        session.console.print(merge_lines(np.bincount(results, minlength=6).tolist(), marker, call["update"]))


def _check_results(results: Array, allowed: list[MatchResult]) -> None:
    counts = np.bincount(results, minlength=6)
    if found := [
        f"{_LABELS[result]}: {counts[result]:,}" for result in MatchResult if counts[result] and result not in allowed
    ]:
        words = {MatchResult.MASTER: "from master", MatchResult.USING: "from using"}
        wanted = " or ".join(dict.fromkeys(words.get(result, "matched") for result in sorted(allowed)))
        raise StataError(9, f"after merge, not all observations {wanted}\n({'; '.join(found)}; nothing was merged)")
