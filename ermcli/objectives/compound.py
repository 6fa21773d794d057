"""Likelihoods in which a row has two terms of the ordinary form: a ratio under truncation, or a sum of two rectangles.

The second terms are appended to the model as further rows, and the one engine evaluates them all. With ℓ₁ and ℓ₂ a
row's two log terms, and *shares* π = ∂ℓ/∂(ℓ₁, ℓ₂), its score is π₁s₁ + π₂s₂. So the derivatives are the engine's own,
under weights multiplied by the shares. docs/methods/systems.md has the formulas.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.likelihood import Evaluation, Likelihood
from ermcli.model.model import ABSENT, Equation, Model
from ermcli.model.sparse import FactoredScores
from ermcli.objectives.sparse import SparseLikelihood, plain_likelihood

_NEGLIGIBLE = 1e-100  # a weight that is positive, as standardizing needs, and yet counts for nothing


def likelihood_of(model: Model, threads: int = 1) -> Likelihood:
    """The model's likelihood, which is the plain engine unless it is truncated or partially observed."""
    if model.partial:
        return PartialLikelihood(model, threads)
    if any(equation.truncation is not None for equation in model.equations):
        return TruncatedLikelihood(model, threads)
    return plain_likelihood(model, threads)


def sparse_scores_of(likelihood: Likelihood, phi: Floats) -> FactoredScores | None:
    return likelihood.sparse_scores(phi) if isinstance(likelihood, SparseLikelihood | CompoundLikelihood) else None


class CompoundLikelihood(Likelihood, ABC):
    """For a cross-section. The terms are the model's n rows, and then a second one for each row of `doubled`."""

    def __init__(self, model: Model, doubled: Ints, terms: Model, threads: int) -> None:
        self.model, self.layout, self.threads = model, model.layout, threads
        self._doubled = doubled
        self._terms = plain_likelihood(terms, threads)
        self.scaling, self.free = self._terms.scaling, self._terms.free

    @abstractmethod
    def _shares(self, phi: Floats) -> Floats:
        """π, of shape (terms,)."""

    @property
    def unit_weights(self) -> Floats | None:
        return self.model.weights

    def adapt(self, phi: Floats) -> None:
        """There are no nodes to move."""

    def scores(self, phi: Floats) -> Iterator[tuple[Ints, Floats]]:
        if sparse := self.sparse_scores(phi):
            yield from sparse.blocks()
        else:
            yield np.arange(self.model.n_rows), self._by_row(self._term_scores(phi), self._shares(phi))

    def sparse_scores(self, phi: Floats) -> FactoredScores | None:
        return self._sparse_by_row(phi, self._shares(phi)) if isinstance(self._terms, SparseLikelihood) else None

    def index_scores(self, phi: Floats) -> Floats:
        return self._by_row(self._terms.index_scores(phi), self._shares(phi))

    def reweighted(self, weights: Floats | None) -> Likelihood:
        other = copy(self)
        other.model = replace(self.model, weights=weights)
        return other

    def alone(self, equation: int) -> Likelihood:
        model = self.model.alone(equation)
        return likelihood_of(model.take(model.equations[0].observed()), self.threads)

    def _term_weights(self) -> Floats:
        weights = np.ones(self.model.n_rows) if self.model.weights is None else self.model.weights
        return np.concatenate([weights, weights[self._doubled]])

    def _term_scores(self, phi: Floats) -> Floats:
        """Shape (terms, parameters)."""
        scores = np.empty((self._terms.model.n_rows, len(phi)))
        for terms, block in self._terms.scores(phi):
            scores[terms] = block
        return scores

    def _sparse_by_row(self, phi: Floats, factors: Floats) -> FactoredScores:
        """Σ factor · score over each row's terms."""
        assert isinstance(self._terms, SparseLikelihood)
        matrix, transform = self._terms.sparse_scores(phi)
        rows = np.append(np.arange(self.model.n_rows), self._doubled)
        return FactoredScores(matrix.scaled(factors).summed(rows), transform)

    def _by_row(self, values: Floats, shares: Floats) -> Floats:
        """Σ π · values over each row's terms: from shape (terms, k) to (rows, k)."""
        shared = values * shares[:, None]
        total = shared[: self.model.n_rows]
        total[self._doubled] += shared[self.model.n_rows :]
        return total


