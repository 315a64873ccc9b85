"""The statistics written straight from their definitions, on raw rows, with no package code."""

import numpy as np
from scipy import linalg


def residual(values, regressors):
    if regressors is None or regressors.shape[1] == 0:
        return values
    return values - regressors @ np.linalg.lstsq(regressors, values, rcond=None)[0]


def _partialled(y0, w, z, controls):
    outcomes, z = residual(np.column_stack([y0, w]), controls), residual(z, controls)
    return outcomes, z, residual(outcomes, z)


def homoskedastic_eigenvalues(y0, w, z, controls=None):
    """Descending eigenvalues of (P, Omega) for y0 = y - X beta0. Omega must be regular."""
    outcomes, z, u = _partialled(y0, w, z, controls)
    fitted = outcomes - u
    dof = len(u) - z.shape[1] - (0 if controls is None else controls.shape[1])
    return linalg.eigvalsh(fitted.T @ fitted, u.T @ u / dof)[::-1]


def akp_eigenvalues(y0, w, z, controls=None, invariant=False):
    """Descending eigenvalues under the nearest Kronecker product to sum f f' / n."""
    outcomes, z, u = _partialled(y0, w, z, controls)
    (n, k), p = z.shape, u.shape[1]
    z = z @ np.linalg.inv(linalg.sqrtm(z.T @ z / n))
    if invariant:
        whitening = np.linalg.inv(linalg.sqrtm(u.T @ u / n))
        outcomes, u = outcomes @ whitening, u @ whitening
    scores = np.einsum("na,ni->nai", u, z).reshape(n, p * k)
    rearranged = (scores.T @ scores / n).reshape(p, k, p, k).transpose(0, 2, 1, 3)
    left, values, right = np.linalg.svd(rearranged.reshape(p * p, k * k))
    sign = np.sign(left[0, 0])
    g, h = sign * values[0] * left[:, 0].reshape(p, p), sign * right[0].reshape(k, k)
    moments = z.T @ outcomes
    return linalg.eigvalsh(moments.T @ np.linalg.solve(h, moments) / n, g)[::-1]


def robust_ar(error, z, controls=None, clusters=None, impose_null=False):
    """g' inv(V) g for error = y - X beta - W gamma, with no small-sample factor."""
    error, z = residual(error, controls), residual(z, controls)
    scores = z * (error if impose_null else residual(error, z))[:, None]
    if clusters is not None:
        scores = np.array([scores[clusters == g].sum(axis=0) for g in np.unique(clusters)])
    moments = z.T @ error
    return moments @ np.linalg.solve(scores.T @ scores, moments)
