"""A finished fit, as a frozen value: who made it, with what variance, on which rows, and with what results.

Users may write into e() with `estadd`, `eststo` and `ereturn`, often only to label a table. Those edits are kept apart
from the results that the estimator stored, so there are two views:

    estimates.stored      as the estimator left them; every computation reads these
    estimates.published   e(), with the edits on top; for expressions, `ereturn list` and tables
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.missing import with_nan
from ermcli.model.influences import Influences
from ermcli.model.names import find
from ermcli.results import Matrix, Result, Stored, Stripe
from ermcli.specification.specification import Specification

# As in Stata, a program corrects a fit's inference by replacing these, so an edit of one changes the fit itself.
_INFERENCE = ("b", "V", "Cns", "df_r")
_CAPTIONS = ("title", "vcetype", "depvar")  # texts that a replay only prints


class Method(StrEnum):
    """How a command with several estimators was asked to fit. The values are those of e()."""

    ML = "ml"
    TWO_STEP = "twostep"
    OLS = "ols"
    FIXED_EFFECTS = "fe"
    RANDOM_EFFECTS = "re"
    BETWEEN = "be"
    TWO_STAGE = "2sls"
    LIML = "liml"
    GMM = "gmm"


@dataclass(frozen=True)
class Estimator:
    command: str  # its full name, under which the registry has its declaration
    method: Method | None = None


@dataclass(frozen=True)
class Variance:
    """How e(V) is estimated."""

    kind: str = ""  # the word in vce(): robust, cluster, bootstrap, linearized, or one of the estimator's own
    cluster: str | None = None  # the variable or, after a resampling prefix, the variables
    prefix: str | None = None  # svy, bootstrap, jackknife, bayesboot or bayes, if one of them replaced the variance
    adjusts_tests: bool = False  # whether Wald tests get the survey adjustment, F = W (d − k + 1) / (k d)

    @property
    def is_robust(self) -> bool:
        return self.kind in ("robust", "cluster", "hc2", "hc3")

    @property
    def is_survey(self) -> bool:
        return self.prefix == "svy"


@dataclass(frozen=True, eq=False)
class Sample:
    """e(sample). It names rows by their identity, so it follows them through sorts and drops."""

    row_ids: Ints  # of the data at the time of the fit
    used: Mask  # for each of those rows

    def mask(self, data: Dataset) -> Mask:
        if data.row_ids is self.row_ids:
            return self.used
        return np.isin(data.row_ids, self.row_ids[self.used])


@dataclass(frozen=True, eq=False)
class Estimates:
    stored: Stored  # with b and V among the matrices
    sample: Sample | None = None
    specification: Specification | None = None  # None for posted results, which predict nothing
    estimator: Estimator | None = None  # None for the results that a user's program posted
    variance: Variance = Variance()
    edits: Mapping[str, Result] = field(default_factory=dict)  # what the user has put in e(); "" removes a result
    # Without a likelihood: each sampled row's weighted influence on e(b), shape (rows, len(b)). It keeps the fit's
    # arrays alive, so only an estimator's own function returns it; `identified` drops it.
    influences: Callable[[], Influences] | None = None

    @property
    def command(self) -> str:
        """The name by which messages call the fit. To choose by it, ask `made_by`."""
        return self.estimator.command if self.estimator else self.stored.macro("cmd")

    @property
    def method(self) -> Method | None:
        return self.estimator.method if self.estimator else None

    def made_by(self, *commands: str) -> bool:
        return self.estimator is not None and self.estimator.command in commands

    @cached_property
    def published(self) -> Stored:
        """e(), as the user sees it."""
        return self.stored.updated(**self.edits)

    @property
    def shown(self) -> Stored:
        """What a replay prints. Edits may change its captions and figures, but not which lines it has."""
        stored = self.stored.values
        captions = {name: text for name, text in self.edits.items() if name in _CAPTIONS and isinstance(text, str)}
        figures = {
            name: value
            for name, value in self.edits.items()
            if isinstance(value, float) and isinstance(stored.get(name), float)
        }
        return self.stored.updated(**captions, **figures)

    @property
    def names(self) -> tuple[Stripe, ...]:
        return self._matrix("b").columns

    @property
    def b(self) -> Floats:
        return with_nan(self._matrix("b").values[0])

    @property
    def V(self) -> Floats:
        return with_nan(self._matrix("V").values)

    @property
    def df(self) -> float | None:
        """The degrees of freedom of t and F, or None where the statistics are z and χ²."""
        return self.stored.scalar("df_r") if "df_r" in self.stored else None

    def coefficient(self, name: str) -> float:
        """_b[name], in Stata's missing coding."""
        return float(self._matrix("b").values[0, find(self.names, name)])

    def standard_error(self, name: str) -> float:
        """_se[name], in Stata's missing coding."""
        position = find(self.names, name)
        variance = self._matrix("V").values[position, position]
        return float(Matrix.of(np.sqrt(with_nan(variance))).values[0, 0])

    def sample_mask(self, data: Dataset) -> Mask:
        return np.zeros(data.n_rows, dtype=bool) if self.sample is None else self.sample.mask(data)

    def updated(self, /, **results: Result | None) -> "Estimates":
        """With results that one of ermcli's own commands computed."""
        edits = {name: value for name, value in self.edits.items() if name not in results}
        return replace(self, stored=self.stored.updated(**results), edits=edits)

    def edited(self, /, **results: Result) -> "Estimates":
        """With results that the user wrote into e(). What a user's program posted is all its own to change."""
        if self.estimator is None:
            return self.updated(**results)
        inference = {name: value for name, value in results.items() if name in _INFERENCE}
        # Stored turns NaN into `.`, but drops an empty text, which here must stay to hide a result.
        others = {name: value for name, value in results.items() if name not in _INFERENCE}
        others |= Stored.of(**others).values
        return replace(self.updated(**inference), edits={**self.edits, **others})

    def identified(self) -> "Estimates":
        """With the estimator and variance that the command has just stored under Stata's names for them.

        A command does this once, before any user can edit e(). `Estimator.estimate` does it for estimators.
        """
        e = self.stored
        named = [e.macro(name) for name in ("model", "method", "estimator")]
        method = next((method for method in Method if method in named), None)
        return replace(self.with_stored_variance(), estimator=Estimator(e.macro("cmd"), method), influences=None)

    def with_stored_variance(self) -> "Estimates":
        """With the variance that a prefix has just stored, and the estimator as it was."""
        e = self.stored
        prefix = e.macro("prefix") or None
        adjusts_tests = prefix == "svy" and e.macro("adjust") != "noadjust"
        return replace(self, variance=Variance(e.macro("vce"), e.macro("clustvar") or None, prefix, adjusts_tests))

    def _matrix(self, name: str) -> Matrix:
        matrix = self.stored.matrix(name)
        if matrix is None:
            raise StataError(301, f"last estimates not found: there is no e({name})")
        return matrix
