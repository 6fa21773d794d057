"""The header above a table of coefficients, read from e()."""

from collections.abc import Sequence
from dataclasses import replace

from ermcli.render.header import HeaderLine, likelihood_text, render_header
from ermcli.render.numbers import count_text, fixed_text
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.wording import plain_number

BLANK = HeaderLine()
_SELECTION = {"N_selected": "Selected", "N_nonselected": "Nonselected"}
_CENSORING = {"N_unc": "Uncensored", "N_lc": "Left-censored", "N_rc": "Right-censored", "N_int": "Interval-cens."}


def plain_header(estimates: Estimates) -> list[str]:
    """The counts with the tests right under them."""
    return render_header([*count_lines(estimates.shown), *likelihood_lines(estimates)], value_width=6)


def subtitled_header(estimates: Estimates, lead: str = "") -> list[str]:
    """The same, with e(title2) under the title."""
    e = estimates.shown
    test, *others = likelihood_lines(estimates)
    return render_header([*count_lines(e), replace(test, left=lead + e.macro("title2")), *others], value_width=6)


def standard_header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    counts = [*count_lines(e), *group_lines(e)]
    if len(counts) > 1:
        counts.append(BLANK)
    return render_header([*counts, *likelihood_lines(estimates)], value_width=6)


def survey_header(e: Stored, adjusts_test: bool) -> list[str]:
    sizes = {"N": "Number of obs", "N_pop": "Population size", "N_sub": "Subpop. no. obs", "N_subpop": "Subpop. size"}
    sizes |= {"N_reps": "Replications", "df_r": "Design df"}
    lines = [HeaderLine("", label, count_text(e.scalar(name))) for name, label in sizes.items() if name in e]
    if "F" in e and adjusts_test:
        e = e.updated(df_r=e.scalar("df_r") - e.scalar("df_m") + 1)
    lines += [line for line in test_lines(e.updated(N_reps=None)) if line != BLANK]
    if "r2" in e:
        lines.append(HeaderLine("", "R-squared", fixed_text(e.scalar("r2"), 4)))
    if "N_psu" in e:
        width = len(count_text(e.scalar("N_psu")))
        lines[0] = replace(lines[0], left=f"Number of strata = {count_text(e.scalar('N_strata')):>{width}}")
        lines[1] = replace(lines[1], left=f"Number of PSUs   = {count_text(e.scalar('N_psu'))}")
    omitted = int(e.scalar("N_strata_omit"))
    note = [f"({omitted} strata with no member of the subpopulation are left out)"] if omitted else []
    return [f"Survey: {e.macro('title')}", "", *render_header(lines), *note]


def count_lines(e: Stored) -> list[HeaderLine]:
    """The title beside the number of observations, and that number's parts."""
    lines = [HeaderLine(e.macro("title"), "Number of obs", count_text(e.scalar("N")))]
    for parts in (_SELECTION, _CENSORING):
        shown = [HeaderLine("", label, count_text(e.scalar(name)), True) for name, label in parts.items() if name in e]
        lines += [BLANK, *shown] if shown and len(lines) > 1 else shown
    if "limit_l" in e:
        width = max(len(e.macro("limit_l")), len(e.macro("limit_u")))
        lines[-2] = replace(lines[-2], left=f"Limits: Lower = {e.macro('limit_l'):>{width}}")
        lines[-1] = replace(lines[-1], left=f"        Upper = {e.macro('limit_u'):>{width}}")
    return lines


def group_lines(e: Stored, note: str = "") -> list[HeaderLine]:
    if "N_g" not in e:
        return []
    lines = [
        *([BLANK] if any(name in e for name in (*_SELECTION, *_CENSORING)) else []),
        HeaderLine(f"Group variable: {e.macro('ivar')}", "Number of groups", count_text(e.scalar("N_g"))),
        BLANK,
        HeaderLine(note, "Obs per group:"),
        HeaderLine("", "min", count_text(e.scalar("g_min")), True),
        HeaderLine("", "avg", fixed_text(e.scalar("g_avg"), 1), True),
        HeaderLine("", "max", count_text(e.scalar("g_max")), True),
    ]
    if "reintmethod" in e:
        method = f"Integration method: {e.macro('reintmethod')}"
        lines += [BLANK, HeaderLine(method, "Integration pts.", count_text(e.scalar("n_requad")))]
    return lines


def test_lines(e: Stored, more: Sequence[HeaderLine] = ()) -> list[HeaderLine]:
    """The model's test, then `more`."""
    lines = [HeaderLine("", "Replications", count_text(e.scalar("N_reps")))] if "N_reps" in e else []
    df = plain_number(e.scalar("df_m"))
    if "F" in e:
        lines.append(HeaderLine("", f"F({df}, {plain_number(e.scalar('df_r'))})", fixed_text(e.scalar("F"), 2)))
        lines.append(HeaderLine("", "Prob > F", fixed_text(e.scalar("p"), 4)))
    elif "chi2" in e:
        lines.append(HeaderLine("", f"{e.macro('chi2type')} chi2({df})", fixed_text(e.scalar("chi2"), 2)))
        lines.append(HeaderLine("", "Prob > chi2", fixed_text(e.scalar("p"), 4)))
    if "r2_p" in e:
        lines.append(HeaderLine("", "Pseudo R2", fixed_text(e.scalar("r2_p"), 4)))
    return [*lines, *more] or [BLANK]


def likelihood_lines(estimates: Estimates, width: int = 10) -> list[HeaderLine]:
    """The model's test, with the log likelihood, if there is one, beside the last line."""
    e = estimates.shown
    *lines, last = test_lines(e)
    if "ll" in e:
        last = replace(last, left=likelihood_text(e.scalar("ll"), estimates.variance.is_robust, width))
    return [*lines, last]
