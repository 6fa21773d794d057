"""The checks that follow every fit, the commands that show them in full, and the way their warnings travel."""

import numpy as np
import pytest
from scipy import integrate, stats

from ermcli.diagnostics import probes

TREATED = "eregress y x, entreat(d = z x, nointeract)"
NONNORMAL = "rests on normal errors, which the data reject"


def load(stata, rows=1500, shape=lambda e: e, instrument=0.8, seed=1, **more):
    """A treatment d with an effect of 1, whose error has a correlation of 0.5 with the outcome's."""
    x, z, u, v = np.random.RandomState(seed).randn(4, rows)
    d = 0.3 * x + instrument * z + u > 0
    stata.load(x=x, z=z, d=d, y=x + d + shape(0.5 * u + 0.75**0.5 * v), **more)


def keys(stata, line):
    stata(line)
    return stata.session.e.macro("diagnoses").split()


def notes(stata):
    return " ".join(stata.session.e.numbered("note"))


# Normality.


@pytest.mark.parametrize(
    "line",
    [
        TREATED,
        "etregress y x, treat(d = z x)",
        "heckman y x, select(d = z x)",
        "cmp (y = x d) (d = z x), indicators(1 4)",
        "eregress y x i.g, entreat(d = z x i.g, nointeract) vce(cluster g)",
    ],
)
def test_a_skewed_error_is_noted_by_every_twin_and_a_normal_one_is_not(stata, line):
    load(stata, g=np.arange(1500) % 50)
    assert keys(stata, line) == []
    load(stata, shape=lambda e: np.exp(0.4 * e), g=np.arange(1500) % 50)
    assert "nonnormal" in keys(stata, line)
    assert "y is not normal: it is skewed to the right" in notes(stata)
    assert "distribution(flexible)" in notes(stata)


def test_linear_equations_need_no_normality(stata):
    load(stata, shape=np.exp)
    stata("generate w = z + d")
    assert keys(stata, "eregress y x, endogenous(w = z x)") == []
    assert "do not need the error of y" in " ".join(stata("estat normality").split())


def test_the_probes_move_no_estimate_and_nochecks_skips_them(stata):
    load(stata, shape=np.exp)
    assert "nonnormal" in keys(stata, TREATED)
    b = stata.session.estimates.b
    assert keys(stata, f"{TREATED} nochecks") == []
    assert np.array_equal(stata.session.estimates.b, b)


def test_resampling_probes_only_the_full_sample(stata, monkeypatch):
    load(stata, rows=400, shape=np.exp)
    calls, original = [], probes.Probes.notes
    monkeypatch.setattr(probes.Probes, "notes", lambda self: calls.append(1) or original(self))
    stata("set processors 1")
    assert "nonnormal" in keys(stata, f"bootstrap ll=e(ll) _b, reps(4) seed(1): {TREATED}")
    assert len(calls) <= 2
    assert "nonnormal" in keys(stata, TREATED)


def test_the_score_test_agrees_with_the_likelihood_ratio_for_a_slight_departure(stata):
    load(stata, rows=4000, shape=lambda e: e + 0.03 * e**2)
    stata(f"{TREATED} distribution(flexible)")
    flexible = stata.value("e(ll)")
    stata(f"{TREATED}\nestat normality")
    assert stata.value("r(chi2)") == pytest.approx(2 * (flexible - stata.value("e(ll)")), rel=0.1)
    assert stata.value("r(tests)[1,1]") > 3


def test_a_discrete_equation_is_tested_unless_its_index_has_too_few_values(stata):
    x, e = np.random.RandomState(0).randn(2, 4000)
    stata.load(x=x, y=x + np.exp(e) > 1.2, high=x > 0)
    stata("probit y x\nestat normality")
    assert stata.value("r(p)") < 1e-6
    assert "say nothing of the shape" in stata("probit y high\nestat normality")
    stata("logit y x")
    assert stata.fails("estat normality").code == 321


