"""A model with many indicators gives the same results and notes whether its columns are held sparse or dense."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ermcli.data import sparse_columns
from ermcli.inference.covariance import SparseScores
from ermcli.interpreter.session import Session
from ermcli.likelihood.likelihood import Likelihood
from ermcli.linear.least_squares import LinearFit
from ermcli.missing import with_nan
from ermcli.model.sparse import FactoredScores, SparseColumns, SplitMatrix
from ermcli.objectives.sparse import SparseLikelihood, SparsePanelLikelihood
from ermcli.objectives.sparse_indexed import SparseOffset, SparseSums
from ermcli.parallel import serial_blas
from ermcli.render.console import Console

N_ROWS, N_LEVELS = 2400, 36


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    rng = np.random.default_rng(7)
    g, h = rng.integers(1, N_LEVELS + 1, N_ROWS), rng.integers(0, 9, N_ROWS)
    x, z, e, u = rng.standard_normal((4, N_ROWS))
    effect = 0.3 * rng.standard_normal(N_LEVELS + 1)[g]
    latent = 0.5 * x + effect + 0.4 * u + 0.9 * e
    s = (0.6 + 0.3 * x + z + effect + u > 0).astype(np.int8)
    binary = (latent > 0).astype(np.int8)
    pair = np.argsort(np.argsort(e + rng.standard_normal(N_ROWS))) * 2 // 7  # unsorted panels with a large effect
    frame = pd.DataFrame(
        {
            "g": g.astype(np.int16),
            "h": h.astype(np.float32),
            "big": g * 3e6,
            "region": (g // 4).astype(np.int8),
            "level": effect.astype(np.float32),
            "year": rng.integers(1990, 2020, N_ROWS).astype(np.int16),
            "x": x,
            "z": z,
            "xs": np.where(s, x, np.nan),
            "s": s,
            "y": 10 + 3 * latent,
            "ys": np.where(s, latent, np.nan),
            "v": z + u,
            "d": binary,
            "sure": np.where(np.isin(g, (1, 5, 9, 10)), 1, np.where(np.isin(g, (7, 20, 36)), 0, binary)),
            "o": np.searchsorted([-0.6, 0.1, 0.8], latent).astype(np.int8),
            "c": rng.poisson(np.exp(0.5 + 0.6 * latent)).astype(np.int16),
            "w": rng.integers(1, 4, N_ROWS).astype(np.int8),
            "far": (np.arange(N_ROWS) // 240).astype(np.int8),
            "pair": pair.astype(np.int16),
            "many": (1 + pair % 3).astype(np.int8),
            "by_id": (1 + np.arange(N_ROWS) // 4 % 3).astype(np.int8),
            "id": (np.arange(N_ROWS) // 4).astype(np.int16),
        }
    )
    path = tmp_path_factory.mktemp("indicators") / "groups.dta"
    frame.to_stata(path, write_index=False)
    return path


def run(data, commands):
    """The numbers that the last command left, and all the notes."""
    output = io.StringIO()
    session = Session(Console(output))
    with serial_blas():
        session.execute(f'use "{data}"\n' + commands.replace("; ", "\n"))
    stored = session.r if "margins" in commands else session.e
    numbers = {name: with_nan(stored.matrix(name).values) for name in ("b", "V", "beta", "V_srs") if name in stored}
    names = ("N", "ll", "chi2", "F", "df_m", "rank", "r2", "converged")
    numbers["scalars"] = np.array([session.e.scalar(name) for name in names])
    if "; predict" in commands:
        numbers["predicted"] = np.array([session.data[name].floats() for name in ("p1", "p2")])
    notes = [
        line for line in output.getvalue().splitlines() if not re.search(r"Iteration|compiling|\d\.\d|\||\s\.\d", line)
    ]
    return numbers, notes, session.e.matrix("b").columns


def instances_of(monkeypatch, used):
    """A list that gains an entry for each instance of the class that is made."""
    made, original = [], used.__init__
    monkeypatch.setattr(used, "__init__", lambda *given, **named: made.append(original(*given, **named)))
    return made


def assert_same_both_ways(monkeypatch, data, commands, used=SparseColumns, tolerance=2e-5):
    """`used` is a class that the sparse way must make an instance of."""
    made = instances_of(monkeypatch, used)
    for module in (
        "optimize.steps",
        "optimize.parameters",
        "inference.wald",
        "inference.covariance",
        "model.large_matrices",
    ):
        monkeypatch.setattr(f"ermcli.{module}.MANY_COLUMNS", 10)
    monkeypatch.setattr("ermcli.model.large_matrices._SPARSE_COST", 3)
    sparse, sparse_notes, sparse_names = run(data, commands)
    assert made
    monkeypatch.undo()
    monkeypatch.setattr(sparse_columns, "LEAST_SPARSE", 10**6)
    dense, dense_notes, dense_names = run(data, commands)

    assert (sparse_notes, sparse_names) == (dense_notes, dense_names)
    errors = np.sqrt(dense["V"].diagonal())
    errors = np.where(errors > 0, errors, 1.0)
    units = {"b": errors, **dict.fromkeys(("V", "V_srs"), np.outer(errors, errors))}
    for name, expected in dense.items():
        unit = units.get(name, 1.0)
        assert_allclose(sparse[name] / unit, expected / unit, rtol=tolerance, atol=tolerance, err_msg=name)
    return sparse_notes


@pytest.mark.parametrize(
    "commands",
    [
        "eprobit d x i.g",
        "eprobit d i.big c.year##c.year, offset(z) vce(robust)",
        "eregress y ibn.g x, noconstant vce(opg)",
        "eoprobit o i.g i.h [fw=w], vce(cluster id)",
        "eoprobit o x i.g, extreat(s) vce(cluster h)",
        "eregress ys xs i.g g#c.xs [pw=w], select(s = x z i.g)",
        "eregress y x i.g, entreat(s = x z i.h, povariance pocorrelation)",
        "eprobit d x, endogenous(v = x z i.g) technique(bhhh 2 nr 20)",
        "heckman ys x i.g, select(s = x z i.g); predict p*, scores",
        "tobit y x i.g, ll(8) ul(14)",
        "hetprobit d x i.g, het(z i.g) vce(robust); predict p*, scores",
        "eregress ys x, select(s = x z i.g) het(i.g)",
        "biprobit (d = x i.g) (s = z), partial vce(robust)",
        "truncreg y x i.g, ll(5) vce(robust)",
        "hetprobit d x i.g, het(z) vce(robust)",
        "eregress ys x i.g, select(s = x z i.g) distribution(flexible)",
        "epoisson c x i.g, select(s = x z i.g) vce(robust)",
        "constraint 1 2.g = 3.g; eprobit d x i.g, constraints(1)",
        "quietly tabulate g, generate(in_); probit d x in_*",
        "xi: eregress y i.g*x",
        "svyset id [pw=w]; svy: probit d x i.g",
    ],
)
def test_normal_likelihoods(monkeypatch, data, commands):
    assert_same_both_ways(monkeypatch, data, commands, SparseLikelihood)


@pytest.mark.parametrize(
    "commands",
    [
        "xtset pair; xtprobit d x i.g",
        "xtset pair; xteprobit d x i.g, reintmethod(ghermite) vce(robust); predict p*, scores",
        "xtset pair; xteoprobit o x i.g, vce(robust)",
        "xtset pair; xteregress y x i.g, vce(robust); predict p*, scores",
        "xtset pair; xteregress y x i.g; predict p1, reffects reses(p2)",
        "xtset pair; xttobit y x i.g, ll(8) ul(14)",
        "xtset pair; xteregress ys xs i.g g#c.xs, select(s = x z i.g, nore) vce(robust)",
        "xtset pair; xteprobit d x i.g, endogenous(v = x z i.g, nore); margins, dydx(x)",
        "xtset pair; xteregress y x i.g, entreat(s = x z i.g, povariance nore) technique(bhhh 2 nr 20)",
    ],
)
def test_random_effects(monkeypatch, data, commands):
    assert_same_both_ways(monkeypatch, data, commands, SparsePanelLikelihood, tolerance=1e-3)  # the nodes may differ


@pytest.mark.parametrize("commands", ["ivregress 2sls y i.g (v = z)", "xtset id; xtreg y x i.g, fe"])
def test_estimators_that_expand_the_columns(monkeypatch, data, commands):
    assert_same_both_ways(monkeypatch, data, commands)


@pytest.mark.parametrize(
    "commands",
    [
        "heckman ys x i.g, select(s = x z i.g) twostep mills(p1); predict p2",
        "etregress y c.year##c.year i.g, treat(s = x z i.h) twostep",
        "etregress y x i.g [pw=w], treat(s = x z i.g) cfunction",
        "ivprobit d x i.g (v = z), twostep",
        "teffects ra (y x i.g) (s) [fw=w], atet",
        "teffects aipw (y x i.g) (o x i.g), vce(cluster id)",
        "teffects ipwra (c x i.g, poisson) (s z i.g, probit)",
        "eteffects (y x i.g) (s z x i.g)",
    ],
)
def test_estimators_in_steps(monkeypatch, data, commands):
    assert_same_both_ways(monkeypatch, data, commands, SplitMatrix, tolerance=1e-6)


LONE_UNITS = "generate stratum = cond(id < 3, -id - 1, far); svyset id [pw=by_id], strata(stratum) singleunit"


@pytest.mark.parametrize(
    "commands",
    [
        "svyset far [pw=w]; svy: logit d x i.g",
        "svyset [pw=w], strata(h); svy, subpop(if x > -1.5): regress y x i.g",
        f"{LONE_UNITS}(centered); svy: poisson c x i.g",
        f"{LONE_UNITS}(scaled); svy: ologit o x i.g",
        "generate rate = 0.3; svyset far [pw=w], fpc(rate) || id; svy: probit d x i.g",
        "generate size = 900 + 50 * h; svyset id [pw=w], poststrata(h) postweight(size); svy: probit d x i.g",
        "expand 2; svyset id [pw=by_id]; svy: clogit d x i.g, group(id)",
        "regress y x i.g; estimates store a; logit d x i.g if _n > 99; estimates store b; probit s z; suest a b .",
        "teffects ra (y x i.g) (s); estimates store a; probit d x i.g; suest a ., vce(cluster id)",
        "svyset id [pw=w]; svy: regress y x i.g; estimates store a; svy: probit d x i.g; suest a .",
    ],
)
def test_surveys_and_suest(monkeypatch, data, commands):
    monkeypatch.setattr(FactoredScores, "blocks", None)  # no row's scores are expanded
    assert_same_both_ways(monkeypatch, data, commands, SparseScores)


@pytest.mark.parametrize(
    "commands",
    [
        "eregress y x i.g i.region level",
        "eregress y level i.region i.g g#c.level",
        "eprobit d region##h if region != 3 | h != 2",
        "generate t = _n; tsset t; eregress y D.x D.year year L.year i.g i.region",
    ],
)
def test_the_same_columns_are_omitted(monkeypatch, data, commands):
    notes = assert_same_both_ways(monkeypatch, data, commands)
    assert re.search("omitted|no observations|not identified", " ".join(notes))


@pytest.mark.parametrize(
    "commands",
    [
        "logit d c.year##c.year i.g g#c.x [pw=w], offset(z)",
        "logit d ibn.g x, noconstant technique(bhhh 2 nr 20) vce(opg)",
        "poisson c x i.g, exposure(w) vce(cluster id)",
        "nbreg c x i.g [fw=w], vce(robust); predict p*, scores",
        "glm y x i.g, family(gaussian) link(identity)",
        "mlogit o x i.g, vce(cluster id)",
    ],
)
def test_index_objectives(monkeypatch, data, commands):
    assert_same_both_ways(monkeypatch, data, commands, SparseSums)


@pytest.mark.parametrize(
    "commands",
    [
        "ologit o x i.g i.h [fw=w], vce(robust); predict p*, scores",
        "xtset id; xtlogit d x i.g, offset(z)",
        "xtset pair; xtologit o x i.g i.h [pw=many], vce(robust)",
        "expand 2; clogit d x i.g [fw=many], group(pair) vce(robust) offset(z)",
        "expand 2; xtset id; xtlogit d x i.g level i.far, fe",
    ],
)
def test_logits_of_levels_and_groups(monkeypatch, data, commands):
    assert_same_both_ways(monkeypatch, data, commands, SparseOffset)


@pytest.mark.parametrize(
    "commands",
    [
        "regress y c.year##c.year i.g g#c.x, beta",
        "regress y x i.g i.h [aw=w], vce(hc3)",
        "regress y x i.g [fw=w], vce(cluster id)",
        "regress y x i.g, vce(cluster g)",
        "regress y x ibn.g [pw=w], hascons",
        "regress y x i.g; predict p1; predict p2, stdp",
    ],
)
def test_regress(monkeypatch, data, commands):
    assert_same_both_ways(monkeypatch, data, commands, LinearFit, tolerance=1e-7)


@pytest.mark.parametrize(
    "commands",
    [
        "probit sure x i.g",
        "logit sure x i.region i.g i.h [fw=w]",
        "replace sure = 1 if h == 2; logit sure x i.g i.h",
        "quietly tabulate g, generate(in_); probit sure x in_*",
        "generate rare = x * (g == 5 | _n == 3); replace sure = !sure[3] if g == 5; probit sure rare ib2.g",
    ],
)
def test_the_same_perfect_predictors_are_dropped(monkeypatch, data, commands):
    assert sum("perfectly" in note for note in assert_same_both_ways(monkeypatch, data, commands)) >= 6


@pytest.mark.parametrize(
    "commands",
    [
        "probit d g##c.x i.h; margins, dydx(x h)",
        "probit d g##c.x; margins, dydx(g) continuous",
        "logit d x i.g; margins g, at(x = 1)",
        "logit d x i.g, vce(robust); margins, dydx(x) vce(unconditional)",
        "eprobit d x i.g i.h; margins h, atmeans",
        "probit sure x i.g; margins, dydx(x)",
        "eoprobit o i.region x i.g; margins, dydx(x region) predict(outlevel(1))",
        "regress y region##h if region != 3 | h != 2; margins region",
        "eregress ys xs i.g, select(s = x z i.g); predict p1; predict p2, xb",
    ],
)
def test_margins_and_predictions(monkeypatch, data, commands):
    assert_same_both_ways(monkeypatch, data, commands)


def test_perfect_prediction_is_diagnosed_alike(monkeypatch, data):
    def notes():
        return run(data, "eprobit sure x ib2.g")[1]

    sparse = notes()
    monkeypatch.setattr(sparse_columns, "LEAST_SPARSE", 10**6)
    assert sparse == notes()
    assert "perfectly" in " ".join(sparse)


@pytest.mark.parametrize(
    ("command", "used"),
    [
        ("eregress y", SparseLikelihood),
        ("eoprobit o", SparseLikelihood),
        ("logit d", SparseSums),
        ("ologit o", SparseOffset),
    ],
)
def test_collinear_columns_that_are_kept_stay_sparse(monkeypatch, data, command, used):
    """The slope of x and the log likelihood are identified, though no level's coefficient is."""
    made = instances_of(monkeypatch, used)
    kept, notes, _ = run(data, f"{command} x i.g i.region level, collinear")
    assert made and "not identified" in " ".join(notes)
    omitted = run(data, f"{command} x i.g")[0]
    for name in ("b", "V"):
        assert_allclose(kept[name][0, 0], omitted[name][0, 0], rtol=1e-5)
    assert_allclose(kept["scalars"][1], omitted["scalars"][1], rtol=1e-9)


def test_the_checks_of_a_fit_leave_many_instruments_sparse(monkeypatch, data):
    sizes, original = [], Likelihood.__init__

    def counting(self, model, threads=1):
        sizes.append(model.free_parameters().sum())
        original(self, model, threads)

    monkeypatch.setattr(Likelihood, "__init__", counting)
    run(data, "expand 10; eregress ys x, select(s = x z i.g i.h)")
    assert len(sizes) > 1 and max(sizes) < N_LEVELS


def test_a_tiny_base_level_is_no_cause_for_a_note(data):
    commands = "expand 125; generate many_levels = cond(_n <= 3, 0, 1 + mod(id, 150)); eoprobit o x i.many_levels"
    session = Session(Console(io.StringIO()))
    session.execute(f'use "{data}"\n' + commands.replace("; ", "\n") + ", nochecks")
    assert (session.e.scalar("converged"), session.e.macro("diagnoses")) == (1, "")


def test_results_do_not_depend_on_the_threads(data):
    command = "expand 20; eregress ys x i.g, select(s = x z i.g) vce(robust)"
    one, two = (run(data, f"set processors {threads}; {command}")[0] for threads in (1, 2))
    assert all(np.array_equal(one[name], two[name], equal_nan=True) for name in one)
