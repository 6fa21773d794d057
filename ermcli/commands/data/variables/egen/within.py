"""The egen functions that work down the rows of each group."""

from functools import partial

import numpy as np

from ermcli.commands.data.variables.egen.declaration import EgenCall, EgenResult, function
from ermcli.data.conversion import smallest_type
from ermcli.data.groups import Groups
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.missing import MISSING, coded, with_nan
from ermcli.syntax import Exclusive, Exp, Flag, Integer, Numlist, Option, Real, Syntax, Varname


def _statistic(name: str, request: EgenCall) -> EgenResult:
    return EgenResult(Statistics(request.numbers(), request.groups)[name][request.groups.codes])


def _percentile(request: EgenCall) -> EgenResult:
    return EgenResult(Statistics(request.numbers(), request.groups).percentile(request["p"])[request.groups.codes])


def _count(request: EgenCall) -> EgenResult:
    values, groups = request.expression(), request.groups
    present = values != "" if values.dtype == object else values < MISSING
    return EgenResult(groups.take(present).sizes.astype(np.float64)[groups.codes])


def _distinct(request: EgenCall) -> EgenResult:
    (variable,), groups = request.variables(), request.groups
    counted = ~variable.missing() | request["missing"]
    pairs = Groups.of([groups.codes[counted], variable.values[counted]])
    counts = np.bincount(groups.codes[counted][pairs.firsts], minlength=groups.count)
    return EgenResult(counts.astype(np.float64)[groups.codes], type="long")


def _weighted_mean(request: EgenCall) -> EgenResult:
    weights = request.selected(request.session.evaluate(request["weight"], request.rows)) if request["weight"] else None
    if weights is not None and weights.dtype == object:
        raise StataError(109, "type mismatch: the weight is a string")
    return EgenResult(Statistics(request.numbers(), request.groups, weights)["mean"][request.groups.codes])


def _geometric_mean(request: EgenCall) -> EgenResult:
    """Of the positive values."""
    values = request.numbers()
    is_positive = (values > 0) & (values < MISSING)
    logs = np.where(is_positive, np.log(np.where(is_positive, values, 1.0)), MISSING)
    means = Statistics(logs, request.groups)["mean"]
    return EgenResult(np.exp(means, out=np.full(len(means), MISSING), where=means < MISSING)[request.groups.codes])


def _total(request: EgenCall) -> EgenResult:
    statistics = Statistics(request.numbers(), request.groups)
    totals = np.where((statistics["rows"] == 0) & request["missing"], MISSING, statistics["sum"])
    return EgenResult(totals[request.groups.codes])


def _extreme(name: str, request: EgenCall) -> EgenResult:
    if not request["missing"]:
        return _statistic(name, request)
    # Halved, the missing values are numbers like any other.
    return EgenResult(2 * Statistics(request.numbers() / 2, request.groups)[name][request.groups.codes])


def _standardized(request: EgenCall) -> EgenResult:
    values, codes = request.numbers(), request.groups.codes
    statistics = Statistics(values, request.groups)
    with np.errstate(all="ignore"):
        scores = (with_nan(values) - statistics["mean"][codes]) / with_nan(statistics["sd"])[codes]
        return EgenResult(coded(scores * request["sd"] + request["mean"]), f"Standardized values of {request.typed}")


def _share(request: EgenCall) -> EgenResult:
    values = request.numbers()
    with np.errstate(all="ignore"):
        shares = with_nan(values) / Statistics(values, request.groups)["sum"][request.groups.codes]
        return EgenResult(coded(shares if request["prop"] else 100 * shares))


def _rank(request: EgenCall) -> EgenResult:
    values, rule = request.numbers(), request.clause.which("field", "track", "unique")
    present = values < MISSING
    groups = request.groups.take(present)
    ties = Groups.of([groups.codes, -values[present] if rule == "field" else values[present]])
    before = ties.bounds[ties.codes] - groups.bounds[groups.codes]
    ranks = np.full(len(values), MISSING)
    ranks[present] = before + 1 + (ties.places if rule == "unique" else 0 if rule else (ties.sizes[ties.codes] - 1) / 2)
    return EgenResult(ranks, f"{rule or ''} rank of ({request.typed})".strip())


