"""bootstrap, and bayesboot, which has Dirichlet weights in place of draws."""

from collections.abc import Iterator

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.commands.framework.display import level_of
from ermcli.commands.framework.seed import SEED, set_seed
from ermcli.commands.framework.stored import Results
from ermcli.commands.framework.variables import check_new_names
from ermcli.commands.prefixes.resampling.inner import PrefixedCommand
from ermcli.commands.prefixes.resampling.jackknife import leave_each_out
from ermcli.commands.prefixes.resampling.resample import CLUSTERS, COMMON, Resampling
from ermcli.commands.prefixes.resampling.results import SHOWING, TITLE, resampled, show, show_again, showing_options
from ermcli.commands.prefixes.resampling.statistics import ExpList, keeps_doubles
from ermcli.commands.prefixes.resampling.units import RandomWeights, SamplingUnits, WithReplacement
from ermcli.data.dataset import Variable
from ermcli.data.groups import Groups
from ermcli.data.random import samplers
from ermcli.data.random.rows import bsample
from ermcli.data.random.variates import variates
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.inference.resampling import BootstrapDistribution, critical_pair, interval_probabilities
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.results import Matrix
from ermcli.syntax import Call, Flag, Integer, Name, Needs, Option, Options, Trait, Varlist, Varname, command

REPS = Option("Reps", Integer(2), default=50, help="the number of replications")
TIES = Flag("TIEs", help="count half of the replications that equal the observed value as below it")
NOWARN = Flag("NOWARN", help="do not warn when the command sets no e(sample)")
OPTIONS: Options = [
    REPS,
    Option("seed", SEED, help="start the random numbers here"),
    Option("STRata", Varlist(), help="resample within each of these strata"),
    Option("SIze", Integer(1), help="how many to draw from each stratum; all, by default"),
    CLUSTERS,
    Option("group", Varname(), help="groups within clusters, numbered anew in each sample"),
    Needs("group", "idcluster"),
    Flag("bca", help="also compute the acceleration, by a jackknife, for BCa intervals"),
    TIES,
    NOWARN,
    Flag("force", help="allow the command to have weights"),
    COMMON,
    TITLE,
    SHOWING,
]


@command(
    "bootstrap",
    "Standard errors from samples drawn with replacement",
    ExpList(),
    options=OPTIONS,
    prefix="optional",
    aliases=["bs", "bstrap"],
    traits=Trait.CHANGES_DATA | Trait.RESAMPLES | Trait.KEEPS_VALUES | Trait.POSTS_ESTIMATES,
)
def bootstrap(session: Session, call: Call) -> None:
    if call.inner:
        _run_bootstrap(session, call, PrefixedCommand.of(session, call))
    else:
        show_again(session, call)


def _run_bootstrap(session: Session, options: Call, inner: PrefixedCommand) -> None:
    if inner.clause.weight is not None and not options["force"]:
        raise StataError(101, "weights not allowed with bootstrap; svy bootstrap serves survey data")
    if options.given("seed"):
        set_seed(session, options["seed"])
    state = session.rng.state
    resampling = Resampling.begin(session, "bootstrap", options, inner)
    units = resampling.units(session, options["cluster"], options["strata"])
    strata = (
        Groups.of([session.data[name].values[units.firsts] for name in options["strata"]])
        if options["strata"]
        else None
    )
    _warn_without_sample(session, resampling)

    acceleration = leave_each_out(session, resampling, units, saves=False).acceleration() if options["bca"] else None
    scheme = WithReplacement(units, options["idcluster"], _nested(session, resampling, units), options["nodrop"])
    draws = _draws(session, units, strata, options["size"], options["reps"])
    table = resampling.replications(session, units, scheme, draws, options["reps"], "Bootstrap replications")
    results: Results = {
        "N_strata": 1 if strata is None else strata.count,
        "strata": " ".join(options["strata"] or ()),
        "size": str(options["size"] or ""),
        "rngstate": state,
        "cmdline": options.line,
    }
    _store_and_show(session, resampling, units, table, results, acceleration)


def _warn_without_sample(session: Session, resampling: Resampling) -> None:
    if not (resampling.has_own_sample or resampling.options["nodrop"] or resampling.options["nowarn"]):
        session.console.note(
            [
                "",
                f"warning: {resampling.trial.inner.name} does not set e(sample), so observations that it does not use,",
                "         such as those with missing values, are resampled too.",
            ]
        )


def _draws(
    session: Session, units: SamplingUnits, strata: Groups | None, size: int | None, count: int
) -> Iterator[Ints]:
    clusters = np.arange(units.count) if units.clusters else None
    smallest = units.count if strata is None else int(strata.sizes.min())
    if size is not None and size > smallest:
        kind = "clusters" if units.clusters else "observations"
        where = "" if strata is None else " in each stratum"
        raise StataError(498, f"size() must not be greater than the number of {kind}{where}, {smallest:,}")
    codes = None if strata is None else strata.codes
    return (bsample(session.rng, units.count, size, None, codes, clusters).rows for _ in range(count))


