"""Branches, loops, and ways to leave them."""

from collections.abc import Iterable

from ermcli.errors import StataError
from ermcli.interpreter.flow import Exit, LeaveLoop, NextPass
from ermcli.interpreter.macros import macro_text
from ermcli.interpreter.scripts import run_block, run_branch
from ermcli.interpreter.session import Session
from ermcli.syntax import (
    Assignment,
    Call,
    Choice,
    Exp,
    Expression,
    Flag,
    Integer,
    Kind,
    NewVarlist,
    Optional,
    ParseTree,
    Rule,
    Terms,
    Text,
    Trait,
    Wrapping,
    command,
)
from ermcli.syntax.blocks import Block
from ermcli.syntax.expressions import split_conditional
from ermcli.syntax.macro_words import list_words
from ermcli.syntax.numbers import Progression, parse_numlist, parse_progressions
from ermcli.syntax.options import CapitalOption

# The commonest of Stata's standard messages, for `error #`.
_MESSAGES = {
    7: "something found where something else expected",
    9: "assertion is false",
    100: "something required",
    101: "something not allowed",
    102: "too few variables specified",
    103: "too many variables specified",
    109: "type mismatch",
    110: "already defined",
    111: "variable not found",
    198: "invalid syntax",
    199: "unrecognized command",
    301: "last estimates not found",
    430: "convergence not achieved",
    459: "something that should be true of your data is not",
    503: "conformability error",
    601: "file not found",
    602: "file already exists",
    2000: "no observations",
    2001: "insufficient observations",
}
_LIST_SOURCES = Choice("LOCal", "GLObal", "VARlist", "NEWlist", "NUMlist")
_RETURN_CODE = Integer(0, 99_999, expression=True)


class ConditionAndCommand(Wrapping):
    usage = "exp [command]"

    def parse(self, text: str) -> tuple[Expression, str]:
        return split_conditional(text)

    def wrapped(self, parsed: tuple[Expression, str]) -> str:
        return parsed[1]


class Alternative(Wrapping):
    usage = "[command]"

    def parse(self, text: str) -> str:
        return text.strip()


class LoopRange(Kind):
    usage = "range"

    def parse(self, text: str) -> Progression:
        try:
            (progression,) = parse_progressions(text, descending=False)
        except (StataError, ValueError):
            raise StataError(198, f"invalid syntax: '{text}' is not a range like 1/5 or 0(2)10") from None
        return progression


def _list_loop(tree: ParseTree, text: str) -> tuple[str, str, str]:
    """The loop's macro, where its list comes from, and the list."""
    name, keyword, *others = map(str, tree.children)
    source = "in" if keyword == "in" else _LIST_SOURCES.parse(others.pop(0))
    items = "".join(others).strip()
    if source in ("local", "global") and len(items.split()) > 1:
        raise StataError(198, f"invalid syntax: of {source} takes the name of one macro, not '{items}'")
    return name, source, items


@command(
    "if",
    "Run a command or block if an expression is true",
    ConditionAndCommand(),
    raw=True,
    block=True,
    atomic=False,
    traits=Trait.BRANCHES,
)
def if_(session: Session, call: Call) -> None:
    condition, line = call.arguments
    holds = session.number(condition) != 0
    _branch(session, line, call.body, holds)
    session.frame.last_condition = holds


@command(
    "else",
    "Run a command or block if the last if did not",
    Alternative(),
    raw=True,
    block=True,
    atomic=False,
    traits=Trait.BRANCHES,
)
def else_(session: Session, call: Call) -> None:
    frame = session.frame
    if frame.last_condition is None:
        raise StataError(198, "else without a preceding if")
    already_taken = frame.last_condition
    _branch(session, call.arguments, call.body, not already_taken)
    if already_taken:
        frame.last_condition = True


