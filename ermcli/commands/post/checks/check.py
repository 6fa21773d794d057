"""estat check: one page on what a fit's effect rests on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.display import LEVEL, level_of
from ermcli.commands.output.tables.output import EXPORT_OPTIONS, export
from ermcli.commands.post.checks.alternatives import OtherEstimate, by_instruments, other_shape, without_correlation
from ermcli.commands.post.checks.checked import Checked, chi2_entries, chi2_results
from ermcli.commands.post.checks.examined import EFFECT_COLUMNS, Effect, Examined
from ermcli.commands.post.checks.tipping import effect_entries
from ermcli.commands.post.checks.weakrobust import set_text, weak_robust
from ermcli.diagnostics.cautions import diagnoses_of, warning_lines
from ermcli.diagnostics.instruments import exclusions, is_weak
from ermcli.diagnostics.maxima import RIVAL, find_maxima
from ermcli.diagnostics.normality import normality_tests, obstacle_to_normality, rests_on_normality
from ermcli.diagnostics.strength import instrument_strength
from ermcli.diagnostics.verdict import Evidence, verdict_on
from ermcli.errors import StataError
from ermcli.inference.wald import Wald
from ermcli.interpreter.session import Session
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.normal import inexact_rows
from ermcli.optimize.fit import fit_at
from ermcli.render.grid import NamedRow, simple_table
from ermcli.render.numbers import number_text
from ermcli.render.tables.table import Table, TableCell, TableLine
from ermcli.render.text import paragraph
from ermcli.results import Matrix, Stored
from ermcli.specification.linear_form import obstacle_to_linear_form
from ermcli.syntax import Call, Filename, Option, Syntax, Text, Trait, command

_REJECTED = 0.01  # the p-value below which the verdict calls an error nonnormal
_IN_A_SENTENCE = {"Flexible error": "the flexible fit", "2SLS": "2SLS", "Heckman two-step": "Heckman's two steps"}


class _Section(NamedTuple):
    title: str
    columns: list[str]
    rows: Sequence[NamedRow]
    remarks: list[str]


@command(
    "estat check",
    "One page on what the effect rests on: maxima, instruments, normality and other estimators",
    options=[
        Option("COEFficient", Text(), help="the coefficient to follow; by default, the ATE or the endogenous one"),
        Option("export", Syntax(Filename(), options=EXPORT_OPTIONS), help="write the page to a file"),
        LEVEL,
    ],
    traits=Trait.READS_FILES | Trait.WRITES_FILES,
)
def check(session: Session, call: Call) -> None:
    checked, level = Checked.of(session, "estat check"), level_of(session, call)
    specification, examined = checked.specification, Examined(session, call, checked.estimates, checked)
    if not exclusions(specification):
        raise StataError(321, "estat check needs a model with selection, a treatment or an endogenous covariate")
    effect = examined.effect(call["coefficient"])
    estimate = examined.effect_in(effect, level)
    with session.console.progress("Checking"):
        maxima, rivals = _maxima(checked, examined, effect, level)
        instruments, strengths, disagree = _instruments(checked, examined, level)
        normality, nonnormal = _normality(checked)
        others = [
            each(examined, checked.fit, effect, level) for each in (other_shape, without_correlation, by_instruments)
        ]
    alternatives = [OtherEstimate("As fitted", estimate), *others]

    main = specification.main
    found = {each.name: each.effect for each in others if not np.isnan(each.effect[0])}
    evidence = Evidence(
        estimate,
        without_instrument=[name for name, test in strengths.items() if not test.rank],
        weak=[name for name, test in strengths.items() if is_weak(test)],
        nonnormal=nonnormal,
        is_misfit="nonnormal" in diagnoses_of(checked.estimates.stored),
        is_linear=not (rests_on_normality(checked.problem.model) or main.poisson or main.flexible),
        needs_instruments=not any(inexact_rows(each).any() for each in checked.problem.model.equations[1:]),
        instruments_disagree=disagree,
        rival_maxima=rivals,
        alternatives={words: found[name] for name, words in _IN_A_SENTENCE.items() if name in found},
        by_two_stages=found.get("2SLS"),
    )
    basis, verdict = verdict_on(evidence)

    title = f"Checks of {effect.words}"
    sections = [maxima, instruments, normality, _estimators(alternatives, level)]
    closing = [f"Verdict: {verdict}", "No check here can show that the instruments are valid; see estat sensitivity."]
    table = _page(title, sections, [*closing, *warning_lines(checked.estimates.stored)])
    session.console.table(table, _lines(title, sections, closing))
    if call["export"]:
        export(session, table, call["export"].arguments, call["export"])
    names = [each.name.lower().replace(" ", "_").replace("-", "_") for each in alternatives]
    effects = Matrix.of([each.effect for each in alternatives], names, EFFECT_COLUMNS)
    session.r = Stored.of(level=level, k_maxima=len(maxima.rows), basis=basis, verdict=verdict, effects=effects)


def _maxima(checked: Checked, examined: Examined, effect: Effect, level: float) -> tuple[_Section, list[Floats]]:
    """The section, and the effects at the other maxima that fit about as well."""
    fit = checked.fit
    rows = [("Reported", [number_text(fit.loglik, "%12.3f"), *effect_entries(examined.effect_in(effect, level)[:2])])]
    rivals = []
    for maximum in find_maxima(checked.sample, checked.sample.pooled()):
        if not maximum.reported:
            other = fit_at(fit.objective, fit.criterion.metric, maximum.b, fit.criterion.constraints)
            found = examined.effect_in(effect, level, other)
            if not maximum.interior:
                found[1:] = np.nan  # no standard error is valid at a correlation of ±1
            name = ("Higher" if maximum.loglik > fit.loglik else "Lower") + ("" if maximum.interior else " (boundary)")
            rows.append((name, [number_text(maximum.loglik, "%12.3f"), *effect_entries(found[:2])]))
            if maximum.interior and maximum.loglik > fit.loglik - RIVAL * checked.sample.weight_unit:
                rivals.append(found)
    remarks = ["No other maximum was found."] if len(rows) == 1 else []
    if checked.specification.panel:
        remarks.append("The search started from the maxima of the pooled model; multistart() searches more widely.")
    return _Section("Maxima", ["Log likelihood", "Effect", "Std. err."], rows, remarks), rivals


def _instruments(checked: Checked, examined: Examined, level: float) -> tuple[_Section, dict[str, Wald], bool]:
    """The section, each equation's strength, and whether the weak-instrument set is empty."""
    intervals = None
    specification, strengths, remarks = checked.specification, {}, []
    rows: list[NamedRow] = []
    for exclusion in exclusions(specification):
        name = specification.equations[exclusion.equation].name
        test = strengths[name] = instrument_strength(checked.sample, exclusion)
        judged = "weak" if is_weak(test) else "strong" if test.rank else "none"
        ratio = number_text(test.statistic / max(test.rank, 1), "%9.2f")
        rows.append((name, [*chi2_entries(chi2_results(test))[:2], ratio, judged]))
        remarks.append(f"Excluded for {name}: {' '.join(exclusion.variables(specification)) or 'nothing'}.")

    # The set is cheap for a linear outcome, and worth its refits wherever the usual interval is in doubt.
    is_wanted = not obstacle_to_linear_form(specification) or any(map(is_weak, strengths.values()))
    if is_wanted and examined.excluded_instruments() and not specification.panel:
        try:
            part, effect = examined.index_effect()
            method, _, intervals, _ = weak_robust(examined, part, effect, 0.0, level)
            remarks.append(f"{method} {level:g}% set for {effect.words}: {set_text(intervals or [])}.")
        except StataError as error:
            remarks.append(f"There is no weak-instrument set: {error.message}.")
    return _Section("Instruments", ["LR chi2", "df", "chi2/df", "Strength"], rows, remarks), strengths, intervals == []


