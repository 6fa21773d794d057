"""A model with no normal errors declares a formula, and gets predictions and margins with standard errors."""

import numpy as np
import pytest
from scipy.special import expit, softmax

from ermcli.data.dataset import Dataset, Variable
from ermcli.model.columns import Column
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation import dual, statistics
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.margins import MarginsRequest, compute_margins
from ermcli.postestimation.prediction import Each, Predictions, PredictOptions, Statistic, predictions_of
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.specification import EquationSpec, Specification

X = np.random.default_rng(3).normal(size=50)
COLUMNS = (Column.parse("x"), Column())


def overdispersed_variance(case):
    mean = statistics.exponential(case)
    return mean + dual.exp(case.parameter("/lnalpha")) * mean * mean


# The statistic, the kind and number of equations, other parameters, the chosen outcome, and the plain formula.
MODELS = {
    "logit": (
        Statistic("pr", "", statistics.logistic), OutcomeKind.PROBIT, 1, [], "",
        lambda b, x: expit(b[0] * x + b[1]),
    ),
    "poisson": (
        Statistic("n", "", statistics.exponential), OutcomeKind.CONTINUOUS, 1, [], "",
        lambda b, x: np.exp(b[0] * x + b[1]),
    ),
    "nbreg": (
        Statistic("variance", "", overdispersed_variance), OutcomeKind.CONTINUOUS, 1, ["lnalpha"], "",
        lambda b, x: np.exp(b[0] * x + b[1]) + np.exp(b[2] + 2 * (b[0] * x + b[1])),
    ),
    "mlogit": (
        Statistic("pr", "", statistics.multinomial, Each.OUTCOME), OutcomeKind.PROBIT, 3, [], "20",
        lambda b, x: softmax(np.outer(x, b[::2]) + b[1::2], axis=1)[:, 1],
    ),
}  # fmt: skip


@pytest.mark.parametrize("model", MODELS)
def test_the_marginal_effect_and_its_variance_match_differences(model):
    statistic, kind, n_equations, others, outcome, formula = MODELS[model]
    equations = [
        EquationSpec(f"eq{j}", "outcome", kind, "y", COLUMNS, levels=(10.0, 20.0, 30.0)) for j in range(n_equations)
    ]
    names = [Stripe(equation.name, column.name) for equation in equations for column in COLUMNS]
    names += [Stripe("/", name) for name in others]
    random = np.random.default_rng(5)
    b, V = random.normal(size=len(names)) / 2, np.cov(random.normal(size=(len(names), 30)))
    stored = Stored.of(b=Matrix.of(b, None, names), V=Matrix.of(V, names, names))
    fit = Fitted.of(Estimates(stored, None, Specification(tuple(equations)).with_indexes_only(len(names))))

    predictions = predictions_of(fit, Predictions((statistic,)), PredictOptions(outcome=outcome))
    request = MarginsRequest(predictions, np.ones(len(X), dtype=bool), effects=[fit.covariates["x"]])
    margins = compute_margins(fit, Dataset.of([Variable.of("x", X, "double")]), request)

    def effect(b, h=1e-4):
        return np.mean(formula(b, X + h) - formula(b, X - h)) / (2 * h)

    gradient = np.array([effect(b + move) - effect(b - move) for move in 1e-4 * np.eye(len(b))]) / 2e-4
    assert margins.b == pytest.approx([effect(b)], rel=1e-6)
    assert margins.V[0, 0] == pytest.approx(gradient @ V @ gradient, rel=1e-5)
