"""Correlation matrices as functions of their partial correlations, which vary freely.

Each error is a unit vector (a row of the Cholesky factor), and each correlation a product of two of them. The main
error comes last, with one vector for each set of its correlations, so that the sets share the other errors' block
and every one of their matrices is positive definite. A coordinate is the atanh of a partial correlation.
"""

import numpy as np

from ermcli.arrays import Floats, Ints


class Correlations:
    def __init__(self, rows: list[Ints]) -> None:
        """`rows[i][k]` is the position of the correlation of vector i with vector k, for the first few k."""
        self._sizes = [len(row) for row in rows]
        self._dimension = max(self._sizes) + 1
        self.positions: Ints = np.concatenate(rows)
        self._own = np.repeat(np.arange(len(rows)), self._sizes)
        self._other = np.concatenate([np.arange(size) for size in self._sizes])
        self._spans = [slice(end - size, end) for end, size in zip(np.cumsum(self._sizes), self._sizes, strict=True)]

    def values(self, angles: Floats) -> Floats:
        vectors = self._vectors(angles)
        return (vectors @ vectors.T)[self._own, self._other]

    def angles(self, correlations: Floats) -> Floats:
        """The inverse of `values`; not finite unless every matrix is positive definite."""
        vectors = np.zeros((len(self._sizes), self._dimension))
        angles = np.empty(len(correlations))
        with np.errstate(all="ignore"):
            for vector, span, size in zip(vectors, self._spans, self._sizes, strict=True):
                length = np.float64(1.0)
                for k, position in enumerate(range(span.start, span.stop)):
                    vector[k] = (correlations[position] - vector[:k] @ vectors[k, :k]) / vectors[k, k]
                    angles[position] = np.arctanh(vector[k] / length)
                    length /= np.cosh(angles[position])
                vector[size] = length
        return angles

    def jacobian(self, angles: Floats) -> Floats:
        vectors = self._vectors(angles)
        products = vectors @ self._slopes(angles, vectors).T
        own, other = self._own, self._other
        return products[other] * (own[:, None] == own) + products[own] * (other[:, None] == own)

    def curvature(self, angles: Floats, gradient: Floats) -> Floats:
        """Σ gradient·∂²correlation/∂angles²."""
        vectors = self._vectors(angles)
        slopes = self._slopes(angles, vectors)
        pairs = np.zeros((len(vectors),) * 2)
        pairs[self._own, self._other] = pairs[self._other, self._own] = gradient
        curvature = pairs[np.ix_(self._own, self._own)] * (slopes @ slopes.T)

        # Within a vector, an angle k scales all later entries by sech, and so scales a later angle's slope too.
        pulls, tanh = (pairs @ vectors)[self._own], np.tanh(angles)
        first = np.sum(slopes * pulls, axis=1)
        earlier = (self._own[:, None] == self._own) & (self._other[:, None] < self._other)
        crossed = earlier * np.outer(-tanh, first)
        tails = np.sum(vectors[self._own] * pulls * (np.arange(self._dimension) > self._other[:, None]), axis=1)
        return curvature + crossed + crossed.T + np.diag(-2 * tanh * first - tails)

    def _vectors(self, angles: Floats) -> Floats:
        table = np.zeros((len(self._sizes), self._dimension))
        table[self._own, self._other] = angles
        vectors = np.tanh(table)
        vectors[np.arange(len(table)), self._sizes] = 1.0
        vectors[:, 1:] /= np.cumprod(np.cosh(table[:, :-1]), axis=1)
        return vectors

    def _slopes(self, angles: Floats, vectors: Floats) -> Floats:
        """For each angle, the derivative of the vector it belongs to."""
        tails = vectors[self._own] * (np.arange(self._dimension) > self._other[:, None])
        slopes = -np.tanh(angles)[:, None] * tails
        slopes[np.arange(len(angles)), self._other] = np.sqrt(np.sum(tails**2, axis=1)) / np.cosh(angles)
        return slopes
