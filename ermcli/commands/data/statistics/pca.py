"""pca: principal components, their scores, and whether the variables have enough in common for them."""

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.framework.selection import Selection
from ermcli.errors import StataError
from ermcli.inference.correlations import correlations_from, sample_covariances
from ermcli.inference.scales import principal_components, sampling_adequacy
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING, with_nan
from ermcli.render.descriptive.components import component_lines, loading_lines
from ermcli.render.grid import simple_table
from ermcli.render.numbers import fixed_text
from ermcli.results import Matrix, Stored
from ermcli.specification.estimates import Estimates, Sample
from ermcli.syntax import Call, Exclusive, Flag, Integer, Option, Real, Suboptions, Trait, Varlist, command
from ermcli.wording import counted

_SCORE_OPTIONS = Suboptions(options=[Flag("SCore"), Flag("CENter"), Flag("NOTABle"), Flag("NOROTated")])


@command(
    "pca",
    "Principal components",
    Varlist(min=0, numeric=True),
    if_in=True,
    weights="aweight fweight",
    prefixes="by bootstrap jackknife",
    options=[
        Option("COMponents", Integer(1), aliases=["FActors"]),
        Option("MINEigen", Real(), default=1e-5),
        *(Flag("CORrelation"), Flag("COVariance")),
        Option("BLanks", Real(0), default=0.0),
        Exclusive("correlation", "covariance"),
    ],
    traits=Trait.POSTS_ESTIMATES,
)
def pca(session: Session, call: Call) -> None:
    if call.arguments:
        session.estimates = _fitted(session, call)
    elif set(call.options) - {"blanks"} or call.condition or call.range or call.weight:
        raise StataError(100, "varlist required: pca alone only shows the last components again")
    session.console.print(component_lines(_last_components(session), call["blanks"]))


def _fitted(session: Session, call: Call) -> Estimates:
    kind = call.which("correlation", "covariance") or "correlation"
    selection = Selection.of(session, call).complete(call.arguments).require_rows()
    names = [name for name in dict.fromkeys(call.arguments) if np.ptp(selection.doubles(name)) > 0]
    for name in call.arguments:
        if name not in names:
            session.console.note(f"({name} dropped because of zero variance)")
    if len(names) < 2:
        raise StataError(102, "too few variables specified: 2 that vary are needed")
    values = np.array([selection.doubles(name) for name in names])
    n = selection.statistics(values[0]).scalar("count")
    covariances = sample_covariances(values, selection.weights, n)
    matrix = covariances if kind == "covariance" else correlations_from(covariances)
    eigenvalues, vectors = principal_components(matrix)
    kept = min(call["components"] or len(names), int(np.sum(eigenvalues > call["mineigen"])))
    if not kept:
        raise StataError(498, f"no eigenvalue is above mineigen({call['mineigen']:g})")
    titles = [f"Comp{number + 1}" for number in range(len(names))]
    unexplained = np.diag(matrix) - vectors[:, :kept] ** 2 @ eigenvalues[:kept]
    stored = Stored.of(
        N=n,
        f=kept,
        rho=eigenvalues[:kept].sum() / eigenvalues.sum(),
        trace=np.trace(matrix),
        lndet=np.log(eigenvalues).sum() if eigenvalues[-1] > 0 else np.nan,
        cond=np.sqrt(eigenvalues[0] / eigenvalues[-1]) if eigenvalues[-1] > 0 else np.nan,
        cmd="pca",
        cmdline=call.line,
        title="Principal components",
        Ctype=kind,
        wtype=selection.weight_type,
        wexp=call.weight and f"= {call.weight.expression.text.strip()}",
        C=Matrix.of(matrix, names, names),
        means=Matrix.of(np.average(values, axis=1, weights=selection.weights), ["mean"], names),
        sds=Matrix.of(np.sqrt(np.diag(covariances)), ["sd"], names),
        Ev=Matrix.of(eigenvalues, ["Eigenvalues"], titles),
        L=Matrix.of(vectors[:, :kept], names, titles[:kept]),
        Psi=Matrix.of(np.where(unexplained > 1e-10 * np.diag(matrix), unexplained, 0), ["Unexplained"], names),
    )
    return Estimates(stored, Sample(session.data.row_ids, selection.rows)).identified()


def component_scores(session: Session, options: str, rows: Mask, most: int | None) -> list[tuple[str, Floats]]:
    """For predict: the label and the scores of the first components.

    Variables are standardized for the components of correlations. For those of covariances they stay as they are,
    unless `center` is typed.
    """
    e, clause = _last_components(session), _SCORE_OPTIONS.parse(options)
    loadings, means, deviations = (_matrix(e, name) for name in ("L", "means", "sds"))
    values = with_nan(np.column_stack([session.data[stripe.name].doubles() for stripe in loadings.rows]))
    if e.macro("Ctype") == "correlation":
        values = (values - means.values) / deviations.values
    elif clause.given("center"):
        values = values - means.values
    scores = np.where(rows[:, None], values @ loadings.values[:, :most], np.nan)
    if not clause.given("score"):
        session.console.print("(score assumed)")
    if left_out := len(loadings.columns) - scores.shape[1]:
        session.console.print(f"({counted(left_out, 'component')} skipped)")
    if not clause.given("notable"):
        session.console.print(
            ["", "Scoring coefficients", "    sum of squares(column-loading) = 1", *loading_lines(loadings)]
        )
    return [(f"Scores for component {number}", column) for number, column in enumerate(scores.T, 1)]


@command("estat kmo", "The Kaiser–Meyer–Olkin measure of sampling adequacy, after pca")
def estat_kmo(session: Session, call: Call) -> None:
    e = _last_components(session)
    if e.scalar("lndet") >= MISSING:
        raise StataError(498, "the correlation matrix is singular")
    names = [stripe.name for stripe in _matrix(e, "C").rows]
    each, overall = sampling_adequacy(correlations_from(_matrix(e, "C").values))
    rows = [(name, [fixed_text(value, 4)]) for name, value in zip(names, each, strict=True)]
    table = simple_table("Variable", [["kmo"]], [rows, [("Overall", [fixed_text(overall, 4)])]])
    session.console.print(["", "Kaiser–Meyer–Olkin measure of sampling adequacy", "", *table])
    session.r = Stored.of(kmo=overall, kmow=Matrix.of(each[:, None], names, ["kmo"]))


def _last_components(session: Session) -> Stored:
    if session.estimates is None or not session.estimates.made_by("pca"):
        raise StataError(301, "last estimates not found: the last fit was not made by pca")
    return session.estimates.stored


def _matrix(e: Stored, name: str) -> Matrix:
    matrix = e.matrix(name)
    assert matrix is not None
    return matrix
