"""Simulated potential outcomes, whose true effects the fitted models must find within sampling error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

PERIODS = 4
# Of the untreated and the treated outcome's errors, the treatment's, and the covariate's.
CORRELATIONS = np.array([[1, 0.3, -0.2, 0.4], [0.3, 1, 0.6, 0.4], [-0.2, 0.6, 1, 0.2], [0.4, 0.4, 0.2, 1]])
CUTPOINTS = [-0.2, 1.0]
OUTCOMES = {  # what is observed of a latent outcome, and the quantities whose means are estimated
    "eregress y": (lambda latent: latent, lambda latent: latent[None]),
    "eintreg low high": (lambda latent: latent, lambda latent: latent[None]),
    "eprobit y": (lambda latent: latent > 0, lambda latent: 1.0 * (latent > 0)[None]),
    "eoprobit y": (
        lambda latent: np.searchsorted(CUTPOINTS, latent),
        lambda latent: np.eye(3)[np.searchsorted(CUTPOINTS, latent)].T,
    ),
}


class Population:
    def __init__(self, rows, endogenous, panel, seed):
        rng = np.random.default_rng(seed)
        self.x, self.z, self.v = rng.standard_normal((3, rows))
        errors = np.linalg.cholesky(CORRELATIONS) @ rng.standard_normal((4, rows))
        self.errors = errors[:2] + panel * 0.8 * np.repeat(rng.standard_normal(rows // PERIODS), PERIODS)
        self.t = 0.5 * self.x + 0.9 * self.z + errors[2] > 0
        self.w = self.v + (errors[3] if endogenous else rng.standard_normal(rows))

    def latent(self, t, w=None):
        w = self.w if w is None else w
        return np.where(t, 0.6 + 0.7 * self.x + self.errors[1], 0.3 * self.x + self.errors[0]) + 0.4 * w


@pytest.mark.parametrize("design", ["treatment", "endogenous covariate", "random effects"])
@pytest.mark.parametrize("model", OUTCOMES)
def test_true_effects_are_recovered(empty, model, design):
    observed, quantities = OUTCOMES[model]
    endogenous, panel = design == "endogenous covariate", design == "random effects"
    sample, truth = Population(6_000, endogenous, panel, seed=11), Population(400_000, endogenous, panel, seed=12)
    y = observed(sample.latent(sample.t))
    columns = {name: getattr(sample, name) for name in "xzvwt"}
    empty.stata.load(**columns, y=y, low=np.floor(y), high=np.floor(y) + 1, id=np.arange(6_000) // PERIODS)
    covariate = ", endogenous(w = v)" if endogenous else "w,"
    empty("xtset id")
    empty(f"{'xt' * panel}{model} x {covariate} entreat(t = x z, pocorrelation {'nore' * panel}) vce(robust)")

    untreated, treated = quantities(truth.latent(False)), quantities(truth.latent(True))
    ate, atet = (treated - untreated).mean(axis=1), (treated - untreated)[:, truth.t].mean(axis=1)
    expected = {
        "estat teffects": ate,
        "estat teffects, atet": atet,
        "estat teffects, pomean": np.column_stack([untreated.mean(axis=1), treated.mean(axis=1)]).ravel(),
        "margins, at(w=(-1 2)) vce(unconditional)": np.column_stack(
            [quantities(truth.latent(truth.t, w)).mean(axis=1) for w in (-1, 2)]
        ).ravel(),
    }
    for command, values in expected.items():
        found, errors = empty.margins(command)
        assert (np.abs(found - values) < 3.5 * errors).all(), command
        assert errors.max() < 0.3 * np.abs(ate - atet).max(), "the sample could not tell the ATET from the ATE"


def test_an_ordinal_treatment_has_an_effect_for_each_level_and_group(empty):
    rng = np.random.default_rng(3)
    x, z, choice, noise = rng.standard_normal((4, 8_000))
    t = np.searchsorted([-0.5, 0.6], z + choice)
    potential = np.array([0, 0.5, 1.5])[:, None] + x + np.array([-0.5, 0.1, 0.6])[:, None] * choice + noise
    empty.stata.load(x=x, z=z, t=t + 1, y=potential[t, np.arange(len(t))])
    empty("eregress y x, entreat(t = z, povariance pocorrelation) vce(robust)")
    effects = potential[1:] - potential[0]
    for options, rows in {"": t >= 0, "atet": t == 1, "atet subpop(if t == 3)": t == 2}.items():
        found, errors = empty.margins(f"estat teffects, {options}")
        assert (np.abs(found - effects[:, rows].mean(axis=1)) < 3.5 * errors).all() and errors.max() < 0.1
    assert empty.names() == ["ATET:r2vs1.t", "ATET:r3vs1.t"]
    assert_allclose(empty.margins("estat teffects, atet subpop(if t == 3) tlevel(3)")[0], found[1])