def test_the_plotted_residuals_are_normal_in_spite_of_selection(stata):
    x, z, u, v = np.random.RandomState(0).randn(4, 5000)
    stata.load(x=x, z=z, d=z + u > 0, y=x + 0.95 * u + 0.3 * v)
    shown = []
    stata.session.console.plot_viewer = shown.append
    stata("eregress y x, select(d = z x)\nestat normality")
    outcome, selection = (panel.series[0] for panel in shown[0].panels)
    central = np.abs(outcome.positions) < 2
    assert outcome.values[central] == pytest.approx(outcome.positions[central], abs=0.1)
    ((lower, upper),) = selection.intervals
    assert np.mean((lower < 0) & (upper > 0)) >= 0.8


# Other maxima.


def test_a_higher_maximum_is_named_with_its_effect(stata, shared):
    stata(f'use "{shared / "data" / "labsup"}"\nkeep in 1/4000')
    line = "eregress hours age educ, entreat(morekids = samesex age educ)"
    assert "several_maxima" in keys(stata, line)
    text, higher = notes(stata), stata.value("e(maxima)[1,1]")
    assert higher > stata.value("e(ll)") + 10
    stata("matrix start = e(maxima)[1, 4...]")
    stata(f"{line} from(start) nochecks\nestat teffects")
    assert stata.value("e(ll)") == pytest.approx(higher, abs=1e-4)
    assert f"the effect of morekids is {stata.value('r(b)[1,1]'):.4g}" in text
    assert "only be fitting their skewness" in text


