"""The survey settings, which are kept as characteristics of the dataset, and the design that they describe."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.data.dataset import Dataset
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.inference.survey import Design, Stage

PREFIX = "_svy_"
ROWS = "_n"  # in place of a unit: each row is one
REPLICATE_WEIGHTS = {"brr": "brrweight", "bootstrap": "bsrweight", "jackknife": "jkrweight"}


class StageVariables(NamedTuple):
    unit: str
    strata: str
    fpc: str


@dataclass(frozen=True)
class Settings:
    values: Mapping[str, str]  # by Stata's names, without the prefix

    @classmethod
    def of(cls, data: Dataset) -> "Settings":
        stored = data.characteristics.items()
        return cls({name.removeprefix(PREFIX): text for name, text in stored if name.startswith(PREFIX)})

    @classmethod
    def required(cls, data: Dataset) -> "Settings":
        settings = cls.of(data)
        if not settings.values:
            raise StataError(119, "data not set up for svy, use svyset")
        for name in ("poststrata", "weight1", "calmethod", "sdrweight"):
            if settings[name]:
                raise StataError(
                    198, f"the survey setting {name} of these data is not supported; use svyset without it"
                )
        return settings

    def __getitem__(self, name: str) -> str:
        return self.values.get(name, "")

    @property
    def stages(self) -> list[StageVariables]:
        numbers = range(1, max(int(self["stages"]), 1) + 1) if self["stages"].isdecimal() else [1]
        return [StageVariables(self[f"su{n}"] or ROWS, self[f"strata{n}"], self[f"fpc{n}"]) for n in numbers]

    def complete(self, data: Dataset) -> Mask:
        """The rows in which no design variable is missing."""
        rows = np.ones(data.n_rows, dtype=bool)
        for name in (self["wvar"], *(name for stage in self.stages for name in stage)):
            if name not in ("", ROWS):
                rows &= ~data[name].missing()
        return rows

    def weights(self, data: Dataset) -> Floats:
        return data[self["wvar"]].floats() if self["wvar"] else np.ones(data.n_rows)

    def design(self, data: Dataset, rows: Mask) -> Design:
        """Units of different strata are different, even if they share a code."""
        stages = []
        within: Ints = np.zeros(np.count_nonzero(rows), dtype=np.intp)
        for variables in self.stages:
            strata = Groups.of([within, data[variables.strata].values[rows]] if variables.strata else [within])
            own = np.arange(len(within)) if variables.unit == ROWS else data[variables.unit].values[rows]
            units = Groups.of([strata.codes, own])
            stratum = strata.codes[units.firsts]
            stages.append(Stage(units.codes, stratum, _rates(data, variables.fpc, rows, strata, np.bincount(stratum))))
            within = units.codes
        return Design(tuple(stages), self["singleunit"] or "missing")


def _rates(data: Dataset, name: str, rows: Mask, strata: Groups, sizes: Ints) -> Floats:
    """From sampling rates, or from the number of units in the population."""
    if not name:
        return np.zeros(strata.count)
    values = data[name].floats()[rows]
    given = values[strata.firsts]
    if (values != given[strata.codes]).any():
        raise StataError(461, f"fpc {name} must be the same for all observations within a stratum")
    if ((given >= 0) & (given <= 1)).all():
        return given
    if (given < sizes).any():
        raise StataError(
            462, f"fpc {name} must be at most 1 if a rate, or at least the number of sampled units if a total"
        )
    return sizes / given
