"""The results that a fit leaves in e()."""

from collections.abc import Sequence

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.data.dataset import Dataset
from ermcli.data.sources import FACTOR_DESIGN
from ermcli.diagnostics.cautions import diagnoses_of
from ermcli.diagnostics.notes import diagnoses
from ermcli.model.layout import OutcomeKind
from ermcli.model.names import equations_of
from ermcli.objectives.base import ModelObjective
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.diagnosis import Defect
from ermcli.optimize.fit import Fit
from ermcli.results import Matrix, Result, Stripe, numbered
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.specification import EquationSpec, Limit, Specification

Results = dict[str, Result | None]
SAMPLING_UNITS = "sampling units"  # an option that only svy gives: each row's primary unit, for the checks of a fit
LOGGED_ITERATIONS = 20


def coefficient_results(names: Sequence[Stripe], b: Floats, V: Floats) -> Results:
    return {"b": Matrix.of(b, ["y1"], names), "V": Matrix.of(V, names, names), "properties": "b V"}


def sample_results(problem: EstimationProblem) -> Results:
    """The counts of observations, and how they were weighted."""
    specification, model = problem.specification, problem.model
    results: Results = {"N": problem.count()}
    if specification.with_purpose("selection"):
        selected = problem.main.observed()
        results |= {"N_selected": problem.count(selected), "N_nonselected": problem.count(~selected)}
    if specification.main.is_censored:
        results |= censoring_counts(problem)
    if model.panel is not None:
        results |= panel_results(model.panel, specification.panel)
    if problem.weights is not None:
        results |= {"wtype": problem.weights.type, "wexp": f"= {problem.weights.expression}"}
    return results


def design_results(specification: Specification | None, data: Dataset) -> Results:
    """e(asbalanced) and e(asobserved): the model's factors to which `fvset design` has given each setting."""
    columns = (
        [column for equation in specification.equations for column in equation.all_columns] if specification else []
    )
    factors = {part.source: part.variable for column in columns for part in column.parts if part.level is not None}
    designs = {source: data[variable].characteristics.get(FACTOR_DESIGN) for source, variable in factors.items()}
    return {
        setting: " ".join(source for source, design in designs.items() if design == setting)
        for setting in ("asbalanced", "asobserved")
    }


def panel_results(panel: Ints, variable: str | None) -> Results:
    sizes = np.bincount(panel)
    return {"N_g": len(sizes), "g_min": sizes.min(), "g_avg": sizes.mean(), "g_max": sizes.max(), "ivar": variable}


def limit_text(limit: Limit) -> str | None:
    return f"{limit:.16g}" if isinstance(limit, float) else limit


def model_results(problem: EstimationProblem) -> Results:
    """What the specification says."""
    specification, names = problem.specification, problem.names
    outcomes = [name for each in specification.equations for name in (each.outcome, each.upper_outcome) if name]
    n_ancillary = sum(stripe.equation.startswith("/") for stripe in names)
    n_equations = sum(not equation.startswith("/") for equation in equations_of(names))
    results: Results = {
        "k": len(names),
        "k_eq": n_equations + n_ancillary,  # Stata counts each ancillary parameter as an equation
        "k_eq_model": 1,
        "k_dv": len(outcomes),
        "k_aux": n_ancillary,
        "depvar": " ".join(outcomes),
    }
    for number, equation in enumerate(specification.equations, start=1):
        results[f"offset{number}"] = equation.offset_name
        if equation.kind is OutcomeKind.ORDERED:
            results |= category_results(equation, str(number))
    if specification.panel:
        quadrature = specification.quadrature
        results["n_requad"] = quadrature.effect_points
        results["reintmethod"] = "mvaghermite" if quadrature.adaptive else "ghermite"
    return results


def category_results(equation: EquationSpec, suffix: str = "") -> Results:
    return {f"k_cat{suffix}": len(equation.levels), f"cat{suffix}": Matrix.of(equation.levels, [equation.name])}


def fit_results(fit: Fit, names: Sequence[Stripe], constraints: Constraints | None) -> Results:
    """What the maximization found, and how."""
    techniques = fit.options.techniques
    has_panels = ModelObjective.of(fit).model.panel is not None
    log = np.zeros(LOGGED_ITERATIONS)
    log[: len(fit.history)] = fit.history[-LOGGED_ITERATIONS:]
    return {
        "ll": fit.loglik,
        "ic": len(fit.history) - 1,
        "converged": float(fit.converged),
        "rc": 0 if fit.converged else 430,
        "opt": "moptimize",
        "which": "max",
        "ml_method": "gf2" if has_panels else "lf2",  # Stata's names for analytic second derivatives
        "user": "ermcli",
        "technique": techniques[0][0] if len(techniques) == 1 else " ".join(f"{n} {k}" for n, k in techniques),
        "ilog": Matrix.of(log),
        "gradient": Matrix.of(fit.gradient, None, names),
        **constraint_results(constraints, names),
    }


def constraint_results(constraints: Constraints | None, names: Sequence[Stripe]) -> Results:
    if constraints is None:
        return {}
    return {"Cns": Matrix.of(np.column_stack(constraints), None, [*names, Stripe("_Cns", "_r")])}


def note_results(problem: EstimationProblem, fit: Fit, robust: bool, checks: bool, units: Ints | None) -> Results:
    """e(diagnoses) has a word for each trouble, and e(note1), e(note2), ... have what is printed under the table.

    e(infinite) has the entries of e(b) that would grow without end if the search went on.
    """
    notes, maxima = diagnoses(problem, fit, robust, checks, units)
    texts = numbered("note", (note.text for note in notes))
    infinite = [entry for defect, named in fit.findings if defect is Defect.PERFECT_PREDICTION for entry in named]
    return {
        "n_notes": len(notes),
        "diagnoses": " ".join(note.key for note in notes),
        "maxima": maxima,
        "infinite": Matrix.of(fit.b[infinite], None, [problem.names[each] for each in infinite]) if infinite else None,
        **texts,
    }


def with_note(estimates: Estimates, key: str, text: str) -> Estimates:
    keys = [*diagnoses_of(estimates.stored), key]
    return estimates.updated(n_notes=len(keys), diagnoses=" ".join(keys), **{f"note{len(keys)}": text})


def censoring_counts(problem: EstimationProblem) -> Results:
    main = problem.main
    assert main.lower is not None and main.upper is not None
    bounded_below, bounded_above = main.lower > -np.inf, main.upper < np.inf
    kinds = {
        "N_unc": main.lower == main.upper,
        "N_lc": bounded_above & ~bounded_below,
        "N_rc": bounded_below & ~bounded_above,
        "N_int": bounded_below & bounded_above & (main.lower < main.upper),
    }
    return {name: problem.count(rows) for name, rows in kinds.items()}
