"""The survey settings, which are kept as characteristics of the dataset, and the design that they describe."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.data.dataset import Dataset
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.inference.survey import Design, Poststrata, Stage
from ermcli.results import Stored

PREFIX = "_svy_"
ROWS = "_n"  # in place of a unit: each row is one
REPLICATE_WEIGHTS = {"brr": "brrweight", "bootstrap": "bsrweight", "jackknife": "jkrweight"}
JACKKNIFE = "jk_"  # begins the names of the characteristics of a jackknife replicate weight
TITLES = {"linearized": "Linearized", "jackknife": "Jackknife", "brr": "BRR", "bootstrap": "Bootstrap"}
_SHORT_NAMES = {
    "brrw": "brrweight",
    "bsrw": "bsrweight",
    "jkrw": "jkrweight",
    "posts": "poststrata",
    "postw": "postweight",
}
# The beginnings of the names of stage-level weights, calibration and successive-difference weights.
_UNSUPPORTED = ("weight", "cal", "rake", "regress", "sdr")


class StageVariables(NamedTuple):
    unit: str
    strata: str
    fpc: str


@dataclass(frozen=True)
class SurveySettings:
    values: Mapping[str, str]  # by Stata's names, without the prefix

    @classmethod
    def of(cls, data: Dataset) -> "SurveySettings":
        stored = {
            name.removeprefix(PREFIX): text for name, text in data.characteristics.items() if name.startswith(PREFIX)
        }
        return cls({_SHORT_NAMES.get(name, name): text for name, text in stored.items() if text not in ("", "off")})

    @classmethod
    def of_fit(cls, stored: Stored) -> "SurveySettings":
        """The design under which a fit was made, whatever svyset has said since."""
        count = int(stored.scalar("stages"))
        return cls({"stages": str(count), **{name: stored.macro(name) for name in _design_names(count)}})

    @classmethod
    def required(cls, data: Dataset) -> "SurveySettings":
        settings = cls.of(data)
        if not settings.values:
            raise StataError(119, "data not set up for svy, use svyset")
        for name in settings.values:
            if name.startswith(_UNSUPPORTED):
                raise StataError(
                    198, f"the survey setting {name} of these data is not supported; use svyset without it"
                )
        return settings

    def results(self) -> dict[str, str | float]:
        """What `of_fit` reads."""
        return {"stages": len(self.stages), **{name: self[name] for name in _design_names(len(self.stages))}}

    def __getitem__(self, name: str) -> str:
        return self.values.get(name, "")

    @property
    def stages(self) -> list[StageVariables]:
        numbers = range(1, max(int(self["stages"]), 1) + 1) if self["stages"].isdecimal() else [1]
        return [StageVariables(self[f"su{n}"] or ROWS, self[f"strata{n}"], self[f"fpc{n}"]) for n in numbers]

    def complete(self, data: Dataset) -> Mask:
        """The rows in which no design variable is missing."""
        rows = np.ones(data.n_rows, dtype=bool)
        for name in (
            self["wvar"],
            self["poststrata"],
            self["postweight"],
            *(name for stage in self.stages for name in stage),
        ):
            if name not in ("", ROWS):
                rows &= ~data[name].missing()
        return rows

    def weights(self, data: Dataset) -> Floats:
        return data[self["wvar"]].floats() if self["wvar"] else np.ones(data.n_rows)

    def primary_units(self, data: Dataset) -> Ints | None:
        """A code for each row of the data, or None if each row is a unit."""
        unit, strata, _ = self.stages[0]
        return None if unit == ROWS else Groups.of([data[name].values for name in (strata, unit) if name]).codes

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
        return Design(tuple(stages), self["singleunit"] or "missing", self._poststrata(data, rows))

    def weight_expression(self, data: Dataset, rows: Mask) -> str:
        """The fit's weight. Poststratified over `rows`, it spells out each group's factor, so e(wexp) is complete."""
        weight, poststrata = self["wvar"] or "1", self._poststrata(data, rows)
        if poststrata is None:
            return weight
        name, firsts = self["poststrata"], np.unique(poststrata.codes, return_index=True)[1]
        values = [
            f'`"{value}"\'' if isinstance(value, str) else repr(value)
            for value in data[name].values[rows][firsts].tolist()
        ]
        factors = (poststrata.sizes / np.bincount(poststrata.codes, poststrata.weights)).tolist()
        terms = [f"({name} == {value}) * {factor!r}" for value, factor in zip(values, factors, strict=True)]
        return f"{weight} * {_total(terms)}"

    def _poststrata(self, data: Dataset, rows: Mask) -> Poststrata | None:
        if not self["poststrata"]:
            return None
        groups, sizes = Groups.of([data[self["poststrata"]].values[rows]]), data[self["postweight"]].floats()[rows]
        if (sizes <= 0).any() or (sizes != sizes[groups.firsts][groups.codes]).any():
            raise StataError(
                461, f"postweight {self['postweight']} must be positive, and constant within a poststratum"
            )
        weights = self.weights(data)[rows]
        if not (np.bincount(groups.codes, weights) > 0).all():
            raise StataError(461, f"a poststratum of {self['poststrata']} has no observation with a positive weight")
        return Poststrata(groups.codes, sizes[groups.firsts], weights)


def _total(terms: list[str]) -> str:
    """Summed in halves, so that the expression stays shallow however many there are."""
    half = len(terms) // 2
    return f"({_total(terms[:half])} + {_total(terms[half:])})" if half else terms[0]


def _design_names(n_stages: int) -> list[str]:
    numbers = range(1, n_stages + 1)
    return [
        "wvar",
        "singleunit",
        "poststrata",
        "postweight",
        *(f"{name}{number}" for number in numbers for name in ("su", "strata", "fpc")),
    ]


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
