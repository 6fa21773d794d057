"""The designs of the Monte Carlo study: how their data are drawn, their commands, and their true values."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import gammaincinv, ndtr, stdtrit

from ermcli.arrays import Floats

SLOPE = 0.5  # of x, in every equation
EFFECT = 0.5  # of the treatment d, or of the covariates w and b
CONSTANT = 0.2
CUTPOINTS = (-0.5, 0.4, 1.2)
BANDS = np.array([np.nan, -1.0, 0.0, 1.0, 2.0, np.nan])
AUXILIARY_CORRELATION = 0.2
EFFECT_VARIANCE, EFFECT_CORRELATION = 0.5, 0.3
PERIODS = 5
OPTIONS = {
    "s": "select(s = x zs)",
    "d": "entreat(d = x zd, nointeract{cuts})",
    "w": "endogenous(w = x zw)",
    "b": "endogenous(b = x zb, probit)",
}
# Increasing functions of a standard normal variable, each with mean 0 and variance 1.
SHAPES = {
    "normal": lambda v: v,
    "lognormal": lambda v: (np.exp(v) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1)),
    "gamma": lambda v: (gammaincinv(2, ndtr(v)) - 2) / np.sqrt(2),
    "t(4)": lambda v: stdtrit(4, ndtr(v)) / np.sqrt(2),
}


@dataclass(frozen=True)
class Design:
    command: str
    extensions: str  # letters of OPTIONS, in its order
    rows: int
    rho: float = 0.4  # between the outcome's error and each of the others
    instrument: float = 0.8  # each instrument's coefficient
    weak: bool = False
    shape: str = "normal"  # of the outcome's error; a key of SHAPES

    @property
    def name(self) -> str:
        shape = "" if self.shape == "normal" else f"_{self.shape}"
        return f"{self.command}_{self.extensions}_{self.rows}_{self.rho}_{self.instrument}{shape}"

    @property
    def is_panel(self) -> bool:
        return self.command.startswith("xt")

    @property
    def outcome(self) -> str:
        return self.command.removeprefix("xt").removeprefix("e")

    @property
    def line(self) -> str:
        options = " ".join(OPTIONS[letter] for letter in self.extensions)
        cuts = " nocutsinteract" if self.outcome == "oprobit" else ""
        return f"{self.command} {'y y2' if self.outcome == 'intreg' else 'y'} x, {options.format(cuts=cuts)}"

    @property
    def focus(self) -> tuple[str, float]:
        """The main coefficient, that of the first endogenous variable or else of x, and its true value."""
        terms = [_term(letter) for letter in self.extensions if letter != "s"]
        return (f"y:{terms[0]}", EFFECT) if terms else ("y:x", SLOPE)

    @property
    def true_ate(self) -> float | None:
        """For an ordinal outcome, the effect on its lowest level. x is standard normal."""
        if "d" not in self.extensions:
            return None
        if self.outcome in ("regress", "intreg"):
            return EFFECT
        assert set(self.extensions) <= set("sd"), "no formula here for a discrete outcome with other covariates"
        spread = np.sqrt(1 + SLOPE**2 + EFFECT_VARIANCE * self.is_panel)
        if self.outcome == "probit":
            return float(ndtr((CONSTANT + EFFECT) / spread) - ndtr(CONSTANT / spread))
        return float(ndtr((CUTPOINTS[0] - EFFECT) / spread) - ndtr(CUTPOINTS[0] / spread))

    def truth(self) -> dict[str, float]:
        values = {"y:x": SLOPE, **{f"y:{_term(letter)}": EFFECT for letter in self.extensions if letter != "s"}}
        if self.outcome == "oprobit":
            values |= {f"/y:cut{rank}": cut for rank, cut in enumerate(CUTPOINTS, start=1)}
        else:
            values["y:_cons"] = CONSTANT
        for letter in self.extensions:
            values |= {f"{letter}:x": SLOPE, f"{letter}:z{letter}": self.instrument, f"{letter}:_cons": CONSTANT}
        for name in "y" * (self.outcome in ("regress", "intreg")) + "w" * ("w" in self.extensions):
            values[f"/var(e.{name})"] = 1.0
        for first, later in combinations("y" + self.extensions, 2):
            values[f"/corr(e.{later},e.{first})"] = self.rho if first == "y" else AUXILIARY_CORRELATION
            values |= {f"/corr({later}[id],{first}[id])": EFFECT_CORRELATION} if self.is_panel else {}
        if self.is_panel:
            values |= {f"/var({name}[id])": EFFECT_VARIANCE for name in "y" + self.extensions}
        return values

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        main_error, *errors = self._errors(rng)
        x = rng.standard_normal(self.rows)
        columns = {"x": x, "id": (np.arange(self.rows) // PERIODS).astype(float)}
        latent = SLOPE * x + SHAPES[self.shape](main_error) + CONSTANT * (self.outcome != "oprobit")
        for letter, error in zip(self.extensions, errors, strict=True):
            z = columns[f"z{letter}"] = rng.standard_normal(self.rows)
            index = CONSTANT + SLOPE * x + self.instrument * z + error
            columns[letter] = index if letter == "w" else 1.0 * (index > 0)
            latent += EFFECT * columns[letter] * (letter != "s")
        seen = columns.get("s", 1) == 1
        return columns | {name: np.where(seen, values, np.nan) for name, values in self._observed(latent).items()}

    def _errors(self, rng: np.random.Generator) -> Floats:
        size = 1 + len(self.extensions)
        correlations = np.full((size, size), AUXILIARY_CORRELATION)
        correlations[0] = correlations[:, 0] = self.rho
        np.fill_diagonal(correlations, 1.0)
        errors = np.linalg.cholesky(correlations) @ rng.standard_normal((size, self.rows))
        if self.is_panel:
            covariance = EFFECT_VARIANCE * (EFFECT_CORRELATION + (1 - EFFECT_CORRELATION) * np.eye(size))
            effects = np.linalg.cholesky(covariance) @ rng.standard_normal((size, self.rows // PERIODS))
            errors += np.repeat(effects, PERIODS, axis=1)
        return errors

    def _observed(self, latent: Floats) -> dict[str, Floats]:
        if self.outcome == "intreg":
            band = np.searchsorted(BANDS[1:-1], latent)
            return {"y": BANDS[band], "y2": BANDS[band + 1]}
        kinds = {"regress": latent, "probit": 1.0 * (latent > 0), "oprobit": 1.0 + np.searchsorted(CUTPOINTS, latent)}
        return {"y": kinds[self.outcome]}


def _term(letter: str) -> str:
    return letter if letter == "w" else f"1.{letter}"


DESIGNS = (
    Design("eregress", "s", 500),
    Design("eregress", "sdw", 5000),
    Design("eregress", "d", 5000, rho=-0.95),
    Design("eregress", "d", 500, instrument=0.1, weak=True),
    Design("eintreg", "w", 500),
    Design("eintreg", "d", 5000),
    Design("eprobit", "d", 500, rho=0.9),
    Design("eprobit", "d", 5000),
    Design("eprobit", "w", 5000),
    Design("eprobit", "w", 500, instrument=0.1, weak=True),
    Design("eprobit", "s", 500, instrument=0.15, weak=True),
    Design("eoprobit", "sb", 500),
    Design("eoprobit", "sd", 5000),
    Design("xteregress", "d", 5000),
    Design("xteprobit", "w", 5000),
    Design("xteoprobit", "d", 500),
)
SHAPE_DESIGNS = tuple(
    Design("eregress", extension, rows, shape=shape) for shape in SHAPES for extension in "ds" for rows in (500, 5000)
)
