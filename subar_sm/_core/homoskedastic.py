"""Eigenvalues under homoskedasticity, and the closed forms that come with them."""

import numpy as np

from subar_sm._core.arrays import Floats, Intervals, in_batches
from subar_sm._core.circle import intervals_between
from subar_sm._core.pencil import orthonormal_eigenvalues
from subar_sm._core.spectrum import Outline
from subar_sm._core.subspace import Subspace
from subar_sm._core.triangular import back_substitute, triangle_of


class Homoskedastic:
    """The pencil (P, Omega) of Hoekstra and Windmeijer (2026), section 3."""

    def __init__(self, subspace: Subspace) -> None:
        self._subspace = subspace
        self._explained = triangle_of(subspace.explained)
        self._frame = np.vstack([self._explained, subspace.unexplained])

    def eigenvalues(self, betas: Floats) -> Floats:
        return in_batches(self._eigenvalues, betas, self._frame.size)

    def _eigenvalues(self, betas: Floats) -> Floats:
        stacked = self._subspace.restricted(self._frame, betas)
        return self._subspace.residual_df * orthonormal_eigenvalues(stacked, len(self._explained))

    def outline(self, threshold: float) -> Outline:
        below = self._below(threshold)
        nodes = np.append(self._turning_points(), below)
        return Outline(self._subspace.chart, nodes, certain=True, below_threshold=below)

    def liml(self) -> Floats:
        """The tested coefficients at which the statistic is smallest."""
        direction = np.linalg.svd(self._explained)[2][-1]
        contrast = back_substitute(self._subspace.triangle, direction[:, None])[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            result: Floats = -contrast[self._subspace.n_nuisance : -1] / contrast[-1]
        return result

    def _turning_points(self) -> Floats:
        """Values of beta between which every ordered eigenvalue is monotone.

        An eigenvalue turns where the subspace holds an eigenvector of the (W, x, y) pencil, or
        where an eigenvector of the W pencil is uncoupled from y - x beta. Each half of the frame
        separates the eigenvectors that are close in the other, so both are used.
        """
        m, directions = self._subspace.n_nuisance, []
        for half in (self._explained, self._subspace.unexplained):
            directions.append(np.linalg.svd(half)[2][:, m:])
            if m:
                coupling = np.linalg.svd(half[:, :m], full_matrices=False)[0].T @ half[:, m:]
                directions.append(coupling[:, ::-1] * [1, -1])
        return self._subspace.betas_along(np.vstack(directions))

    def _below(self, threshold: float) -> Intervals:
        """Where P - threshold * Omega is not positive definite on the subspace."""
        subspace, m = self._subspace, self._subspace.n_nuisance
        unexplained, ratio = subspace.unexplained, threshold / subspace.residual_df
        gap = self._explained.T @ self._explained - ratio * (unexplained.T @ unexplained)
        try:
            coupling = np.linalg.solve(np.linalg.cholesky(gap[:m, :m]), gap[:m, m:])
        except np.linalg.LinAlgError:  # some mix of W alone is below, whatever beta is
            return ((-np.inf, np.inf),)
        schur = gap[m:, m:] - coupling.T @ coupling
        (low, high), axes = np.linalg.eigh(schur)
        if low >= 0 or high <= 0:
            return intervals_between([], starts_inside=bool(high <= 0))
        roots = np.array([[np.sqrt(high), sign * np.sqrt(-low)] for sign in (1, -1)]) @ axes.T
        first, second = sorted(subspace.betas_along(roots).tolist())
        if np.isinf(first) or np.isinf(second):  # a root exactly at infinity leaves one ray
            finite = first if np.isinf(second) else second
            rising = schur[0, 1] * subspace.triangle[-2, -2] * subspace.triangle[-1, -1] < 0
            return intervals_between([finite], starts_inside=bool(rising))
        return intervals_between([first, second], starts_inside=bool(schur[0, 0] < 0))
