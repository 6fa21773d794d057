"""Likelihoods that are not normal, written out here, get everything that the normal one has."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from inference.simulated import continuous, differences, model_of, ordered, probit, standard_errors
from numpy.testing import assert_allclose
from scipy.special import digamma, expit, gammaln, log_expit, logsumexp, polygamma
from statsmodels.discrete.conditional_models import ConditionalLogit as PeerConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from ermcli.inference.covariance import opg_root, sandwich_root
from ermcli.inference.survey import group_sums
from ermcli.likelihood.scaling import Scaling
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.indexed import IndexDerivatives, IndexObjective, standardized_indexes
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.diagnosis import Defect, Finding
from ermcli.optimize.fit import maximize, refit
from ermcli.optimize.newton import MaximizeOptions
from ermcli.optimize.objective import Objective, ObjectiveValue
from ermcli.optimize.parameters import Domain, ParameterSpace

ROWS = 400
RNG = np.random.RandomState(0)
X = np.column_stack([RNG.randn(ROWS, 2), np.ones(ROWS)])
COUNTS = RNG.poisson(np.exp(X @ [0.4, -0.3, 0.5]) * RNG.gamma(2, 0.5, ROWS)).astype(float)
CLUSTERS = np.arange(ROWS) % 23


class Poisson(Objective):
    """From the protocol alone, with no Model."""

    def __init__(self, y, X, weights=None):
        self.y, self.X = y, X
        self.n_rows = self.n_units = len(y)
        self.weights = self.unit_weights = weights
        self.space = ParameterSpace([Domain.REAL] * X.shape[1])
        self.scaling = Scaling(np.eye(X.shape[1]), np.zeros(X.shape[1]))
        self.free = np.ones(X.shape[1], dtype=bool)

    def evaluate(self, phi, order):
        w = np.ones(self.n_rows) if self.weights is None else self.weights
        mean = np.exp(self.X @ phi)
        loglik = w @ (self.y * np.log(mean) - mean - gammaln(self.y + 1))
        return ObjectiveValue(loglik, w * (self.y - mean) @ self.X, -(self.X.T * w * mean) @ self.X)

    def scores(self, phi):
        return [(slice(None), self.X * (self.y - np.exp(self.X @ phi))[:, None])]

    def reweighted(self, weights):
        return Poisson(self.y, self.X, weights)

    def null_start(self):
        return np.zeros(self.X.shape[1])


class NegativeBinomial(IndexObjective):
    """The layout's variance is the overdispersion α, and m = 1/α."""

    def row_derivatives(self, rows, indexes, ancillary):
        y, mean, m = self.model.equations[0].lower[rows], np.exp(indexes[:, 0]), 1 / ancillary[0]
        p = m / (m + mean)
        loglik = gammaln(y + m) - gammaln(m) - gammaln(y + 1) + m * np.log(p) + y * np.log1p(-p)
        in_m = digamma(y + m) - digamma(m) + np.log(p) + (mean - y) / (m + mean)
        in_m_m = polygamma(1, y + m) - polygamma(1, m) + (1 - p) / m - (mean - y) / (m + mean) ** 2
        cross = -(y - mean) * mean * p**2
        hessian = [[-(y + m) * p * (1 - p), cross], [cross, m**4 * in_m_m + 2 * m**3 * in_m]]
        return IndexDerivatives(loglik, np.column_stack([p * (y - mean), -(m**2) * in_m]), np.transpose(hessian))


class OrderedLogit(IndexObjective):
    def row_derivatives(self, rows, indexes, ancillary):
        level = self.model.equations[0].level[rows]
        cuts = np.array([-np.inf, *ancillary, np.inf])
        probability, gradient, hessian = 0.0, 0.0, 0.0
        for end, sign in (level + 1, 1), (level, -1):
            cdf = expit(cuts[end] - indexes[:, 0])
            slopes = np.column_stack([-np.ones(len(end)), np.eye(len(cuts))[end, 1:-1]])
            density = (sign * cdf * (1 - cdf))[:, None] * slopes
            probability, gradient = probability + sign * cdf, gradient + density
            hessian = hessian + (1 - 2 * cdf)[:, None, None] * density[:, :, None] * slopes[:, None]
        gradient = gradient / probability[:, None]
        hessian = hessian / probability[:, None, None] - gradient[:, :, None] * gradient[:, None]
        return IndexDerivatives(np.log(probability), gradient, hessian)


