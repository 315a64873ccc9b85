"""Zonal polynomials, as Jack polynomials with parameter 2, by the branching rule.

A partition is a tuple with one part for each variable, padded with zeros.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations_with_replacement, pairwise, product
from math import exp, factorial, lgamma, prod

import numpy as np

from validation.harness.arrays import Floats

Partition = tuple[int, ...]


class Zonal:
    """The zonal polynomials at some eigenvalues, which are arrays that broadcast together."""

    def __init__(self, eigenvalues: Sequence[Floats | float]) -> None:
        self._variables = [np.asarray(x, dtype=float) for x in eigenvalues]
        self._known: dict[Partition, Floats] = {(): np.ones(())}

    def __call__(self, partition: Partition) -> Floats:
        """Scaled so that those of degree n sum to the trace to the power n."""
        n = sum(partition)
        hooks = prod(2 * (arm + 1) + leg for arm, leg in _arms_and_legs(partition))
        return np.asarray(2**n * factorial(n) / hooks * self._monic(partition))

    def _monic(self, partition: Partition) -> Floats:
        if partition not in self._known:
            # Terms are gathered by the power of the last variable, to keep the arrays small.
            by_power: dict[int, Floats] = {}
            for inner, weight in _branches(partition):
                power = sum(partition) - sum(inner)
                by_power[power] = by_power.get(power, 0.0) + weight * self._monic(inner)
            last = self._variables[len(partition) - 1]
            self._known[partition] = np.asarray(sum(c * last**n for n, c in by_power.items()))
        return self._known[partition]


def _arms_and_legs(partition: Partition) -> Iterator[tuple[int, int]]:
    for row, part in enumerate(partition):
        for column in range(part):
            yield part - column - 1, sum(lower > column for lower in partition[row + 1 :])


@cache
def _branches(outer: Partition) -> list[tuple[Partition, float]]:
    """The partitions that interlace `outer`, each with its coefficient."""
    branches = []
    for inner in product(*(range(low, high + 1) for high, low in pairwise(outer))):
        log_weight = 0.0
        for i, j in combinations_with_replacement(range(len(inner)), 2):
            steps, shift = inner[j] - outer[j + 1], (j - i) / 2 - inner[j]
            log_weight += _log_ratio(inner[i] + shift, steps) - _log_ratio(outer[i] + shift, steps)
        branches.append((inner, exp(log_weight)))
    return branches


@cache
def _log_ratio(x: float, steps: int) -> float:
    """The log of (x + 1/2)_steps / (x + 1)_steps, in rising factorials."""
    return lgamma(x + 0.5 + steps) - lgamma(x + 0.5) - lgamma(x + 1 + steps) + lgamma(x + 1)
