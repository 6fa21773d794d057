"""Finding, storing and changing estimates by name."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from ermcli.data.dataset import MARKER_LABEL, Variable, is_sample_marker
from ermcli.data.storage import MOST_VARIABLES
from ermcli.diagnostics.cautions import inherited_warnings
from ermcli.errors import NotRun, StataError, suggestion
from ermcli.interpreter.session import Session
from ermcli.render.estimates import render_directory
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Weight, parse_expression
from ermcli.syntax.varlists import LONGEST_NAME

ACTIVE = "."
TITLE = "estimates_title"


def named_estimates(
    session: Session, patterns: Sequence[str], allow_absent: bool = False
) -> list[tuple[str, Estimates]]:
    """Names may hold `*` and `?`; `_all` is all that are stored, and `.` or no name the active ones.

    Under --keep-going, the estimates of a failed command are absent. A table can mark those, so it allows them.
    """
    stored, found = session.stored_estimates, []
    for pattern in patterns or [ACTIVE]:
        if pattern == ACTIVE:
            active = session.estimates if allow_absent and session.estimates else session.current_estimates()
            found.append((stored_name(session) or ACTIVE, active))
            continue
        names = [name for name in stored if pattern == "_all" or fnmatchcase(name, pattern)]
        if not names:
            raise StataError(111, f"estimation result {pattern} not found{suggestion(pattern, stored)}")
        found += [(name, stored[name]) for name in names]
    for name, estimates in [] if allow_absent else found:
        if estimates.stored.failure:
            raise NotRun(111, f"the estimates {name}", estimates.stored.failure)
    return found


def table_estimates(session: Session, patterns: Sequence[str]) -> list[tuple[str, Estimates]]:
    """The columns of a table, of which at least one must exist."""
    found = named_estimates(session, patterns, allow_absent=True)
    return named_estimates(session, patterns) if all(estimates.stored.failure for _, estimates in found) else found


def returned_estimates(session: Session) -> Estimates:
    """What margins and its like leave in r(), as if they had posted it."""
    if session.r.failure:
        raise NotRun(301, "the results", session.r.failure)
    if session.r.matrix("b") is None:
        raise StataError(301, "there are no estimates in r(); run margins first")
    active = session.estimates.stored if session.estimates else Stored()
    return Estimates(session.r.updated(cmd="margins", **inherited_warnings(active))).identified()


def are_margins(estimates: Estimates) -> bool:
    """Margins say in e(error) which of them are estimable."""
    return estimates.stored.matrix("error") is not None


def are_bayesian(estimates: Estimates) -> bool:
    return estimates.variance.prefix == "bayes"


def stored_name(session: Session) -> str | None:
    """The name under which the active estimates were last stored."""
    return next((name for name, one in reversed(session.stored_estimates.items()) if one is session.estimates), None)


def update_estimates(session: Session, name: str | None, changed: Estimates) -> None:
    """Change the estimates stored as `name`, and the active ones if they are the same or there is no name."""
    if name not in session.stored_estimates or session.stored_estimates[name] is session.estimates:
        session.estimates = changed
    if name in session.stored_estimates:
        session.stored_estimates[name] = changed


def store_estimates(session: Session, name: str, title: str | None = None) -> None:
    if name == "_all":
        raise StataError(198, "_all is not a valid name for estimates")
    estimates = session.current_estimates()
    session.estimates = estimates.updated(**{TITLE: title}) if title else estimates
    session.stored_estimates.pop(name, None)
    session.stored_estimates[name] = session.estimates
    if not estimates.stored.failure:
        _mark_sample(session, name, estimates)


def forget_estimates(session: Session, names: Iterable[str]) -> None:
    """Drop these stored estimates, and the variables that mark their samples."""
    for name in list(names):
        was_stored = session.stored_estimates.pop(name, None) is not None
        data, marker = session.data, f"_est_{name}"
        if was_stored and marker in data and is_sample_marker(data[marker]):
            session.data = replace(data.without([marker]), changed=data.changed)


def _mark_sample(session: Session, name: str, estimates: Estimates) -> None:
    """Leave _est_NAME, as Stata does. It is only a copy: e(sample) survives whatever happens to the variable."""
    data, marker = session.data, f"_est_{name}"
    if marker in data and not is_sample_marker(data[marker]):
        return
    if data.n_rows and len(marker) <= LONGEST_NAME and len(data.variables) < MOST_VARIABLES:
        variable = Variable.of(marker, estimates.sample_mask(data), "byte", MARKER_LABEL)
        session.data = replace(data.with_variables(variable), changed=data.changed)


def list_stored(session: Session, names: list[str] | None = None) -> None:
    stored = session.stored_estimates
    names = [name for name in (stored if names is None else names) if name in stored]
    entries = []
    for name in names:
        results = stored[name].published
        size, outcomes = len(b.columns) if (b := results.matrix("b")) else 0, results.macro("depvar").split()
        entries.append(
            (name, results.macro("cmd"), "".join(outcomes[:1]), size, results.macro(TITLE) or results.macro("title"))
        )
    if entries:
        session.console.print(["", *render_directory(entries)])
    session.r = Stored.of(names=" ".join(names))


def stored_weight(estimates: Estimates) -> Weight | None:
    stored = estimates.stored
    if "wtype" not in stored:
        return None
    return Weight(stored.macro("wtype"), parse_expression(stored.macro("wexp").removeprefix("=")))
