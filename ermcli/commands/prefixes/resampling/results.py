"""Storing and showing estimates whose variance comes from replications."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.derived import ATHRHO, independence_results
from ermcli.commands.framework.display import EFORM, REPORTING
from ermcli.commands.framework.estimator import declaration_of, replay
from ermcli.commands.framework.report import Presentation, show_estimates
from ermcli.commands.framework.stored import Results, coefficient_results
from ermcli.commands.prefixes.resampling.resample import Resampling
from ermcli.commands.prefixes.resampling.units import SamplingUnits
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.postestimation.hypotheses import covariance_rank, with_model_test
from ermcli.render.header import HeaderLine, render_header
from ermcli.render.numbers import count_text
from ermcli.results import Matrix, Stored, Stripe, numbered
from ermcli.specification.estimates import Estimates, Method, Sample
from ermcli.syntax import Call, Clause, Flag, Option, Options, Text
from ermcli.syntax.options import flattened
from ermcli.wording import counted

_TITLES = {"bootstrap": "Bootstrap", "jackknife": "Jackknife", "bayesboot": "Bayesian bootstrap"}
_UNDER_THE_MODEL = ("F_f", "p_f", "selambda", "se_sigma")  # they rest on the variance that has been replaced
LEGEND = [
    Flag("NOLegend", help="hide the list of the statistics"),
    Flag("Verbose", help="list the coefficients among them too"),
]
SHOWING: Options = [
    Flag("NOHeader", help="hide the header"),
    Flag("NOTABLE", help="hide the table"),
    LEGEND,
    REPORTING,
    EFORM,
]
TITLE = Option("TItle", Text(), help="the title of the results")
_SHOWING_NAMES = {option.name for option in flattened(SHOWING)}


def resampled(
    session: Session, resampling: Resampling, units: SamplingUnits, V: Floats, n_failed: int, results: Results
) -> Estimates:
    """The command's own estimates if the statistics are its coefficients, or else new ones. `results` go into e()."""
    trial, statistics = resampling.trial, resampling.trial.statistics
    results = {
        "N_misreps": n_failed,
        "N_clust": units.count if units.clusters else None,
        "clustvar": " ".join(units.clusters),
        "cluster": " ".join(units.clusters),
        "k_exp": sum(each.expression is not None for each in statistics.members),
        "k_eexp": int(any(each.entry for each in statistics.members)),
        "mse": "mse" if resampling.options["mse"] else None,
        "prefix": resampling.prefix,
        "cmdname": trial.inner.name,
        "command": trial.inner.line,
        **numbered("exp", (each.text for each in statistics.members)),
        **results,
    }
    n = resampling.e.scalar("N") if resampling.has_own_sample and "N" in resampling.e else int(resampling.sample.sum())
    sample = Sample(session.data.row_ids, resampling.sample)
    if statistics.is_whole_b and trial.estimates is not None:
        old = trial.estimates if resampling.has_own_sample else replace(trial.estimates, sample=sample)
        defaults: Results = {"N": n, "cmd": resampling.prefix}  # for a program that posted neither
        results = {name: value for name, value in defaults.items() if name not in old.published} | results
        estimates = _with_variance(old, V, results, trial.inner.is_estimator)
    else:
        own = {"N": n, **coefficient_results(statistics.names, trial.values, V), "rank": covariance_rank(V)}
        stored = Stored.of(**(own | results), cmd=resampling.prefix, diagnoses=resampling.e.macro("diagnoses"))
        estimates = Estimates(_with_notes(stored, resampling.e.numbered("note")), sample).identified()
    if not has_own_presentation(estimates):
        estimates = estimates.updated(title=f"{_TITLES[resampling.prefix]} results")
    notes = [_failure_note(resampling.prefix, n_failed)] if n_failed else []
    stored = _with_notes(estimates.stored, notes).updated(
        title=resampling.options["title"] or estimates.stored.macro("title")
    )
    return replace(estimates, stored=stored)


def _with_variance(old: Estimates, V: Floats, results: Results, is_built_in: bool) -> Estimates:
    e, names = old.stored, old.names
    model_based = e.matrix("V_modelbased") or e.matrix("V")
    if is_built_in and model_based is not None:  # what the fit could give no standard error has none now
        estimated = np.diag(model_based.values) != 0
        V = V * np.outer(estimated, estimated)
    changes = {"V": Matrix.of(V, names, names), "V_modelbased": model_based, "properties": "b V", "df_r": None}
    new = old.updated(**(changes | dict.fromkeys(_UNDER_THE_MODEL) | results)).with_stored_variance()
    if not has_own_presentation(new):
        return new.updated(rank=covariance_rank(V))
    return _retested(with_model_test(new) if "df_m" in e else new)


