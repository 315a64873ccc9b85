"""Gauss-Legendre rules."""

import numpy as np
from scipy import special

from validation.harness.arrays import Floats


def gauss_legendre(low: float, high: float, order: int, pieces: int = 1) -> tuple[Floats, Floats]:
    """Nodes and weights, with `order` of them in each of `pieces` equal parts of the range."""
    nodes, weights = special.roots_legendre(order)
    starts, width = np.linspace(low, high, pieces, endpoint=False, retstep=True)
    return (starts[:, None] + width * (nodes + 1) / 2).ravel(), np.tile(weights * width / 2, pieces)
