"""What makes a fit's numbers untrustworthy, in the words that go with them into every test, table and plot."""

from ermcli.results import Stored
from ermcli.wording import doubt_about

_WARNINGS = {
    "boundary": "has a parameter on its boundary; its standard errors may not be valid",
    "singular_correlations": "has a parameter on its boundary; its standard errors may not be valid",
    "unidentified": "has parameters that are not identified",
    "perfect_prediction": "has a covariate that predicts an outcome perfectly",
    "single_unit": "has a stratum with a single sampling unit, and so no standard errors",
}


def warnings_of(stored: Stored) -> list[str]:
    """Each completes "the model ..."."""
    if stored.failure:
        return [f"is absent, because {stored.failure.cause} failed"]
    doubts = [doubt_about(stored.macro("failed_lines"))] if "failed_lines" in stored else []
    if stored.scalar("converged") == 0:
        return ["did not converge; its estimates are not reliable", *doubts]
    found = stored.macro("diagnoses").split()
    return list(dict.fromkeys(text for diagnosis, text in _WARNINGS.items() if diagnosis in found)) + doubts


def warning_lines(stored: Stored, subject: str = "the model") -> list[str]:
    return [f"Warning: {subject} {warning}." for warning in warnings_of(stored)]
