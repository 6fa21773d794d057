"""bayesboot: the bootstrap with Dirichlet weights in place of draws."""

from collections.abc import Iterator

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.seed import SEED, set_seed
from ermcli.commands.prefixes.resampling.bootstrap import NOWARN, REPS, warn_without_sample
from ermcli.commands.prefixes.resampling.inner import Inner
from ermcli.commands.prefixes.resampling.intervals import TIES, conclude
from ermcli.commands.prefixes.resampling.report import SHOWING, TITLE, show_again
from ermcli.commands.prefixes.resampling.statistics import ExpList
from ermcli.commands.prefixes.resampling.study import COMMON, Study
from ermcli.commands.prefixes.resampling.units import RandomWeights, Units
from ermcli.data.dataset import Variable
from ermcli.data.random import samplers
from ermcli.data.random.variates import variates
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.syntax import Call, Name, Option, Trait, Varlist, Varname, command


@command(
    "bayesboot",
    "Standard errors from refitting under random weights",
    ExpList(),
    options=[
        REPS,
        Option("rseed", SEED, aliases=["seed"], help="start the random numbers here"),
        Option("PRIORPowers", Varname(numeric=True), help="each observation's prior power, from -1, the default"),
        Option("GENerate", Name(), help="keep the weights, in variables that start with this"),
        Option("id", Varlist(), help="draw one weight for each value of these, in their order"),
        TIES,
        NOWARN,
        COMMON,
        TITLE,
        SHOWING,
    ],
    prefix="optional",
    traits=Trait.CHANGES_DATA | Trait.RESAMPLES,
)
def bayesboot(session: Session, call: Call) -> None:
    if not call.inner:
        show_again(session, call)
        return
    inner = Inner.of(session, call.inner, "bayesboot")
    if inner.clause.weight is not None:
        raise StataError(101, "weights not allowed with bayesboot, which supplies its own")
    if call["nodrop"] and (inner.clause.condition or inner.clause.range):
        raise StataError(198, "option nodrop may not be combined with if or in")
    names = _new_names(session, call["generate"], call["reps"])
    if call.given("rseed"):
        set_seed(session, call["rseed"])
    state = session.rng.state
    study = Study.begin(session, "bayesboot", call, inner)
    units = study.units(session, call["id"])
    warn_without_sample(session, study)

    draws: Iterator[Floats] | list[Floats] = _dirichlet(session, _shapes(session, call, units), call["reps"])
    draws = list(draws) if names else draws
    title = "Bayesian bootstrap replications"
    table = study.replications(session, units, RandomWeights(units), draws, call["reps"], title)
    if not (np.nanmax(table, axis=0) > np.nanmin(table, axis=0)).any():
        raise StataError(498, f"the weights changed no statistic: {inner.name} must accept iweights, and use them")
    columns = (np.where(units.sample, draw[units.codes], MISSING) for draw in draws)
    kept = [Variable.of(name, column, "double") for name, column in zip(names, columns, strict=False)]
    session.data = session.data.with_variables(*kept) if kept else session.data
    conclude(session, study, units, table, {"rngstate": state, "cmdline": call.line})


def _new_names(session: Session, stub: str | None, count: int) -> list[str]:
    names = [Name().parse(f"{stub}{number + 1}") for number in range(count)] if stub else []
    if taken := [name for name in names if name in session.data]:
        raise StataError(110, f"variable {taken[0]} already defined")
    return names


def _shapes(session: Session, call: Call, units: Units) -> Floats:
    if not call["priorpowers"]:
        return np.ones(units.count)
    powers = session.data[call["priorpowers"]].floats()
    if not (powers[units.sample] >= -1).all():
        raise StataError(459, "the values of priorpowers() must be at least -1, and not missing")
    if (powers[units.firsts][units.codes] != powers)[units.sample].any():
        raise StataError(459, f"priorpowers() must be constant within {' '.join(units.clusters)}")
    return powers[units.firsts] + 2


def _dirichlet(session: Session, shapes: Floats, count: int) -> Iterator[Floats]:
    """Weights that average 1."""
    kinds, parameters = np.broadcast_to(samplers.GAMMA, len(shapes)), np.broadcast_to(shapes, (3, len(shapes)))
    is_exponential = (shapes == 1).all()  # the same values, without the loop that other shapes need
    for _ in range(count):
        gammas = (
            -np.log(session.rng.uniforms(len(shapes))) if is_exponential else variates(session.rng, kinds, parameters)
        )
        yield gammas / gammas.mean()
