import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from ermcli import Session, StataError


@pytest.fixture
def session(tmp_path):
    with Session(tmp_path) as opened:
        yield opened


def test_output_is_printed_or_returned(session, capsys):
    session.run("""
        forvalues i = 1/2 {
            display `i'
        }""")
    assert session.output("display 3\nexit\ndisplay 4") == "3\n"
    assert session.output("display 5", echo=True) == ". display 5\n5\n\n"
    assert capsys.readouterr().out == "1\n2\n"


def test_an_error_has_its_code_and_leaves_the_session_usable(session):
    with pytest.raises(StataError, match="wage not found") as caught:
        session.output("sysuse training\nsummarize wage")
    assert caught.value.code == 111
    assert session.value("_N") == 3000
    with pytest.raises(StataError, match="estimates not found"):
        session.coefficients()
    with pytest.raises(TypeError, match="DataFrame"):
        session.load({"x": [1]})


def test_ctrl_c_is_not_a_stata_error(session, monkeypatch):
    def interrupted(seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr("time.sleep", interrupted)
    with pytest.raises(KeyboardInterrupt):
        session.run("sleep 1")


def test_frames_keep_labels_and_missing_values(session):
    frame = pd.DataFrame({"x": [1.5, np.nan, 3.0], "g": pd.Categorical(["lo", "hi", None], ["lo", "hi"])})
    frame.attrs["variable_labels"] = {"x": "Income"}
    session.load(frame)
    session.run("replace x = .a in 3")
    back = session.frame()
    assert_allclose(back["x"], [1.5, np.nan, np.nan])
    assert back["g"].cat.categories.tolist() == ["lo", "hi"] and back["g"].isna().tolist() == [False, False, True]
    assert_allclose(session.frame(labels=False)["g"], [0, 1, np.nan])
    assert back.attrs["variable_labels"] == {"x": "Income"}
    assert frame["x"][2] == 3.0


def test_the_session_shares_no_memory_with_frames(session):
    frame = pd.DataFrame({"x": [1.5, 2.5], "s": ["a", "b"]})
    session.load(frame)
    for outside in (frame, session.frame()):
        outside.loc[0] = [9.0, "z"]
    assert (session.value("x[1]"), session.value("s[1]")) == (1.5, "a")


def test_results_agree_with_statsmodels(session):
    session.output("sysuse training\nregress lwage school age\nsummarize age if age < 0")
    data = session.frame().dropna(subset="lwage")
    expected = sm.OLS(data["lwage"].astype(float), data[["school", "age"]].assign(_cons=1).astype(float)).fit()
    table = session.coefficients(level=90).loc[""]
    assert table.columns.tolist() == ["b", "se", "t", "pvalue", "ll", "ul"]
    assert_allclose(table[["b", "se", "t"]].T, [expected.params, expected.bse, expected.tvalues], rtol=1e-8)
    assert_allclose(table[["ll", "ul"]], expected.conf_int(0.1), rtol=1e-8)
    e = session.e
    assert (e["cmd"], e["N"], e["sample"].sum()) == ("regress", len(data), len(data))
    assert e["V"].loc["age", "school"] == pytest.approx(expected.cov_params().loc["age", "school"])
    assert session.r["N"] == 0 and np.isnan(session.value("r(mean)"))


def test_coefficients_are_indexed_by_equation_and_term(session):
    session.output("sysuse training\neregress lwage i.region, endogenous(school = parent_school)")
    table = session.coefficients()
    assert table.loc[("lwage", "school"), "b"] == session.value("_b[lwage:school]")
    assert np.isnan(table.loc[("lwage", "1b.region"), "se"])
    assert np.isnan(table.loc[("/", "var(e.lwage)"), "z"])


@pytest.mark.parametrize(
    "fit",
    [
        "heckman lwage age, select(works = children)",
        "probit works age i.region\nmargins, dydx(*) post",
        "bootstrap, reps(5): regress lwage age",
        "svyset town\nsvy: probit works age",
    ],
)
def test_coefficients_are_the_table_that_was_printed(session, fit):
    session.output(f"sysuse training\n{fit}")
    printed = session.r["table"].loc[:"ul"].T
    assert_allclose(session.coefficients(), printed)


def test_sessions_are_independent(session, tmp_path):
    folder = os.getcwd()
    session.output("sysuse training\nglobal g 1\nset seed 5\nset level 80\nmkdir inner\ncd inner\nregress lwage age")
    with Session(tmp_path) as other, Session(tmp_path) as fresh:
        assert (other.value("_N"), other.value('"$g"'), other.value("c(level)"), other.e) == (0, "", 95, {})
        assert other.value("runiform()") == fresh.value("runiform()") != session.value("runiform()")
        assert other.value("c(pwd)") != session.value("c(pwd)")
    assert os.getcwd() == folder


def test_closing_deletes_temporary_files():
    with Session() as session:
        session.output("sysuse training\ntempfile f\nsave `f'")
        path = session.value('"`f\'"')
        assert os.path.exists(path)
    assert not os.path.exists(path)


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, ermcli.cli; sys.exit(bool({'numpy', 'pandas', 'lark', 'prompt_toolkit'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
