"""The joint confidence region for several coefficients."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from subar_sm._core.arrays import Floats
from subar_sm._core.homoskedastic import Homoskedastic
from subar_sm._display import markup, plots
from subar_sm._display.axes import Range, finite_edges, padded, touches_border
from subar_sm._inference.arguments import numbers
from subar_sm._inference.confidence_set import ConfidenceSet, confidence_set
from subar_sm._inference.procedure import Procedure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SURFACE_POINTS, _PROBE_POINTS = 121, 31


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceRegion:
    """The values of several coefficients that their joint test does not reject.

    ``(b1, b2) in region`` runs the test, so membership is exact. A mapping by name works too.

    Attributes
    ----------
    names : tuple of str
        The coefficients, in the order that points give them.
    alpha : float
        One less the confidence level.
    """

    names: tuple[str, ...]
    alpha: float
    _procedure: Procedure

    def __contains__(self, point: Any) -> bool:
        eigenvalues = self._procedure.eigenvalues(point)
        if eigenvalues.ndim > 1:
            raise ValueError("'in' takes one point. Use pvalues() for several.")
        return not self._procedure.decision.rejects(eigenvalues)

    def pvalues(self, points: ArrayLike) -> Floats:
        """The p-value of each point. The last axis of `points` runs over the coefficients."""
        return self._procedure.pvalues(points)

    def pvalue_surface(
        self, x: ArrayLike | None = None, y: ArrayLike | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """The p-values of two coefficients on a grid, ready for ``matplotlib.pyplot.contour``.

        Parameters
        ----------
        x, y : array_like, optional
            Values of the first and the second coefficient. By default they frame the region.

        Returns
        -------
        x, y, pvalues : ndarray
            ``pvalues[i, j]`` belongs to ``(x[j], y[i])``.
        """
        x, y = self._grids(x, y)
        return x, y, self.pvalues(_mesh(x, y))

    def plot(
        self, ax: "Axes | None" = None, *, xlim: Range | None = None, ylim: Range | None = None
    ) -> "Axes":
        """Shade the region of two coefficients. By default the limits frame it."""
        x, y = self._grids(*(r and np.linspace(*r, _SURFACE_POINTS) for r in (xlim, ylim)))
        estimate = [estimate.value for estimate in self._procedure.estimates]
        surface = (x, y, self._margins(x, y))
        return plots.region_plot(ax, surface, estimate, names=self.names, alpha=self.alpha)

    def _margins(self, x: Floats, y: Floats) -> Floats:
        decision = self._procedure.decision
        margins = decision.margin(*decision.split(self._procedure.eigenvalues(_mesh(x, y))))
        return np.log(np.maximum(1 + margins, 1e-300))  # nearly linear, so contours are smooth

    def _grids(self, x: Any, y: Any) -> tuple[Floats, Floats]:
        if len(self.names) != 2:
            raise ValueError("Surfaces and plots need two coefficients. Use pvalues() for more.")
        if x is None or y is None:
            first, second = (np.linspace(*r, _SURFACE_POINTS) for r in self._frame())
            x, y = first if x is None else x, second if y is None else y
        return numbers(x, "x").ravel(), numbers(y, "y").ravel()

    def _frame(self) -> list[Range]:
        """The shadow of the homoskedastic region on each axis, widened to fit a robust one."""
        ranges, bounded, estimates = [], True, self._procedure.estimates
        for j in range(2):
            subspace = self._procedure.subspace.marginal(j)
            outline = Homoskedastic(subspace).outline(self._procedure.decision.threshold)
            edges = finite_edges([outline.below_threshold or ()])
            if len(outline.below_threshold or ()) != 1 or len(edges) != 2:
                edges, bounded = [*edges, *outline.chart.neighbourhood], False
            ranges.append(padded([*edges, *(e.value for e in estimates[j : j + 1])], 0.15))
        for _ in range(4 * bounded):
            inside = self._margins(*(np.linspace(*r, _PROBE_POINTS) for r in ranges)) > 0
            if not touches_border(inside):
                break
            ranges = [padded(r, 0.3) for r in ranges]
        return ranges

    def __repr__(self) -> str:
        return f"<{markup.percent(self.alpha)} confidence region for {', '.join(self.names)}>"


def _mesh(x: Floats, y: Floats) -> Floats:
    return np.stack(np.meshgrid(x, y), axis=-1)


def set_or_region(procedure: Procedure) -> ConfidenceSet | ConfidenceRegion:
    if len(procedure.tested) == 1:
        return confidence_set(procedure)
    return ConfidenceRegion(procedure.tested, procedure.alpha, procedure)
