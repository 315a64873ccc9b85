"""Table 1 of the paper and the figure that goes with it, exactly and by simulation."""

import numpy as np

from subar_sm import conditional_pvalue
from validation.designs.wishart import HUGE
from validation.exact.three_eigenvalues import conditional_cdfs
from validation.harness import figures
from validation.harness.arrays import Floats
from validation.harness.report import Report, Table
from validation.harness.runner import Runner
from validation.studies.conditional_cdfs import Setting

_SETTING = Setting(p=3, k=10, given=10, others=(2.0, 5.0, 10.0, HUGE))
_VALUES = np.array([4.0, 5.0, 6.0])
_PRINTED = np.array([[0.37, 0.56, 0.73], [0.35, 0.54, 0.72], [0.34, 0.53, 0.70], [0.2, 0.36, 0.54]])
_DEGREES = (5, 10, 15, 20, 25, 30, 40)


def run(runner: Runner) -> Report:
    kappas = np.array([(other, _SETTING.kappa) for other in _SETTING.others[:-1]])
    by_degree = conditional_cdfs(_SETTING.k, kappas, list(_VALUES), _SETTING.given, _DEGREES[-1])
    changes = np.abs(by_degree - by_degree[-1]).max(axis=(1, 2))
    exact = np.vstack([by_degree[-1], _SETTING.limit(_VALUES)])
    cdfs = _SETTING.simulate(runner, 4_000_000)
    simulated = cdfs[np.searchsorted(_SETTING.grid, _VALUES)]
    reference = {
        df: 1 - conditional_pvalue(_VALUES, _SETTING.given, df)
        for df in (_SETTING.df, _SETTING.df + 1)
    }

    figure, (whole, detail) = figures.panels(2, columns=2)
    _SETTING.draw(whole, cdfs)
    _SETTING.draw(detail, cdfs)
    detail.plot(_VALUES, exact.T, "k.", markersize=4)
    detail.set(xlim=(3.8, 6.2), ylim=(0.28, 0.78), title="Detail, with exact points")

    columns = (("2", "5", "10", "∞"), _PRINTED, exact, simulated.value.T, simulated.error.T)
    rows = [
        [label, _listed(printed, 2), _listed(cdf, 4), _listed(found, 3), f"{errors.max():.3f}"]
        for label, printed, cdf, found, errors in zip(*columns, strict=True)
    ]
    rows += [[f"reference, df {df}", "", _listed(cdf, 4), "", ""] for df, cdf in reference.items()]
    convergence = [[n, _listed(by_degree[n, -1], 7), f"{changes[n]:.0e}"] for n in _DEGREES[:-1]]
    claims = {
        "the zonal series has converged to 1e-6": bool(changes[_DEGREES[-2]] < 1e-6),
        "exact and simulated values agree": simulated.near(exact.T),
        "the finite rows match the paper to its rounding": _rounds_to(exact[:-1], _PRINTED[:-1]),
        "the exact cdf falls as kappa_1 grows": bool((np.diff(exact, axis=0) < 0).all()),
        "the printed limit is the reference law with one df too many": _rounds_to(
            reference[_SETTING.df + 1], _PRINTED[-1]
        ),
    }
    tables = {
        "table-one": Table(["κ₁", "Paper", "Exact", "Simulated", "Error"], rows),
        "zonal-convergence": Table(["Degree", "Row κ₁ = 10", "Largest gap"], convergence),
    }
    return Report(claims, tables, {"table-one": figure})


def _listed(values: Floats, decimals: int) -> str:
    return ", ".join(f"{value:.{decimals}f}" for value in values)


def _rounds_to(values: Floats, printed: Floats) -> bool:
    return bool(np.abs(values - printed).max() <= 0.005)
