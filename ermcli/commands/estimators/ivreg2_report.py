"""The tests of identification that ivreg2 stores, and its header and footer."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.estimators.absorbing import degrees_table
from ermcli.commands.estimators.instrumented import InstrumentedProblem
from ermcli.commands.framework.fitting import covariates
from ermcli.commands.framework.headers import BLANK, count_lines, group_lines
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.stored import Results
from ermcli.data.factors import columns_of
from ermcli.errors import StataError
from ermcli.inference import instrument_tests
from ermcli.inference.gmm import SINGULAR_MOMENTS, difference_in_j, exogeneity_test, gmm_step
from ermcli.inference.regression import ErrorStructure, exclusion_test
from ermcli.inference.stock_yogo import BIAS_PERCENTS, SIZE_PERCENTS, critical_values
from ermcli.inference.wald import TestStatistic
from ermcli.interpreter.session import Session
from ermcli.linear.instruments import InstrumentedEquation
from ermcli.model.columns import Column
from ermcli.render.grid import ruler, simple_table
from ermcli.render.header import HeaderLine, render_header, spread
from ermcli.render.numbers import fixed_text, number_text
from ermcli.render.text import PAGE_WIDTH, paragraph
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call
from ermcli.wording import plain_number


def identification_results(
    session: Session,
    call: Call,
    asked: InstrumentedProblem,
    errors: ErrorStructure,
    residuals: Floats,
    spare: float,
    share: float,
) -> Results:
    """`spare` is the first stages' residual degrees of freedom. Each χ² counts a `share` of the observations."""
    equation = asked.equation

    def stored(name: str, df_name: str, compute: Callable[[], TestStatistic]) -> Results:
        try:
            test = compute()
        except StataError as error:
            if error.code != SINGULAR_MOMENTS:
                raise
            return {name: np.nan, df_name: np.nan, f"{name}p": np.nan}
        test = test._replace(statistic=test.statistic * share)
        return {name: test.statistic, df_name: test.df, f"{name}p": test.p if test.df else None}

    def hansen() -> TestStatistic:
        df = equation.n_overidentifying
        return TestStatistic(gmm_step(equation, errors, residuals).J if df else 0.0, df)

    results = stored("j", "jdf", hansen)
    if not errors.robust:
        results |= {"sargan": results["j"], "sargandf": results["jdf"], "sarganp": results["jp"]}
    if asked.endogenous and not call["noid"]:
        lm, F = instrument_tests.kleibergen_paap(equation, errors)
        lm = lm._replace(statistic=lm.statistic * share)
        cdf = instrument_tests.cragg_donald(equation, spare + equation.Z.shape[1])
        results |= {"idstat": lm.statistic, "iddf": lm.df, "idp": lm.p, "cdf": cdf}
        results |= {"widstat": F if errors.robust else cdf, "rkf": F if errors.robust else None}
    if call.given("endogtest"):
        tested = _places(session, call, "endogtest", asked, asked.endogenous)
        results |= stored("estat", "estatdf", lambda: exogeneity_test(equation, tested, errors))
    if call.given("orthog"):
        doubted = _places(session, call, "orthog", asked, asked.included + asked.excluded)
        if len(doubted) > equation.n_overidentifying:
            raise StataError(481, "equation not identified without the instruments in orthog()")
        results |= stored("cstat", "cstatdf", lambda: difference_in_j(equation, _doubting(equation, doubted), errors))
    return results


def _places(session: Session, call: Call, option: str, asked: InstrumentedProblem, among: list[Column]) -> list[int]:
    sources, keys = asked.problem.sources, [column.key for column in among]
    columns = columns_of(covariates(session, call[option]), sources, np.ones(sources.n_rows, dtype=bool))
    named = [column for column in columns if column.status == "estimated"]
    for column in named:
        if column.key not in keys:
            role = "instruments" if option == "orthog" else "endogenous regressors"
            raise StataError(198, f"{column.name} is in {option}() but not among the {role}")
    return sorted({keys.index(column.key) for column in named})


