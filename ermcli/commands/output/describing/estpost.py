"""estpost tabulate, estpost svy and estpost margins: their tables as row vectors in e(), for esttab's cells()."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.selection import Selection
from ermcli.commands.output.tables.estpost import distinct_labels, post_vectors
from ermcli.errors import StataError
from ermcli.inference import association
from ermcli.interpreter.session import Session
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates, Sample
from ermcli.syntax import Call, Flag, Suboptions, Text, Trait, Varlist, command
from ermcli.syntax.outline import split_at_colon, take_options

_OWN_FLAGS = [Flag("NOTotal"), Flag("Quietly"), Flag("ESample")]


@command(
    "estpost TAbulate",
    "Post a table of frequencies for esttab",
    Varlist(max=2),
    if_in=True,
    weights="fweight aweight iweight",
    prefixes="by",
    options=[*map(Flag, ("Missing", "NOLabel", "sort", "CHi2", "LRchi2", "Exact", "ELabels")), _OWN_FLAGS],
    traits=Trait.POSTS_ESTIMATES,
)
def estpost_tabulate(session: Session, call: Call) -> None:
    selection = Selection.of(session, call).complete([] if call["missing"] else call.arguments).require_rows()
    sides = [selection.levels(name) for name in call.arguments]
    labels = [side.texts(session.data, not call["nolabel"]) for side in sides]
    shape = [side.groups.count for side in sides]
    cells = np.ravel_multi_index([side.groups.codes for side in sides], shape)
    counts = selection.frequencies(cells, int(np.prod(shape))).reshape(shape[0], -1)
    is_tested = any(map(call.given, ("chi2", "lrchi2", "exact")))
    if is_tested and len(sides) == 1:
        raise StataError(198, "a test of independence needs two variables")
    if is_tested and selection.weight_type not in ("", "fweight"):
        raise StataError(101, f"tests of association are not allowed with {selection.weight_type}s")
    if call["sort"]:
        order = np.argsort(-counts.sum(axis=1), kind="stable")
        counts, labels[0] = counts[order], [labels[0][at] for at in order]
    table = np.vstack([counts, counts.sum(axis=0)])
    table = np.column_stack([table, table.sum(axis=1)])
    vectors = {"b": table, "pct": 100 * table / table[-1, -1]}
    if len(sides) == 1:
        vectors["cumpct"] = np.vstack([vectors["pct"][:-1].cumsum(axis=0), [np.nan] * 2])
    else:
        vectors |= {"colpct": 100 * table / table[-1], "rowpct": 100 * table / table[:, -1:]}
    stored = Stored.of(N=counts.sum(), r=shape[0], c=shape[1] if len(sides) > 1 else None, cmdline=call.line)
    stored = stored.updated(**_tests(call, counts), cmd="estpost", subcmd="tabulate")
    stored = stored.updated(depvar=call.arguments[0] if len(sides) == 1 else None)
    sample = Sample(session.data.row_ids, selection.rows) if call["esample"] else None
    _post(session, Estimates(stored, sample), vectors, labels, call["nototal"], call["quietly"])


def _tests(call: Call, counts: Floats) -> dict[str, float]:
    results = {"p_exact": association.fisher(counts)} if call["exact"] else {}
    if call["chi2"]:
        results["chi2"], results["p"] = association.independence_test(association.pearson_terms(counts))
    if call["lrchi2"]:
        results["chi2_lr"], results["p_lr"] = association.independence_test(association.likelihood_ratio_terms(counts))
    return results


@command(
    "estpost svy", "Post the table of svy: tabulate for esttab", Text(asis=True), raw=True, traits=Trait.POSTS_ESTIMATES
)
def estpost_svy(session: Session, call: Call) -> None:
    prefix, inner = split_at_colon(call.arguments)
    if not inner:
        raise StataError(198, "invalid syntax: estpost svy needs a colon and then tabulate")
    inner, taken = take_options(inner, lambda typed: any(flag.spellings[0].matches(typed.text) for flag in _OWN_FLAGS))
    own = Suboptions(options=_OWN_FLAGS).parse(" ".join(typed.text for typed in taken)).options
    with session.console.quietly("quietly" in own or not session.console.shows()):
        session.run(f"svy {prefix}: {inner}")
    fit = session.current_estimates()
    if not fit.made_by("tabulate"):
        return
    matrices = {name: value for name, value in fit.stored.values.items() if isinstance(value, Matrix)}
    tables = {
        name.removeprefix("table_"): value.values for name, value in matrices.items() if name.startswith("table_")
    }
    vectors = {
        "b": tables[fit.stored.macro("setype")],
        **{name[:3] if name == "column" else name: tables[name] for name in tables},
    }
    layout = matrices["table_obs"]
    labels = [[stripe.name for stripe in side[:-1]] for side in (layout.rows, layout.columns) if len(side) > 1]
    stored = fit.stored.updated(**dict.fromkeys(matrices), cmd="estpost", subcmd="tabulate", prefix=None)
    _post(session, Estimates(stored, fit.sample), vectors, labels, "nototal" in own, "quietly" in own)


@command("estpost margins", "Post margins for esttab", Text(asis=True), raw=True, traits=Trait.POSTS_ESTIMATES)
def estpost_margins(session: Session, call: Call) -> None:
    margins = session.parse(f"margins {call.arguments}")
    session.run_call(replace(margins, options={**margins.options, "post": True}))


def _post(
    session: Session,
    estimates: Estimates,
    tables: Mapping[str, Floats],
    labels: list[list[str]],
    no_total: bool,
    quiet: bool,
) -> None:
    """Each table ends in a row and a column of totals. With two variables, each column becomes an equation."""
    rows, *columns = ([*distinct_labels(side), *([] if no_total else ["Total"])] for side in labels)
    equations = columns[0] if columns else [""]
    stripes = [Stripe(equation, row) for equation in equations for row in rows]
    vectors = {name: table[: len(rows), : len(equations)].T.ravel() for name, table in tables.items()}
    post_vectors(session, estimates, vectors, stripes, quiet)
