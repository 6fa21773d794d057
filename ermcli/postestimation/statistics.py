"""What can be predicted after each command. A new statistic, or a new command, is a new entry here."""

from dataclasses import dataclass, replace

from ermcli.errors import StataError
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation import formulas as f
from ermcli.postestimation import least_squares
from ermcli.postestimation.formulas import SECOND
from ermcli.postestimation.prediction import Each, Statistic
from ermcli.specification.specification import MAIN

CONTINUOUS, PROBIT, ORDERED = ((kind,) for kind in OutcomeKind)


@dataclass(frozen=True)
class Repertoire:
    statistics: tuple[Statistic, ...]  # the default is the first that suits the equation
    options: tuple[str, ...] = ("nooffset",)  # those of predict that apply
    scores: bool = True
    margins_default: str = ""  # if it is not predict's


def _error(declared: str, equation: int, of: str) -> Statistic:
    return Statistic(declared, f"S.E. of {of}", f.index_error(equation), averageable=False)


XB = Statistic("xb", "Linear prediction", f.index, note="fitted values", words="the linear prediction of {y}")
STDP = _error("stdp", MAIN, "the prediction")
STDF = Statistic("stdf", "S.E. of the forecast", f.forecast_error, averageable=False)
RESIDUALS = Statistic("Residuals", "Residuals", f.residual, averageable=False)
PR = Statistic("Pr", "Pr({y})", f.probability, kinds=PROBIT, conditions=True)
PR_LEVEL = Statistic(
    "Pr", "Pr({y}=={level})", f.probability, Each.OUTCOME, ORDERED, conditions=True, note="predicted probabilities"
)
BOUNDED = (
    Statistic("Pr(a,b)", "Pr({range})", f.probability_between, kinds=CONTINUOUS, conditions=True),
    Statistic("e(a,b)", "E({y}|{range})", f.truncated_mean, kinds=CONTINUOUS, conditions=True),
    Statistic("YStar(a,b)", "E({y}*|{range})", f.censored_mean, kinds=CONTINUOUS, conditions=True),
)
LINEAR = (XB, STDP, STDF, *BOUNDED)
SELECTION = (
    Statistic("PSel", "Pr({s})", f.success(SECOND)),
    Statistic("XBSel", "Linear prediction of {s}", f.index_of(SECOND)),
    _error("STDPSel", SECOND, "the prediction of {s}"),
)
CELLS = tuple(
    Statistic(f"p{first}{second}", f"Pr({{y}}={first},{{s}}={second})", f.both(first, second))
    for first in (1, 0)
    for second in (1, 0)
)

