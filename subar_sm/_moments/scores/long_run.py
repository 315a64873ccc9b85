"""Long-run covariances of scores s_1, ..., s_T that form a series."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from subar_sm._moments.scores.cluster_scores import ClusterScores
from subar_sm._moments.scores.wild_bootstrap import BootstrapDraws, collect_blocks, outer_sums
from subar_sm._numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class SerialScores:
    """Scores in the order of time, given one residual at a time so that all are never held.

    of            ``of(a)`` (k, T) is residual a times each instrument, in each period
    n_residuals   r
    length        T
    """

    of: Callable[[int], Floats]
    n_residuals: int
    length: int

    def kernel(self, lag_weights: Floats) -> Floats:
        """The kernel estimate V = sum_t sum_v weight(|t - v|) s_t s_v', (r k, r k).

        `lag_weights` (lags,) are those of lags 1, 2, ..., and lag 0 has weight 1. This is
        linearmodels' estimate, not divided by T. The inner sum is a convolution, and an FFT keeps
        wide kernels from costing T squared.
        """
        window = np.concatenate([lag_weights[::-1], [1.0], lag_weights])[None]
        columns = []
        for j in range(self.n_residuals):
            smoothed = signal.oaconvolve(self.of(j), window, axes=1)
            smoothed = smoothed[:, len(lag_weights) : len(lag_weights) + self.length]
            columns.append(np.vstack([self.of(i) @ smoothed.T for i in range(self.n_residuals)]))
        return np.hstack(columns)

    def cosine(self, terms: int) -> Floats:
        """The equal-weighted cosine estimate of Lazarus, Lewis, Stock and Watson (2018).

        V = sum_j Lambda_j Lambda_j' is (r k, r k), where for j = 1, ..., terms

            Lambda_j = sqrt(2 / terms) sum_t s_t cos(pi j (t - 1/2) / T).
        """
        projections = np.vstack([cosine_terms(self.of(a), terms) for a in range(self.n_residuals)])
        return np.asarray(projections @ projections.T)


def cosine_terms(scores: Floats, terms: int) -> Floats:
    """The Lambda_j of `SerialScores.cosine`: (..., T) -> (..., terms)."""
    twice_the_sums = fft.dct(scores)[..., 1 : terms + 1]
    return np.asarray(twice_the_sums / np.sqrt(2 * terms))


def block_draws(periods: ClusterScores, terms: int, draws: int, seed: int) -> BootstrapDraws:
    """Sign flips of blocks of T / `terms` periods, with the cosine estimate made anew in each."""
    length, scores = len(periods.sums.labels), periods.resampler(draws)
    places = np.arange(length) * terms / length

    def resample(signs: Floats) -> tuple[Floats, Floats]:
        return periods.moments(signs), outer_sums(cosine_terms(scores(signs), terms))

    def cells(generator: np.random.Generator) -> Ints:
        return (places + generator.random()).astype(np.intp)

    shape = periods.sums.scores.shape
    return collect_blocks(resample, cells, shape, draws=draws, seed=seed, terms=terms)
