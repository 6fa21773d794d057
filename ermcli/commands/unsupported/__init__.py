"""Commands that ermcli knows by name but does not run. A real command of the same name takes precedence."""

from ermcli.commands.unsupported.refusals import REFUSED

# Skipped with a note, because they change no number.
GRAPHS = """GRaph xtline pnorm qqplot quantile symplot dotplot spikeplot sunflower rvpplot avplot avplots cprplot
    acprplot lvr2plot ac pac binscatter cibar catplot heatplot spmap eclplot combomarginsplot ciplot
    screeplot loadingplot scoreplot"""
INTERFACE = """ssc net adoupdate update adopath sysdir discard findit search more pause BRowse EDit cls WINdow view
    doedit beep cmdlog translate translator grstyle about query memory _dots"""
DOCUMENTS = "putpdf"
# These only print, and fill r(). So they too are skipped, and r() may not be read until a command fills it again.
REPORTS = """INSpect labelbook compare ameans signrank signtest kwallis median sdtest robvar bitest ktau
    sfrancia ksmirnov ovtest imtest linktest fre mdesc distinct unique fitstat collin"""
REPORT_SUBCOMMANDS = [
    *(f"misstable {task}" for task in ("tree", "NESTed")),
    *(f"estat {task}" for task in ("OVTest", "IMTest")),
]

COMMANDS = {
    "skipped": [*f"{GRAPHS} {INTERFACE} {DOCUMENTS} {REPORTS}".split(), *REPORT_SUBCOMMANDS],
    "refused": [name for group in REFUSED for name in group.names.split()],
}
READ_AHEAD = ["skipped", "refused"]