def _retested(estimates: Estimates) -> Estimates:
    """The tests under the table that used the old variance, or that assumed the rows of a cluster independent."""
    e = estimates.stored
    if "chi2_exog" in e and estimates.method is Method.TWO_STEP:  # its coefficients are not in e(b)
        return estimates.updated(chi2_exog=None, p_exog=None)
    if "chi2_exog" in e:
        athrhos = [Stripe("/", f"athrho{number + 2}_1") for number in range(int(e.scalar("endog_ct")))]
        test = independence_results(estimates, None, athrhos)
        return estimates.updated(chi2_exog=test["chi2_c"], p_exog=test["p_c"])
    if "chi2_c" not in e or (e.macro("chi2_ct") == "LR" and (estimates.variance.cluster or "") == e.macro("ivar")):
        return estimates
    if athrhos := [stripe for stripe in estimates.names if stripe.equation == "/" and ATHRHO.name in stripe.name]:
        return estimates.updated(**independence_results(estimates, None, athrhos))
    return estimates.updated(chi2_c=None, p_c=None, chi2_ct=None)


def _failure_note(prefix: str, n_failed: int) -> str:
    return (
        f"One or more parameters could not be estimated in {counted(n_failed, f'{prefix} replicate')}; "
        "standard-error estimates include only complete replications."
    )


def _with_notes(e: Stored, more: list[str]) -> Stored:
    notes = [*e.numbered("note"), *more]
    return e.updated(n_notes=len(notes), **numbered("note", notes))


def has_own_presentation(estimates: Estimates) -> bool:
    """Whether these are the estimates of a built-in estimator, which has its own header."""
    return declaration_of(estimates) is not None


def showing_options(session: Session, resampling: Resampling) -> Clause:
    """The prefix's options over those that its command was given."""
    inner = resampling.trial.inner
    own = {name: value for name, value in resampling.options.options.items() if name in _SHOWING_NAMES}
    call = inner.parsed(session) if inner.is_estimator else resampling.options
    return replace(call, options={**call.options, **own})


def show(session: Session, estimates: Estimates, options: Clause) -> None:
    if has_own_presentation(estimates):
        session.console.print(stored_legend(estimates, options) if options.get("verbose") else [])
        replay(session, estimates, options)
        return
    presentation = Presentation(lambda e: _header(estimates, options), hidden_equations=lambda _: ())
    show_estimates(session, estimates, options, presentation)


def show_again(session: Session, call: Call) -> None:
    """The prefix typed alone."""
    name = call.command.name
    if call.arguments or set(call.options) - _SHOWING_NAMES:
        raise StataError(198, f"invalid syntax: {name} needs a colon and then a command")
    if session.estimates is None or session.estimates.variance.prefix != name:
        raise StataError(301, f"last estimates not found: the last results are not those of {name}")
    show(session, session.current_estimates(), call)


def _header(estimates: Estimates, options: Clause) -> list[str]:
    return [*count_header(estimates.stored), *stored_legend(estimates, options)]


def count_header(e: Stored) -> list[str]:
    strata = f"Number of strata = {count_text(e.scalar('N_strata'))}" if "strata" in e else ""
    lines = [
        HeaderLine(e.macro("title"), "Number of obs", count_text(e.scalar("N"))),
        HeaderLine(strata, "Replications", count_text(e.scalar("N_reps"))),
    ]
    return render_header(lines)


def stored_legend(estimates: Estimates, options: Clause) -> list[str]:
    e = estimates.stored
    texts = [(str(name), e.macro(f"exp{number}")) for number, name in enumerate(estimates.names, start=1)]
    listed = [(name, text) for name, text in texts if options.get("verbose") or text != f"_b[{name}]"]
    has_list = options.get("verbose") or e.scalar("k_exp") > 0
    return legend_lines(e.macro("command"), listed, options) if has_list else []


def legend_lines(command: str, entries: list[tuple[str, str]], options: Clause) -> list[str]:
    if options.get("nolegend"):
        return []
    return ["", *(f"{name:>13}: {text}" for name, text in [("Command", command), *entries])]
