"""What a fit says of its random effects: each panel's predicted effect, and the effects' share of the variance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.data.dataset import Dataset
from ermcli.data.groups import Groups
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.postestimation.dual import Number, plain
from ermcli.postestimation.evaluation import Predictor, delta_variance
from ermcli.postestimation.fitted import Fitted, Parameters, row_gradients
from ermcli.postestimation.scores import rows_with_likelihood
from ermcli.specification.design import model_of
from ermcli.specification.estimates import Method
from ermcli.specification.panel_means import with_panel_means
from ermcli.specification.specification import MAIN, combinations_of

_POINTS = {1: 30, 2: 15}  # by the number of effects; one pass can afford a finer rule than a whole fit


class PredictedEffect(NamedTuple):
    """The posterior mean and deviation of one equation's effect, for each row of the data, at the estimates."""

    name: str
    means: Floats
    deviations: Floats


def predicted_effects(fit: Fitted, data: Dataset) -> list[PredictedEffect]:
    """From the rows of e(sample) or, if there are none, from all that are complete. A panel with none has NaN."""
    specification, estimates = fit.specification, fit.estimates
    is_gls = estimates.method is Method.RANDOM_EFFECTS and not specification.panel
    if not (is_gls or specification.layout.with_effects):
        raise StataError(198, f"option reffects not allowed: this fit by {estimates.command} has no random effects")
    data, panel = with_panel_means(estimates, data), specification.panel or estimates.stored.macro("ivar")
    sources, sample = Sources(data), estimates.sample_mask(data)
    rows = rows_with_likelihood(specification, sources) & sources.complete([panel]) & (sample | ~sample.any())
    if not rows.any():
        raise StataError(2000, "no observations have all that the likelihood needs")

    codes = Groups.of([data[panel].values]).codes
    present, codes_in_sample = np.unique(codes[rows], return_inverse=True)
    moments = _by_gls(fit, data, rows, codes_in_sample) if is_gls else _by_likelihood(fit, data, rows)
    spread = np.full((*moments.shape[:2], codes.max() + 1), np.nan)
    spread[:, :, present] = moments
    return [
        PredictedEffect(f"{specification.equations[j].name}[{panel}]", means[codes], deviations[codes])
        for j, means, deviations in zip(specification.layout.with_effects or (MAIN,), *spread, strict=True)
    ]


def _by_likelihood(fit: Fitted, data: Dataset, rows: Mask) -> Floats:
    """The means and the deviations, of shape (2, effects, panels)."""
    from ermcli.objectives.compound import likelihood_of  # other predictions need none of its kernels

    model = model_of(fit.specification, Sources(data, rows))
    points = max(model.quadrature.effect_points, _POINTS.get(len(model.layout.with_effects), 0))
    likelihood = likelihood_of(
        replace(model, quadrature=replace(model.quadrature, effect_points=points, adaptive=True))
    )
    return likelihood.effect_posterior(likelihood.scaling.to_standard(fit.parameters[: model.layout.size]))


def _by_gls(fit: Fitted, data: Dataset, rows: Mask, codes: Ints) -> Floats:
    """The same for a linear model: with λ = σᵤ² / (σₑ² + T σᵤ²), the mean is λ Σ residuals, and the variance λ σₑ²."""
    outcome = fit.specification.main.outcome
    residuals = Predictor.on(fit, data).values(lambda view: view.values(outcome) - view.index(MAIN), rows)[rows]
    effect, error = (fit.estimates.stored.scalar(name) ** 2 for name in ("sigma_u", "sigma_e"))
    shares = effect / (error + np.bincount(codes) * effect)
    return np.array([[shares * np.bincount(codes, residuals)], [np.sqrt(shares * error)]])


def intraclass_correlations(fit: Fitted) -> tuple[list[str], Floats, Floats]:
    """Ω_jj / (Ω_jj + Σ_jj) for each equation with an effect, and each variance of its error: names, values, errors."""
    specification = fit.specification
    layout = specification.layout
    parameters = Parameters(layout, fit.parameters, differentiated=True)
    shares: dict[str, Number] = {}
    for j in layout.with_effects:
        factors = specification.variance_by if j == MAIN else ()
        for number, regime in enumerate(layout.regimes):
            levels = combinations_of(factors)[regime.variance if factors else 0]
            cells = [f"{level}.{factor.source}" for factor, level in zip(factors, levels, strict=True)]
            effect = parameters.entry(int(layout.effect_positions()[j, j]))
            shares["#".join([specification.equations[j].name, *cells])] = effect / parameters.covariance(j, j, number)
    jacobian = np.vstack([row_gradients(share, 1, len(fit.parameters)) for share in shares.values()]) @ fit.to_reported
    errors = np.sqrt(np.diag(delta_variance(jacobian, fit.estimates.V)))
    return list(shares), np.array([plain(share) for share in shares.values()]), np.where(errors > 0, errors, np.nan)
