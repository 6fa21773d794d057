"""The notes on a variance that is clustered in several ways."""

from ermcli.commands.framework.stored import with_note
from ermcli.missing import with_nan
from ermcli.postestimation.hypotheses import covariance_rank
from ermcli.specification.estimates import Estimates

_FEW_CLUSTERS = 30


def with_multiway_notes(estimates: Estimates) -> Estimates:
    e = estimates.stored
    if "N_clust2" not in e:
        return estimates

    # Setting negative eigenvalues to 0 leaves e(V) with a lower rank than the model has.
    model_based = e.matrix("V_modelbased")
    full_rank = covariance_rank(with_nan(model_based.values)) if model_based else (estimates.V.diagonal() > 0).sum()
    if "df_a_nested" in e and e.scalar("df_a_nested") and estimates.names[-1].name == "_cons":
        full_rank -= 1  # beside effects that are nested in the clusters, the constant has no variance of its own
    if (rank := covariance_rank(estimates.V)) < full_rank:
        text = (
            "The variance from clustering in several ways is not positive definite. Any negative eigenvalues were set "
            f"to 0, which leaves it with rank {rank} of {full_rank}. Compare it with that of each way alone."
        )
        estimates = with_note(estimates, "multiway_repaired", text)
    count, name = min(
        (int(e.scalar(f"N_clust{way}")), name) for way, name in enumerate(e.macro("clustvar").split(), start=1)
    )
    if count < _FEW_CLUSTERS:
        text = (
            f"There are only {count} clusters in {name}. Clustering in several ways needs many in each; with few, "
            "the standard errors are erratic and often too small."
        )
        estimates = with_note(estimates, "multiway_few_clusters", text)
    return estimates
