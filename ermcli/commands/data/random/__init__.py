"""Seeds, random samples and simulated data."""

COMMANDS = {
    "samples": ["sample", "bsample", "set SEed", "set rngstate"],
    "drawnorm": ["drawnorm", "corr2data"],
}
