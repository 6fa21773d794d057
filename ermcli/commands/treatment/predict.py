"""predict after the treatment-effects commands. A statistic has a column for each treatment level that it concerns."""

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.treatment.matches import listed_matches, matching_of
from ermcli.commands.treatment.problem import TLEVEL, TreatmentSample, level_named, stored_index, stored_propensities
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.inference.treatment.responses import RESPONSES
from ermcli.interpreter.session import Session
from ermcli.specification.estimates import Estimates
from ermcli.specification.specification import EquationSpec, Factor, Purpose
from ermcli.syntax import Clause, Exclusive, Flag, Syntax

_LABELS = {
    "te": "treatment effect",
    "CMean": "conditional mean",
    "ps": "propensity score",
    "xb": "linear prediction",
    "psxb": "linear prediction of the propensity score",
    "po": "potential outcome",
    "Distance": "distance to the match",
}
_SYNTAX = Syntax(options=[[Flag(name) for name in _LABELS], TLEVEL, Exclusive(*map(str.lower, _LABELS))])
_OFFERED = {  # the default first
    "teffects ra": "te cmean xb",
    "teffects ipw": "ps xb",
    "teffects ipwra": "te cmean ps xb psxb",
    "teffects aipw": "te cmean ps xb psxb",
    "eteffects": "te cmean ps xb psxb",
    "teffects nnmatch": "te po distance",
    "teffects psmatch": "te po ps distance",
}


def modelled_predictions(session: Session, estimates: Estimates, typed: str, rows: Mask) -> list[tuple[str, Floats]]:
    """From the outcome and treatment models, in any row that has their covariates."""
    statistic, options = _statistic(session, estimates, typed)
    treatment, outcomes = _treatment(estimates), _equations(estimates, "outcome")
    needed = _equations(estimates, "treatment")
    is_endogenous = estimates.made_by("eteffects")
    of_treatment = statistic in ("ps", "psxb") or estimates.made_by("teffects ipw")
    if not of_treatment:
        needed = [*outcomes, *(needed if is_endogenous else [])]
    rows = rows & Sources(session.data).complete([source for equation in needed for source in equation.sources])
    if is_endogenous and not of_treatment:
        rows &= np.isin(Sources(session.data).floats(treatment.source), treatment.levels)
    sources = Sources(session.data, rows)

    control = int(estimates.stored.scalar("control"))
    if statistic == "ps":
        columns = dict(zip(treatment.levels, stored_propensities(estimates, sources), strict=True))
    elif of_treatment:
        others = [level for level in treatment.levels if level != control]
        columns = {level: stored_index(estimates, each, sources) for level, each in zip(others, needed, strict=True)}
    else:
        pairs = zip(treatment.levels, outcomes, strict=True)
        columns = {level: stored_index(estimates, equation, sources) for level, equation in pairs}
        if is_endogenous:
            residual = (sources.floats(treatment.source) != control) - stored_propensities(estimates, sources)[1]
            columns = {j: xb + estimates.coefficient(f"TEOM{j}:_cons") * residual for j, xb in columns.items()}
        if statistic != "xb":
            columns = {j: RESPONSES[estimates.stored.macro("omodel")].mean(xb) for j, xb in columns.items()}
        if statistic == "te":
            columns = {j: mean - columns[control] for j, mean in columns.items() if j != control}
    return _chosen(session, treatment, statistic, options, columns, rows)


def matched_predictions(session: Session, estimates: Estimates, typed: str, rows: Mask) -> list[tuple[str, Floats]]:
    """From the matches, which only the rows of e(sample) have."""
    statistic, options = _statistic(session, estimates, typed)
    if statistic == "ps":
        return modelled_predictions(session, estimates, typed, rows)
    sample = TreatmentSample.rebuilt(session, estimates)
    matching = matching_of(estimates, sample, session.settings.processors)
    control, treated = (int(estimates.stored.scalar(name)) for name in ("control", "treated"))
    if statistic == "distance":
        if options.given("tlevel"):
            raise StataError(198, "option tlevel() may not be combined with option distance")
        distances = enumerate(listed_matches(matching)[1], start=1)
        return [(f"Distance to match {n}", np.where(rows, sample.on_data(each), np.nan)) for n, each in distances]

    columns = {treated: np.where(matching.matched, matching.row_effects, np.nan)}
    if statistic == "po":
        untreated_outcome, treated_outcome = matching.potential_outcomes
        columns = {control: untreated_outcome, treated: np.where(matching.matched, treated_outcome, np.nan)}
    kept = {level: columns[level][rows[sample.rows]] for level in sorted(columns)}
    return _chosen(session, sample.treatment, statistic, options, kept, rows & sample.rows)


def _statistic(session: Session, estimates: Estimates, typed: str) -> tuple[str, Clause]:
    options, offered = _SYNTAX.bind(_SYNTAX.parse(f", {typed}"), session), _OFFERED[estimates.command].split()
    statistic = options.which(*map(str.lower, _LABELS))
    if statistic is None:
        statistic = offered[0]
        session.console.print(f"(option {statistic} assumed; {_label(statistic)})")
    if statistic not in offered:
        raise StataError(198, f"option {statistic} not allowed after {estimates.command}; it has {', '.join(offered)}")
    return statistic, options


def _label(statistic: str) -> str:
    return next(label for name, label in _LABELS.items() if name.lower() == statistic)


def _treatment(estimates: Estimates) -> Factor:
    assert estimates.specification is not None and estimates.specification.treatment is not None
    return estimates.specification.treatment


def _equations(estimates: Estimates, purpose: Purpose) -> list[EquationSpec]:
    assert estimates.specification is not None
    return [equation for equation in estimates.specification.equations if equation.purpose == purpose]


def _chosen(
    session: Session, treatment: Factor, statistic: str, options: Clause, columns: dict[int, Floats], rows: Mask
) -> list[tuple[str, Floats]]:
    """The labelled column of tlevel(), or else those of all levels, with NaN outside `rows`."""
    levels = list(columns)
    if options.given("tlevel"):
        levels = [treatment.levels[level_named(session, treatment, options["tlevel"], "tlevel")]]
        if levels[0] not in columns:
            raise StataError(198, f"tlevel() names the control, which has no {_label(statistic)}")
    chosen = []
    for level in levels:
        values = np.full(len(rows), np.nan)
        values[rows] = columns[level]
        chosen.append((f"{_label(statistic).capitalize()}, {treatment.source}={level}", values))
    return chosen
