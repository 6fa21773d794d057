"""asdoc, which here runs the command after it and writes no document."""

from contextlib import suppress

from ermcli.errors import StataError
from ermcli.interpreter.prefixes import run_inner
from ermcli.interpreter.registry import find_command
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Wrapping, command
from ermcli.syntax.options import find_option
from ermcli.syntax.outline import leading_name, outline

_OWN = """replace append save title dec label nest reset cnames add stat stats fs font fhc fhr abb tzok wide rep keep
    drop setstars nostars btp notse bracket nor2 nocons t se hide text row"""
_DOCUMENT_ONLY = ("", "wmat", "des", "aslist")


class Documented(Wrapping):
    """Gives the command without the options that are asdoc's own."""

    usage = "command"

    def parse(self, text: str) -> str:
        word, rest = leading_name(text)
        if word in _DOCUMENT_ONLY:
            return ""
        found = find_command(word, rest)
        with suppress(StataError):
            for typed in reversed(outline(rest).options):
                if typed.word in _OWN.split() and not (found and find_option(found[0].syntax.options, typed)):
                    before, _, after = text.rpartition(typed.text)
                    text = before + after
        return text.strip().removesuffix(",")


@command(
    "asdoc", "Run a command, without writing asdoc's document", Documented(), raw=True, prefixes="by", atomic=False
)
def asdoc(session: Session, call: Call) -> None:
    if call.arguments:
        run_inner(session, call)
    session.console.note("(asdoc: no document is written and asdoc's own options have no effect; esttab writes tables)")
