"""Simulated frequencies, and comparisons that allow for their Monte Carlo error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from validation.harness.arrays import Counts, Floats

# A claim makes up to hundreds of comparisons, and should hold under any seed if it is true.
MARGIN = 4.5
_TAIL = stats.norm.sf(MARGIN)


@dataclass(frozen=True)
class Rates:
    """An array of frequencies. A comparison holds unless some entry contradicts it."""

    hits: Counts
    draws: Counts

    @classmethod
    def of(cls, hits: ArrayLike, draws: ArrayLike) -> "Rates":
        return cls(*np.broadcast_arrays(hits, draws))

    def __getitem__(self, index: Any) -> "Rates":
        return Rates.of(self.hits[index], self.draws[index])

    def reshape(self, *shape: int) -> "Rates":
        return Rates(self.hits.reshape(shape), self.draws.reshape(shape))

    @property
    def value(self) -> Floats:
        return np.asarray(self.hits / np.maximum(self.draws, 1))

    @property
    def error(self) -> Floats:
        return np.asarray(np.sqrt(self.value * (1 - self.value) / np.maximum(self.draws, 1)))

    @property
    def highest(self) -> "Rates":
        return self[np.unravel_index(self.value.argmax(), self.hits.shape)]

    def at_most(self, bound: Floats | float) -> bool:
        return bool((stats.binom.sf(self.hits - 1, self.draws, bound) > _TAIL).all())

    def at_least(self, bound: Floats | float) -> bool:
        return bool((stats.binom.cdf(self.hits, self.draws, bound) > _TAIL).all())

    def near(self, target: Floats | float, slack: float = 0.0) -> bool:
        low, high = np.clip([target - slack, target + slack], 0, 1)
        return self.at_least(low) and self.at_most(high)

    def not_above(self, other: "Rates") -> bool:
        """Fisher's exact test, which stays valid with few draws."""
        tail = stats.hypergeom.sf(
            self.hits - 1, self.draws + other.draws, self.hits + other.hits, self.draws
        )
        return not (tail <= _TAIL).any()

    def agrees_with(self, other: "Rates") -> bool:
        return self.not_above(other) and other.not_above(self)

    def percent(self, decimals: int = 1) -> list[str]:
        """Each entry in per cent, with its standard error in brackets."""
        return [
            f"{100 * value:.{decimals}f} ({100 * error:.{decimals}f})"
            for value, error in zip(self.value.flat, self.error.flat, strict=True)
        ]
