"""Past each stated limit the answer is a refusal that names it, in a process that has only 2 GB."""

import os
import subprocess
import sys

import pytest

resource = pytest.importorskip("resource")

SETUP = """
quietly set obs 6000
quietly drawnorm x z u
generate y = x + u
generate b = y > 0
generate c = z + u > 0
generate d = z - u > 0
generate id = ceil(_n / 3)
generate g = mod(_n, 400)
generate h = mod(_n, 7)
generate k = mod(_n, 13)
generate t = mod(_n, 3)
quietly xtset id t
forvalues i = 1/30 {
    generate w`i' = rnormal()
}
program again
    again
end
program doubling
    local a x
    forvalues i = 1/40 {
        local a `a'`a'
    }
end
"""
PAST = [
    ("display " + "(" * 101 + "1" + ")" * 101, "100"),
    ("global a \\$a\ndisplay $a", "100"),
    ("again", "64"),
    ("quietly do itself", "64"),
    ("do blocks", "64"),
    ("doubling", "16,000,000"),
    ("regress y i.id i.id#c.x i.id#c.z", "5,000"),
    ("eregress y i.id#i.g#i.h", "5,000"),
    ("eregress y " + "##".join(f"c.w{i}" for i in range(1, 31)), "5,000"),
    ("eregress y i.g g#c.x, extreat(h)", "5,000"),
    ("eregress y, endogenous(w1-w13 = i.g)", "5,000"),
    ("eoprobit g, extreat(k)", "5,000"),
    ("eoprobit y x", "500"),
    ("eregress y, extreat(g, povariance nointeract)", "50"),
    ("eregress y, endogenous(w1-w30 = z)", "is 20"),
    ("eprobit b x, intpoints(5001)", "5,000"),
    ("xteprobit b x, endogenous(c d = z, probit) reintpoints(128)", "200,000"),
    ("regress y L(1/30000).x", "5,000"),
    ("regress y L(1/2600).x L(1/2600).z", "5,000"),
    ("regress y L(1/90000)F(1/90000).x", "5,000"),
    ("regress y cL(1/1500).x#cL(1/1500).z", "5,000"),
    ("tsunab lags : L(1/90000)F(1/90000).x", "120,000"),
    ("drawnorm a1-a70000 e1-e70000", "120,000"),
    ("matrix A = J(10000, 10000, 1)", "50,000,000"),
    ("matrix A = I(10000)", "50,000,000"),
    ("matrix A = matuniform(10000, 10000)", "50,000,000"),
    ("matrix A = diag(J(1, 10000, 1))", "50,000,000"),
    ("matrix A = J(10000, 1, 1) * J(1, 10000, 1)", "50,000,000"),
    ("matrix A = J(11001, 1, 1)", "11,000"),
    ('local a = "x" * 9000000\nlocal a : subinstr local a "x" "' + "x" * 300 + '", all', "16,000,000"),
    ("display 1" + "`" * 101 + "a" + "'" * 101, "100"),
    ("display " + '`"' * 6 + "a" + "\"'" * 6, "at most 5"),
    ("local " + "a" * 32 + " 1", "31"),
    ('numlist "1/90000 1/90000"', "100,000"),
    ("xi i.id*i.g", "5,000"),
    ("quietly regress y x\nmargins, at(x=(1/4000)) at(x=(1/4000))", "5,000"),
]


def cap_memory():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, resource.getrlimit(resource.RLIMIT_AS)[1]))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce a cap on address space")
def test_each_limit_is_refused_by_name(tmp_path):
    (tmp_path / "itself.do").write_text("do itself\n")
    (tmp_path / "blocks.do").write_text("quietly {\n" * 65 + "}\n" * 65)
    for number, (line, _) in enumerate(PAST):
        (tmp_path / f"past{number}.do").write_text(line + "\n")
    tries = "".join(f'capture noisily do past{number}\ndisplay "@" "@" _rc\n' for number in range(len(PAST)))
    (tmp_path / "all.do").write_text(SETUP + tries)
    done = subprocess.run(
        [sys.executable, "-m", "ermcli", "all.do"],
        cwd=tmp_path,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},  # each thread reserves address space
        preexec_fn=cap_memory,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=300,
        check=False,
    )
    parts = done.stdout.split("@@")
    assert len(parts) == len(PAST) + 1, done.stdout[-2000:]
    for (line, limit), before, after in zip(PAST, parts, parts[1:], strict=False):
        assert int(after.split()[0]) not in (0, 909, 9000), line
        assert limit in before.replace(line, ""), before[-600:]
