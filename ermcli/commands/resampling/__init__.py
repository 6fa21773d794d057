"""The prefixes that run a command many times."""

COMMANDS = {
    "bayesboot": ["bayesboot"],
    "bootstrap": ["bootstrap", "bs", "bstrap"],
    "cluster": ["set cluster"],
    "estat": ["estat BOOTstrap"],
    "jackknife": ["jackknife", "jknife"],
    "rolling": ["rolling"],
    "simulate": ["simulate"],
    "statsby": ["statsby"],
}