@pytest.mark.parametrize(
    "line",
    [
        "xteregress y x, entreat(d = z x, nointeract)",
        "eregress y x i.g, entreat(d = z x i.g, nointeract)",
    ],
)
def test_other_maxima_are_found_with_random_effects_and_with_many_parameters(stata, line):
    rng = np.random.RandomState(2)
    x, z, u, v = rng.randn(4, 1600)
    a, c = rng.randn(2, 400).repeat(4, axis=1)
    d, y = 0.3 * x + 0.1 * z + 0.4 * c + u > 0, np.exp(0.7 * (0.3 * a + v))
    stata.load(id=np.arange(1600) // 4, g=np.arange(1600) % 80, x=x, z=z, d=d, y=y)
    stata(f"xtset id\n{line} nochecks")
    b = stata.session.estimates.b
    assert "several_maxima" in keys(stata, line)
    assert np.array_equal(stata.session.estimates.b, b)
    highest = stata.value("e(maxima)[1,1]")
    assert highest > stata.value("e(ll)") + 1
    assert "Higher" in stata("estat check")
    stata(f"{line} multistart(4)")
    assert stata.value("e(ll)") == pytest.approx(highest, abs=0.02)


def test_a_high_correlation_does_not_hide_a_departure(stata, shared):
    stata(f'use "{shared / "data" / "labsup"}"\nkeep in 1/6000')
    assert "nonnormal" in keys(stata, "etregress hours age, treat(morekids = samesex multi2nd)")
    assert "have a correlation of 0.985" in notes(stata)


# Instruments.


def test_strength_is_the_likelihood_ratio_of_the_equation_alone(stata):
    load(stata, instrument=0.0)
    stata("replace y = y + .5*z\nprobit d x")
    null = stata.value("e(ll)")
    stata("probit d z x")
    ratio = 2 * (stata.value("e(ll)") - null)
    assert "weak_instrument" in keys(stata, TREATED)
    stata("estat instruments")
    assert stata.value("r(strength)[1,1]") == pytest.approx(ratio, abs=0.01)


def test_strength_respects_clusters_and_weights(stata):
    load(stata, rows=300, instrument=0.15, row=np.arange(300))
    stata(f"generate ten = 10\n{TREATED}\nestat instruments")
    plain = stata.value("r(strength)[1,1]")
    weighted = TREATED.replace(",", " [{}=ten],", 1)
    assert "weak_instrument" not in keys(stata, weighted.format("fweight"))
    assert "weak_instrument" in keys(stata, weighted.format("pweight"))
    stata("expand 10")
    assert "weak_instrument" not in keys(stata, TREATED)
    assert "weak_instrument" in keys(stata, f"{TREATED} vce(cluster row)")
    for line in ("", f"svyset row\nsvy: {TREATED}"):
        assert "weak_instrument" in keys(stata, f"{line}\nestat instruments")
        assert stata.value("r(strength)[1,1]") == pytest.approx(plain, rel=0.25)


@pytest.mark.parametrize("options", ["", "vce(robust)"])
def test_one_sided_compliance_is_sound(stata, options):
    load(stata)
    stata("replace y = y - d\nreplace z = mod(_n, 2)\nreplace d = d & z\nreplace y = y + d")
    assert keys(stata, f"{TREATED} {options}") == ["one_sided"]
    assert "Warning" not in stata("esttab\nestat teffects")


@pytest.mark.parametrize(
    "fit", [f"{TREATED} vce(robust)", f"svyset _n\nsvy: {TREATED}", f"{TREATED}\nestimates store a\nsuest a"]
)
def test_an_infinite_coefficient_has_no_robust_error(stata, tmp_path, fit):
    load(stata, rows=600)
    stata(f"replace y = y - d\nreplace z = mod(_n, 2)\nreplace d = d | z\nreplace y = y + d\n{fit}")
    table = stata.session.r.matrix("table")
    assert [each.name for each, se in zip(table.columns, table.values[1], strict=True) if se > 1e300] == ["0b.d", "z"]
    stata("esttab using t.csv, keep(*:z) se")
    assert "(.)" in (text := (tmp_path / "t.csv").read_text())
    assert "*" not in text.partition("Standard errors")[0]
    assert "no finite estimate" in stata("testparm z")
    assert "no finite estimate" not in stata("testparm x")


def test_an_infinite_coefficient_leaves_effects_their_errors(stata):
    load(stata)
    stata("replace y = y - d\nreplace z = mod(_n, 2)\nreplace d = d & z\nreplace y = y + d")
    errors = []
    for options in ("", "vce(robust)"):
        stata(f"{TREATED} {options}\nmargins, dydx(d) at(x = 0)\npredictnl p = predict(), se(se)\ndrop p se")
        errors.append(stata.value("r(table)[2,2]"))
    assert errors[1] == pytest.approx(errors[0], rel=0.15)


def test_an_instrument_that_copies_the_treatment_is_not_sound(stata):
    load(stata)
    assert "perfect_prediction" in keys(stata, f"replace z = d\n{TREATED}")


def test_the_points_that_a_note_names_are_enough(stata):
    rng = np.random.RandomState(0)
    x = rng.randn(1800)
    stata.load(id=np.arange(1800) // 6, x=x, y=x + 3.5 * rng.randn(300).repeat(6) + rng.randn(1800) > 0)
    assert keys(stata, "xtset id\nxteprobit y x") == ["coarse_quadrature"]
    assert "too few integration points" in stata("margins, dydx(x)")
    option = notes(stata).partition("Use ")[2].partition(",")[0]
    assert keys(stata, f"xteprobit y x, {option}") == []
    stata("estat quadcheck 128")
    assert stata.value("r(max_change)") < 0.15


# How warnings travel.


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("esttab using t.csv, replace", "t.csv"),
        ("etable, export(t.md, replace)", "t.md"),
        ("quietly etable\ncollect export t.md, replace", "t.md"),
        ("outreg2 using t.txt, replace", "t.txt"),
        (f"asdoc {TREATED} save(t.md) replace", "t.md"),
    ],
)
def test_a_warning_reaches_the_file_unless_the_author_has_read_it(stata, tmp_path, line, file):
    load(stata, rows=400, shape=np.exp)
    stata(f"{TREATED}\n{line}")
    assert NONNORMAL in (tmp_path / file).read_text()
    stata(f"{line} nowarnings")
    assert "Warning" not in (tmp_path / file).read_text()