class ConditionalLogit(ModelObjective):
    """With one positive outcome in each group."""

    def __init__(self, model, threads=1):
        super().__init__(model, threads)
        (self.index,), self.scaling = standardized_indexes(model)

    def _choices(self, phi):
        """Each row's probability within its group, and its columns about their mean under those probabilities."""
        odds, group = np.exp(self.index.at(phi)), self.model.panel
        p = odds / np.bincount(group, odds)[group]
        return p, self.index.Z - group_sums(self.index.Z * p[:, None], group)[group]

    def evaluate(self, phi, order):
        (p, centred), y = self._choices(phi), self.model.equations[0].level
        w = np.ones(self.n_rows) if self.weights is None else self.weights
        return ObjectiveValue(w * y @ np.log(p), w * y @ centred, -(centred.T * w * p) @ centred)

    def scores(self, phi):
        chosen = self.model.equations[0].level == 1
        return [(self.model.panel[chosen], self._choices(phi)[1][chosen])]


class RandomEffectsLogit(ModelObjective):
    """By plain Gauss–Hermite quadrature. The last parameter is the effect's variance."""

    NODES, MASSES = np.polynomial.hermite_e.hermegauss(20)

    def __init__(self, model, threads=1):
        super().__init__(model, threads)
        (self.index,), self.scaling = standardized_indexes(model)

    def _panels(self, phi):
        """Each panel's log likelihood, score and Hessian, as moments under the posterior of its nodes."""
        y, panel, deviation = self.model.equations[0].level[:, None], self.model.panel, np.sqrt(phi[-1])
        index = self.index.at(phi)[:, None] + deviation * self.NODES
        joint = group_sums(log_expit((2 * y - 1) * index), panel) + np.log(self.MASSES / self.MASSES.sum())
        loglik = logsumexp(joint, axis=1)
        posterior, p = np.exp(joint - loglik[:, None]), expit(index)
        slopes = np.empty((*index.shape, len(phi)))
        slopes[..., :-1], slopes[..., -1] = self.index.Z[:, None], self.NODES / (2 * deviation)
        at_nodes = group_sums((slopes * (y - p)[..., None]).reshape(len(y), -1), panel).reshape(*joint.shape, -1)
        scores = np.einsum("gq,gqk->gk", posterior, at_nodes)
        hessian = np.einsum("gq,gqk,gql->kl", posterior, at_nodes, at_nodes) - scores.T @ scores
        hessian -= np.einsum("iq,iqk,iql->kl", posterior[panel] * p * (1 - p), slopes, slopes)
        hessian[-1, -1] -= scores[:, -1].sum() / (2 * phi[-1])
        return loglik, scores, hessian

    def evaluate(self, phi, order):
        loglik, scores, hessian = self._panels(phi)
        return ObjectiveValue(loglik.sum(), scores.sum(axis=0), hessian)

    def scores(self, phi):
        return [(slice(None), self._panels(phi)[1])]


def squared(root):
    return root @ root.T


@pytest.mark.parametrize("technique", ["nr", "bhhh", "bfgs", "dfp"])
def test_poisson_matches_statsmodels(technique):
    fit = maximize(Poisson(COUNTS, X), options=MaximizeOptions(((technique, 5),)))
    expected = sm.Poisson(COUNTS, X).fit(disp=0)
    assert (fit.converged, fit.findings) == (True, ())
    assert fit.loglik == pytest.approx(expected.llf)
    assert_allclose(fit.b, expected.params, atol=1e-7)
    assert_allclose(fit.covariance, expected.cov_params(), rtol=1e-4)


def test_poisson_has_every_variance():
    """The Hessian is that of the last iterate, a negligible step short of the estimate: hence four digits."""
    fit, peer = maximize(Poisson(COUNTS, X)), sm.Poisson(COUNTS, X)
    robust = peer.fit(disp=0, cov_type="HC0")
    clustered = peer.fit(disp=0, cov_type="cluster", cov_kwds={"groups": CLUSTERS, "use_correction": False})
    scores = peer.score_obs(robust.params)
    assert_allclose(squared(sandwich_root(fit)), robust.cov_params() * ROWS / (ROWS - 1), rtol=1e-4)
    assert_allclose(squared(sandwich_root(fit, CLUSTERS)), clustered.cov_params() * 23 / 22, rtol=1e-4)
    assert_allclose(squared(opg_root(fit)), np.linalg.inv(scores.T @ scores), rtol=1e-4)


def test_poisson_takes_constraints_and_other_weights():
    fit = maximize(Poisson(COUNTS, X), constraints=Constraints(np.array([[1.0, 0, 0]]), np.array([0.5])))
    weights = np.arange(ROWS) % 3.0
    expected = sm.GLM(COUNTS, X[:, 1:], sm.families.Poisson(), offset=0.5 * X[:, 0], var_weights=weights).fit()
    assert_allclose(refit(fit, fit.criterion.reweighted(weights)).b, [0.5, *expected.params], atol=1e-7)