def _mode(request: EgenCall) -> EgenResult:
    (variable,), groups = request.variables(), request.groups
    counted = ~variable.missing() | request["missing"]
    values, codes = variable.strings_or_doubles()[counted], groups.codes[counted]
    ties = Groups.of([codes, values])
    tie_groups = Groups(codes[ties.firsts], groups.count)
    commonest = ties.sizes == Statistics(ties.sizes.astype(np.float64), tie_groups)["max"][tie_groups.codes]
    modes = tie_groups.take(commonest)
    rule, n_modes = request.clause.which("minmode", "maxmode", "nummode"), modes.sizes[modes.codes]
    wanted = n_modes - 1 if rule == "maxmode" else request["nummode"] - 1
    chosen = (modes.places == wanted) & ((n_modes == 1) | bool(rule))
    if not rule and (n_modes > 1).any():
        request.session.console.note("Warning: multiple modes give missing values; see minmode, maxmode and nummode().")
    found = np.full(groups.count, "" if variable.is_string else MISSING, dtype=values.dtype)
    found[modes.codes[chosen]] = values[ties.firsts[commonest][chosen]]
    return EgenResult(found[groups.codes], type=None if variable.is_string else variable.type)


def _quantile_group(request: EgenCall) -> EgenResult:
    """As xtile does, within each group."""
    values, groups = request.numbers(), request.groups
    percents = request["percentiles"] or [100 * k / request["nquantiles"] for k in range(1, request["nquantiles"])]
    statistics, bins = Statistics(values, groups), np.ones(len(values))
    for percent in percents:
        bins += values > statistics.percentile(percent)[groups.codes]
    return EgenResult(np.where(values < MISSING, bins, MISSING))


def _sequence(request: EgenCall) -> EgenResult:
    first, last, steps = request["from"], request["to"], request.groups.places // request["block"]
    if last is not None:
        steps = steps % (abs(last - first) + 1) * (1 if last >= first else -1)
    values = first + steps.astype(np.float64)
    return EgenResult(values, type=smallest_type(values))


_PLAIN = {name: name for name in ("mean", "median", "sd", "iqr", "mad", "mdev")} | {
    "skew": "skewness",
    "kurt": "kurtosis",
    "var": "variance",
}
_WHOLE = Integer(-(2**53), 2**53, expression=True)
PERCENT = Option("p", Real(0, 100, exclusive=True), default=50)
FUNCTIONS = {
    **{name: function(partial(_statistic, statistic), Exp(), by=True) for name, statistic in _PLAIN.items()},
    **{name: function(partial(_extreme, name), Exp(), Flag("Missing"), by=True) for name in ("min", "max")},
    "total": function(_total, Exp(), Flag("Missing"), by=True),
    "nvals": function(_distinct, Varname(), Flag("MISSing"), by=True),
    "wtmean": function(_weighted_mean, Exp(), Option("Weight", Exp()), by=True),
    "gmean": function(_geometric_mean, Exp(), by=True),
    "count": function(_count, Exp(), by=True),
    "pctile": function(_percentile, Exp(), PERCENT, by=True),
    "xtile": function(
        _quantile_group,
        Exp(),
        Option("Nquantiles", Integer(2, 10_000), default=2),
        Exclusive("nquantiles", "percentiles"),
        Option("Percentiles", Numlist(0, 100)),
        by=True,
    ),
    "pc": function(_share, Exp(), Flag("prop"), by=True),
    "std": function(
        _standardized,
        Exp(),
        Option("Mean", Real(), default=0),
        Option("sd", Real(), default=1, aliases=["Std"]),
        by=True,
    ),
    "rank": function(
        _rank, Exp(), Flag("Field"), Flag("Track"), Flag("Unique"), Exclusive("field", "track", "unique"), by=True
    ),
    "mode": function(
        _mode,
        Varname(),
        [
            Flag("MINmode"),
            Flag("MAXmode"),
            Option("Nummode", Integer(1), default=1),
            Flag("MISSing"),
            Exclusive("minmode", "maxmode", "nummode"),
        ],
        by=True,
    ),
    "seq": function(
        _sequence,
        Syntax(),
        [Option("From", _WHOLE, default=1), Option("To", _WHOLE), Option("Block", Integer(1, 2**53), default=1)],
        by=True,
    ),
}