def _branch(session: Session, line: str, body: Block | None, taken: bool) -> None:
    if line and taken:
        session.run(line, body)
    elif body is not None:
        run_branch(session, body, taken)
    elif not line:
        raise StataError(198, "invalid syntax: { or a command is required after the condition")


@command("while", "Repeat a block while an expression is true", Exp(), raw=True, block=True, atomic=False)
def while_(session: Session, call: Call) -> None:
    body = _loop_body(call)
    session.frame.repeats = session.number(call.arguments) != 0 and _one_pass(session, body)


@command(
    "FORValues",
    "Repeat a block over a range of numbers",
    Assignment(Text(asis=True), LoopRange()),
    raw=True,
    block=True,
    atomic=False,
    traits=Trait.LOOPS_OVER_MACRO,
)
def forvalues(session: Session, call: Call) -> None:
    name, progression = call.arguments
    _loop(session, name, map(macro_text, progression.numbers()), _loop_body(call))


@command(
    "foreach",
    "Repeat a block over a list",
    Rule("macros", "loop_over_list", _list_loop, "name {in | of local|global|varlist|newlist|numlist} list"),
    raw=True,
    block=True,
    atomic=False,
    traits=Trait.LOOPS_OVER_MACRO,
)
def foreach(session: Session, call: Call) -> None:
    name, source, text = call.arguments
    _loop(session, name, _items(session, source, text), _loop_body(call))


def _items(session: Session, source: str, text: str) -> list[str]:
    match source:
        case "local" | "global":
            return list_words(session.macro_named(source, text))
        case "varlist":
            return session.expand_varlist(Terms().parse(text), time_series=True)
        case "newlist":
            return [variable.name for variable in NewVarlist().bind(NewVarlist().parse(text), session)]
        case "numlist":
            if not text:
                raise StataError(122, "numlist required")
            return [macro_text(number) for number in parse_numlist(text)]
    return list_words(text)


def _loop_body(call: Call) -> Block:
    if call.body is None:
        raise StataError(198, f"invalid syntax: the line of {call.command.name} ends with {{, and its commands follow")
    return call.body


def _loop(session: Session, name: str, values: Iterable[str], body: Block) -> None:
    for value in values:
        session.macros.set_local(name, value)
        if not _one_pass(session, body):
            break
    session.macros.set_local(name, "")


def _one_pass(session: Session, body: Block) -> bool:
    """Run a loop's body, and say whether the loop goes on."""
    try:
        run_block(session, body)
    except NextPass:
        pass
    except LeaveLoop:
        return False
    return True


@command("continue", "Go to a loop's next pass, or leave it", options=[Flag("BReak")])
def continue_(session: Session, call: Call) -> None:
    raise LeaveLoop if call["break"] else NextPass


@command(
    "Exit",
    "Leave a program, a do-file or ermcli",
    Optional(_RETURN_CODE, 0),
    options=[Flag("clear"), CapitalOption("STATA", aliases=["stata"])],
)
def exit_(session: Session, call: Call) -> None:
    if call.arguments:
        raise StataError(call.arguments, "")
    raise Exit(everything=call["stata"], discards_data=call["clear"])


@command("ERRor", "Fail with a return code", _RETURN_CODE)
def error(session: Session, call: Call) -> None:
    if call.arguments:
        raise StataError(call.arguments, _MESSAGES.get(call.arguments, ""))


class Delimiter(Kind):
    """What follows the # of a directive, as the reader of lines has rewritten it."""

    usage = "; | cr"

    def parse(self, text: str) -> str:
        if text not in ("delimit ;", "delimit cr"):
            raise StataError(198, "the only directives that start with # are #delimit ; and #delimit cr")
        return text.split()[1]


@command("delimit", "#delimit: end commands with ; or with the line (cr)", Delimiter(), raw=True)
def delimit(session: Session, call: Call) -> None:
    """The reader of lines has already obeyed it."""
    session.console.print(f"delimiter now {call.arguments}")