def test_negative_binomial_matches_statsmodels_whatever_the_units():
    model = model_of(continuous(COUNTS, X[:, 0] * 1e6, X[:, 1]))
    fit = maximize(NegativeBinomial(model))
    expected = sm.NegativeBinomial(COUNTS, X).fit(method="newton", disp=0, cov_type="HC0")
    units = np.array([1e6, 1, 1, 1])
    assert fit.findings == ()
    assert_allclose(fit.b * units, expected.params, rtol=1e-6)
    assert_allclose(
        standard_errors(squared(sandwich_root(fit))) * units, expected.bse * np.sqrt(ROWS / (ROWS - 1)), rtol=1e-4
    )


def test_a_large_sample_gives_the_same_fit_on_any_number_of_threads():
    small = model_of(continuous(COUNTS, X[:, 0], X[:, 1]))
    large = small.take(np.arange(ROWS * 50) % ROWS)
    one, two = (maximize(NegativeBinomial(large, threads)) for threads in (1, 2))
    weighted = maximize(NegativeBinomial(replace(small, weights=np.full(ROWS, 50.0))))
    assert one.b.tolist() == two.b.tolist()
    assert_allclose(one.b, weighted.b, atol=1e-6)
    assert_allclose(sandwich_root(one) @ sandwich_root(one).T, squared(sandwich_root(weighted, None, True)), rtol=1e-3)


def test_ordered_logit_matches_statsmodels():
    level, year = np.minimum(COUNTS, 3).astype(int), X[:, 0] + 2000
    fit = maximize(OrderedLogit(model_of(ordered(level, year, X[:, 1]))))
    peer = OrderedModel(level, X[:, :2], distr="logit")
    expected = peer.fit(method="newton", disp=0)
    assert_allclose(fit.b[:2], expected.params[:2], atol=1e-5)
    assert_allclose(fit.b[2:] - 2000 * fit.b[0], peer.transform_threshold_params(expected.params)[1:-1], atol=1e-5)
    assert_allclose(standard_errors(fit.covariance)[:2], expected.bse[:2], rtol=1e-4)


def test_a_group_with_no_events_is_perfect_prediction():
    never = np.arange(ROWS) < 10
    fit = maximize(NegativeBinomial(model_of(continuous(COUNTS * ~never, X[:, 0], never))))
    assert fit.findings == (Finding(Defect.PERFECT_PREDICTION, (1,)),)


def test_conditional_logit_matches_statsmodels():
    group = np.arange(ROWS) // 4
    utility = (X[:, 0] + np.random.RandomState(1).gumbel(size=ROWS)).reshape(-1, 4)
    chosen = (utility == utility.max(axis=1, keepdims=True)).ravel()
    shape, equation = probit(chosen, X[:, 0], X[:, 1])
    without_constant = replace(shape, n_coefficients=2, constant=False), replace(equation, columns=equation.columns[:2])
    fit = maximize(ConditionalLogit(model_of(without_constant, panel=group)))
    peer = PeerConditionalLogit(chosen.astype(int), X[:, :2], groups=group)
    expected = peer.fit(method="newton", disp=0)
    influences = np.array([peer.score_grp(each, expected.params) for each in range(100)]) @ expected.cov_params()
    assert_allclose(fit.b, expected.params, atol=1e-6)
    assert_allclose(squared(sandwich_root(fit)), influences.T @ influences * 100 / 99, rtol=1e-3)


def random_effects_logit(latent):
    shape, equation = probit(latent > 0, X[:, 0])
    return RandomEffectsLogit(model_of((replace(shape, random_effect=True), equation), panel=np.arange(ROWS) // 5))


def test_random_effects_logit_recovers_its_parameters():
    rng = np.random.RandomState(2)
    objective = random_effects_logit(X[:, 0] + 1.5 * rng.randn(80).repeat(5) + rng.logistic(size=ROWS))
    fit = maximize(objective)

    def gradient(b):
        return differences(lambda point: objective.evaluate(objective.scaling.to_standard(point), 0).loglik, b, 1e-4)

    assert (fit.converged, fit.findings) == (True, ())
    assert (np.abs(fit.b - [1, 0, 2.25]) < 3 * standard_errors(fit.covariance)).all()
    assert_allclose(fit.covariance, np.linalg.inv(-differences(gradient, fit.b, 1e-4)), rtol=1e-3, atol=1e-6)


def test_random_effects_logit_with_no_effect_ends_on_the_boundary():
    errors = np.random.RandomState(3).logistic(size=(80, 5))
    latent = X[:, 0] + (errors - errors.mean(axis=1, keepdims=True)).ravel()
    fit = maximize(random_effects_logit(latent))
    assert (fit.converged, fit.findings) == (True, (Finding(Defect.BOUNDARY, (2,)),))
    assert_allclose(fit.b[:2], sm.Logit(latent > 0, X[:, [0, 2]]).fit(disp=0).params, atol=1e-6)
