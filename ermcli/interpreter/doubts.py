"""Under --keep-going, data that a failed command should have changed stay doubtful, and so does what comes of them.

The doubt follows the data into saved files and back, ends when other data are loaded, and is stored with estimates as
e(failed_lines), from which every table takes its warning.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ermcli.data.dataset import Dataset
from ermcli.interpreter.absences import Absences, Doubts
from ermcli.interpreter.state import SessionState
from ermcli.syntax import Call, Trait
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
    if not absences.doubts:
        return
    if session.estimates is not old_estimates:
        is_doubtful = _mark_new_fit(session, call, absences.doubts)
    else:
        only_reports = not (changes_data or call.command.wraps or call.traits & _NOT_FROM_THE_DATA)
        is_doubtful = only_reports and session.r is not old_r
    if is_doubtful:
        session.console.note(doubt_warning(session, "result"))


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