@pytest.mark.parametrize("line", ["margins, post", "nlcom _b[y:x], post", "estat teffects, post coeflegend"])
def test_posted_results_keep_every_warning(stata, line):
    load(stata, rows=400, shape=np.exp)
    stata(TREATED)
    stata.session.estimates = stata.session.estimates.updated(failed_lines="7")
    stata(line)
    assert stata("esttab").count("Warning") == 2


def test_a_warning_follows_its_fit_through_suest(stata):
    load(stata, rows=400, shape=np.exp)
    stata(f"{TREATED}\nestimates store a\nregress y x\nestimates store b\nsuest a b")
    assert all("Warning" in stata(line) for line in ("esttab", "test [a_y]x = [b_mean]x"))


def test_nowarnings_keeps_what_tells_of_a_failed_run(stata):
    load(stata, rows=400, shape=np.exp)
    stata(TREATED)
    stata.session.estimates = stata.session.estimates.updated(failed_lines="7")
    output = stata("esttab, nowarnings")
    assert "Warning" in output
    assert NONNORMAL not in output


def test_what_margins_average_is_told_in_full_only_when_it_changes(stata):
    load(stata, rows=400)
    stata(f"{TREATED}\nquietly margins")
    assert ["Averaged over" in stata(line) for line in ("margins", "margins", "estat teffects")] == [True, False, True]


# Residuals.


def test_residuals_are_the_errors_mean_given_the_outcome(stata):
    load(stata, rows=400)
    stata("generate k = (y > 0) + (y > 1)\neoprobit k x, entreat(d = z x, nointeract nocutsinteract)")
    stata("predict double r, residuals\npredict double s, residuals equation(d)")
    x, z, d, k = (np.array(stata.column(name)) for name in "xzdk")
    b = stata.session.estimates.coefficient
    cuts, index = np.array([-np.inf, b("/k:cut1"), b("/k:cut2"), np.inf]), b("k:x") * x + b("k:1.d") * d
    k = k.astype(int)
    assert stata.column("r") == pytest.approx(stats.truncnorm.mean(cuts[k] - index, cuts[k + 1] - index))
    index, sign = b("d:z") * z + b("d:x") * x + b("d:_cons"), 2 * d - 1.0
    assert stata.column("s") == pytest.approx(sign * stats.norm.pdf(index) / stats.norm.cdf(sign * index))
    assert stata.fails("margins, predict(residuals)").code == 198


def test_a_censored_flexible_residual_is_the_mean_of_its_tail(stata):
    load(stata, rows=600, shape=lambda e: np.exp(0.5 * e))
    stata("generate double high = max(y, 1)\ngenerate double low = y if y > 1")
    stata("eintreg low high x d, distribution(flexible)\npredict double r, residuals\npredict double xb, xb")
    y, r, xb = (np.array(stata.column(name)) for name in ("y", "r", "xb"))
    assert r[y > 1] == pytest.approx((y - xb)[y > 1], abs=1e-6)
    variance, skew, tail = stata.session.estimates.b[-3:]
    raw = lambda v: np.sinh((np.arcsinh(v) + skew) / tail)  # noqa: E731
    mean = stats.norm.expect(raw)
    scale = (variance / stats.norm.expect(lambda v: (raw(v) - mean) ** 2)) ** 0.5
    row = np.flatnonzero(y <= 1)[0]
    end = np.sinh(tail * np.arcsinh(mean + (1 - xb[row]) / scale) - skew)
    below = integrate.quad(lambda v: scale * (raw(v) - mean) * stats.norm.pdf(v), -np.inf, end)[0]
    assert r[row] == pytest.approx(below / stats.norm.cdf(end), rel=1e-3)
