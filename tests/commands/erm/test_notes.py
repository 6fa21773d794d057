import numpy as np
import pytest


def noted(stata, lines):
    """The keys of the notes, and the output as one line."""
    output = stata(lines)
    return stata.session.e.macro("diagnoses").split(), " ".join(output.split())


@pytest.mark.parametrize(
    "line",
    [
        "eregress lwage age, select(works = children age) endogenous(school = parent_school age)",
        "eoprobit satisfaction age i.female, entreat(trained = distance age i.female, pocorrelation)",
        "eprobit promoted age, endogenous(trained = age, probit nomain)",
    ],
)
def test_a_sound_fit_has_no_notes(stata, line):
    stata.use("training")
    keys, output = noted(stata, line)
    assert (keys, "Note:" in output) == ([], False)


@pytest.mark.parametrize(
    ("lines", "keys", "words"),
    [
        ("eregress lwage age, select(works = age)", ["several_maxima", "no_instrument"], "works has no excluded"),
        ("eregress lwage age, entreat(trained = age)", ["no_instrument"], "normal errors"),
        (
            "eregress lwage age, endogenous(school = age)",
            ["unidentified", "no_instrument"],
            "lwage:_cons, var(e.lwage) and corr(e.school,e.lwage) are not identified",
        ),
        ("eregress lwage age, entreat(trained = age i.region)", ["weak_instrument"], "fitted alone"),
        ("eregress lwage age female, endogenous(school = parent_school age)", ["left_out"], "female is in the main"),
        ("eregress lwage, endogenous(trained = distance)", ["binary_as_continuous"], "trained is a 0/1 variable"),
        ("replace trained = trained + 1\neregress lwage, entreat(trained = distance)", ["binary_as_ordinal"], "1/2"),
        (
            "replace works = 1 if region == 1\neprobit works age i.region",
            ["perfect_prediction", "completely_determined"],
            "1.region predicts works perfectly",
        ),
        (
            "replace satisfaction = 1 if satisfaction == 2 & trained\neoprobit satisfaction age, extreat(trained)",
            ["boundary"],
            "1.trained#c.cut2 is on its boundary",
        ),
        ("generate born = 2026 - age\neregress born age", ["boundary"], "fit born exactly"),
        ("eregress lwage age, select(works = children) iterate(1)", ["not_converged"], "not a maximum"),
    ],
)
def test_trouble_is_named(stata, lines, keys, words):
    stata.use("training")
    found, output = noted(stata, lines)
    assert found == keys
    assert words in output


def test_rows_beyond_doubt_are_counted_only_when_they_are_many(stata):
    rng = np.random.RandomState(0)
    x = np.append(rng.randn(300), np.repeat([-9, 9, 12], 15))
    stata.load(x=x, y=x + rng.randn(345) > 0)
    assert "45 observations completely determined" in noted(stata, "eprobit y x")[1]
    assert noted(stata, "eprobit y x in 1/303")[0] == []


def test_multistart_lists_the_maxima_and_keeps_the_best_interior_one(stata, shared):
    stata(f'use "{shared / "data" / "resource_time"}"')
    line = "eintreg log_resource1 log_resource2 i.meta_analysis_planned, entreat(rec_vs_none = i.field, nointeract)"
    keys, output = noted(stata, f"{line} multistart(10)")
    assert stata.value("e(ll)") == pytest.approx(-55.193557, abs=1e-6)
    assert {"multistart", "higher_at_boundary", "several_maxima"} <= set(keys)
    assert "3 distinct maxima from 11 starts" in output
