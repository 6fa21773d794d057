"""mean: the means of variables, overall or within groups."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ermcli.arrays import Mask
from ermcli.commands.framework.estimator import WEIGHTS, estimator
from ermcli.commands.framework.fitting import cluster_results, covariates
from ermcli.commands.framework.headers import count_lines
from ermcli.commands.framework.options import variance_of, variance_options
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.stored import Results, coefficient_results
from ermcli.data.factors import Atom, Base, columns_of, sources_of
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.inference.covariance import Scores, count_clusters, robust_covariance
from ermcli.interpreter.session import Session
from ermcli.linear.means import GroupMeans
from ermcli.model.columns import Column
from ermcli.postestimation.hypotheses import covariance_rank
from ermcli.render.header import render_header
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates, Sample
from ermcli.specification.problem import cluster_codes, has_clusters
from ermcli.syntax import Call, Flag, Option, Terms, Varlist


@dataclass(frozen=True, eq=False)
class RequestedMeans:
    """One mean for each variable or level in the varlist, within each group of over()."""

    names: list[Stripe]
    rows: Mask  # of the data
    n_groups: int
    means: GroupMeans

    @classmethod
    def of(cls, session: Session, call: Call) -> "RequestedMeans":
        terms, over = covariates(session, call.arguments), call["over"] or []
        rows = session.rows(call) & Sources(session.data).complete([*sources_of(terms), *over])
        rows = rows & has_clusters(session.data, variance_of(call).cluster)
        weights, rows = session.weights(call.weight, rows) if call.weight else (np.ones(len(rows)), rows)
        if not rows.any():
            raise StataError(2000, "no observations")

        sources = Sources(session.data, rows)
        everyone = np.ones(sources.n_rows, dtype=bool)
        with_every_level = [tuple(replace(atom, base=Base("none")) for atom in term) for term in terms]
        cells = columns_of([tuple(Atom(name, True, Base("none")) for name in over)], sources, everyone)
        cells = [cell for cell in cells if sources.column(cell).any()]
        pairs = list(product(columns_of(with_every_level, sources, everyone), cells))
        names = [Stripe("", _name_within(column, cell) if over else column.name) for column, cell in pairs]
        values = np.column_stack([sources.column(column) for column, _ in pairs]).astype(np.float64)
        members = np.column_stack([sources.column(cell) for _, cell in pairs]).astype(bool)
        return cls(names, rows, len(cells), GroupMeans(values, members, weights[rows]))


def _name_within(column: Column, cell: Column) -> str:
    """Such as c.price@1.foreign."""
    return "#".join(part.text(interacted=True) for part in column.parts) + f"@{cell.name}"


@estimator(
    "mean",
    "Estimate means",
    Terms(),
    options=[Option("over", Varlist(numeric=True), help="within each group"), variance_options("analytic")],
    reporting=[Flag("NOHeader", help="hide the header")],
    presentation=Presentation(
        lambda estimates: render_header(count_lines(estimates.shown)), estimate_title="Mean", shows_tests=False
    ),
    weights=f"{WEIGHTS} aweight",
)
def mean(session: Session, call: Call) -> Estimates:
    requested = RequestedMeans.of(session, call)
    means, variance = requested.means, variance_of(call, "analytic")
    kind = call.weight and call.weight.type
    influences = means.weighted_influences()
    counts = means.weights if kind in ("fweight", "iweight") else np.ones(len(influences))
    sizes = counts @ means.members  # of each mean's over() group
    n, df = counts.sum(), counts.sum() - 1
    analytic = means.analytic_covariance(sizes)
    clustering: Results = {}
    if variance.cluster:
        clusters = cluster_codes(session.data, variance.cluster, requested.rows)
        clustering = cluster_results(variance.cluster, clusters)
        V, df = robust_covariance(Scores.of(influences), clusters), count_clusters(clusters) - 1
    elif variance.is_robust:
        V = robust_covariance(Scores.of(influences / counts[:, None], counts, frequency=True))
    else:
        V = analytic
    stored = Stored.of(
        **coefficient_results(requested.names, means.estimate(means.weights), V),
        N=n,
        df_r=df,
        N_over=requested.n_groups,
        k_eq=1,
        rank=covariance_rank(V),
        _N=Matrix.of(sizes, None, requested.names),
        sd=Matrix.of(np.where(sizes > 1, np.sqrt(sizes * np.diag(analytic)), np.nan), None, requested.names),
        varlist=call.argument_text.strip(),
        title="Mean estimation",
        vce=variance.kind,
        vcetype="Robust" if variance.cluster else None,
        **clustering,
        over=" ".join(call["over"] or ()),
        wtype=kind,
        wexp=call.weight and f"= {call.weight.expression.text.strip()}",
    )
    return Estimates(stored, Sample(session.data.row_ids, requested.rows))
