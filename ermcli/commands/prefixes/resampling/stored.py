"""Storing estimates whose variance comes from replications."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.derived import ATHRHO, independence_results
from ermcli.commands.framework.stored import Results, coefficient_results
from ermcli.commands.prefixes.resampling.report import has_own_presentation
from ermcli.commands.prefixes.resampling.study import Study
from ermcli.commands.prefixes.resampling.units import Units
from ermcli.interpreter.session import Session
from ermcli.postestimation.hypotheses import covariance_rank, with_model_test
from ermcli.results import Matrix, Stored, Stripe, numbered
from ermcli.specification.estimates import Estimates, Method, Sample
from ermcli.wording import counted

_TITLES = {"bootstrap": "Bootstrap", "jackknife": "Jackknife", "bayesboot": "Bayesian bootstrap"}
_UNDER_THE_MODEL = ("F_f", "p_f", "selambda", "se_sigma")  # they rest on the variance that has been replaced


def resampled(session: Session, study: Study, units: Units, V: Floats, n_failed: int, results: Results) -> Estimates:
    """The command's own estimates if the statistics are its coefficients, or else new ones. `results` go into e()."""
    trial, statistics = study.trial, study.trial.statistics
    results = {
        "N_misreps": n_failed,
        "N_clust": units.count if units.clusters else None,
        "clustvar": " ".join(units.clusters),
        "cluster": " ".join(units.clusters),
        "k_exp": sum(each.expression is not None for each in statistics.members),
        "k_eexp": int(any(each.entry for each in statistics.members)),
        "mse": "mse" if study.options["mse"] else None,
        "prefix": study.prefix,
        "cmdname": trial.inner.name,
        "command": trial.inner.line,
        **numbered("exp", (each.text for each in statistics.members)),
        **results,
    }
    n = study.e.scalar("N") if study.has_own_sample and "N" in study.e else int(study.sample.sum())
    sample = Sample(session.data.row_ids, study.sample)
    if statistics.is_whole_b and trial.estimates is not None:
        old = trial.estimates if study.has_own_sample else replace(trial.estimates, sample=sample)
        defaults: Results = {"N": n, "cmd": study.prefix}  # for a program that posted neither
        results = {name: value for name, value in defaults.items() if name not in old.published} | results
        estimates = _with_variance(old, V, results, trial.inner.is_estimator)
    else:
        own = {"N": n, **coefficient_results(statistics.names, trial.values, V), "rank": covariance_rank(V)}
        stored = Stored.of(**(own | results), cmd=study.prefix)
        estimates = Estimates(_with_notes(stored, _notes(study.e)), sample).identified()
    if not has_own_presentation(estimates):
        estimates = estimates.updated(title=f"{_TITLES[study.prefix]} results")
    notes = [_failure_note(study.prefix, n_failed)] if n_failed else []
    stored = _with_notes(estimates.stored, notes).updated(
        title=study.options["title"] or estimates.stored.macro("title")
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


def _notes(e: Stored) -> list[str]:
    return [e.macro(f"note{number + 1}") for number in range(int(e.scalar("n_notes")) if "n_notes" in e else 0)]


def _with_notes(e: Stored, more: list[str]) -> Stored:
    notes = [*_notes(e), *more]
    return e.updated(n_notes=len(notes), **numbered("note", notes))
