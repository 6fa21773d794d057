"""estat instruments."""

import numpy as np

from ermcli.arrays import Array
from ermcli.commands.post.checks.checked import Checked, chi2_entries, chi2_results
from ermcli.diagnostics.advice import listed
from ermcli.diagnostics.instruments import WEAK, Exclusion, exclusions, is_exogenous, is_weak
from ermcli.diagnostics.strength import instrument_strength
from ermcli.errors import StataError
from ermcli.inference.overidentification import score_test, spare_instruments
from ermcli.inference.wald import Wald
from ermcli.interpreter.session import Session
from ermcli.render.grid import NamedRow, simple_table
from ermcli.render.numbers import number_text
from ermcli.render.text import note_paragraph, paragraph
from ermcli.results import Matrix, Stored, numbered
from ermcli.specification.specification import MAIN
from ermcli.syntax import Call, command


@command("estat INSTruments", "The strength of each equation's excluded instruments, and a test of their validity")
def instruments(session: Session, call: Call) -> None:
    checked = Checked.of(session, "estat instruments")
    specification = checked.specification
    found = exclusions(specification)
    if not found:
        raise StataError(321, "estat instruments needs a model with selection, a treatment or an endogenous covariate")
    names = [specification.equations[exclusion.equation].name for exclusion in found]
    variables = [" ".join(exclusion.variables(specification)) for exclusion in found]
    strengths = [instrument_strength(checked.sample, exclusion) for exclusion in found]
    table = [[*chi2_results(test), test.statistic / max(test.rank, 1)] for test in strengths]
    obstacle = _obstacle(checked, found)
    overidentification = None if obstacle else _overidentification(checked, found)

    rows: list[NamedRow] = [
        (name, [*chi2_entries(row[:3]), number_text(row[3], "%9.2f")]) for name, row in zip(names, table, strict=True)
    ]
    console, kind = session.console, "LR" if checked.has_likelihood else "Adjusted LR"
    console.print(["", "Excluded instruments"])
    for name, excluded in zip(names, variables, strict=True):
        console.print(paragraph(f"  {name}: {excluded or '(none)'}", indent=4))
    console.print(["", f"{kind} tests that they have no effect, on each equation fitted alone"])
    console.print(simple_table("Equation", [["chi2", "df", "P>chi2", "chi2/df"]], [rows]))
    if weak := [name for name, test in zip(names, strengths, strict=True) if is_weak(test)]:
        console.note(note_paragraph(f"The instruments for {listed(weak)} are weak: chi2/df is below {WEAK:g}."))
    console.print(["", *_overidentification_lines(overidentification, obstacle)])

    chi2, df, p = chi2_results(overidentification or Wald(np.nan, 0, ()))
    session.r = Stored.of(
        chi2_overid=chi2,
        df_overid=df,
        p_overid=p,
        **numbered("instruments", variables),
        strength=Matrix.of(table, names, ["chi2", "df", "p", "F"]),
    )


def _obstacle(checked: Checked, found: list[Exclusion]) -> str:
    """Why over-identification cannot be tested, if it cannot. The test adds instruments to the first equation."""
    if checked.is_survey:
        return "after svy"
    if all(each.target != MAIN for each in found) or any(each.equation == MAIN for each in found):
        return "unless the outcome's equation is first"
    return ""


def _overidentification(checked: Checked, found: list[Exclusion]) -> Wald:
    specification, problem = checked.specification, checked.problem

    def exogenous(equation: int, items: list[int]) -> list[Array]:
        named, arrays = specification.equations[equation].columns, problem.model.equations[equation].columns
        return [array for i in items if (array := arrays[i]) is not None and is_exogenous(named[i], specification)]

    included = exogenous(MAIN, list(range(len(specification.main.columns))))
    excluded = [array for exclusion in found for array in exogenous(exclusion.equation, list(exclusion.items))]
    instrumented = [exclusion.equation for exclusion in found if exclusion.target == MAIN]
    spare = spare_instruments(checked.fit, included, excluded, instrumented)
    if not spare.size:
        return Wald(np.nan, 0, ())
    return score_test(checked.fit, spare, problem.clusters(), problem.counts_rows)


def _overidentification_lines(test: Wald | None, obstacle: str) -> list[str]:
    if test is None:
        return [f"The test of over-identification is not available {obstacle}."]
    if not test.rank:
        return paragraph("No test of over-identification: the model has no more instruments than it needs.")
    chi2, df, p = chi2_entries(chi2_results(test))
    return [
        "Score test of over-identification",
        "H0: The instruments do not belong in the main equation",
        f"{f'chi2({df})':>15} = {chi2:>8}",
        f"{'Prob > chi2':>15} = {p:>8}",
    ]
