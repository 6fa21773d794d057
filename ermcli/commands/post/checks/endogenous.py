"""estat endogenous."""

import numpy as np

from ermcli.commands.post.checks.checked import Checked, chi2_entries, chi2_results
from ermcli.errors import StataError
from ermcli.inference.profile import with_correlations
from ermcli.inference.wald import Wald, wald
from ermcli.interpreter.session import Session
from ermcli.objectives.base import CORRELATION_ROLES
from ermcli.optimize.diagnosis import Defect
from ermcli.render.grid import NamedRow, simple_table
from ermcli.render.text import note_paragraph
from ermcli.results import Matrix, Stored
from ermcli.specification.specification import MAIN
from ermcli.syntax import Call, command

_JOINT = "Joint"


@command("estat ENDOGenous", "Test that each auxiliary equation's errors are uncorrelated with the outcome's")
def endogenous(session: Session, call: Call) -> None:
    if session.current_estimates().made_by("ivregress"):
        from ermcli.commands.estimators import ivregress_estat

        ivregress_estat.endogenous(session)
        return
    if session.current_estimates().made_by("eteffects"):
        from ermcli.commands.treatment import endogenous as after_eteffects

        after_eteffects.endogenous(session)
        return
    checked = Checked.of(session, "estat endogenous")
    tested = _tested(checked)
    estimates = checked.estimates
    identity = np.eye(len(estimates.b))
    walds = [chi2_results(wald(estimates.b, estimates.V, identity[positions])) for _, positions in tested]
    with session.console.progress("Refitting without the correlations"):
        ratios = [chi2_results(_likelihood_ratio(checked, positions)) for _, positions in tested]

    names = [name for name, _ in tested]
    rows: list[NamedRow] = [
        (name, [*chi2_entries(first), *chi2_entries(second)])
        for name, first, second in zip(names, walds, ratios, strict=True)
    ]
    titles = [["Wald", "", "", "LR", "", ""], ["chi2", "df", "P>chi2"] * 2]
    session.console.print(["", "Tests of endogeneity"])
    session.console.print(
        [f"H0: The equation's errors are uncorrelated with those of {checked.specification.main.name}", ""]
    )
    session.console.print(simple_table("Equation", titles, [rows[:-1], rows[-1:]] if len(rows) > 1 else [rows]))
    if not checked.has_likelihood:
        session.console.note(note_paragraph("A likelihood-ratio test is not valid with this fit's kind of variance."))
    elif np.isnan([row[0] for row in (*walds, *ratios)]).any():
        reason = "the correlations are constrained, on a boundary or not identified, or the refit did not converge"
        session.console.note(note_paragraph(f"A test is missing where {reason}."))

    columns = ["chi2", "df", "p", "chi2_lr", "df_lr", "p_lr"]
    table = np.hstack([walds, ratios])
    session.r = Stored.of(**dict(zip(columns, table[-1], strict=True)), tests=Matrix.of(table, names, columns))


def _tested(checked: Checked) -> list[tuple[str, list[int]]]:
    """Each auxiliary equation with the positions of its correlations with the outcome; then all of them together."""
    by_equation: dict[int, list[int]] = {}
    places, layout = checked.specification.metric.positions, checked.specification.layout
    fixed = [position for position, place in enumerate(places) if place in layout.disjoint_correlations]
    for position, parameter in checked.parameters().items():
        if parameter.role in CORRELATION_ROLES and parameter.equation == MAIN and position not in fixed:
            by_equation.setdefault(parameter.item, []).append(position)
    if not by_equation:
        raise StataError(321, "estat endogenous needs a model with selection, a treatment or an endogenous covariate")
    tested = [(checked.specification.equations[j].name, positions) for j, positions in by_equation.items()]
    everything = [position for _, positions in tested for position in positions]
    return [*tested, (_JOINT, everything)] if len(tested) > 1 else tested


def _likelihood_ratio(checked: Checked, positions: list[int]) -> Wald:
    missing = Wald(np.nan, 0, ())
    if not checked.has_likelihood:
        return missing
    fit = checked.fit
    try:
        restricted = with_correlations(fit, positions, 0.0)
    except StataError:  # the fit's own constraints hold a correlation elsewhere
        return missing
    df = len(restricted.criterion.reduced_constraints or ()) - len(fit.criterion.reduced_constraints or ())
    unidentified = {p for defect, named in fit.findings if defect is Defect.UNIDENTIFIED for p in named}
    if not (restricted.converged and df) or unidentified & set(positions):
        return missing
    return Wald(max(2 * (fit.loglik - restricted.loglik), 0.0), df, ())
