"""The options of the model and of its variance that estimators share."""

from ermcli.errors import StataError
from ermcli.specification.estimates import Variance
from ermcli.syntax import (
    Call,
    Exclusive,
    Flag,
    Keyword,
    Option,
    Options,
    Syntax,
    Varlist,
    Varname,
)
from ermcli.syntax.kinds import Context, Kind
from ermcli.syntax.nodes import VarlistNode
from ermcli.syntax.restrictions import Parsed, Restriction

NOCONSTANT = Flag("NOCONStant", aliases=["NOConstant"], help="no constant in this equation")
OFFSET = Option("OFFset", Varname(numeric=True, time_series=True), help="a variable whose coefficient is 1")
CRE = Flag("cre", help="correlated random effects: add the panels' means of the covariates")
COLLINEAR = Flag("COLlinear", help="keep collinear columns")

_REPLICATED = Syntax(other_options=True)  # the prefix of that name reads these options


class Clusters(Kind):
    """The ways in which rows are clustered, as names: each is a variable, or a combination like `state#year`."""

    usage = "varlist"
    many_words = True

    def parse(self, text: str) -> list[list[tuple[VarlistNode, ...]]]:
        ways = text.split() if "#" in text else [text]
        return [[Varlist().parse(part.removeprefix("i.")) for part in way.split("#")] for way in ways]

    def bind(self, parsed: list[list[tuple[VarlistNode, ...]]], context: Context) -> list[str]:
        names: list[str] = []
        for way in parsed:
            if len(way) > 1:
                names.append("#".join(Varname().bind(part, context) for part in way))
            else:
                names += Varlist().bind(way[0], context)
        return names


class OneVariance(Restriction):
    """vce() must agree with its older spellings, and with the weights."""

    def check(self, clause: Parsed) -> None:
        if not clause.given("vce"):
            return
        vce = clause.parsed("vce")
        kind = vce.keyword
        if kind != "robust":
            Exclusive("vce", "cluster").check(clause)
        if kind not in ("robust", "cluster"):
            Exclusive("vce", "robust").check(clause)
        if (
            kind == "bootstrap"
            and clause.weight
            and not any(typed.word == "force" for typed in vce.value.other_options)
        ):
            raise StataError(101, "weights not allowed with bootstrap; svy bootstrap serves survey data")
        is_replicated = kind in ("bootstrap", "jackknife")
        if clause.weight and clause.weight.type == "pweight" and not (is_replicated or Variance(kind).is_robust):
            raise StataError(198, f"vce({kind}) not allowed with pweights, which need a robust variance")


def variance_options(*own: str) -> Options:
    """vce() with an estimator's own kinds, the default first, and those that all have."""
    kinds = {"Robust": None, "CLuster": Clusters(), "BOOTstrap": _REPLICATED, "JACKknife": _REPLICATED}
    return [
        Option("vce", Keyword({**dict.fromkeys(own), **kinds}), help="how standard errors are estimated"),
        Flag("Robust", help="the older spelling of vce(robust)"),
        Option("CLuster", Clusters(), help="the older spelling of vce(cluster)"),
        OneVariance(),
    ]


def variance_of(call: Call, default: str = "oim") -> Variance:
    """What vce(), its older spellings and the weights ask for."""
    sampled = call.weight is not None and call.weight.type == "pweight"
    if call.given("cluster"):
        return _clustered(call["cluster"])
    if leverage_adjusted := call.which("hc2", "hc3"):
        return Variance(leverage_adjusted)
    if not call.given("vce"):
        return Variance("robust" if sampled or call.given("robust") else default)
    kind, clusters = call["vce"]
    return _clustered(clusters) if kind == "cluster" else Variance(kind, clusters)


def _clustered(names: list[str]) -> Variance:
    return Variance("cluster", " ".join(dict.fromkeys(names)))
