"""Runs the peers that are installed, on one thread: gretl, and R's ordinal, lme4 and fixest.

Debian packages the first three, and conda-forge has r-fixest. The `Rscript` on the PATH is used.
"""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

_GRETL = """set omp_num_threads 1
open "{path}" --quiet
scalar best = 1e9
loop 3 --quiet
    set stopwatch
    {fit} --quiet
    best = xmin(best, $stopwatch)
endloop
printf "RESULT %.4f %.4f\\n", best, $lnl
"""
_R = """d <- read.csv("{path}")
best <- min(replicate(3, system.time({{ m <<- {fit}; vcov(m) }})[["elapsed"]]))
cat(sprintf("RESULT %.4f %.4f\\n", best, logLik(m)))
"""
_COVARIATES = "x1 + x2 + x3 + x4 + x5"
_FITS = {
    "heckman": (_GRETL, "heckit y const x1 x2 x3 x4 x5 ; s const x1 x2 x3 x4 z_s"),
    "biprobit": (_GRETL, "biprobit y d1 const x1 x2 x3 x4 x5 d1 ; const x1 x2 x3 x4 z_d1"),
    "oprobit": (_R, 'ordinal::clm(factor(y) ~ x1 + x2 + x3 + x4 + x5, data = d, link = "probit")'),
    "xtlinear": (_R, "lme4::lmer(y ~ x1 + x2 + x3 + x4 + x5 + (1 | id), data = d, REML = FALSE)"),
    "probitgroups": (_R, f'fixest::feglm(y ~ {_COVARIATES} | g, d, binomial("probit"), vcov = "iid", nthreads = 1)'),
    "logit": (_R, f'fixest::feglm(y ~ {_COVARIATES}, d, binomial("logit"), vcov = "iid", nthreads = 1)'),
    "absorb": (_R, f"fixest::feols(y ~ {_COVARIATES} | id + g, d, cluster = ~id, nthreads = 1)"),
}


def run_peer(name: str, data: Path) -> tuple[float, float] | None:
    """The peer's best time of three and its log likelihood; None if it is not installed."""
    if name not in _FITS:
        return None
    template, fit = _FITS[name]
    program = ["gretlcli", "-b"] if template is _GRETL else ["Rscript"]
    if not shutil.which(program[0]):
        return None
    with tempfile.TemporaryDirectory() as folder:
        if template is _R:  # R itself cannot read this version of .dta
            pd.read_stata(data).to_csv(data := Path(folder, "data.csv"), index=False)
        script = Path(folder, "peer.inp")
        script.write_text(template.format(path=data.resolve().as_posix(), fit=fit))
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        output = subprocess.run([*program, script], capture_output=True, text=True, env=environment, cwd=folder).stdout
    found = re.search(r"^RESULT (\S+) (\S+)", output, re.MULTILINE)
    return (float(found[1]), float(found[2])) if found else None
