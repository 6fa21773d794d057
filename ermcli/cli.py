"""The ermcli program."""

import argparse
import atexit
import gc
import glob
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, TextIO

from ermcli.render.console import Console, OutputLost
from ermcli.wording import counted

if TYPE_CHECKING:
    from ermcli.interpreter.session import Session


class Terminated(SystemExit):
    """A signal asked the program to end. No `capture` stops this, and all is cleaned up on its way out."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)  # the status that a shell reports for a program ended by the signal
        self.name = signal.Signals(number).name


def main(argv: Sequence[str] | None = None) -> int:
    """Return the exit status: 0 for success, 1 after an error in a command, 2 for bad arguments."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace", encoding=None if sys.stdout.isatty() else "utf-8")
    # Apple's BLAS reads this as NumPy loads, and cannot be held to one thread later; see parallel.serial_blas.
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    sys.setrecursionlimit(10_000)  # room for the deepest nesting of programs and blocks that is allowed
    atexit.register(gc.freeze)  # or Python would search every loaded module for garbage on its way out
    try:
        with _ending_on_signals():
            return _start(argv)
    except KeyboardInterrupt:
        return 130
    except OutputLost as error:
        _complain(f"cannot write to standard output: {error.strerror}")
        if sys.stdout is not None:  # or Python would try what is left in the buffer again, and complain too
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _start(argv: Sequence[str] | None) -> int:
    try:
        arguments = _arguments(argv)
        if arguments.batch:
            return _run_batch(arguments)
        if sys.stdout is None:
            raise OutputLost(OSError("it is closed"))
        return _run_session(arguments)
    finally:
        _flush_output()


