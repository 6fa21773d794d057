"""The notes under a coefficient table. A sound fit has none."""

from ermcli.arrays import Floats
from ermcli.diagnostics.advice import Note, advice
from ermcli.diagnostics.findings import Wording
from ermcli.optimize.fit import Fit
from ermcli.optimize.records import Trouble
from ermcli.results import Matrix
from ermcli.specification.problem import Problem


def diagnoses(problem: Problem, fit: Fit, V: Floats | None = None) -> list[Note]:
    """`V` is the reported covariance, by which a first stage's strength is judged; by default the model's own."""
    if V is None:
        V = fit.covariance * (1.0 if problem.counts_rows else fit.surface.mean_weight)
    is_trusted = not any(finding.trouble is Trouble.NOT_CONVERGED for finding in fit.findings)
    return [
        *Wording(problem.specification, problem.names, fit).notes(),
        *advice(problem.specification, problem.model, fit.b, V if is_trusted else None),
    ]


def maxima_matrix(problem: Problem, fit: Fit) -> Matrix | None:
    """e(maxima): a row for each distinct maximum, highest first, if several starts were tried."""
    rows = [[maximum.loglik, maximum.interior, maximum.starts, *maximum.b] for maximum in fit.maxima]
    return Matrix.of(rows, None, ["ll", "interior", "starts", *problem.names]) if rows else None
