"""The prefixes that run a command many times."""

COMMANDS = {
    "bootstrap": ["bootstrap", "bs", "bstrap", "bayesboot"],
    "estat": ["estat BOOTstrap"],
    "jackknife": ["jackknife", "jknife"],
    "replication": ["set cluster"],
    "simulate": ["simulate"],
    "subsets": ["statsby", "rolling"],
}
