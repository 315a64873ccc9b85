"""The paper's figures of null rejection probabilities, with its tabulated critical values."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from validation.designs.wishart import HUGE, NullWishart
from validation.exact.two_eigenvalues import TwoEigenvalues
from validation.harness import figures
from validation.harness.arrays import Floats
from validation.harness.report import Report, Table
from validation.harness.runner import Runner
from validation.studies.decisions import ALPHA, CONDITIONINGS, count_rejections

_DF = 4
_FROM_ZERO = np.array([0, 1, 2, 4, 6, 8, 10, 13, 16, 20, 25, 30, 40, 50, 60, 80, 100.0])
_FROM_TEN = _FROM_ZERO[_FROM_ZERO >= 10]


class _Panel(NamedTuple):
    """`is_limit` says that the smallest noncentrality varies, and that any others are huge."""

    title: str
    grid: Floats
    kappas: Callable[[float], tuple[float, ...]]
    is_limit: bool = False


_FIGURES = {
    "null-limit": (
        _Panel("κ", _FROM_ZERO, lambda x: (x,), is_limit=True),
        _Panel("10⁵, κ", _FROM_ZERO, lambda x: (HUGE, x), is_limit=True),
        _Panel("10⁵, 10⁵, κ", _FROM_ZERO, lambda x: (HUGE, HUGE, x), is_limit=True),
    ),
    "null-two": (
        _Panel("κ, κ", _FROM_ZERO, lambda x: (x, x)),
        _Panel("κ, 10", _FROM_TEN, lambda x: (x, 10)),
    ),
    "null-three": (
        _Panel("κ, κ, κ", _FROM_ZERO, lambda x: (x, x, x)),
        _Panel("10⁵, κ, 10", _FROM_TEN, lambda x: (HUGE, x, 10)),
        _Panel("κ, κ, 10", _FROM_TEN, lambda x: (x, x, 10)),
    ),
}


def run(runner: Runner) -> Report:
    counter = partial(count_rejections, rule="tabulated")
    exact = np.array([TwoEigenvalues(_DF, x).size("tabulated", [ALPHA])[0] for x in _FROM_ZERO])
    drawn, rows, bounded, rising, limits = {}, [], [], [], []
    for name, group in _FIGURES.items():
        drawn[name], all_axes = figures.panels(len(group), columns=len(group))
        for panel, axes in zip(group, all_axes, strict=True):
            laws = [NullWishart(_DF, panel.kappas(x)) for x in panel.grid]
            rates = runner.rates(f"null, ({panel.title})", counter, laws, 200_000)
            figures.curves(axes, panel.grid, rates, CONDITIONINGS, ALPHA)
            title = f"m$_W$ = {len(laws[0].kappas)}: ({panel.title})"
            axes.set(title=title, xlabel="κ", ylabel="null rejection rate", ylim=(0, 0.056))
            bounded.append(rates.at_most(ALPHA))
            if panel.grid is _FROM_TEN:  # the smallest noncentrality is held at 10
                rising.append(rates[:-1].not_above(rates[1:]))
            if panel.is_limit:
                axes.plot(panel.grid, exact, "k.", markersize=4, label="exact, m$_W$ = 1")
                limits.append(rates[:, -1].near(exact))
            at_ten = rates[np.searchsorted(panel.grid, 10)]
            rows.append([panel.title, *at_ten.percent(2), *rates[:, -1].highest.percent(2)])
        figures.legend(all_axes[0])
    claims = {
        "no test rejects a true null more often than 5%": all(bounded),
        "rejection rises with the larger noncentralities": all(rising),
        "with huge larger noncentralities, every m_W has the exact m_W = 1 curve": all(limits),
    }
    header = ["Noncentralities", *CONDITIONINGS, "Highest over κ"]
    return Report(claims, {"null-rejection": Table(header, rows)}, drawn)
