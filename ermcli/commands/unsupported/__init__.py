"""Commands that ermcli knows by name but does not run. A real command of the same name takes precedence."""

# Skipped with a note, because they change no number.
GRAPHS = """GRaph TWoway SCatter line HISTogram kdensity lowess lpoly tsline xtline qnorm pnorm qqplot quantile symplot
    dotplot spikeplot sunflower rvfplot rvpplot avplot avplots cprplot acprplot lvr2plot ac pac binscatter cibar catplot
    grc1leg heatplot spmap"""
INTERFACE = """ssc net adoupdate update adopath sysdir discard findit search more pause BRowse EDit cls WINdow view
    doedit beep cmdlog translate translator grstyle"""

# Refused, because later numbers could depend on them; by reason.
REFUSED = {
    "ermcli does not run Mata, Python or Java": "mata python java javacall plugin",
    "ermcli does not start other programs": "SHell xshell winexec",
    "ermcli fits only models whose errors are normal": """logit logistic ologit mlogit clogit cloglog scobit slogit
        nlogit poisson nbreg zip zinb tpoisson etpoisson ivpoisson heckpoisson glm binreg fracreg betareg xtlogit
        xtologit xtpoisson xtnbreg xtcloglog xtgee melogit meologit mepoisson meglm stcox streg stset qreg""",
    "ermcli has no general modelling language": "sem gsem gmm ml mlexp nl nlsur mixed xtmixed",
    "ermcli holds one dataset at a time; preserve and tempfile do the same work": "frame frames frlink frget cwf",
    "it is a community-contributed command, and ermcli does not run ado-files": """reghdfe ivreg2 xtivreg2 ivreghdfe cmp
        psmatch2 movestay mvprobit xtabond2 ppmlhdfe""",
}

COMMANDS = {"skipped": f"{GRAPHS} {INTERFACE}".split(), "refused": " ".join(REFUSED.values()).split()}