def _doubting(equation: InstrumentedEquation, places: list[int]) -> InstrumentedEquation:
    """Without these columns of Z as instruments: a regressor among them becomes endogenous."""
    k = equation.included.shape[1]
    regressors = [place for place in places if place < k]
    return replace(
        equation,
        endogenous=np.hstack([equation.endogenous, equation.included[:, regressors]]),
        included=np.delete(equation.included, regressors, axis=1),
        excluded=np.delete(equation.excluded, [place - k for place in places if place >= k], axis=1),
    )


def first_stage_lines(
    names: list[str], equation: InstrumentedEquation, errors: ErrorStructure, share: float
) -> list[str]:
    """The strength of each first stage, and the tests that weak instruments leave valid."""
    rows = []
    for place, name in enumerate(names):
        F = exclusion_test(
            equation.endogenous[:, place], equation.included, equation.excluded, equation.weights, errors
        )
        chi2, conditional = instrument_tests.sanderson_windmeijer(equation, place, errors)
        chi2 = chi2._replace(statistic=chi2.statistic * share)
        rows.append((name, [*_figures(F), *_figures(chi2), fixed_text(conditional.statistic, 2)]))
    titles = [_distribution(F), "P-val", f"SW {_distribution(chi2)}", "P-val", f"SW {_distribution(conditional)}"]
    lines = ["", "Summary results for first-stage regressions", ruler(43), ""]
    lines += simple_table("Variable", [["", "", "(Underid)", "", "(Weak id)"], titles], [rows])
    lines += ["", "Weak-instrument-robust inference", "Ho: the endogenous regressors' coefficients are 0"]
    wald_f, *others = instrument_tests.weak_instrument_robust(equation, errors)
    tests = [wald_f, *(test._replace(statistic=test.statistic * share) for test in others)]
    for title, test in zip([*["Anderson-Rubin Wald test"] * 2, "Stock-Wright LM S statistic"], tests, strict=True):
        statistic, p = _figures(test)
        lines.append(f"{title:<35}{_distribution(test) + '=':<12}{statistic:>8}     P-val={p}")
    return lines


def _figures(test: TestStatistic) -> list[str]:
    return [fixed_text(test.statistic, 2), fixed_text(test.p, 4)]


def _distribution(test: TestStatistic) -> str:
    df = plain_number(test.df)
    return f"Chi-sq({df})" if test.df_r is None else f"F({df},{plain_number(test.df_r)})"


def _header(estimates: Estimates) -> list[str]:
    e, variance = estimates.shown, estimates.variance
    errors = "heteroskedasticity" + (f" and clustering on {variance.cluster}" if variance.cluster else "")
    is_efficient = variance.is_robust and e.macro("ivmethod") == "gmm2s"
    lines = [e.macro("title"), ruler(len(e.macro("title"))), ""]
    lines.append(f"Estimates efficient for {f'arbitrary {errors}' if is_efficient else 'homoskedasticity only'}")
    if not variance.prefix:
        lines.append(
            f"Statistics {f'robust to {errors}' if variance.is_robust else 'consistent for homoskedasticity only'}"
        )

    def beside(squares: str, name: str, label: str, value: str) -> HeaderLine:
        return HeaderLine(f"{squares:<24}= {number_text(e.scalar(name), '%12.0g'):>12}", label, value)

    df = f"{plain_number(e.scalar('Fdf1')):>3}, {plain_number(e.scalar('Fdf2')):>5}"
    test = [
        HeaderLine("", f"F({df})", fixed_text(e.scalar("F"), 2)),
        HeaderLine("", "Prob > F", fixed_text(e.scalar("Fp"), 4)),
    ]
    statistics = [
        replace(count_lines(e)[0], left=""),
        *(test if "F" in e and not variance.prefix else []),
        beside("Total (centered) SS", "yyc", "Centered R2", fixed_text(e.scalar("r2c"), 4)),
        beside("Total (uncentered) SS", "yy", "Uncentered R2", fixed_text(e.scalar("r2u"), 4)),
        beside("Residual SS", "rss", "Root MSE", number_text(e.scalar("rmse"), "%6.0g")),
    ]
    if "xtmodel" in e:
        title = "FIXED EFFECTS ESTIMATION" if e.macro("xtmodel") == "fe" else "FIRST DIFFERENCES ESTIMATION"
        lines = [title, ruler(len(title)), *render_header([*group_lines(e), BLANK]), *lines]
    return [*lines, "", *render_header(statistics, 13, 8)]