class TruncatedLikelihood(CompoundLikelihood):
    """ℓ = ℓ₁ − ℓ₂, where ℓ₂ is the log probability that the outcomes lie between their truncation points."""

    def __init__(self, model: Model, threads: int) -> None:
        points = [equation.truncation for equation in model.equations if equation.truncation is not None]
        doubled = np.flatnonzero(np.isfinite(np.hstack(points)).any(axis=1))
        terms = _with_copies(model, doubled)
        is_second = np.arange(terms.n_rows) >= model.n_rows
        self._signs = np.where(is_second, -1.0, 1.0)

        # The truncation points may be far from the outcomes, and must not set their scale.
        weights = np.where(
            is_second, _NEGLIGIBLE, 1.0 if terms.weights is None else np.maximum(terms.weights, _NEGLIGIBLE)
        )
        equations = tuple(_between_points(equation, model.n_rows) for equation in terms.equations)
        super().__init__(model, doubled, replace(terms, equations=equations, weights=weights), threads)
        self._terms = self._terms.reweighted(self._term_weights() * self._signs)

    def _shares(self, phi: Floats) -> Floats:
        return self._signs

    def evaluate(self, phi: Floats, order: int = 2) -> Evaluation:
        return self._terms.evaluate(phi, order)

    def unit_logliks(self, phi: Floats) -> Floats:
        return self._by_row(self._terms.unit_logliks(phi)[:, None], self._signs)[:, 0]

    def reweighted(self, weights: Floats | None) -> Likelihood:
        other = copy(self)
        other.model = replace(self.model, weights=weights)
        other._terms = self._terms.reweighted(other._term_weights() * self._signs)
        return other


class PartialLikelihood(CompoundLikelihood):
    """Two probits of which only the product is seen. A failure has the probability Pr(y₁ = 0) + Pr(y₁ = 1, y₂ = 0).

    This sum keeps its digits where 1 − Pr(y₁ = 1, y₂ = 1) would lose them.
    """

    def __init__(self, model: Model, threads: int) -> None:
        success = model.equations[0].level == 1
        doubled = np.flatnonzero(~success)
        terms = _with_copies(model, doubled)
        first = np.concatenate([success, np.ones(len(doubled))]).astype(np.int16)
        second = np.concatenate([np.where(success, 1, ABSENT), np.zeros(len(doubled))]).astype(np.int16)
        equations = tuple(
            replace(each, level=level) for each, level in zip(terms.equations, (first, second), strict=True)
        )
        super().__init__(model, doubled, replace(terms, equations=equations, partial=False), threads)

    def unit_logliks(self, phi: Floats) -> Floats:
        return self._logliks_and_shares(phi)[0]

    def _shares(self, phi: Floats) -> Floats:
        return self._logliks_and_shares(phi)[1]

    def _logliks_and_shares(self, phi: Floats) -> tuple[Floats, Floats]:
        """ℓ = ln(exp ℓ₁ + exp ℓ₂) for each row, and π = exp(ℓₖ − ℓ) for each term."""
        terms, n_rows, doubled = self._terms.unit_logliks(phi), self.model.n_rows, self._doubled
        logliks = terms[:n_rows].copy()
        with np.errstate(invalid="ignore"):  # a trial step may leave a row no probability
            logliks[doubled] = np.logaddexp(logliks[doubled], terms[n_rows:])
            return logliks, np.exp(terms - np.concatenate([logliks, logliks[doubled]]))

    def evaluate(self, phi: Floats, order: int = 2) -> Evaluation:
        """A row's Hessian is π₁H₁ + π₂H₂ + π₁π₂ (s₁ − s₂)(s₁ − s₂)′."""
        logliks, shares = self._logliks_and_shares(phi)
        weights, n_rows = self._term_weights(), self.model.n_rows
        loglik = float(weights[:n_rows] @ logliks)
        if order == 0:
            return Evaluation(loglik, np.zeros(len(phi)), np.zeros((len(phi),) * 2))
        _, gradient, hessian = self._terms.reweighted(weights * shares).evaluate(phi, order)
        products = weights[n_rows:] * shares[self._doubled] * shares[n_rows:]
        if order == 2 and isinstance(self._terms, SparseLikelihood):
            signs = np.where(np.arange(len(shares)) < n_rows, 1.0, -1.0)
            by_row = np.zeros(n_rows)
            by_row[self._doubled] = products
            hessian += self._sparse_by_row(phi, signs).outer_product(by_row)
        elif order == 2:
            scores = self._term_scores(phi)
            gaps = scores[self._doubled] - scores[n_rows:]
            hessian = hessian + (gaps.T * products) @ gaps
        return Evaluation(loglik, gradient, hessian)


def _with_copies(model: Model, rows: Ints) -> Model:
    return model.take(np.concatenate([np.arange(model.n_rows), rows]))


def _between_points(equation: Equation, first: int) -> Equation:
    """The equation with, from row `first` on, nothing known of its outcome but that it escaped truncation."""
    if equation.level is not None:
        level = equation.level.copy()
        level[first:] = ABSENT
        return replace(equation, level=level)
    assert equation.lower is not None and equation.upper is not None
    ends = np.column_stack([equation.lower, equation.upper]).astype(np.float64)
    ends[first:] = (-np.inf, np.inf) if equation.truncation is None else equation.truncation[first:]
    return replace(equation, lower=ends[:, 0], upper=ends[:, 1], truncation=None)
