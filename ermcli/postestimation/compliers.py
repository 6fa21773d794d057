"""Effects of a binary treatment on those at the margin of taking it: the local average and the marginal effect.

A row is treated if its latent t* = zγ + u exceeds a cutpoint. Both effects are E(y₁ − y₀) among the people whose u
lies somewhere, and so are ratios Σ w·p·E(y₁ − y₀ | u there) / Σ w·p, where p is a row's chance that its u lies there.
Like the other effects, they take as given what the other endogenous variables reveal of the errors.

Sources: Imbens and Angrist (1994); Heckman and Vytlacil (2005).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist

import numpy as np

from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.postestimation.dual import Number, exp, plain, power, sqrt
from ermcli.postestimation.evaluation import View, combination
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.latent import Latent, Range
from ermcli.postestimation.margins import Margins, MarginsRequest, compute_margins
from ermcli.postestimation.prediction import Case, Prediction, rank_of, treatment_of
from ermcli.postestimation.statistics import modelled_quantity
from ermcli.specification.specification import MAIN

_NOBODY = 1e-10  # a share of compliers that is rounding error

Quantity = Callable[[Case, Latent], Number]


def choice_equation(fit: Fitted, asked: str) -> int:
    """The equation of a binary, endogenous treatment."""
    treatment = treatment_of(fit, asked)
    equation = fit.equation_for(treatment.source)
    if equation is None:
        raise StataError(322, f"{asked} needs entreat(): with extreat() nothing says who would take the treatment")
    if len(treatment.levels) != 2:
        raise StataError(322, f"{asked} needs a treatment with two levels, and {treatment.source} has more")
    return equation


@dataclass(frozen=True)
class Compliers:
    """Those whose treatment differs between two values of an instrument."""

    equation: int
    instrument: str
    values: tuple[float, float]

    @classmethod
    def of(cls, fit: Fitted, instrument: str, values: Sequence[float]) -> "Compliers":
        equation = choice_equation(fit, "option late()")
        if len(values) != 2 or values[0] == values[1]:
            raise StataError(198, "option late() takes an instrument and two different values, as in late(z = 0 1)")
        if instrument not in fit.sources_of(equation) - fit.sources_of(MAIN):
            raise StataError(
                198, f"option late(): {instrument} must be in the treatment's equation and not in the outcome's"
            )
        for value in values if (levels := fit.covariates[instrument].levels)[1:] else ():
            rank_of(f"{value:.17g}", levels, instrument)
        return cls(equation, instrument, (float(values[0]), float(values[1])))

    def total(self, case: Case, latent: Latent, quantity: Quantity) -> Number:
        """p times the quantity's mean among them: the total of those treated at one value, less that at the other."""
        cutpoint = case.level(self.equation, 1)[self.equation].lower
        assert cutpoint is not None
        shares, totals = [], []
        for value in self.values:
            shift = case.observed.setting({self.instrument: value}).index(self.equation)
            treated = Range(lower=cutpoint + case.observed.index(self.equation) - shift)
            shares.append(latent.probability({self.equation: treated}))
            totals.append(shares[-1] * quantity(case, latent.within(self.equation, treated)))
        return (totals[1] - totals[0]) * np.sign(plain(shares[1]) - plain(shares[0]))


@dataclass(frozen=True)
class Indifferent:
    """Those who are indifferent when the chance of treatment is `resistance`, the quantile of −u."""

    equation: int
    resistance: float

    def total(self, case: Case, latent: Latent, quantity: Quantity) -> Number:
        """The same, with the density of u, up to a factor that all rows share, in place of p."""
        j = self.equation
        deviation = sqrt(case.joint(j).covariances[j, j])
        value = case.index(j) - deviation * NormalDist().inv_cdf(self.resistance)
        there = latent.given(j, value)
        log_density = -0.5 * power(value - latent.means[j], 2) / latent.covariances[j, j]
        return exp(log_density + there.log_mass() - latent.log_mass()) * quantity(case, there)


def local_effects(
    fit: Fitted,
    data: Dataset,
    groups: Sequence[Compliers | Indifferent],
    predictions: Sequence[Prediction],
    request: MarginsRequest,
) -> Margins:
    """The effect that each prediction names, for each of these groups of people, in each group of over()."""
    pairs = [(group, prediction) for prediction in predictions for group in groups]
    responses = [partial(formula, *pair) for formula in (_total_effect, _share) for pair in pairs]
    both = compute_margins(fit, data, replace(request, responses=responses))

    # The delta method for each ratio r = total / share, whose slopes are 1 / share and −r / share.
    totals, shares = np.split(both.b, 2)
    if (shares < _NOBODY).any():
        raise StataError(459, "the effect is not defined: the model has nobody whose treatment would change")
    slopes = np.hstack([np.diag(1 / shares), np.diag(-totals / shares**2)])
    averages = [margin.average for margin in both.margins]
    margins = [
        margin._replace(average=replace(combination(row, averages), value=ratio))
        for margin, row, ratio in zip(both.margins, slopes, totals / shares, strict=False)
    ]
    return Margins(margins, slopes @ both.V @ slopes.T, slopes @ both.jacobian, both.settings)


def _total_effect(group: Compliers | Indifferent, prediction: Prediction, view: View) -> Number:
    treated, untreated = (_total(group, prediction, view, rank, modelled_quantity) for rank in (1, 0))
    return treated - untreated


def _share(group: Compliers | Indifferent, prediction: Prediction, view: View) -> Number:
    return _total(group, prediction, view, 0, lambda case, latent: 1.0)


def _total(group: Compliers | Indifferent, prediction: Prediction, view: View, rank: int, quantity: Quantity) -> Number:
    """Under one level of the treatment, with nothing known of the level that was chosen."""
    treatment = treatment_of(view.fit, "estat teffects")
    case = Case(prediction, view, view.observed()).supposing(treatment.source, treatment.levels[rank])
    known = sorted({*view.fit.endogenous_in(MAIN), group.equation})
    return group.total(case, case.structural(known).within(group.equation, Range()), quantity)
