"""dtable's tests of whether a variable differs between groups."""

import re
from dataclasses import dataclass

import numpy as np

from ermcli.commands.framework.reports import UnsupportedForm
from ermcli.commands.framework.selection import Selection
from ermcli.data.dataset import Variable
from ermcli.errors import StataError
from ermcli.inference import association
from ermcli.inference.wald import f_tail
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.results import Stored

# Each test, as a table's legend calls it.
CONTINUOUS_TESTS = {"regress": "F tests of equal means", "kwallis": "Kruskal–Wallis tests"}
FACTOR_TESTS = {
    "pearson": "Pearson's χ² tests",
    "lrchi2": "likelihood-ratio χ² tests",
    "fisher": "Fisher's exact tests",
    "svypearson": "Rao–Scott tests",
    "svylr": "Rao–Scott likelihood-ratio tests",
}
_NO_OBSERVATIONS = (2000, 2001)


@dataclass(frozen=True)
class GroupComparison:
    session: Session
    selection: Selection
    by: str
    design_rows: Selection | None  # under svy, the rows before subpop() narrowed them

    @property
    def usual_factor_test(self) -> str:
        return "pearson" if self.selection.weight_type in ("", "fweight") else "svypearson"

    def p_value(self, test: str, name: str) -> float:
        """NaN where the variable or the group takes one value only."""
        rows = self.selection.complete([name, self.by])
        if not rows.n_rows or min(rows.levels(one).groups.count for one in (name, self.by)) < 2:
            return np.nan
        if test == "regress":
            return self._regression(rows, name)
        if test.startswith("svy"):
            return self._corrected(rows, name, test)
        if rows.weight_type not in ("", "fweight") or (test == "kwallis" and rows.weight_type):
            raise UnsupportedForm(f"test {test} with these weights")
        if test == "kwallis":
            from scipy.stats import kruskal

            values, groups = rows.doubles(name), rows.levels(self.by).groups
            return float(kruskal(*(values[groups.codes == code] for code in range(groups.count))).pvalue)
        levels, groups = rows.levels(name).groups, rows.levels(self.by).groups
        counts = rows.frequencies(levels.codes * groups.count + groups.codes, levels.count * groups.count)
        counts = counts.reshape(levels.count, groups.count)
        if test == "fisher":
            return association.fisher(counts)
        terms = association.pearson_terms if test == "pearson" else association.likelihood_ratio_terms
        return association.independence_test(terms(counts))[1]

    def _regression(self, rows: Selection, name: str) -> float:
        weight = f"[{rows.weight_type} = weight]" if rows.weight_type and not self.design_rows else ""
        e = self._fitted(rows, name, f"regress outcome i.group {weight}")
        if self.design_rows:
            return e.scalar("p")
        return f_tail(*with_nan(np.array([e.scalar(result) for result in ("F", "df_m", "df_r")])))

    def _corrected(self, rows: Selection, name: str, test: str) -> float:
        from ermcli.inference.contingency import rao_scott, sampled_shares

        if self.design_rows:
            return self._fitted(rows, name, "tabulate outcome group").scalar("p_LR" if test == "svylr" else "p_Pear")
        if rows.weights is None or rows.weight_type == "fweight":
            raise UnsupportedForm(f"test {test} with neither svy nor sampling weights")
        levels, groups = rows.levels(name).groups, rows.levels(self.by).groups
        shares, V = sampled_shares(
            levels.codes * groups.count + groups.codes, rows.weights, levels.count * groups.count
        )
        shares = shares.reshape(levels.count, groups.count)
        terms = association.likelihood_ratio_terms if test == "svylr" else association.pearson_terms
        return rao_scott(terms(shares * rows.n_rows).sum(), shares, V, rows.n_rows, rows.n_rows - 1).p

    def _fitted(self, rows: Selection, name: str, line: str) -> Stored:
        """The e() of a command on stand-ins for `outcome`, `group` and `weight`. The user's results stay."""
        session = self.session
        is_string = rows.variable(name).is_string
        columns = {
            "outcome": rows.spread(rows.levels(name).groups.codes if is_string else rows.doubles(name)),
            "group": rows.spread(rows.levels(self.by).groups.codes),
            "weight": rows.spread(np.ones(rows.n_rows) if rows.weights is None else rows.weights),
            "member": self.selection.rows * 1.0,
        }
        if self.design_rows:
            columns["included"] = self.design_rows.rows * 1.0
            line = f"svy, subpop(member): {line} if included"
        stand_ins = {role: session.temporary_name() for role in columns}
        line = re.sub(rf"\b({'|'.join(columns)})\b", lambda role: stand_ins[role[0]], line)
        variables = [Variable.of(stand_ins[role], values, "double") for role, values in columns.items()]
        before = session.estimates, session.r
        try:
            with session.with_data(session.data.with_variables(*variables)), session.console.silently():
                session.run(line)
            return session.current_estimates().stored
        except StataError as error:
            if error.code not in _NO_OBSERVATIONS:
                raise
            return Stored()
        finally:
            session.estimates, session.r = before
