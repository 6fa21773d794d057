"""Survey variances from refits under replicate weights: the jackknife, BRR and the bootstrap."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.commands.framework.stored import Results
from ermcli.commands.prefixes.resampling.replication import dots_of, replicate
from ermcli.commands.prefixes.survey.sample import Survey
from ermcli.commands.prefixes.survey.settings import JACKKNIFE, REPLICATE_WEIGHTS, TITLES
from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.inference.covariance import replicate_covariance
from ermcli.interpreter.session import Session
from ermcli.syntax import Call


class Replicates(NamedTuple):
    weights: Iterable[Floats]  # for the design's rows
    multipliers: Floats  # of each one's squared deviation
    strata: Ints
    results: Results


def replicated_variance(session: Session, call: Call, survey: Survey, method: str) -> tuple[Floats, Results]:
    names = survey.settings[REPLICATE_WEIGHTS[method]].split()
    if not names and method != "jackknife":
        raise StataError(198, f"vce({method}) needs replicate weights: svyset with {REPLICATE_WEIGHTS[method]}()")
    weights, multipliers, strata, results = (
        _supplied(session.data, survey, method, names) if names else _dropped(survey)
    )
    b, title = survey.estimates.b, f"{TITLES[method]} replications"
    inputs = (survey.design.adjusted(each)[survey.fitted] for each in weights)
    table = replicate(session, survey.refit, inputs, len(strata), title, dots=dots_of(session, call)).table(len(b))
    complete = np.isfinite(table).all(axis=1)
    mse = call["mse"] or bool(survey.settings["mse"])
    left, sizes = np.bincount(strata, complete), np.bincount(strata)
    if complete.sum() < 2 or not left.all():
        raise StataError(2000, f"too few replications succeeded to compute {method} standard errors")
    # Those that succeeded stand in for the others of their stratum. One left alone has no mean to deviate from.
    multipliers, centred = multipliers * (sizes / left)[strata], mse | ((left == 1) & (sizes > 1))[strata]
    V = replicate_covariance(table[complete], multipliers[complete], strata[complete], b, centred[complete])
    return V, {"N_reps": complete.sum(), "N_misreps": (~complete).sum(), "mse": "mse" if mse else None, **results}


def _dropped(survey: Survey) -> Replicates:
    """Each first-stage unit in turn. One that is alone in its stratum cannot be dropped, and adds nothing."""
    design, stage = survey.design, survey.design.first
    multipliers = (1 - stage.rate) * (stage.sizes - 1) / stage.sizes
    if ((stage.sizes == 1) & (stage.rate < 1)).any():
        if design.single_unit == "centered":
            raise StataError(198, "singleunit(centered) needs the linearized variance")
        scaled = len(stage.sizes) / max(int((stage.sizes > 1).sum()), 1)
        multipliers = multipliers * {"missing": 0.0, "certainty": 1.0, "scaled": scaled}[design.single_unit]
    weights = (survey.weights * factors for factors in design.jackknife_factors())
    return Replicates(weights, multipliers[stage.stratum], stage.stratum, {})


def _supplied(data: Dataset, survey: Survey, method: str, names: list[str]) -> Replicates:
    for name in names:
        if not (data[name].floats()[survey.rows] >= 0).all():
            raise StataError(402, f"the replicate weight {name} has negative or missing values")
    settings, count = survey.settings, len(names)
    if method == "jackknife":
        multipliers, strata = _jackknife_characteristics(data, names)
    else:
        factor = float(settings["bsn"] or 1) if method == "bootstrap" else 1 / (1 - float(settings["fay"] or 0)) ** 2
        multipliers, strata = np.full(count, factor / count), np.zeros(count, dtype=np.intp)
    df = None if method == "bootstrap" else count - strata.max() - 1
    weights = (data[name].floats()[survey.rows] for name in names)
    return Replicates(weights, multipliers, strata, {"df_r": df, "N_psu": None, "N_strata": None, "singleton": None})


def _jackknife_characteristics(data: Dataset, names: list[str]) -> tuple[Floats, Ints]:
    """The multipliers and strata that the weights carry with them."""

    def numbers(option: str, defaults: Floats) -> Floats:
        texts = (data[name].characteristics.get(JACKKNIFE + option) for name in names)
        try:
            return np.array([float(text or default) for text, default in zip(texts, defaults, strict=True)])
        except ValueError:
            raise StataError(
                459, f"the characteristic {JACKKNIFE}{option} of a replicate weight is no number"
            ) from None

    strata = np.unique(numbers("stratum", np.ones(len(names))), return_inverse=True)[1]
    sizes, fpc = np.bincount(strata)[strata], numbers("fpc", np.zeros(len(names)))
    rates = np.where(fpc <= 1, fpc, sizes / np.maximum(fpc, sizes))
    return numbers("multiplier", 1 - 1 / sizes) * (1 - rates), strata