def _nested(session: Session, resampling: Resampling, units: SamplingUnits) -> tuple[str, ...]:
    """A panel that is drawn twice counts as two."""
    names = [resampling.options["group"]] if resampling.options["group"] else []
    panel = resampling.e.macro("ivar")
    if units.clusters and panel in session.data and units.hold_whole(session.data[panel].values):
        names.append(panel)
    return tuple(names)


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
    traits=Trait.CHANGES_DATA | Trait.RESAMPLES | Trait.KEEPS_VALUES | Trait.POSTS_ESTIMATES,
)
def bayesboot(session: Session, call: Call) -> None:
    if not call.inner:
        show_again(session, call)
        return
    inner = PrefixedCommand.of(session, call)
    if inner.clause.weight is not None:
        raise StataError(101, "weights not allowed with bayesboot, which supplies its own")
    if call["nodrop"] and (inner.clause.condition or inner.clause.range):
        raise StataError(198, "option nodrop may not be combined with if or in")
    names = _new_names(session, call["generate"], call["reps"])
    if call.given("rseed"):
        set_seed(session, call["rseed"])
    state = session.rng.state
    resampling = Resampling.begin(session, "bayesboot", call, inner)
    units = resampling.units(session, call["id"])
    _warn_without_sample(session, resampling)

    draws: Iterator[Floats] | list[Floats] = _dirichlet(session, _shapes(session, call, units), call["reps"])
    draws = list(draws) if names else draws
    title = "Bayesian bootstrap replications"
    table = resampling.replications(session, units, RandomWeights(units), draws, call["reps"], title)
    if not (np.nanmax(table, axis=0) > np.nanmin(table, axis=0)).any():
        raise StataError(498, f"the weights changed no statistic: {inner.name} must accept iweights, and use them")
    columns = (np.where(units.sample, draw[units.codes], MISSING) for draw in draws)
    kept = [Variable.of(name, column, "double") for name, column in zip(names, columns, strict=False)]
    session.data = session.data.with_variables(*kept) if kept else session.data
    _store_and_show(session, resampling, units, table, {"rngstate": state, "cmdline": call.line})


def _new_names(session: Session, stub: str | None, count: int) -> list[str]:
    names = [Name().parse(f"{stub}{number + 1}") for number in range(count)] if stub else []
    check_new_names(session, names)
    return names


def _shapes(session: Session, call: Call, units: SamplingUnits) -> Floats:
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


def _store_and_show(
    session: Session,
    resampling: Resampling,
    units: SamplingUnits,
    table: Floats,
    results: Results,
    acceleration: Floats | None = None,
) -> None:
    """Store and show the results of these replications, in which a failure is a row of NaN."""
    options, showing, observed = resampling.options, showing_options(session, resampling), resampling.trial.values
    complete = table[~np.isnan(table[:, 0])]
    draws = BootstrapDistribution(observed, complete, keeps_doubles(options))
    V, z0 = draws.covariance(about_observed=options["mse"]), draws.median_bias(options["ties"])
    level, se = level_of(session, showing), np.sqrt(np.diag(V))
    vectors = {
        "b_bs": draws.mean,
        "reps": np.full(len(se), len(complete)),
        "bias": (draws.mean - observed) * (se > 0),
        "se": se,
        "z0": z0,
        "accel": acceleration,
    }
    limits = {
        "ci_normal": observed + critical_pair(level) * se,
        "ci_percentile": _quantiles(draws.values, interval_probabilities(level, np.zeros_like(z0))),
        "ci_bc": _quantiles(draws.values, interval_probabilities(level, z0)),
    }
    if acceleration is not None:
        limits["ci_bca"] = _quantiles(draws.values, interval_probabilities(level, z0, acceleration))
    names = resampling.trial.statistics.names
    results = {
        "N_reps": len(complete),
        "level": level,
        **{name: Matrix.of(vector, ["y1"], names) for name, vector in vectors.items() if vector is not None},
        **{name: Matrix.of(rows, ["ll", "ul"], names) for name, rows in limits.items()},
        "vce": "bootstrap",
        "vcetype": "Bstrap *" if options["mse"] else "Bootstrap",
        "ties": "ties" if options["ties"] else None,
        **results,
    }
    session.estimates = resampled(session, resampling, units, V, len(table) - len(complete), results)
    show(session, session.estimates, showing)


def _quantiles(replications: Floats, shares: Floats) -> Floats:
    """Each column's quantiles at its own two shares, by the rule of summarize."""
    limits = np.full(shares.shape, np.nan)
    for column, values in enumerate(replications.T):
        statistics = Statistics(values.copy())
        for end in np.flatnonzero(~np.isnan(shares[:, column])):
            limits[end, column] = statistics.percentile(100 * shares[end, column])[0]
    return limits
