"""Simulated IV designs, and the samples drawn from them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from subar_sm import ReducedForm
from tests.oracles import residual


def _frame(values, stem):
    return pd.DataFrame(values, columns=[f"{stem}{j}" for j in range(values.shape[1])])


@dataclass(frozen=True)
class Sample:
    """x is tested and w is nuisance. Everything but y and the weights is a matrix."""

    y: np.ndarray
    x: np.ndarray
    w: np.ndarray
    z: np.ndarray
    controls: np.ndarray
    weights: np.ndarray | None = None
    x_is_exogenous: bool = False

    @property
    def instruments(self):
        return np.hstack([self.x, self.z]) if self.x_is_exogenous else self.z

    @property
    def df(self):
        return self.instruments.shape[1] - self.w.shape[1]

    @property
    def residual_df(self):
        return len(self.y) - self.instruments.shape[1] - self.controls.shape[1]

    def model(self):
        exog, endog = [_frame(self.controls, "c")], [_frame(self.w, "w")]
        (exog if self.x_is_exogenous else endog).insert(0, _frame(self.x, "x"))
        blocks = pd.concat(exog, axis=1), pd.concat(endog, axis=1), _frame(self.z, "z")
        blocks = [block if block.shape[1] else None for block in blocks]
        return ReducedForm(self.y, *blocks, weights=self.weights)

    def null(self, beta):
        return {f"x{j}": b for j, b in enumerate(np.broadcast_to(beta, self.x.shape[1]))}

    def test(self, beta, *options, **keywords):
        return self.model().subvector_ar(self.null(beta), *options, **keywords)

    def restricted(self, beta):
        """(y - x beta, w, instruments, controls), weighted, as the oracles take them."""
        rows = self.unweighted()
        y0 = rows.y - rows.x @ np.broadcast_to(beta, rows.x.shape[1])
        return y0, rows.w, rows.instruments, rows.controls

    def transformed(self, function):
        """With one function applied to y and to each matrix."""
        names = ("y", "x", "w", "z", "controls")
        return replace(self, **{name: function(getattr(self, name)) for name in names})

    def unweighted(self):
        if self.weights is None:
            return self
        scaled = self.transformed(lambda values: (values.T * np.sqrt(self.weights)).T)
        return replace(scaled, weights=None)

    def partialled(self):
        """With the weights and the controls worked into the other columns."""
        rows = self.unweighted()
        net = rows.transformed(lambda values: residual(values, rows.controls))
        return replace(net, controls=rows.controls[:, :0])


@dataclass(frozen=True)
class Design:
    """y = x + w + controls + error, each regressor with a coefficient of one.

    Attributes
    ----------
    concentrations
        One for each regressor, the tested ones first. Their number sets that of the nuisance.
    invalidity
        The concentration of the instruments in the error, which misspecifies the model.
    collinearity
        The last instrument and the last nuisance regressor are this close to the first.
    identity
        "tested" or "nuisance": the last nuisance regressor is an instrument less the first
        regressor of that kind, as in Card's data. The residual covariance is then singular.
    """

    seed: int
    concentrations: tuple[float, ...]
    nobs: int = 100
    df: int = 2
    n_tested: int = 1
    n_controls: int = 1
    endogeneity: float = 0.5
    heteroskedasticity: float = 0.0
    invalidity: float = 0.0
    collinearity: float = 1.0
    identity: str | None = None
    weighted: bool = False
    x_is_exogenous: bool = False

    def draw(self):
        rng, n, m_x = np.random.default_rng(self.seed), self.nobs, self.n_tested
        m = len(self.concentrations)
        k = m - m_x + self.df
        z, controls = rng.standard_normal((n, k)), rng.standard_normal((n, self.n_controls))
        controls[:, :1] = 1.0

        errors = rng.standard_normal((n, 1 + m))
        # Each error follows its own instrument, so the covariance is no Kronecker product.
        errors *= np.exp(self.heteroskedasticity * z[:, rng.integers(k, size=1 + m)] / 2)
        rho = self.endogeneity * rng.choice([-1, 1], m)
        errors[:, 1:] = errors[:, :1] * rho + errors[:, 1:] * np.sqrt(1 - rho**2)
        if self.x_is_exogenous:
            errors[:, 1 : 1 + m_x] = rng.standard_normal((n, m_x))

        slopes = rng.standard_normal((k, 1 + m))
        lengths = np.sqrt(np.array([self.invalidity, *self.concentrations]) / n)
        outcomes = errors + z @ (slopes * lengths / np.linalg.norm(slopes, axis=0))
        outcomes += controls @ rng.standard_normal((self.n_controls, 1 + m))
        error, x, w = outcomes[:, 0], outcomes[:, 1 : 1 + m_x], outcomes[:, 1 + m_x :]

        for block in (z, w):
            if block.shape[1] > 1 and self.collinearity < 1:
                block[:, -1] = block[:, 0] + self.collinearity * block[:, -1]
        if self.identity:
            # On a binary grid the identity holds with no rounding error.
            x, w, z = (np.round(block * 2**20) / 2**20 for block in (x, w, z))
            w[:, -1] = z[:, 0] - (x if self.identity == "tested" else w)[:, 0]
        y = x.sum(axis=1) + w.sum(axis=1) + error
        weights = np.exp(rng.standard_normal(n)) if self.weighted else None
        return Sample(y, x, w, z, controls, weights, self.x_is_exogenous)


def in_random_units(sample, rng, *, exactly=False):
    """Each column times a factor from 1e-12 to 1e14: a power of two, to do so `exactly`."""

    def rescale(values):
        factors = 10 ** rng.uniform(-12, 14, values.shape[1:])
        return values * (2 ** np.round(np.log2(factors)) if exactly else factors)

    return sample.transformed(rescale)


def sample_with_moments(explained, nobs=40):
    """A sample of (y, x, w) with Omega = I and P = explained' explained."""
    k, width = np.shape(explained)
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((nobs, k + width)))[0]
    outcomes = basis[:, :k] @ explained + basis[:, k:] * np.sqrt(nobs - k)
    return Sample(outcomes[:, 0], outcomes[:, 1:2], outcomes[:, 2:], basis[:, :k], basis[:, :0])
