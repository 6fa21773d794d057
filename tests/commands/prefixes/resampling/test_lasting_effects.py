"""What a replication does to files or to the session is kept, or the prefix refuses; it is never lost."""

import pytest


@pytest.fixture
def sample(stata):
    stata("set processors 1\nset seed 1\nset obs 20\ngenerate x = _n\ngenerate y = x + rnormal()")
    return stata


def define(stata, lines):
    stata(f"program one, rclass\nregress y x\nlocal b = _b[x]\n{lines}\nreturn scalar b = `b'\nend")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("estimates save fits, append", "runs estimates save"),
        ("capture quietly outsheet using out.csv, replace", "runs outsheet"),
        ("if `b' > 9 label save using labels, replace", "runs label save"),
        ("putexcel A1 = 1", "runs putexcel"),
        ("mkdir results", "runs mkdir"),
        ("local write export delimited\ncapture `write' out.csv, replace", "runs export delimited"),
        ("bootstrap, reps(2) saving(draws, replace): regress y x", "runs bootstrap"),
        ("regress y x, vce(bootstrap, reps(2) saving(draws, replace))", "runs bootstrap"),
        ("global count = $count + 1", "builds on"),
        ("matrix all = nullmat(all) \\ `b'", "builds on"),
    ],
)
def test_parallel_simulation_refuses_before_anything_is_written(sample, tmp_path, lines, cause):
    define(sample, lines)
    error = sample.fails("global count 0\nsimulate, reps(3) parallel: one")
    assert (error.code, cause in error.message) == (198, True)
    assert list(tmp_path.iterdir()) == []


def test_parallel_simulation_allows_a_workspace_and_a_bootstrap(sample):
    define(sample, "scalar u = runiform()\nbootstrap, reps(2): regress y x")
    assert "are not kept" in sample("simulate, reps(3) parallel: one")
    assert len(sample.column("b")) == 3


@pytest.mark.parametrize(
    ("prefix", "runs"), [("bootstrap, reps(5)", 6), ("jackknife r(b), n(_N)", 21), ("statsby, by(x2) clear", 3)]
)
def test_other_prefixes_keep_what_a_command_named_by_a_macro_posts(sample, prefix, runs):
    define(sample, "local send post results\n`send' (`b')")
    sample(f"generate x2 = x > 10\npostfile results b using posted\n{prefix}: one\npostclose results")
    sample("use posted, clear")
    assert len(sample.column("b")) == runs


def test_a_write_that_only_a_later_replication_makes_stops_the_run(sample, tmp_path):
    define(sample, "local write save\nif _N < 20 capture `write' part, replace")
    error = sample.fails("jackknife r(b), n(_N): one")
    assert (error.code, "runs save" in error.message) == (198, True)
    assert list(tmp_path.iterdir()) == []
