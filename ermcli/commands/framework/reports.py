"""Commands that only report. No later number rests on one, so a form that ermcli lacks is skipped with a note."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import wraps
from typing import NamedTuple

from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.syntax import Call, Clause, Command, Context, Inert, Spelling
from ermcli.syntax.blocks import Block
from ermcli.syntax.outline import TypedOption, outline
from ermcli.syntax.restrictions import NOT_COMBINABLE

OWN_LAYOUT = "the table has its own layout"  # why an option has no effect
_GENERATE = Spelling("Generate")
_FORM_NOT_ALLOWED = 101  # the code for an operator, a weight or a qualifier that a command does not take


class UnsupportedForm(StataError):
    """Raised by a report's handler, before it prints, for something that Stata does and ermcli does not."""

    def __init__(self, what: str) -> None:
        super().__init__(198, f"{what} is not supported")


class _Unread(NamedTuple):
    """In place of the arguments of a line that the declaration does not cover."""

    reason: str


@dataclass(frozen=True, eq=False)
class ReportCommand(Command):
    def parse(self, text: str) -> tuple[Clause, str]:
        try:
            return super().parse(text)
        except StataError as error:
            if error.code == NOT_COMBINABLE:
                raise
            return self._unread(text, error), ""

    def bind(self, clause: Clause, context: Context, line: str, inner: str = "", body: Block | None = None) -> Call:
        if not isinstance(clause.arguments, _Unread):
            try:
                return super().bind(clause, context, line, inner, body)
            except StataError as error:
                if error.code != _FORM_NOT_ALLOWED:
                    raise
                clause = self._unread(clause.text, error)
        return Call(self.syntax, clause.text, clause.arguments, {}, command=self, line=line)

    def _unread(self, text: str, error: StataError) -> Clause:
        words = [option.word for option in typed_options(text)]
        for word in words:
            # Beside name(), replace is about a collection.
            if _GENERATE.matches(word) or (word == "replace" and "name" not in words):
                raise StataError(error.code, f"{error.message}; with {word}, {self.name} cannot be skipped")
        return Clause(self.syntax, text, _Unread(error.message), {})


def skippable(on_skip: Callable[[Session, Call], None] | None = None) -> Callable[[Command], Command]:
    """Goes above @command. `on_skip` does what else a skipped run calls for, such as naming an unwritten file."""

    def declare(declared: Command) -> Command:
        @wraps(declared.handler)
        def handler(session: Session, call: Call) -> None:
            if isinstance(call.arguments, _Unread):
                reason = call.arguments.reason
            else:
                try:
                    return declared.handler(session, call)
                except UnsupportedForm as error:
                    reason = error.message
            session.r = Stored(skipped=f"this form of {declared.name}")
            if on_skip:
                on_skip(session, call)
            return session.console.note(f"({declared.name} skipped: {reason})")

        parts = {field.name: getattr(declared, field.name) for field in fields(Command)}
        return ReportCommand(**{**parts, "handler": handler})

    return declare


def note_inert(session: Session, clause: Clause, *others: str, because: str = "") -> None:
    """Name the clause's options that are Inert or undeclared, and any `others` that have no effect."""
    inert = [name for name in clause.options if isinstance(clause.syntax.option_by_name.get(name), Inert)]
    note_no_effect(session, [*inert, *(typed.text for typed in clause.other_options), *others], because)


def note_no_effect(session: Session, options: Sequence[str], because: str = "") -> None:
    if options:
        subject = f"{because}, so these" if because else "these options"
        session.console.note(f"(note: {subject} have no effect: {' '.join(dict.fromkeys(options))})")


def skipped_form(clause: Clause) -> str | None:
    """Why a report will be skipped, if parsing has shown that it will."""
    return clause.arguments.reason if isinstance(clause.arguments, _Unread) else None


def typed_options(text: str) -> list[TypedOption]:
    """The options of a line that may not be well formed."""
    with suppress(StataError):
        return outline(text).options
    return []
