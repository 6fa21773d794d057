"""What makes a fit's numbers untrustworthy, in the words that go with them into every test, table and plot."""

from collections.abc import Iterable

from ermcli.render.tables.table import WARNING
from ermcli.results import Result, Stored, Stripe
from ermcli.wording import doubt_about

_NOT_CONVERGED = "did not converge; its estimates are not reliable"
_WARNINGS = {
    "boundary": "has a parameter on its boundary; its standard errors may not be valid",
    "singular_correlations": "has a parameter on its boundary; its standard errors may not be valid",
    "unidentified": "has parameters that are not identified",
    "perfect_prediction": "has a covariate that predicts an outcome perfectly",
    "near_singular": "has parameters of which the data say very little; its standard errors are unreliable",
    "coarse_quadrature": "has too few integration points; its estimates are inaccurate",
    "several_maxima": "has several maxima, with different estimates",
    "higher_at_boundary": "has a higher likelihood at a correlation of 1 or -1",
    "nonnormal": "rests on normal errors, which the data reject",
    "weak_instrument": "has a weak instrument; its tests and intervals may mislead",
    "no_instrument": "has an equation with no excluded instrument",
    "doubted_member": "combines fits of which one has a warning",
    "narrow_prior": "has a default prior that pulls a coefficient toward 0",
    "single_unit": "has a stratum with a single sampling unit, and so no standard errors",
}


def diagnoses_of(stored: Stored) -> list[str]:
    """The word for each note of a fit, from e(diagnoses)."""
    return stored.macro("diagnoses").split()


def infinite_coefficients(stored: Stored) -> tuple[Stripe, ...]:
    """The names in e(infinite)."""
    infinite = stored.matrix("infinite")
    return tuple(infinite.columns) if infinite else ()


def inherited_warnings(stored: Stored) -> dict[str, Result | None]:
    """The entries of a fit that results computed from it must copy, to have its warnings."""
    return {name: stored.values.get(name) for name in ("converged", "diagnoses", "failed_lines")}


def warnings_of(stored: Stored) -> list[str]:
    """Each completes "the model ..."."""
    if stored.failure:
        return [f"is absent, because {stored.failure.cause} failed"]
    doubts = [doubt_about(stored.macro("failed_lines"))] if "failed_lines" in stored else []
    if stored.scalar("converged") == 0:
        return [_NOT_CONVERGED, *doubts]
    found = diagnoses_of(stored)
    return list(dict.fromkeys(text for diagnosis, text in _WARNINGS.items() if diagnosis in found)) + doubts


def without_warnings(notes: Iterable[str]) -> list[str]:
    """A table's notes under `nowarnings`. Those that tell of an absent column or a failed line are not the fit's."""
    endings = tuple(f" {text}." for text in (_NOT_CONVERGED, *_WARNINGS.values()))
    return [note for note in notes if not (note.startswith(WARNING) and note.endswith(endings))]


def warning_lines(stored: Stored, subject: str = "the model") -> list[str]:
    return [f"Warning: {subject} {warning}." for warning in warnings_of(stored)]