def _normality(checked: Checked) -> tuple[_Section, list[str]]:
    """The section, and the equations that are nonnormal where that matters."""
    equations, obstacle = checked.specification.equations, obstacle_to_normality(ModelObjective.of(checked.fit))
    tests = [] if obstacle else normality_tests(checked.sample)
    rows = [(equations[test.equation].name, chi2_entries([test.chi2, test.df, test.p])) for test in tests]
    matters = rests_on_normality(checked.problem.model)
    remarks = [f"Normality is not tested: {obstacle}."] if obstacle else []
    remarks += [f"The error of {each.name} is flexible, so it is not tested." for each in equations if each.flexible]
    remarks += [f"The data say nothing of the shape for {equations[t.equation].name}." for t in tests if not t.df]
    rejected = [equations[test.equation].name for test in tests if test.p < _REJECTED and test.equation in matters]
    return _Section("Normality", ["Score chi2", "df", "P>chi2"], rows, remarks), rejected


def _estimators(alternatives: list[OtherEstimate], level: float) -> _Section:
    rows = [(each.name, effect_entries(each.effect)) for each in alternatives if not np.isnan(each.effect[0])]
    remarks = [
        f"{each.name}{' is not shown' if np.isnan(each.effect[0]) else ''}: {each.remark}."
        for each in alternatives
        if each.remark
    ]
    return _Section("Estimators", ["Effect", "Std. err.", f"[{level:g}% conf.", "interval]"], rows, remarks)


def _lines(title: str, sections: list[_Section], closing: list[str]) -> list[str]:
    lines = ["", *paragraph(title)]
    for section in sections:
        lines += ["", *(simple_table(section.title, [section.columns], [section.rows]) if section.rows else [])]
        lines += [line for remark in section.remarks for line in paragraph(remark)]
    return [*lines, "", *(line for text in closing for line in paragraph(text))]


def _page(title: str, sections: list[_Section], closing: list[str]) -> Table:
    """The sections as the blocks of one table, with their remarks as its notes."""
    body = []
    for section in (section for section in sections if section.rows):
        body.append(TableLine([TableCell(section.title, heading=True), *map(TableCell, section.columns)], True))
        for name, entries in section.rows:
            cells = [TableCell(entry, numeric=not entry.isalpha()) for entry in entries]
            body.append(TableLine([TableCell(name, indent=1), *cells]))
    return Table([], body, title, [*(remark for section in sections for remark in section.remarks), *closing])
