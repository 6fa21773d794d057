"""Commands that ermcli knows by name but does not run. A real command of the same name takes precedence."""

# Skipped with a note, because they change no number.
GRAPHS = """GRaph xtline pnorm qqplot quantile symplot dotplot spikeplot sunflower rvpplot avplot avplots cprplot
    acprplot lvr2plot ac pac binscatter cibar catplot heatplot spmap eclplot combomarginsplot ciplot"""
INTERFACE = """ssc net adoupdate update adopath sysdir discard findit search more pause BRowse EDit cls WINdow view
    doedit beep cmdlog translate translator grstyle about query memory _dots"""
DOCUMENTS = "putdocx putpdf"
# These only print, and fill r(). So they too are skipped, and r() may not be read until a command fills it again.
REPORTS = """INSpect labelbook compare xttab xttrans ci cii ameans ranksum signrank signtest kwallis median prtest
    prtesti sdtest robvar bitest ONEway spearman ktau swilk sfrancia sktest ksmirnov alpha ovtest imtest
    linktest lroc lstat lfit xttest0 fre mdesc distinct unique fitstat collin"""
REPORT_SUBCOMMANDS = [
    *(f"misstable {task}" for task in ("PATterns", "tree", "NESTed")),
    *(f"estat {task}" for task in ("OVTest", "IMTest", "CLASsification", "gof")),
]

# Refused, because later numbers could depend on them; by reason.
REFUSED = {
    "ermcli does not run Mata, Python or Java": "mata python java javacall plugin",
    "ermcli does not start other programs": "SHell xshell winexec",
    "ermcli fits only models whose errors are normal": """logit logistic ologit mlogit clogit cloglog scobit slogit
        nlogit poisson nbreg zip zinb tpoisson etpoisson ivpoisson heckpoisson glm binreg fracreg betareg xtlogit
        xtologit xtpoisson xtnbreg xtcloglog xtgee melogit meologit mepoisson meglm stcox streg stset qreg""",
    "it is not among ermcli's estimators": """areg anova sureg reg3 mvreg truncreg rreg hetprobit mprobit cnsreg newey
        prais xtivreg xtabond xtgls xtheckman teffects eteffects didregress suest proportion total ratio pca factor
        nestreg stepwise sw mi""",
    "Stata has replaced it": "ivreg treatreg dprobit mfx for",
    "ermcli has no general modelling language": "sem gsem gmm ml mlexp nl nlsur mixed xtmixed",
    "ermcli reads old encodings by itself, or as option encoding() says": "unicode",
    "ermcli holds one dataset at a time; preserve and tempfile do the same work": "frame frames frlink frget cwf",
    "it is a community-contributed command, and ermcli does not run ado-files": """reghdfe ivreg2 xtivreg2 ivreghdfe cmp
        psmatch2 movestay mvprobit xtabond2 ppmlhdfe outreg frmttable logout renvars carryforward winsor""",
}

COMMANDS = {
    "skipped": [*f"{GRAPHS} {INTERFACE} {DOCUMENTS} {REPORTS}".split(), *REPORT_SUBCOMMANDS],
    "refused": " ".join(REFUSED.values()).split(),
}
READ_AHEAD = ["skipped", "refused"]
