"""The options of the model and of its variance that estimators share."""

from ermcli.errors import StataError
from ermcli.specification.estimates import Variance
from ermcli.syntax import (
    Call,
    Flag,
    Keyword,
    Option,
    Syntax,
    Varlist,
    Varname,
)

NOCONSTANT = Flag("NOCONStant", aliases=["NOConstant"], help="no constant in this equation")
OFFSET = Option("OFFset", Varname(numeric=True, time_series=True), help="a variable whose coefficient is 1")
CRE = Flag("cre", help="correlated random effects: add the panels' means of the covariates")
COLLINEAR = Flag("COLlinear", help="keep collinear columns")

_REPLICATED = Syntax(other_options=True)  # the prefix of that name reads these options


def variance_options(*own: str) -> list[Option]:
    """vce() with an estimator's own kinds, the default first, and those that all have."""
    kinds = {"Robust": None, "CLuster": Varlist(), "BOOTstrap": _REPLICATED, "JACKknife": _REPLICATED}
    return [
        Option("vce", Keyword({**dict.fromkeys(own), **kinds}), help="how standard errors are estimated"),
        Flag("Robust", help="the older spelling of vce(robust)"),
        Option("CLuster", Varlist(), help="the older spelling of vce(cluster)"),
    ]


def variance_of(call: Call, default: str = "oim") -> Variance:
    """What vce(), its older spellings and the weights ask for."""
    call.at_most_one("vce", "cluster")
    call.at_most_one("vce", "robust")
    sampled = call.weight is not None and call.weight.type == "pweight"
    if call.given("cluster"):
        return _clustered(call["cluster"])
    if not call.given("vce"):
        return Variance("robust" if sampled or call.given("robust") else default)
    kind, clusters = call["vce"]
    variance = _clustered(clusters) if kind == "cluster" else Variance(kind, clusters)
    if sampled and not variance.is_robust:
        raise StataError(198, f"vce({variance.kind}) not allowed with pweights, which need a robust variance")
    return variance


def _clustered(names: list[str]) -> Variance:
    return Variance("cluster", " ".join(dict.fromkeys(names)))
