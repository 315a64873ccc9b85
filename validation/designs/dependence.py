"""How rows depend on one another. Each kind draws columns of standard normal values."""

from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from validation.harness.arrays import Floats


@dataclass(frozen=True)
class Independent:
    def errors(self, rng: Generator, nobs: int, columns: int) -> Floats:
        return rng.standard_normal((nobs, columns))

    def instruments(self, rng: Generator, nobs: int, columns: int) -> Floats:
        return self.errors(rng, nobs, columns)

    def variance_ratio(self, nobs: int) -> float:
        """The variance of instrument times error, summed, over that with independent rows."""
        return 1.0

    def options(self, nobs: int) -> dict[str, Any]:
        """The arguments that tell `projected_ar` of this dependence."""
        return {"cov_type": "robust"}


@dataclass(frozen=True)
class Clustered(Independent):
    """Half of the errors' variance, and `instrument_share` of the instruments', is per cluster.

    Sizes grow geometrically, and the largest is about `spread` times the smallest.
    """

    count: int
    instrument_share: float = 0.5
    spread: float = 1.0

    def errors(self, rng: Generator, nobs: int, columns: int) -> Floats:
        return self._mixed(rng, nobs, columns, 0.5)

    def instruments(self, rng: Generator, nobs: int, columns: int) -> Floats:
        return self._mixed(rng, nobs, columns, self.instrument_share)

    def variance_ratio(self, nobs: int) -> float:
        sizes = np.bincount(self._labels(nobs))
        return float(1 + 0.5 * self.instrument_share * (sizes @ sizes / nobs - 1))

    def options(self, nobs: int) -> dict[str, Any]:
        return {"cov_type": "clustered", "clusters": self._labels(nobs)}

    def _labels(self, nobs: int) -> NDArray[np.intp]:
        ends = np.geomspace(1, self.spread, self.count).cumsum()
        return np.searchsorted(ends / ends[-1], (np.arange(nobs) + 0.5) / nobs)

    def _mixed(self, rng: Generator, nobs: int, columns: int, share: float) -> Floats:
        common = rng.standard_normal((self.count, columns))[self._labels(nobs)]
        own = rng.standard_normal((nobs, columns))
        return np.asarray(np.sqrt(share) * common + np.sqrt(1 - share) * own)


@dataclass(frozen=True)
class TwoWay(Independent):
    """One row for each cell of a square. A quarter of the variance is common to each way."""

    def errors(self, rng: Generator, nobs: int, columns: int) -> Floats:
        across, down = self._labels(nobs).T
        common = rng.standard_normal((2, isqrt(nobs), columns))
        own = rng.standard_normal((nobs, columns))
        return np.asarray((common[0, across] + common[1, down]) / 2 + np.sqrt(0.5) * own)

    def variance_ratio(self, nobs: int) -> float:
        return 1 + (isqrt(nobs) - 1) / 8

    def options(self, nobs: int) -> dict[str, Any]:
        return {"cov_type": "clustered", "clusters": self._labels(nobs)}

    def _labels(self, nobs: int) -> NDArray[np.intp]:
        return np.column_stack(np.divmod(np.arange(nobs), isqrt(nobs)))


@dataclass(frozen=True)
class Serial(Independent):
    """Instruments and errors are stationary AR(1) series."""

    rho: float

    def errors(self, rng: Generator, nobs: int, columns: int) -> Floats:
        shocks = rng.standard_normal((nobs, columns))
        shocks[1:] *= np.sqrt(1 - self.rho**2)
        return np.asarray(signal.lfilter([1.0], [1.0, -self.rho], shocks, axis=0))

    def variance_ratio(self, nobs: int) -> float:
        return (1 + self.rho**2) / (1 - self.rho**2)

    def options(self, nobs: int) -> dict[str, Any]:
        return {"cov_type": "kernel"}