def _footer(estimates: Estimates) -> list[str]:
    e = estimates.shown
    if "exexog" not in e:
        return degrees_table(estimates)
    is_robust = "sargan" not in e
    blocks = []
    if "idstat" in e:
        name = "Kleibergen-Paap rk LM" if is_robust else "Anderson canon. corr. LM"
        blocks += [_test(e, f"Underidentification test ({name} statistic):", "idstat", "iddf", "idp"), _weakness(e)]
    name = "Hansen J" if is_robust else "Sargan"
    blocks.append(_test(e, f"{name} statistic (overidentification test of all instruments):", "j", "jdf", "jp"))
    if "cstat" in e:
        blocks.append(
            _test(e, "C statistic (exogeneity of the instruments in orthog()):", "cstat", "cstatdf", "cstatp")
        )
    if "estat" in e:
        blocks.append(_test(e, "Endogeneity test of endogenous regressors:", "estat", "estatdf", "estatp"))
    roles = {"instd": "Instrumented:", "inexog": "Included instruments:", "exexog": "Excluded instruments:"}
    roles["partial"] = "Partialled-out:"
    blocks.append(
        [line for key, title in roles.items() if key in e for line in paragraph(e.macro(key), f"{title:<22}")]
    )
    return [*(line for block in blocks for line in (*block, ruler(PAGE_WIDTH))), *degrees_table(estimates)]


def _test(e: Stored, title: str, statistic: str, df: str, p: str) -> list[str]:
    if np.isnan(e.scalar(df)) or e.scalar(df) > 1e300:
        remark = "(not available: the moments' covariance is singular)"
    elif e.scalar(df) == 0:
        remark = "(equation exactly identified)"
    else:
        remark = f"Chi-sq({plain_number(e.scalar(df))}) P-val = {fixed_text(e.scalar(p), 4):>9}"
    return [spread(title, fixed_text(e.scalar(statistic), 3)), spread("", remark)]


def _weakness(e: Stored) -> list[str]:
    lines = [spread("Weak identification test (Cragg-Donald Wald F statistic):", fixed_text(e.scalar("cdf"), 3))]
    if "rkf" in e:
        lines.append(spread(" " * 25 + "(Kleibergen-Paap rk Wald F statistic):", fixed_text(e.scalar("rkf"), 3)))
    critical = critical_values(len(e.macro("instd").split()), len(e.macro("exexog").split()))
    tables = [("IV relative bias", BIAS_PERCENTS, critical.bias_2sls), ("IV size", SIZE_PERCENTS, critical.size_2sls)]
    if e.macro("ivmethod") == "liml":
        tables = [("LIML size", SIZE_PERCENTS, critical.size_liml)]
    title = "Stock-Yogo weak ID test critical values:"
    entries = [
        (f"{percent:>2}% maximal {what}", value)
        for what, percents, values in tables
        for percent, value in zip(percents, values, strict=False)
    ]
    if not entries:
        return [*lines, spread(title, "<not available>")]
    for place, (standard, value) in enumerate(entries):
        lines.append(spread(f"{'' if place else title:<41}{standard}", fixed_text(value, 2)))
    lines.append("Source: Stock-Yogo (2005).")
    return [*lines, "NB: Critical values are for Cragg-Donald F statistic and i.i.d. errors."] if "rkf" in e else lines


PRESENTATION = Presentation(_header, footer=_footer)
