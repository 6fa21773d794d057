"""Random samples, and the seed that they start from: sample, bsample, set seed and set rngstate."""

from collections.abc import Sequence

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.commands.framework.seed import SEED, RandomState, set_seed
from ermcli.data.conversion import assigned
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.expressions.scope import Overrides
from ermcli.data.groups import Groups
from ermcli.data.random import rows
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import (
    Call,
    Exclusive,
    Exp,
    Flag,
    Needs,
    NewVarname,
    Option,
    Optional,
    Real,
    Trait,
    Varlist,
    Varname,
    command,
)
from ermcli.wording import counted, plain_number


@command(
    "sample",
    "Keep a random sample, drawn without replacement",
    Real(0),
    if_in=True,
    handles_by=True,
    options=[Flag("Count"), Option("by", Varlist())],
    traits=Trait.CHANGES_DATA | Trait.MOVES_RANDOM_STREAM,
)
def sample(session: Session, call: Call) -> None:
    amount, by, data = call.arguments, call["by"] or call.by, session.data
    if call["by"] and call.by:
        raise StataError(190, "option by() may not be combined with by")
    if by and call.range:
        raise StataError(190, "in may not be combined with by")
    if not amount.is_integer() if call["count"] else amount > 100:
        raise StataError(198, f"{plain_number(amount)} is not a {'whole number' if call['count'] else 'percentage'}")
    kept = rows.sample(session.rng, session.rows(call), amount, call["count"], _codes(data, by))
    session.data = data.take(kept)
    deleted = data.n_rows - len(kept)
    session.console.print(f"({counted(deleted, 'observation')} deleted)")


@command(
    "bsample",
    "Replace the data by a bootstrap sample",
    Optional(Exp()),
    if_in=True,
    options=[
        Option("STRata", Varlist()),
        Option("CLuster", Varlist()),
        Option("IDcluster", NewVarname()),
        Needs("idcluster", "cluster"),
        Option("Weight", Varname(numeric=True)),
        Exclusive("idcluster", "weight"),
    ],
    traits=Trait.CHANGES_DATA | Trait.MOVES_RANDOM_STREAM,
)
def bsample(session: Session, call: Call) -> None:
    data = session.data
    strata, clusters = _codes(data, call["strata"]), _codes(data, call["cluster"])
    drawn = rows.bsample(session.rng, data.n_rows, _size(session, call), session.rows(call), strata, clusters)
    if call["weight"]:
        counts = np.bincount(drawn.rows, minlength=data.n_rows).astype(np.float64)
        session.data = data.with_variables(assigned(data[call["weight"]], slice(None), counts))
        return
    session.data = data.take(drawn.rows)
    if call["idcluster"]:
        identifier = Variable.of(call["idcluster"].name, drawn.units + 1, "long", "Bootstrap sample cluster ID")
        session.data = session.data.with_variables(identifier)


def _codes(data: Dataset, names: Sequence[str] | None) -> Ints | None:
    return Groups.by(data, names).codes if names else None


def _size(session: Session, call: Call) -> Floats | None:
    """A column of sizes, in which _N is the number of selected rows, or clusters, of the row's stratum."""
    if call.arguments is None:
        return None
    data, strata, selected = session.data, call["strata"] or (), np.flatnonzero(session.rows(call))
    groups = Groups.by(data, strata)
    keys = Groups.by(data, [*strata, *(call["cluster"] or ())]).take(selected)
    units = selected[keys.firsts if call["cluster"] else keys.order]
    sizes = session.evaluate(call.arguments, by=strata, overrides=Overrides(data=data.take(units)))
    if sizes.dtype == object:
        raise StataError(109, f"type mismatch: the size {call.arguments.text} is a string")
    by_stratum = np.zeros(groups.count)
    by_stratum[groups.codes[units]] = sizes
    return by_stratum[groups.codes]


@command("set SEed", "Start the random numbers from a seed", SEED, traits=Trait.MOVES_RANDOM_STREAM)
def seed(session: Session, call: Call) -> None:
    set_seed(session, call.arguments)


@command(
    "set rngstate",
    "Return the random numbers to a state saved from c(rngstate)",
    RandomState(),
    traits=Trait.MOVES_RANDOM_STREAM,
)
def rngstate(session: Session, call: Call) -> None:
    set_seed(session, call.arguments)
