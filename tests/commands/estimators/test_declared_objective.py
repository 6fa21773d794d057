"""An estimator that declares another likelihood gets the options and the prefixes with no code of its own."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit, log_expit

from ermcli.commands.estimators.likelihood_ratio import against_constant
from ermcli.commands.estimators.outcome_equation import main_equation
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.interpreter import registry
from ermcli.model.layout import OutcomeKind
from ermcli.objectives.indexed import IndexDerivatives, IndexObjective
from ermcli.specification.request import ModelRequest
from ermcli.syntax import Terms

MODEL = "mylogit promoted age distance"


class Logit(IndexObjective):
    def row_derivatives(self, rows, indexes, ancillary):
        y, p = self.model.equations[0].level[rows, None], expit(indexes)
        return IndexDerivatives(log_expit((2 * y - 1) * indexes)[:, 0], y - p, (-p * (1 - p))[:, None])


@estimator("mylogit", "Logistic regression", Terms(), options=[NOCONSTANT, OFFSET, LIKELIHOOD], objective=Logit)
def mylogit(session, call):
    problem = problem_for(session, call, ModelRequest((main_equation(session, call, OutcomeKind.PROBIT),)))
    estimates, _ = maximum_likelihood(session, call, problem, "Logistic regression")
    return against_constant(session, call, problem, estimates)


@pytest.fixture
def training(stata, monkeypatch):
    entry = registry.RegistryEntry("mylogit", __name__)
    heads = registry.heads() | {"mylogit": registry.Head("mylogit", entry)}
    monkeypatch.setattr(registry, "heads", lambda: heads)
    stata.use("training")
    stata("set processors 1\nkeep if !missing(promoted, age, distance)\nkeep in 1/300")
    return stata


def peer(stata, rows=slice(None), **options):
    X = np.column_stack([stata.column("age"), stata.column("distance"), np.ones(300)]).astype(float)
    return sm.Logit(np.asarray(stata.column("promoted"))[rows], X[rows]).fit(disp=0, **options)


@pytest.mark.parametrize("options", ["", "technique(bfgs)", "from(age=0.1) difficult", "multistart(2)"])
def test_the_fit_and_its_test_are_those_of_statsmodels(training, options):
    training(f"{MODEL}, {options}")
    expected, estimates = peer(training), training.session.estimates
    assert_allclose(estimates.b, expected.params, atol=1e-6)
    assert_allclose(estimates.V, expected.cov_params(), rtol=1e-3)
    assert training.value("e(chi2)") == pytest.approx(expected.llr)


def test_constraints_hold(training):
    training(f"constraint 1 distance = 0\n{MODEL}, constraints(1)")
    constrained = training.session.estimates.b
    training("mylogit promoted age")
    assert_allclose(constrained, np.insert(training.session.estimates.b, 1, 0), atol=1e-6)


@pytest.mark.parametrize("line", [f"{MODEL}, vce(cluster town)", f"svyset town\nsvy: {MODEL}"])
def test_clusters_and_survey_designs_use_its_scores(training, line):
    training(line)
    towns = np.unique(training.column("town"), return_inverse=True)[1]
    expected = peer(training, cov_type="cluster", cov_kwds={"groups": towns, "use_correction": False})
    count = towns.max() + 1
    assert_allclose(training.session.estimates.V, expected.cov_params() * count / (count - 1), rtol=1e-3)


def test_resampling_refits_it(training):
    training(f"generate block = mod(_n, 6)\njackknife, cluster(block): {MODEL}")
    left_out = np.array([peer(training, np.arange(1, 301) % 6 != block).params for block in range(6)])
    assert_allclose(training.session.estimates.V, np.cov(left_out.T) * 25 / 6, rtol=1e-4)


def test_bayes_samples_it(training):
    training(f"bayes, rseed(1) mcmcsize(1000) burnin(200): {MODEL}")
    expected = peer(training)
    means = training.session.e.matrix("mean").values[0]
    assert (np.abs(means - expected.params) < 0.25 * expected.bse).all()


def test_its_notes_name_a_perfect_predictor(training):
    output = training(f"generate sure = promoted & _n < 40\n{MODEL} sure")
    assert "sure predicts promoted perfectly" in output
