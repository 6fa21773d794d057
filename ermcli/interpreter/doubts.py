"""Under --keep-going, data that a failed command should have changed stay doubtful, and so does what comes of them.

The doubt follows the data into saved files and back, ends when other data are loaded, and is stored with estimates as
e(failed_lines), from which every table takes its warning.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ermcli.interpreter.absences import Absences, Doubts
from ermcli.interpreter.state import SessionState
from ermcli.syntax import Call, Trait
from ermcli.wording import doubt_about


def set_doubts(session: SessionState, absences: Absences, doubts: Doubts) -> None:
    """The preserved data keep the doubts that they had."""
    preserved = [frame.preserved for frame in session.frames if frame.preserved is not None]
    known = [(data, own) for data, own in absences.preserved_doubts if any(data is one for one in preserved)]
    new = [(data, absences.doubts) for data in preserved if not any(data is one for one, _ in known)]
    absences.preserved_doubts, absences.doubts = [*known, *new], tuple(dict.fromkeys(doubts))
    session.data = replace(session.data)  # no longer the very object that was preserved


@contextmanager
def following_doubts(session: SessionState, absences: Absences, call: Call) -> Iterator[None]:
    """Around a command: keep track of the files and data that it replaces, and warn of the numbers that it gives."""
    if call.given("append") and isinstance(call.using, str) and Trait.MARKS_ABSENT_PARTS not in call.traits:
        absences.check_file(session.resolve_path(call.using))
    data, r, estimates, first_path = session.data, session.r, session.estimates, len(absences.paths)
    try:
        yield
    finally:
        paths, absences.paths = absences.paths[first_path:], absences.paths[:first_path]

    traits = call.traits
    if (Trait.WRITES_FILES in traits and not call.command.wraps) or call.given("saving"):
        for path in paths:
            absences.file_doubts[path] = absences.doubts
            if path not in session.skipped_files and (key := absences.file_key(path)):
                del absences.files[key]
    restored = [doubts for preserved, doubts in absences.preserved_doubts if preserved is session.data]
    if session.data is not data and restored:
        absences.doubts = restored[0]
    elif Trait.READS_FILES in traits and Trait.CHANGES_DATA in traits and not call.command.wraps:
        is_loaded = "clear" in call.command.syntax.option_by_name
        brought = [doubt for path in paths for doubt in absences.file_doubts.get(path, ())]
        set_doubts(session, absences, (*(() if is_loaded else absences.doubts), *brought))
    elif absences.doubts and data.variables and not session.data.variables:
        set_doubts(session, absences, ())
    if absences.doubts:
        _warn(session, call, absences.doubts, session.r is not r, session.estimates is not estimates)


def _warn(session: SessionState, call: Call, doubts: Doubts, has_results: bool, has_estimates: bool) -> None:
    estimates, places = session.estimates, ", ".join(doubts)
    fits = Trait.POSTS_ESTIMATES in call.traits and Trait.READS_FILES not in call.traits
    is_new = has_estimates and fits and not any(estimates is one for one in session.stored_estimates.values())
    if estimates is not None and is_new and "failed_lines" not in estimates.stored:
        session.estimates = estimates.updated(failed_lines=places)
    elif call.command.wraps or has_estimates or not has_results or call.traits & _NOT_FROM_THE_DATA:
        return
    session.console.note(f"Warning: this result {doubt_about(places)}.")


_NOT_FROM_THE_DATA = Trait.CHANGES_DATA | Trait.READS_FILES | Trait.WRITES_FILES | Trait.SKIPPED
