"""What a covariance assumption provides. No later step asks which one it has."""

from dataclasses import dataclass
from typing import Protocol

from subar_sm._core.arrays import Floats, Intervals
from subar_sm._core.circle import FAR, Chart


@dataclass(frozen=True)
class Outline:
    """Where the search for one coefficient's confidence set should look first.

    Attributes
    ----------
    chart, reach
        The search covers positions from ``-reach`` to ``reach``.
    nodes
        Values of beta to start from.
    certain
        Whether the eigenvalues at two adjacent nodes settle the verdict between them.
    below_threshold
        The set where the statistic is under the threshold, if it has a closed form.
    """

    chart: Chart
    nodes: Floats
    certain: bool
    below_threshold: Intervals | None = None
    reach: float = FAR


class Spectrum(Protocol):
    def eigenvalues(self, betas: Floats) -> Floats:
        """For each row of `betas`, the ascending eigenvalues. The first is the statistic."""

    def outline(self, threshold: float) -> Outline:
        """For one tested coefficient, and critical values that do not exceed `threshold`."""
