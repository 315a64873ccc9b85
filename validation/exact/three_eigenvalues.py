"""The exact law at m_W = 2, from the joint density in appendix A.2 of the paper."""

from collections.abc import Sequence
from math import factorial

import numpy as np
from scipy import special

from validation.exact.quadrature import gauss_legendre
from validation.exact.zonal import Zonal
from validation.harness.arrays import Floats

# The largest eigenvalue is integrated this far. That suits noncentralities up to about 10.
_SPAN = 150.0


def conditional_cdfs(
    k: int, kappas: Floats, values: Sequence[float], given: float, degree: int
) -> Floats:
    """P(x3 <= value | x2 = given), with the series for 0F1 cut at each degree up to `degree`.

    Each row of `kappas` is (kappa_1, kappa_2). The axes of the result are degree, row and value.
    """
    x1, weights1 = (a[:, None, None] for a in gauss_legendre(given, given + _SPAN, 48))
    rules = np.array([gauss_legendre(0, np.sqrt(end), 16) for end in (*values, given)])
    x3, weights3 = rules[:, 0] ** 2, 2 * rules[:, 0] * rules[:, 1]
    central = np.exp(-(x1 + x3) / 2) * (x1 * x3) ** ((k - 4) / 2)
    measure = weights1 * weights3 * central * (x1 - given) * (x1 - x3) * (given - x3)

    of_sample, of_identity = Zonal([x1, given, x3]), Zonal([1.0, 1.0, 1.0])
    of_noncentrality = Zonal(list(kappas.T / 4))
    terms = np.zeros((degree + 1, len(kappas), len(values) + 1))
    # kappa_3 = 0, so that partitions into three parts contribute nothing.
    for n in range(degree + 1):
        for second in range(n // 2 + 1):
            parts = (n - second, second)
            rising = special.poch([k / 2, (k - 1) / 2], parts).prod()
            integrals = (measure * of_sample((*parts, 0))).sum(axis=(0, 2))
            divisor = rising * of_identity((*parts, 0)) * float(factorial(n))
            terms[n] += np.outer(of_noncentrality(parts) / divisor, integrals)
    masses = terms.cumsum(axis=0)
    return np.asarray(masses[..., :-1] / masses[..., -1:])
