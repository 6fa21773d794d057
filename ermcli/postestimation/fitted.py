"""What predictions need to know of a fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError
from ermcli.model.columns import ColumnPart
from ermcli.model.layout import OutcomeKind
from ermcli.specification.estimates import Estimates
from ermcli.specification.specification import MAIN, Specification


@dataclass(frozen=True)
class Covariate:
    source: str
    levels: tuple[int, ...] = ()  # none for a continuous one
    base: int | None = None  # as marked in e(b)

    @property
    def reference(self) -> int:
        """The level from which a factor's effects are measured."""
        return self.levels[0] if self.base is None else self.base


@dataclass(frozen=True, eq=False)
class Fitted:
    estimates: Estimates
    specification: Specification

    @classmethod
    def of(cls, estimates: Estimates) -> "Fitted":
        if estimates.specification is None:
            raise StataError(
                301,
                f"last estimates not found: the results of {estimates.command or 'ereturn post'} "
                "hold no model to predict from; fit or restore one",
            )
        return cls(estimates, estimates.specification)

    @property
    def estimator(self) -> str:
        """The command, with its method where that leaves part of the model unestimated."""
        e, command = self.estimates.stored, self.estimates.command
        if command in ("ivprobit", "ivtobit") and e.macro("method") == "twostep":
            return f"{command}, twostep"
        return "xtreg, be" if command == "xtreg" and e.macro("model") == "be" else command

    @cached_property
    def parameters(self) -> Floats:
        """The layout's theta, then e(b) itself, which the user's own expressions may name."""
        b = self.estimates.b
        return np.concatenate([self.specification.metric.to_natural(b), b])

    @cached_property
    def to_reported(self) -> Floats:
        """∂parameters/∂e(b)."""
        b = self.estimates.b
        return np.vstack([self.specification.metric.jacobian(b), np.eye(len(b))])

    @cached_property
    def covariates(self) -> dict[str, Covariate]:
        """The variables that margins may set, in the order of e(b). One that is a factor anywhere is a factor."""
        specification = self.specification
        parts = [part for equation in specification.equations for column in equation.columns for part in column.parts]
        for factor in filter(None, (specification.treatment, *specification.regime_factors)):
            parts += [ColumnPart.of(factor.source, level) for level in factor.levels]
        return {source: _covariate(source, parts) for source in dict.fromkeys(part.source for part in parts)}

    def endogenous_in(self, equation: int) -> list[int]:
        """The equations of the endogenous variables on which this one depends, directly or through others."""
        equations = self.specification.equations
        reached = [equation]
        for current in reached:  # the list grows as it is read
            sources = self.sources_of(current)
            reached += [
                j
                for j, other in enumerate(equations)
                if j not in reached
                and other.outcome in sources
                and not (other.purpose == "selection" and other.kind is OutcomeKind.PROBIT)
            ]
        return sorted(reached[1:])

    def sources_of(self, equation: int) -> set[str]:
        """The variables that move an equation's index, cutpoints or variance."""
        spec = self.specification.equations[equation]
        factors = (spec.cuts_by, *(self.specification.regime_factors if equation == MAIN else ()))
        return {*spec.sources, *(factor.source for factor in factors if factor)}

    def equation_for(self, outcome: str) -> int | None:
        return next((j for j, spec in enumerate(self.specification.equations) if spec.outcome == outcome), None)


def _covariate(source: str, parts: list[ColumnPart]) -> Covariate:
    own = [part for part in parts if part.source == source]
    levels = tuple(sorted({part.level for part in own if part.level is not None}))
    return Covariate(source, levels, next((part.level for part in own if part.base == "b"), None))
