"""Draws of Wishart matrices and their eigenvalues, in batches."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from validation.harness.arrays import Floats

# What stands for an infinite noncentrality in the paper.
HUGE = 100_000.0


def bartlett_factors(rng: Generator, size: int, dimension: int, df: int) -> Floats:
    """Lower triangular matrices L such that L L' is central Wishart."""
    factors = np.zeros((size, dimension, dimension))
    rows, columns = np.tril_indices(dimension, -1)
    factors[:, rows, columns] = rng.standard_normal((size, len(rows)))
    for i in range(dimension):
        factors[:, i, i] = np.sqrt(rng.chisquare(df - i, size))
    return factors


def gram_eigenvalues(matrices: Floats) -> Floats:
    """Ascending eigenvalues of A A' for a stack of A. Rounding cannot make them negative."""
    return np.asarray(np.linalg.eigvalsh(matrices @ matrices.swapaxes(1, 2)).clip(min=0))


@dataclass(frozen=True)
class NullWishart:
    """The law under the null with known covariance: noncentralities `kappas`, and one of 0."""

    df: int
    kappas: tuple[float, ...]

    def eigenvalues(self, rng: Generator, size: int) -> Floats:
        m = len(self.kappas)
        draws = rng.standard_normal((size, m + 1, m + self.df))
        draws[:, np.arange(m), np.arange(m)] += np.sqrt(self.kappas)
        return gram_eigenvalues(draws)
