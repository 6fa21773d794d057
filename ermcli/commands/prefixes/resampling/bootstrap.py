"""bootstrap."""

from collections.abc import Iterator

import numpy as np

from ermcli.arrays import Ints
from ermcli.commands.framework.seed import SEED, set_seed
from ermcli.commands.framework.stored import Results
from ermcli.commands.prefixes.resampling.inner import Inner
from ermcli.commands.prefixes.resampling.intervals import TIES, conclude
from ermcli.commands.prefixes.resampling.jackknife import leave_each_out
from ermcli.commands.prefixes.resampling.report import SHOWING, TITLE, show_again
from ermcli.commands.prefixes.resampling.statistics import ExpList
from ermcli.commands.prefixes.resampling.study import CLUSTERS, COMMON, Study
from ermcli.commands.prefixes.resampling.units import Units, WithReplacement
from ermcli.data.groups import Groups
from ermcli.data.random.rows import bsample
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Clause, Flag, Integer, Option, Options, Trait, Varlist, Varname, command

REPS = Option("Reps", Integer(2), default=50, help="the number of replications")
NOWARN = Flag("NOWARN", help="do not warn when the command sets no e(sample)")
OPTIONS: Options = [
    REPS,
    Option("seed", SEED, help="start the random numbers here"),
    Option("STRata", Varlist(), help="resample within each of these strata"),
    Option("SIze", Integer(1), help="how many to draw from each stratum; all, by default"),
    CLUSTERS,
    Option("group", Varname(), help="groups within clusters, numbered anew in each sample"),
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
    traits=Trait.CHANGES_DATA | Trait.RESAMPLES,
)
def bootstrap(session: Session, call: Call) -> None:
    if call.inner:
        run_bootstrap(session, call, Inner.of(session, call.inner, "bootstrap"), call.line)
    else:
        show_again(session, call)


def run_bootstrap(session: Session, options: Clause, inner: Inner, typed: str) -> None:
    if inner.clause.weight is not None and not options["force"]:
        raise StataError(101, "weights not allowed with bootstrap; svy bootstrap serves survey data")
    if options["group"] and not options["idcluster"]:
        raise StataError(198, "option group() requires option idcluster()")
    if options.given("seed"):
        set_seed(session, options["seed"])
    state = session.rng.state
    study = Study.begin(session, "bootstrap", options, inner)
    units = study.units(session, options["cluster"], options["strata"])
    strata = (
        Groups.of([session.data[name].values[units.firsts] for name in options["strata"]])
        if options["strata"]
        else None
    )
    warn_without_sample(session, study)

    acceleration = leave_each_out(session, study, units, saves=False).acceleration() if options["bca"] else None
    scheme = WithReplacement(units, options["idcluster"], _nested(session, study, units), options["nodrop"])
    draws = _draws(session, units, strata, options["size"], options["reps"])
    table = study.replications(session, units, scheme, draws, options["reps"], "Bootstrap replications")
    results: Results = {
        "N_strata": 1 if strata is None else strata.count,
        "strata": " ".join(options["strata"] or ()),
        "size": str(options["size"] or ""),
        "rngstate": state,
        "cmdline": typed,
    }
    conclude(session, study, units, table, results, acceleration)


def warn_without_sample(session: Session, study: Study) -> None:
    if not (study.has_own_sample or study.options["nodrop"] or study.options["nowarn"]):
        session.console.note(
            [
                "",
                f"warning: {study.trial.inner.name} does not set e(sample), so observations that it does not use,",
                "         such as those with missing values, are resampled too.",
            ]
        )


def _draws(session: Session, units: Units, strata: Groups | None, size: int | None, count: int) -> Iterator[Ints]:
    clusters = np.arange(units.count) if units.clusters else None
    smallest = units.count if strata is None else int(strata.sizes.min())
    if size is not None and size > smallest:
        kind = "clusters" if units.clusters else "observations"
        where = "" if strata is None else " in each stratum"
        raise StataError(498, f"size() must not be greater than the number of {kind}{where}, {smallest:,}")
    codes = None if strata is None else strata.codes
    return (bsample(session.rng, units.count, size, None, codes, clusters).rows for _ in range(count))


def _nested(session: Session, study: Study, units: Units) -> tuple[str, ...]:
    """A panel that is drawn twice counts as two."""
    names = [study.options["group"]] if study.options["group"] else []
    panel = study.e.macro("ivar")
    if units.clusters and panel in session.data and units.hold_whole(session.data[panel].values):
        names.append(panel)
    return tuple(names)