STRUCTURAL = "Average structural function"
STRUCTURAL_PR = replace(
    PR, label=f"{STRUCTURAL} probability", note=f"{STRUCTURAL.lower()} probability", words="Pr({y}=1)"
)
MEAN = Statistic(
    "Mean", f"{STRUCTURAL} mean", f.mean, conditions=True, note=f"{STRUCTURAL.lower()} mean", words="the mean of {y}"
)
COUNTERFACTUALS = ("nooffset", "asf", "fixedasf", "noasf", "target", "base", "fix")
_EFFECT = "the effect on {quantity} ({treatment})"
EXTENDED = Repertoire(
    (
        STRUCTURAL_PR,
        replace(PR_LEVEL, note=STRUCTURAL_PR.note),
        MEAN,
        XB,
        *BOUNDED,
        Statistic("EXPMean", "Mean of exp({y})", f.exponential_mean, kinds=CONTINUOUS, conditions=True),
        Statistic(
            "POMean",
            "Potential-outcome mean{of}, {treatment}",
            f.potential_outcome,
            Each.TREATMENT,
            words="the potential {quantity} ({treatment})",
        ),
        Statistic("te", "Treatment effect{of}, {treatment}", f.treatment_effect, Each.EFFECT, words=_EFFECT),
        Statistic(
            "tet",
            "Treatment effect on the treated{of}, {treatment}",
            f.effect_given_treatment,
            Each.EFFECT,
            words=_EFFECT,
        ),
    ),
    (*COUNTERFACTUALS, "outlevel", "tlevel", "equation"),
)
HECKOPROBIT = Repertoire(
    (
        Statistic("PMargin", "Pr({y}={level})", f.probability, Each.OUTCOME),
        Statistic("p1", "Pr({y}={level},{s}=1)", f.both(None, 1), Each.OUTCOME),
        Statistic("p0", "Pr({y}={level},{s}=0)", f.both(None, 0), Each.OUTCOME),
        Statistic("pcond1", "Pr({y}={level}|{s}=1)", f.given_second(1), Each.OUTCOME),
        Statistic("pcond0", "Pr({y}={level}|{s}=0)", f.given_second(0), Each.OUTCOME),
        *(XB, STDP, *SELECTION),
    ),
    ("nooffset", "outcome"),
)
HECKMAN = Repertoire(
    (
        *LINEAR,
        *SELECTION,
        Statistic("YCond", "E({y}|Zg>0)", f.given_second(1)),
        Statistic("YExpected", "E({y}*|Pr({s}))", f.expected_if_selected),
        Statistic("Mills", "Inverse of Mills's ratio", f.mills_ratio),
        Statistic("NShazard", "Nonselection hazard", f.mills_ratio),
    )
)
ETREGRESS = Repertoire(
    (
        *(XB, STDP, STDF),
        Statistic("cte", "Conditional treatment effect", f.conditional_effect),
        Statistic("YCTrt", "E({y}|{s}=1)", f.mean_if_treated(1)),
        Statistic("YCNTrt", "E({y}|{s}=0)", f.mean_if_treated(0)),
        Statistic("PTrt", "Pr({s})", f.success(SECOND)),
        Statistic("XBTrt", "Linear prediction of {s}", f.index_of(SECOND)),
        _error("STDPTrt", SECOND, "the prediction of {s}"),
    )
)
HECKPROBIT = Repertoire(
    (
        Statistic("PMargin", "Pr({y}=1)", f.success(MAIN)),
        Statistic("PCond", "Pr({y}=1|{s}=1)", f.given_second(1)),
        *(*CELLS, XB, STDP, *SELECTION),
    )
)
BIPROBIT = Repertoire(
    (
        *CELLS,
        Statistic("pmarg1", "Pr({y}=1)", f.success(MAIN)),
        Statistic("pmarg2", "Pr({s}=1)", f.success(SECOND)),
        Statistic("pcond1", "Pr({y}=1|{s}=1)", f.given_second(1)),
        Statistic("pcond2", "Pr({s}=1|{y}=1)", f.second_given_first),
        Statistic("xb1", "Linear prediction of {y}", f.index_of(MAIN)),
        Statistic("xb2", "Linear prediction of {s}", f.index_of(SECOND)),
        _error("stdp1", MAIN, "the prediction of {y}"),
        _error("stdp2", SECOND, "the prediction of {s}"),
    )
)
REGRESS = Repertoire(
    (
        *LINEAR,
        RESIDUALS,
        replace(RESIDUALS, declared="SCore"),
        Statistic("Hat", "Leverage", least_squares.leverage, averageable=False),
        Statistic("Leverage", "Leverage", least_squares.leverage, averageable=False),
        Statistic("stdr", "S.E. of the residual", least_squares.residual_error, averageable=False),
        Statistic("RSTAndard", "Standardized residuals", least_squares.standardized, averageable=False),
        Statistic("RSTUdent", "Studentized residuals", least_squares.studentized, averageable=False),
        Statistic("Cooksd", "Cook's D", least_squares.cooks_distance, averageable=False),
    ),
    scores=False,
)
XTREG = Repertoire(
    (
        *(XB, STDP, replace(RESIDUALS, declared="ue", label="u[i] + e[i,t]")),
        Statistic("xbu", "Linear prediction with the panel's effect", least_squares.with_effect, averageable=False),
        Statistic("u", "u[i], the panel's effect", least_squares.panel_effect, averageable=False),
        Statistic("e", "e[i,t], the row's error", least_squares.row_error, averageable=False),
    ),
    scores=False,
)
AT_ZERO_EFFECT = tuple(
    replace(
        statistic,
        declared=statistic.declared.replace("(", "0("),
        label=f"{statistic.label} at u_i=0",
        formula=f.without_effects(statistic.formula),
    )
    for statistic in BOUNDED
)
PU0 = Statistic("pu0", "Pr({y}=1 | u_i=0)", f.without_effects(f.probability))

REPERTOIRES = {
    **{f"{xt}e{model}": EXTENDED for xt in ("", "xt") for model in ("regress", "intreg", "probit", "oprobit")},
    "heckoprobit": HECKOPROBIT,
    "regress": REGRESS,
    "ivregress": Repertoire((*LINEAR, RESIDUALS), scores=False),
    "probit": Repertoire((PR, XB, STDP), ("nooffset", "asif")),
    "oprobit": Repertoire((PR_LEVEL, XB, STDP), ("nooffset", "outcome")),
    "tobit": Repertoire(LINEAR),
    "intreg": Repertoire(LINEAR),
    "heckman": HECKMAN,
    "etregress": ETREGRESS,
    "heckprobit": HECKPROBIT,
    "ivprobit": Repertoire((XB, STDP, replace(STRUCTURAL_PR, label=f"{STRUCTURAL} probabilities")), COUNTERFACTUALS),
    "ivtobit": Repertoire((*LINEAR, MEAN), COUNTERFACTUALS),
    **dict.fromkeys(("ivprobit, twostep", "ivtobit, twostep", "xtreg, be"), Repertoire((XB, STDP), scores=False)),
    "biprobit": BIPROBIT,
    "xtreg": XTREG,
    "xtprobit": Repertoire((XB, STDP, replace(PR, label="Pr({y}=1)"), PU0), margins_default="pr"),
    "xtoprobit": Repertoire(
        (XB, STDP, PR_LEVEL, replace(PU0, label="Pr({y}=={level} | u_i=0)", each=Each.OUTCOME)),
        ("nooffset", "outcome"),
        margins_default="pr",
    ),
    "xttobit": Repertoire((*LINEAR, *AT_ZERO_EFFECT)),
    "xtintreg": Repertoire((*LINEAR, *AT_ZERO_EFFECT)),
}


def repertoire_of(command: str) -> Repertoire:
    if command not in REPERTOIRES:
        raise StataError(301, f"last estimates not found: nothing can be predicted after {command}")
    return REPERTOIRES[command]
