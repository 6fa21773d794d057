"""The values at which `margins` holds covariates: those typed, and those that summarize the rows averaged."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.data.statistics import Statistics
from ermcli.postestimation.fitted import Covariate
from ermcli.postestimation.view import Setting, Shares

_FOR_CONTINUOUS = re.compile(r"o?(mean|median|p[1-9]\d?|min|max)|zero|asobserved")
_FOR_FACTORS = re.compile(r"o?mean|base|asbalanced|asobserved")


@dataclass(frozen=True)
class Summary:
    """mean, median, p25, ... within an over() group; with an `o` before them, over all groups."""

    name: str

    def suits(self, covariate: Covariate) -> bool:
        return bool((_FOR_FACTORS if covariate.levels else _FOR_CONTINUOUS).fullmatch(self.name))

    @property
    def exists(self) -> bool:
        return bool(_FOR_FACTORS.fullmatch(self.name) or _FOR_CONTINUOUS.fullmatch(self.name))

    def setting(self, covariate: Covariate, values: Floats, weights: Floats | None, group: Ints, rows: Ints) -> Setting:
        if self.name in ("zero", "base"):
            return float(covariate.reference if covariate.levels else 0)
        if self.name == "asbalanced":
            return Shares(dict.fromkeys(covariate.levels, 1 / len(covariate.levels)))
        chosen = rows if self.name.startswith("o") else group
        chosen = chosen[~np.isnan(values[chosen])]
        if not len(chosen):
            return np.nan
        values, weights = values[chosen], np.ones(len(chosen)) if weights is None else weights[chosen]
        if covariate.levels:
            return Shares({level: float(weights @ (values == level) / weights.sum()) for level in covariate.levels})
        return Statistics(values, weights=weights).scalar(self.name.removeprefix("o"))


Scenario: TypeAlias = Mapping[str, Setting | Summary]
