"""The prefixes that run a command many times."""

COMMANDS = {
    "bayesboot": ["bayesboot"],
    "bootstrap": ["bootstrap", "bs", "bstrap"],
    "estat": ["estat BOOTstrap"],
    "jackknife": ["jackknife", "jknife"],
    "rolling": ["rolling"],
    "set_cluster": ["set cluster"],
    "simulate": ["simulate"],
    "statsby": ["statsby"],
}
