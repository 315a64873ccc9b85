"""The null law of the eigenvalues when Omega is known: simulated, and exact for one nuisance."""

import numpy as np
from scipy import special


def with_means(noise, noncentralities):
    """Xi from k by p noise. The last column is y0, whose noncentrality is zero under the null."""
    return noise + np.eye(*noise.shape[-2:]) * np.sqrt([*noncentralities, 0])


def ascending_eigenvalues(xi):
    return np.linalg.svd(xi, compute_uv=False)[..., ::-1] ** 2


def _composite_rule(end, panels, order):
    nodes, weights = special.roots_sh_legendre(order)
    width = end / panels
    return width * np.add.outer(np.arange(panels), nodes).ravel(), np.tile(width * weights, panels)


def exact_size(critical_value, df, kappa):
    """P(x2 > critical_value(x1)) under the joint density in GKM (2019), where k = df + 1.

    The variables are r and t, with x1 = r**2 and x2 = x1 sin(t)**2.
    """
    k = df + 1
    r, r_weights = _composite_rule(np.sqrt(kappa) + np.sqrt(k) + 7, 40, 4)
    t, t_weights = special.roots_sh_legendre(20)
    cosines = np.cos(np.pi / 2 * (np.arange(16) + 0.5) / 16) ** 2
    x1 = r[:, None] ** 2

    def mass_above(x):
        start = np.arcsin(np.sqrt(np.minimum(x / x1, 1)))
        # Beyond this the factor exp(-x2 / 2) leaves nothing.
        width = np.arcsin(np.sqrt(np.minimum((60 + 3 * k) / x1, 1))) - start
        angles = start + width * t
        x2 = x1 * np.sin(angles) ** 2
        mixed = x2[..., None] + (x1 - x2)[..., None] * cosines
        density = np.exp(-(x1 + x2) / 2) * (x1 * x2) ** ((k - 3) / 2) * (x1 - x2)
        density *= special.hyp0f1(k / 2, kappa * mixed / 4).mean(axis=-1)
        return r_weights @ (density * x1**1.5 * np.sin(2 * angles) * width) @ t_weights

    return mass_above(critical_value(x1)) / mass_above(0.0)
