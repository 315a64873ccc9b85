"""The law of the smallest eigenvalue given the second smallest, as the others grow."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from numpy.random import Generator

from validation.designs.wishart import HUGE, NullWishart
from validation.exact.two_eigenvalues import TwoEigenvalues
from validation.harness import figures
from validation.harness.arrays import Counts, Floats
from validation.harness.rates import Rates
from validation.harness.report import Report
from validation.harness.runner import Runner

_BANDWIDTH = 0.1
_POINTS = 41


@dataclass(frozen=True)
class Setting:
    """`kappa` is the smallest nonzero noncentrality. All larger ones take each of `others`."""

    p: int
    k: int
    given: float
    kappa: float = 2.0
    others: tuple[float, ...] = (2.0, 10.0, 50.0, HUGE)

    @property
    def df(self) -> int:
        return self.k - self.p + 1

    @property
    def grid(self) -> Floats:
        return np.linspace(0, self.given, _POINTS)

    def limit(self, values: Floats) -> Floats:
        """The exact cdf that Proposition 1 gives when the other noncentralities are infinite."""
        return TwoEigenvalues(self.df, self.kappa).conditional_cdf(values, self.given)

    def simulate(self, runner: Runner, draws: int) -> Rates:
        """The axes are the grid and `others`."""
        cells = [(self, other) for other in self.others]
        label = f"cdf, p = {self.p}, k = {self.k}"
        counts = runner.count(label, _count_below, cells, draws, batch=100_000).T
        return Rates.of(counts[:-1], counts[-1])

    def draw(self, axes: Axes, cdfs: Rates) -> None:
        figures.curves(axes, self.grid, cdfs, [f"{other:,.0f}" for other in self.others])
        title = f"p = {self.p}, k = {self.k}, κ$_{self.p - 1}$ = {self.kappa:g}"
        ylabel = rf"P($\hat κ_{self.p}$ ≤ a | $\hat κ_{self.p - 1}$ = {self.given:g})"
        axes.set(title=title, xlabel="a", ylabel=ylabel)
        figures.legend(axes, "larger κ")


def _count_below(cell: tuple[Setting, float], rng: Generator, size: int) -> Counts:
    """The draws in the window that lie below each grid point, and then all in the window."""
    setting, other = cell
    law = NullWishart(setting.df, (other,) * (setting.p - 2) + (setting.kappa,))
    eigenvalues = law.eigenvalues(rng, size)
    smallest = eigenvalues[np.abs(eigenvalues[:, 1] - setting.given) <= _BANDWIDTH, 0]
    return np.asarray((smallest[:, None] <= np.append(setting.grid, np.inf)).sum(axis=0))


_SETTINGS = (
    Setting(p=3, k=5, given=4),
    Setting(p=3, k=20, given=20),
    Setting(p=4, k=7, given=5),
    Setting(p=4, k=20, given=18),
    Setting(p=5, k=10, given=6),
    Setting(p=8, k=15, given=7),
)


def run(runner: Runner) -> Report:
    figure, panels = figures.panels(len(_SETTINGS))
    falling, limits = [], []
    for setting, axes in zip(_SETTINGS, panels, strict=True):
        cdfs = setting.simulate(runner, 1_000_000)
        setting.draw(axes, cdfs)
        falling.append(cdfs[:, 1:].not_above(cdfs[:, :-1]))
        # The window blurs the cdf a little where it ends.
        limits.append(cdfs[:, -1].near(setting.limit(setting.grid), slack=0.002))
    claims = {
        "the conditional cdf falls as the larger noncentralities grow": all(falling),
        "its limit is the exact 2 x 2 law of Proposition 1": all(limits),
    }
    return Report(claims, figures={"conditional-cdfs": figure})
