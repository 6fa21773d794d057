"""The well-known commands that ermcli refuses, because later numbers could depend on them."""

from typing import NamedTuple

from ermcli.syntax import Trait


class RefusedGroup(NamedTuple):
    reason: str
    traits: Trait  # what they would have done, which --keep-going then knows to be absent
    names: str


_FITS = Trait.POSTS_ESTIMATES
_REPORTS = Trait.NONE
_ANYTHING = Trait.POSTS_ESTIMATES | Trait.CHANGES_DATA
_CONTRIBUTED = "it is a community-contributed command, and ermcli does not run ado-files"
_NO_SURVIVAL = "ermcli has no survival analysis"
_NO_TIME_SERIES = "ermcli has no time-series analysis"

REFUSED = (
    RefusedGroup("ermcli does not run Mata, Python or Java", _ANYTHING, "mata python java javacall plugin"),
    RefusedGroup("ermcli does not start other programs", _REPORTS, "SHell xshell winexec"),
    RefusedGroup(
        "it is not among ermcli's estimators",
        _FITS,
        """anova manova mvreg cnsreg rreg qreg sqreg bsqreg iqreg cloglog scobit binreg betareg slogit nlogit mprobit
        asclogit asmprobit cmclogit rologit zip zinb tpoisson tnbreg gnbreg ztp ztnb ivpoisson churdle frontier xtgee
        xtgls xtpcse xtregar xtrc xthtaylor xtabond xtdpd xtdpdsys xtpoisson xtnbreg xtcloglog xtfrontier didregress
        xtdidregress factor factormat rotate nestreg stepwise sw lasso""",
    ),
    RefusedGroup(
        "ermcli has no general modelling language, and no nested random effects",
        _FITS,
        """sem gsem gmm ml mlexp nl nlsur mixed xtmixed melogit meprobit meologit meoprobit mepoisson menbreg meglm
        xtmelogit xtmepoisson""",
    ),
    RefusedGroup(_NO_SURVIVAL, _FITS, "stcox streg stcrreg"),
    RefusedGroup(_NO_SURVIVAL, Trait.DRAWS_GRAPH, "sts stcurve stphtest ltable"),
    RefusedGroup(_NO_SURVIVAL, _REPORTS, "stsum stdescribe"),
    RefusedGroup(_NO_SURVIVAL, Trait.CHANGES_DATA | Trait.KEEPS_VALUES, "stset"),
    RefusedGroup(_NO_SURVIVAL, Trait.CHANGES_DATA, "stsplit"),
    RefusedGroup(_NO_TIME_SERIES, _FITS, "arima arch var svar vec newey prais"),
    RefusedGroup(_NO_TIME_SERIES, _REPORTS, "dfuller dfgls pperron wntestq corrgram xtunitroot vargranger varsoc"),
    RefusedGroup(_NO_TIME_SERIES, Trait.DRAWS_GRAPH, "irf"),
    RefusedGroup(_NO_TIME_SERIES, Trait.CHANGES_DATA, "tssmooth tsfilter"),
    RefusedGroup("ermcli has no multiple imputation", _ANYTHING, "mi impute ice"),
    RefusedGroup("ermcli reads old encodings by itself, or as option encoding() says", _REPORTS, "unicode"),
    RefusedGroup(
        "ermcli holds one dataset at a time; preserve and tempfile do the same work",
        _ANYTHING,
        "frame frames frlink frget cwf",
    ),
    RefusedGroup(
        _CONTRIBUTED,
        _FITS,
        """xtabond2 ppmlhdfe ppml relogit firthlogit gologit2 oglm gllamm cgmreg cgmwildboot cluster2 xtscc xtfevd
        rdrobust rd synth medeff cdsimeq twopm craggit ssm switch_probit lincomest""",
    ),
    RefusedGroup(_CONTRIBUTED, _ANYTHING, "estsimp psmatch2 cem ebalance parmby"),
    RefusedGroup(
        _CONTRIBUTED,
        _REPORTS,
        """boottest weakiv weakivtest psacalc ritest xtserial xtoverid setx simqi prvalue prchange listcoef mchange
        pstest rdbwselect polychoric""",
    ),
    RefusedGroup(
        _CONTRIBUTED,
        Trait.WRITES_FILES,
        "outreg frmttable logout sutex outsum outtable tabout xml_tab listtex mat2txt regsave texsave",
    ),
    RefusedGroup(
        _CONTRIBUTED, Trait.CHANGES_DATA, "renvars carryforward winsor center dropmiss btscs parmest mmerge gcollapse"
    ),
)

# The command that does the same job. A model that answers another question is never offered.
NEAREST = {
    "anova": "regress with factor variables, then contrast",
    "cnsreg": "eregress with constraints()",
    "mvreg": "sureg",
    "cloglog": "glm, family(binomial) link(cloglog)",
    "binreg": "glm, family(binomial)",
    "ppml": "poisson, vce(robust)",
    "ppmlhdfe": "poisson with factor variables and vce(robust)",
    "mixed": "xtreg, mle, for one random intercept",
    "xtmixed": "xtreg, mle, for one random intercept",
    "melogit": "xtlogit, for one random intercept",
    "xtmelogit": "xtlogit, for one random intercept",
    "meprobit": "xtprobit, for one random intercept",
    "meologit": "xtologit, for one random intercept",
    "meoprobit": "xtoprobit, for one random intercept",
    "gsem": "cmp, for a recursive system with normal errors",
    "switch_probit": "eprobit with entreat(, pocorrelation)",
    "cgmreg": "regress, vce(cluster a b)",
    "cluster2": "regress, vce(cluster a b)",
    "psmatch2": "teffects psmatch",
    "pstest": "tebalance summarize",
    "weakiv": "estat weakrobust",
    "lincomest": "nlcom, post",
    **dict.fromkeys(("estsimp", "setx", "simqi", "prvalue", "prchange", "mchange"), "margins"),
    **dict.fromkeys(("sutex", "outsum", "tabout"), "dtable"),
    **dict.fromkeys(("outtable", "mat2txt", "frmttable"), "esttab matrix()"),
    "outreg": "outreg2",
    "xml_tab": "esttab",
    "renvars": "rename",
    "winsor": "winsor2",
    "carryforward": "replace with a subscript, as in x[_n-1]",
    "center": "egen's std()",
    "mmerge": "merge",
    "gcollapse": "collapse",
}
