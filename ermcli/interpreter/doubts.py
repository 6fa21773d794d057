"""Under --keep-going, data that a failed command should have changed stay doubtful, and so does what comes of them.

The doubt follows the data into saved files and back, ends when other data are loaded, and is stored with estimates as
e(failed_lines), from which every table takes its warning.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ermcli.data.dataset import Dataset
from ermcli.errors import FailedLine
from ermcli.interpreter.absences import Absences, Doubts
from ermcli.interpreter.state import SessionState
from ermcli.syntax import Call, Expression, Trait, nodes
from ermcli.syntax.clauses import parts_of
from ermcli.wording import doubt_about

_NOT_FROM_THE_DATA = Trait.READS_FILES | Trait.WRITES_FILES | Trait.SKIPPED


def doubt_warning(session: SessionState, subject: str) -> str:
    """The warning for something that is made from the data in memory, or nothing if they are beyond doubt."""
    if session.absences is None or not session.absences.doubts:
        return ""
    return f"Warning: this {subject} {doubt_about(', '.join(session.absences.doubts))}."


def set_doubts(session: SessionState, absences: Absences, doubts: Doubts) -> None:
    """The preserved data keep the doubts that they had."""
    kept = []
    for frame in session.frames:
        if frame.preserved is not None:
            own = _doubts_if_preserved(absences, frame.preserved)
            kept.append((frame.preserved, absences.doubts if own is None else own))
    absences.preserved_doubts = kept
    absences.doubts = tuple(dict.fromkeys(doubts))
    session.data = replace(session.data)  # no longer the very object that was preserved


def _doubts_if_preserved(absences: Absences, data: Dataset) -> Doubts | None:
    return next((doubts for preserved, doubts in absences.preserved_doubts if preserved is data), None)


@contextmanager
def following_doubts(session: SessionState, absences: Absences, call: Call) -> Iterator[None]:
    """Around a command: keep track of the files and data that it replaces, and warn of the numbers that it gives."""
    if call.given("append") and isinstance(call.using, str) and Trait.MARKS_ABSENT_PARTS not in call.traits:
        absences.check_file(session.resolve_path(call.using))
    old_data, old_r, old_estimates = session.data, session.r, session.estimates
    lost_draws, old_stream = absences.draws, absences.draws and session.rng.state
    n_outer_paths = len(absences.paths)  # those that a prefix or a program around this command has named
    try:
        yield
    finally:
        paths = absences.paths[n_outer_paths:]
        del absences.paths[n_outer_paths:]

    if (Trait.WRITES_FILES in call.traits and not call.command.wraps) or call.given("saving"):
        _follow_into_files(session, absences, paths)
    changes_data = session.data is not old_data
    _follow_into_memory(session, absences, call, paths, old_data)
    if lost_draws and absences.draws is lost_draws and session.rng.state != old_stream:
        _warn_of_other_draws(session, absences, lost_draws)
    if not absences.doubts:
        return
    if session.estimates is not old_estimates:
        is_doubtful = _mark_new_fit(session, call, absences.doubts)
    else:
        fills_r = session.r is not old_r and not call.traits & _NOT_FROM_THE_DATA
        only_reports = not (changes_data or call.command.wraps or call.command.block)
        is_doubtful = only_reports and (fills_r or _reads_data(session, call))
    if is_doubtful:
        session.console.note(doubt_warning(session, "result"))


def _warn_of_other_draws(session: SessionState, absences: Absences, failure: FailedLine) -> None:
    """The draws are as good as any, so this is said once, and not stored. Under quietly it waits for its end."""
    if session.console.shows():
        subject = "until the next seed, the random numbers may not be those of a complete run"
        session.console.note(f"Warning: {subject}, because {failure.place} failed.")
        absences.draws = None


def _reads_data(session: SessionState, call: Call) -> bool:
    """Whether it takes rows, as list does, or has an expression that reads the data or results from them."""
    if call.command.syntax.if_in:
        return "nodraw" not in call.command.syntax.option_by_name  # a graph bears the warning itself
    roots = (expression.root for expression in parts_of(call.arguments, Expression))
    return any(_is_from_data(session, node) for root in roots for node in nodes.walk(root))


def _is_from_data(session: SessionState, node: nodes.Node) -> bool:
    match node:
        case nodes.Identifier(name):
            is_stored = name in session.scalars or name in session.matrices
            return name in session.data or not (is_stored or name in ("_pi", "_rc"))
        case nodes.Coefficient() | nodes.StoredResult(source="e"):
            return "failed_lines" in session.e
    return isinstance(node, nodes.OperatedName) or (isinstance(node, nodes.StoredResult) and node.source == "r")


def _follow_into_files(session: SessionState, absences: Absences, written: list[Path]) -> None:
    """A file that has been written carries the doubts, and is no longer absent."""
    for path in written:
        absences.file_doubts[path] = absences.doubts
        if path not in session.skipped_files and (key := absences.file_key(path)):
            del absences.files[key]


def _follow_into_memory(
    session: SessionState, absences: Absences, call: Call, read: list[Path], old_data: Dataset
) -> None:
    """Data that are restored or read bring their own doubts, and cleared data have none."""
    restored = _doubts_if_preserved(absences, session.data)
    reads_data = (Trait.READS_FILES | Trait.CHANGES_DATA) in call.traits and not call.command.wraps
    if session.data is not old_data and restored is not None:
        absences.doubts = restored
    elif reads_data:
        replaces_data = "clear" in call.command.syntax.option_by_name  # as `use` does, and `merge` does not
        kept = () if replaces_data else absences.doubts
        brought = [doubt for path in read for doubt in absences.file_doubts.get(path, ())]
        set_doubts(session, absences, (*kept, *brought))
    elif absences.doubts and old_data.variables and not session.data.variables:
        set_doubts(session, absences, ())


def _mark_new_fit(session: SessionState, call: Call, doubts: Doubts) -> bool:
    """Store the doubts with the active estimates, if the command has just fitted them, and say whether it had."""
    estimates = session.estimates
    fits = Trait.POSTS_ESTIMATES in call.traits and Trait.READS_FILES not in call.traits
    is_restored = any(estimates is stored for stored in session.stored_estimates.values())
    if estimates is None or not fits or is_restored or "failed_lines" in estimates.stored:
        return False
    session.estimates = estimates.updated(failed_lines=", ".join(doubts))
    return True
