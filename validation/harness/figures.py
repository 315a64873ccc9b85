"""The look that all figures share."""

from collections.abc import Iterable
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from validation.harness.arrays import Floats
from validation.harness.rates import Rates

# Okabe and Ito's colours, with dashes so that curves that coincide both show.
_STYLES = (("#000000", ":"), ("#E69F00", "--"), ("#0072B2", "-"), ("#009E73", "-."))


def panels(count: int, columns: int = 3) -> tuple[Figure, list[Axes]]:
    rows = -(-count // columns)
    figure = Figure(figsize=(3.5 * columns, 3.0 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def lines(
    axes: Axes, x: Floats, columns: Floats, labels: Iterable[str], level: float | None = None
) -> None:
    """One line for each column, and a rule at `level`."""
    for y, label, (colour, dashes) in zip(columns.T, labels, cycle(_STYLES)):
        axes.plot(x, y, color=colour, linestyle=dashes, linewidth=1.3, label=label)
    if level is not None:
        axes.axhline(level, color="grey", linewidth=0.7)
    axes.spines[["top", "right"]].set_visible(False)


def curves(
    axes: Axes, x: Floats, rates: Rates, labels: Iterable[str], level: float | None = None
) -> None:
    """As `lines`, each in a band of two standard errors."""
    lines(axes, x, rates.value, labels, level)
    for y, error, (colour, _) in zip(rates.value.T, rates.error.T, cycle(_STYLES)):
        axes.fill_between(x, y - 2 * error, y + 2 * error, color=colour, alpha=0.15, linewidth=0)
    axes.set_ylim(bottom=0)


def legend(axes: Axes, title: str | None = None) -> None:
    axes.legend(frameon=False, fontsize="small", title=title, title_fontsize="small")
