"""Seeds, random samples and simulated data."""

COMMANDS = {
    "seed": ["set SEed", "set rngstate"],
    "samples": ["sample", "bsample"],
    "drawnorm": ["drawnorm", "corr2data"],
}
