"""The Monte Carlo design of Hoekstra and Windmeijer (2026), section 3 and appendix A.3."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from subar_sm import ReducedForm
from validation.designs import wishart
from validation.harness.arrays import Floats

NOBS, N_INSTRUMENTS, N_NUISANCE = 250, 7, 3
GAMMA = np.array([-1.0, 1.0, 1.0])
# The covariance of (epsilon, V_X, V_W).
SIGMA = np.array(
    [
        [1.0, 0.1, 0.3, 0.2, 0.8],
        [0.1, 1.0, 0.3, 0.2, 0.1],
        [0.3, 0.3, 1.0, 0.3, 0.2],
        [0.2, 0.2, 0.3, 1.0, 0.3],
        [0.8, 0.1, 0.2, 0.3, 1.0],
    ]
)
_SIGMA_ROOT = np.linalg.cholesky(SIGMA)


class Sample(NamedTuple):
    """`endog` is X, then W."""

    dependent: Floats
    exog: Floats
    endog: Floats
    instruments: Floats

    def model(self) -> ReducedForm:
        return ReducedForm(*self)


def nuisance_root(n_nuisance: int) -> Floats:
    """The symmetric square root of the covariance of V_W given epsilon."""
    block = slice(2, 2 + n_nuisance)
    values, axes = np.linalg.eigh(SIGMA[block, block] - np.outer(SIGMA[0, block], SIGMA[0, block]))
    return np.asarray((axes * np.sqrt(values)) @ axes.T)


@dataclass(frozen=True)
class PaperDesign:
    """The null is beta = 0, so `beta` is also the distance from it."""

    kappas: tuple[float, float, float]
    beta: float
    df: int = N_INSTRUMENTS - N_NUISANCE

    def first_stage(self) -> Floats:
        """The coefficients of (X, W) on the instruments."""
        for_x = 4 / np.sqrt(N_INSTRUMENTS) * np.array([1, 1, 1, -1, 1, 1, 1])
        groups = np.repeat(np.eye(3) / np.sqrt([3, 2, 2]), [3, 2, 2], axis=0)
        for_w = groups * np.sqrt(self.kappas) @ nuisance_root(N_NUISANCE)
        return np.asarray(np.column_stack([for_x, for_w]) / np.sqrt(NOBS))

    def samples(self, rng: Generator, size: int) -> Iterator[Sample]:
        first_stage, slopes = self.first_stage(), np.append(self.beta, GAMMA)
        for _ in range(size):
            z = rng.standard_normal((NOBS, N_INSTRUMENTS))
            errors = rng.standard_normal((NOBS, len(SIGMA))) @ _SIGMA_ROOT.T
            endog = z @ first_stage + errors[:, 1:]
            yield Sample(endog @ slopes + errors[:, 0], np.ones((NOBS, 1)), endog, z)

    def eigenvalues(self, rng: Generator, size: int) -> Floats:
        """Ascending eigenvalues of the feasible test, with exactly the law that raw rows give.

        Given Z, the k projections of (y, W) are normal and the residual sum of squares is an
        independent Wishart matrix. Z'Z is Wishart too, and the constant costs each one row.
        """
        to_outcomes = np.eye(len(SIGMA))[:, [0, 2, 3, 4]]
        to_outcomes[1:, 0] = [self.beta, *GAMMA]
        # The eigenvalues do not change when (y, W) is whitened.
        root = np.linalg.cholesky(to_outcomes.T @ SIGMA @ to_outcomes)
        slopes = np.linalg.solve(root, (self.first_stage() @ to_outcomes[1:]).T)

        explained = slopes @ wishart.bartlett_factors(rng, size, N_INSTRUMENTS, NOBS - 1)
        explained += rng.standard_normal(explained.shape)
        residual_df = NOBS - 1 - N_INSTRUMENTS
        residual = wishart.bartlett_factors(rng, size, len(slopes), residual_df)
        # Forward substitution, since numpy has no triangular solve for stacks.
        for i in range(len(slopes)):
            explained[:, i] -= np.einsum("nj,njk->nk", residual[:, i, :i], explained[:, :i])
            explained[:, i] /= residual[:, i, i, None]
        return residual_df * wishart.gram_eigenvalues(explained)
