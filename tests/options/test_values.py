"""Options that change a number, held to SciPy or to a plain formula."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from option_trials import FOLDER
from scipy import stats

from ermcli.commands.output.plots.memory import Plots
from ermcli.errors import StataError


@pytest.fixture
def stata(stata):
    stata((FOLDER / "data.do").read_text(encoding="utf-8"))
    return stata


def columns(stata, names):
    return [np.array(stata.column(name), dtype=float) for name in names.split()]


def test_welch_has_his_degrees_of_freedom_of_1947(stata):
    y, d = columns(stata, "y d")
    n = np.bincount(d.astype(int))
    shares = np.array([y[d == level].var(ddof=1) for level in (0, 1)]) / n
    df = shares.sum() ** 2 / (shares**2 / (n + 1)).sum() - 2
    t = stats.ttest_ind(y[d == 0], y[d == 1], equal_var=False).statistic
    stata("ttest y, by(d) welch")
    found = [stata.value(f"r({name})") for name in ("df_t", "t", "p")]
    assert found == pytest.approx([df, t, 2 * stats.t.sf(abs(t), df)])


def test_asbalanced_gives_each_level_the_same_share(stata):
    y, g, d = columns(stata, "y g d")
    stata("regress y g##d\nmargins d, asbalanced")
    means = [np.mean([y[(g == level) & (d == side)].mean() for level in (1, 2, 3)]) for side in (0, 1)]
    assert stata.session.r.matrix("b").values[0] == pytest.approx(means)


def test_noestimcheck_takes_the_coefficient_of_an_empty_cell_as_zero(stata):
    stata("drop if g == 3 & d\nregress y g##d")
    assert "(not estimable)" in stata("margins g")
    stata("margins g, noestimcheck")
    (d,) = columns(stata, "d")
    assert stata.value("r(b)[1,3]") == pytest.approx(stata.value(f"_b[_cons] + _b[3.g] + {d.mean()} * _b[1.d]"))


def test_hpd_is_the_shortest_interval_of_the_draws(stata):
    output = stata("bayes, rseed(1) mcmcsize(400) burnin(100) hpd saving(draws): regress y x in 1/8")
    *_, lower, upper = next(line for line in output.splitlines() if line.strip().startswith("/sigma2 |")).split()
    draws = np.sort(pd.read_stata(stata.session.directory / "draws.dta")["eq0_p1"])
    first = np.argmin(draws[380:] - draws[:-380])
    assert [float(lower), float(upper)] == pytest.approx([draws[first], draws[first + 380]], rel=1e-6)
    assert float(upper) < np.percentile(draws, 97.5)  # the posterior of a variance leans to the right


def test_more_triintpoints_bring_the_likelihood_to_the_exact_one(stata):
    """Errors with equal correlations are independent given a common factor, which leaves one integral."""
    stata("generate high = y > 1.5\nmatrix b = (1.5, 0, -1.3, 0, .8, .9, .9, .9)")
    signs = 2 * np.column_stack(columns(stata, "high d s")) - 1
    factor = np.linspace(-9, 9, 721)[:, None, None]
    given = stats.norm.cdf(signs * ([1.5, -1.3, 0.8] + np.sqrt(0.9) * factor) / np.sqrt(0.1))
    exact = np.log(np.average(given.prod(axis=2), weights=stats.norm.pdf(factor.ravel()), axis=0)).sum()

    def error(points):
        model = "eprobit high, endogenous(d = z, probit nomain) endogenous(s = q, probit nomain)"
        stata(f"{model} from(b, copy) iterate(0) nochecks triintpoints({points})")
        assert stata.value("e(n_quad3)") == points
        return abs(stata.value("e(ll)") - exact)

    assert 10 * error(30) < error(3) < 1e-6


def test_coefplot_takes_its_intervals_from_df(stata):
    stata("regress y x\ncoefplot, df(3)")
    ((_, upper),) = stata.session.state(Plots).current.panels[0].series[0].intervals
    assert upper[0] == pytest.approx(stata.value("_b[x]") + stats.t.ppf(0.975, 3) * stata.value("_se[x]"))


def test_import_spss_reads_a_compressed_file_and_another_encoding(stata):
    pyreadstat.write_sav(pd.DataFrame({"name": ["é"]}), stata.session.directory / "a.zsav", compress=True)
    stata("import spss a, zsav clear")
    assert stata.column("name") == ["é"]
    stata("import spss a, zsav clear encoding(latin1)")
    assert stata.column("name") == ["é".encode().decode("latin1")]


def test_import_sas_looks_for_the_catalog_of_bcat(stata):
    """No free library writes these files, so only the search is tried."""
    with pytest.raises(StataError, match=r"labels\.sas7bcat not found"):
        stata("import sas a, bcat(labels) clear")
