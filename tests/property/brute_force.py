"""The projected AR statistic from raw rows, by trying very many directions."""

import numpy as np
from scipy import optimize

from tests.oracles import residual


class RobustObjective:
    """g' inv(V) g for mixes of the columns of `outcomes`, all net of controls already."""

    def __init__(self, outcomes, z, clusters=None, impose_null=False):
        z = np.linalg.qr(z)[0]
        scores = (outcomes if impose_null else residual(outcomes, z))[:, :, None] * z[:, None]
        if clusters is not None:
            scores = np.array([scores[clusters == g].sum(axis=0) for g in np.unique(clusters)])
        self._moments = outcomes.T @ z
        self._covariances = np.einsum("gai,gbj->abij", scores, scores)

    def __call__(self, mixes):
        g = mixes @ self._moments
        v = np.tensordot(mixes[..., :, None] * mixes[..., None, :], self._covariances)
        # With few clusters V is singular in some directions, and rounding must not win there.
        v += 1e-15 * np.einsum("...ii", v)[..., None, None] * np.eye(g.shape[-1])
        return np.abs((g * np.linalg.solve(v, g[..., None])[..., 0]).sum(axis=-1))


def _search(objective, p, effort):
    """Many random directions, a shrinking random walk from the best, and a last polish."""
    rng = np.random.default_rng(effort)
    mixes = rng.standard_normal((1500 * p * effort, p))
    mixes = mixes[np.argsort(objective(mixes))[: 50 * effort**2]]
    for radius in np.geomspace(0.3, 0.002 / effort**2, 15 * effort):
        mixes /= np.linalg.norm(mixes, axis=1, keepdims=True)
        trials = mixes + radius * rng.standard_normal((10, *mixes.shape))
        trials[0] = mixes
        mixes = trials[objective(trials).argmin(axis=0), np.arange(len(mixes))]
    starts = mixes[np.argsort(objective(mixes))[[0, 10]]]
    return min(optimize.minimize(objective, t, jac="3-point", tol=1e-8).fun for t in starts)


def projected_minimum(y0, w, z, claimed, **covariance):
    """The lowest value reached. While that is above the `claimed` minimum, the search widens."""
    outcomes = np.linalg.qr(np.column_stack([y0, w]))[0]
    objective, lowest = RobustObjective(outcomes, z, **covariance), np.inf
    for effort in (1, 3, 10):
        lowest = min(lowest, _search(objective, outcomes.shape[1], effort))
        if lowest < claimed * (1 + 1e-6) + 1e-8:
            break
    return lowest
