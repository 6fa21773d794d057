"""The prefixes that hide or show a command's output and errors."""

from ermcli.errors import BREAK, INTERNAL_ERROR, NotRun, StataError
from ermcli.interpreter.keep_going import explained
from ermcli.interpreter.scripts import report
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Spelling, Trait, Wrapping, command
from ermcli.syntax.outline import leading_name


class InnerCommand(Wrapping):
    usage = "[:] command"

    def parse(self, text: str) -> str:
        return text.removeprefix(":").strip()


@command(
    "QUIetly",
    "Run a command without its output",
    InnerCommand(),
    raw=True,
    block=True,
    atomic=False,
    traits=Trait.HIDES_OUTPUT,
)
def quietly(session: Session, call: Call) -> None:
    with session.console.quietly():
        session.run(call.arguments, call.body)


@command(
    "Noisily",
    "Show a command's output inside quietly",
    InnerCommand(),
    raw=True,
    block=True,
    atomic=False,
    traits=Trait.SHOWS_OUTPUT,
)
def noisily(session: Session, call: Call) -> None:
    with session.console.noisily():
        session.run(call.arguments, call.body)


@command("nobreak", "Run a command; Ctrl-C still stops it", InnerCommand(), raw=True, block=True, atomic=False)
def nobreak(session: Session, call: Call) -> None:
    session.run(call.arguments, call.body)


@command("CAPture", "Run a command, and put its return code in _rc", InnerCommand(), raw=True, block=True, atomic=False)
def capture(session: Session, call: Call) -> None:
    is_noisy = Spelling("Noisily").matches(leading_name(call.arguments)[0])
    was_capturing, session.capturing = session.capturing, True
    try:
        with session.console.silently():
            session.run(call.arguments, call.body)
        session.return_code = 0
    except StataError as error:
        # Ctrl-C must be able to stop a loop of captured commands, and a fault of ours must not pass unseen.
        if error.code in (BREAK, INTERNAL_ERROR) and error.message:
            raise
        session.return_code = error.code
        # Nor may capture hide, under --keep-going, that a command was not run for want of an earlier one's result.
        if session.absences and isinstance(found := explained(session, session.absences, error, call.line), NotRun):
            raise found from None
        if is_noisy:
            with session.console.noisily():
                report(session, error, with_code=False)
    finally:
        session.capturing = was_capturing
