"""A model as it was asked for, before the data have fixed its sample, levels and columns."""

from dataclasses import dataclass, field

from ermcli.data.factors import Term, sources_of
from ermcli.model.model import Quadrature
from ermcli.specification.specification import EquationSpec


@dataclass(frozen=True)
class EquationRequest:
    spec: EquationSpec  # with no columns or levels yet
    terms: tuple[Term, ...] = ()
    constant: bool = True  # an ordered equation has none, whatever this says

    @property
    def sources(self) -> list[str]:
        """What a row needs before the equation's index can be computed."""
        return [*sources_of(self.terms), *([self.spec.offset] if self.spec.offset else [])]


@dataclass(frozen=True)
class TreatmentRequest:
    """How a treatment enters the main equation. If it is endogenous, it also has an equation of its own."""

    source: str
    main_effect: bool = True
    interact: bool = True
    interact_cuts: bool = True


@dataclass(frozen=True)
class Request:
    equations: tuple[EquationRequest, ...]  # outcome, selection, treatment, covariates
    treatment: TreatmentRequest | None = None
    variance_by: tuple[str, ...] = ()
    correlation_by: tuple[str, ...] = ()
    panel: str | None = None
    quadrature: Quadrature = field(default_factory=Quadrature)
    keep_collinear: bool = False