def _flush_output() -> None:
    """Now, while a failure can still be caught."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError as error:
        raise OutputLost(error) from None


@contextmanager
def _ending_on_signals() -> Iterator[None]:
    """SIGTERM, which job schedulers send, and SIGHUP raise Terminated, unless they are ignored, as under nohup."""

    def terminate(number: int, _: object) -> None:
        if not isinstance(sys.exception(), Terminated):  # a repeated signal must not cut the cleaning short
            raise Terminated(number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    in_main_thread = threading.current_thread() is threading.main_thread()
    handled = [number for number in numbers if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in handled:
        signal.signal(number, terminate)
    try:
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)


def _complain(message: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):
            print(f"ermcli: {message}", file=sys.stderr, flush=True)


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    arguments = parser.parse_intermixed_args(argv)
    if arguments.file == "do" and arguments.arguments:  # as Stata is started: stata -b do file
        arguments.file = arguments.arguments.pop(0)
    if arguments.batch and (not arguments.file or arguments.file.lower().endswith(".log")):
        parser.error("-b needs a do-file, as in: ermcli -b do analysis.do")
    return arguments


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ermcli",
        usage="%(prog)s [options] [[do] file [arguments ...]]",
        epilog="To begin: ermcli -c help",
        description="Run Stata do-files that fit extended regression models. "
        "With no file and no -c, read commands from standard input or at a prompt.",
    )
    parser.add_argument("file", nargs="?", help="a do-file")
    parser.add_argument("arguments", nargs="*", help="its arguments, `1', `2', ...")
    parser.add_argument(
        "-c",
        dest="commands",
        action="append",
        default=[],
        metavar="COMMAND",
        help="run a command, after the file if any; may be repeated",
    )
    parser.add_argument(
        "-b", "--batch", action="store_true", help="write the output to FILE.log in the working folder, not the screen"
    )
    parser.add_argument(
        "-q", "--quiet", action="store_true", help="no greeting, and no echo of commands (except in a batch log)"
    )
    parser.add_argument("--check", action="store_true", help="list the file's unsupported commands; run nothing")
    parser.add_argument("--keep-going", action="store_true", help="run past errors, and list them at the end")
    parser.add_argument(
        "--map-path",
        action="append",
        default=[],
        type=_mapping,
        metavar="OLD=NEW",
        help="read paths that start with OLD as starting with NEW; may be repeated",
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version")
    return parser


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        Console().print(_name_and_version())
        parser.exit()


def _name_and_version() -> str:
    from importlib.metadata import version

    return f"ermcli {version('ermcli')}"


def _mapping(text: str) -> tuple[str, str]:
    old, _, new = text.partition("=")
    if not (old and new):
        raise argparse.ArgumentTypeError(f"expected OLD=NEW, not {text}")
    return old, os.path.abspath(os.path.expanduser(new))


def _run_batch(arguments: argparse.Namespace) -> int:
    log = f"{PureWindowsPath(arguments.file).stem}.log"  # which reads both kinds of slash
    try:
        with open(log, "w", encoding="utf-8", errors="replace") as stream:
            heading = [] if arguments.quiet else [_name_and_version(), ""]
            print(*heading, " ".join([". do", arguments.file, *arguments.arguments]), "", sep="\n", file=stream)
            status = _run_session(arguments, stream)
    except OSError as error:
        _complain(f"cannot write {log}: {(error.strerror or str(error)).lower()}")
        return 1
    if status:
        _complain(f"{arguments.file} failed; see {log}")
    return status


def _run_session(arguments: argparse.Namespace, stream: TextIO | None = None) -> int:
    import logging  # these only now, so that --help is instant

    from ermcli.interpreter.session import Session

    # With no folder for its cache, matplotlib makes a temporary one, and would say so on standard error.
    logging.getLogger("matplotlib").addHandler(logging.NullHandler())

    with closing(Session(Console(stream))) as session:
        session.path_mappings = arguments.map_path
        session.echoes_commands = arguments.batch or not arguments.quiet
        with _precompiling(session, at_once=_is_interactive(arguments)):
            return _run(session, arguments)


@contextmanager
def _precompiling(session: "Session", at_once: bool) -> Iterator[None]:
    """Compile kernels on a second core: at once if there is a prompt or an empty cache, or else once one is missing."""
    from ermcli.normal import notice

    def start() -> None:
        if session.settings.processors > 1:
            from ermcli.likelihood.precompiling import precompiler

            processes.enter_context(precompiler())

    with ExitStack() as processes:
        if at_once or notice.is_cache_empty():
            start()
        else:
            notice.listeners.append(start)
            processes.callback(notice.listeners.remove, start)
        yield


def _is_interactive(arguments: argparse.Namespace) -> bool:
    has_other_input = arguments.file or arguments.commands or arguments.check
    return not has_other_input and sys.stdin is not None and sys.stdin.isatty()


def _run(session: "Session", arguments: argparse.Namespace) -> int:
    from ermcli.errors import UNSUPPORTED, StataError
    from ermcli.interpreter.absences import Absences
    from ermcli.interpreter.dispatch import as_stata_error
    from ermcli.interpreter.flow import Exit
    from ermcli.interpreter.scripts import report

    session.absences = Absences() if arguments.keep_going else None
    try:
        with suppress(Exit):
            if arguments.check:
                return _check(session, arguments)
            _run_input(session, arguments)
    except Terminated as ending:
        with suppress(OSError):  # the terminal may be gone
            session.console.error(f"(stopped by {ending.name})")
        raise
    except (Exception, KeyboardInterrupt) as caught:
        error = as_stata_error(caught, " ".join(sys.argv))
        if not isinstance(error, StataError):
            raise
        if error.code == UNSUPPORTED and arguments.file and not arguments.keep_going:
            session.console.error("(ermcli --check lists all that is unsupported, and --keep-going runs the rest)")
        report(session, error)
        return 1
    finally:
        session.console.end_line()
        _close_run(session)
    return int(bool(session.absences and session.absences.errors))


def _close_run(session: "Session") -> None:
    """List what failed. A figure or table that is missing, or is left from an earlier run, must not go unnoticed."""
    from ermcli.interpreter.keep_going import closing_lines

    unwritten = dict(session.skipped_files)
    if session.absences and session.absences.errors:
        session.console.error(["", *closing_lines(session.absences)])
        unwritten |= {path: name for path, (name, _) in session.absences.files.items()}
    if unwritten:
        session.console.error(["", f"{counted(len(unwritten), 'file')} not written:"])
    for path, name in unwritten.items():
        is_older = os.path.exists(path) or (not path.suffix and glob.glob(f"{glob.escape(str(path))}.*"))
        session.console.error(f"  {name}{' (the file of that name is an older one)' if is_older else ''}")


def _run_input(session: "Session", arguments: argparse.Namespace) -> None:
    from ermcli.interpreter.scripts import run_lines

    if arguments.file:
        from ermcli.commands.programming.language.do_files import run_do_file

        words = [f'`"{word}"\'' if not word or " " in word or '"' in word else word for word in arguments.arguments]
        run_do_file(session, arguments.file, " ".join(words))
    if arguments.commands:
        session.execute("\n".join(arguments.commands))
    if arguments.file or arguments.commands:
        return
    if _is_interactive(arguments):
        from ermcli.repl.loop import Prompt

        if not arguments.quiet:
            session.console.print([f"{_name_and_version()}. Type help to begin, and exit to leave.", ""])
        Prompt(session).interact()
    else:
        run_lines(session, _standard_input(), "standard input", echo=True)


def _check(session: "Session", arguments: argparse.Namespace) -> int:
    from ermcli.commands.programming.language.dry_run import check_file, check_source

    if arguments.file:
        return check_file(session, arguments.file)
    return check_source(session, "\n".join(arguments.commands or _standard_input()), "input")


def _standard_input() -> Iterator[str]:
    """Lines from a pipe are given as they come, so that another program can drive this one."""
    from ermcli.data.files.text import decode
    from ermcli.syntax.lines import physical_lines

    stream = io.BytesIO() if sys.stdin is None else sys.stdin.buffer
    while raw := stream.readline():
        if stream.seekable() or b"\0" in raw or raw.startswith((b"\xff\xfe", b"\xfe\xff")):
            raw += stream.read()  # a file, or UTF-16, is decoded whole
        yield from physical_lines(decode(raw))
