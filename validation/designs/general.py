"""Raw samples with heteroskedastic, heavy-tailed or dependent errors."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.random import Generator

from validation.designs import paper
from validation.designs.dependence import Independent
from validation.designs.paper import Sample
from validation.harness.arrays import Floats

WEAK, STRONG = 10.0, 1000.0
_X_STRENGTH = 100.0
_TAIL_DF = 5


@dataclass(frozen=True)
class Design:
    """The true beta is 0, and the errors correlate as in the paper.

    Each nuisance regressor has one of the last instruments to itself, with noncentrality
    `strength`. The other instruments move X. First stages are scaled to the number of rows and
    to their dependence, so that neither changes how well the coefficients are identified.

    Under "kronecker" variances the first instrument scales all errors. Under "general" it
    scales the structural error, and the last instrument scales the first-stage errors.
    "groups" are the dummies of one factor.
    """

    nobs: int
    n_instruments: int
    n_nuisance: int
    strength: float = STRONG
    variances: Literal["constant", "kronecker", "general"] = "constant"
    heavy_tails: bool = False
    instruments: Literal["normal", "groups"] = "normal"
    n_controls: int = 0
    dependence: Independent = field(default_factory=Independent)

    def sample(self, rng: Generator) -> Sample:
        z = self._instruments(rng)
        errors = self._errors(rng, z)
        endog = z @ self._first_stage + errors[:, 1:]
        exog = np.ones((self.nobs, 1 + self.n_controls))
        exog[:, 1:] = rng.standard_normal((self.nobs, self.n_controls))
        return Sample(endog[:, 1:] @ paper.GAMMA[: self.n_nuisance] + errors[:, 0], exog, endog, z)

    @cached_property
    def _first_stage(self) -> Floats:
        m, df = self.n_nuisance, self.n_instruments - self.n_nuisance
        slopes = np.zeros((self.n_instruments, 1 + m))
        slopes[:df, 0] = np.sqrt(_X_STRENGTH / df)
        slopes[df:, 1:] = np.sqrt(self.strength) * paper.nuisance_root(m)
        return np.asarray(slopes * np.sqrt(self.dependence.variance_ratio(self.nobs) / self.nobs))

    def _instruments(self, rng: Generator) -> Floats:
        k = self.n_instruments
        if self.instruments == "groups":
            return np.asarray(np.eye(k + 1)[rng.integers(k + 1, size=self.nobs), :k] * np.sqrt(k))
        return self.dependence.instruments(rng, self.nobs, k)

    def _errors(self, rng: Generator, z: Floats) -> Floats:
        count = 2 + self.n_nuisance
        errors: Floats = self.dependence.errors(rng, self.nobs, count)
        errors = errors @ np.linalg.cholesky(paper.SIGMA[:count, :count]).T
        if self.heavy_tails:  # multivariate t, with unit variance
            errors *= np.sqrt((_TAIL_DF - 2) / rng.chisquare(_TAIL_DF, (self.nobs, 1)))
        if self.variances != "constant":
            drivers = [0] + [0 if self.variances == "kronecker" else -1] * (count - 1)
            errors *= np.sqrt(0.2 + 0.8 * z[:, drivers] ** 2)
        return errors
