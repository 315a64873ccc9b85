"""The paper's three power figures."""

from functools import partial

import numpy as np

from validation.designs.paper import PaperDesign
from validation.harness import figures
from validation.harness.rates import Rates
from validation.harness.report import Report, Table
from validation.harness.runner import Runner
from validation.studies.decisions import ALPHA, CONDITIONINGS, count_rejections

KAPPAS = ((35, 25, 15), (100, 30, 15), (100, 95, 90))
_BETAS = np.arange(-40, 41) / 20
_ZERO, _ONE = np.searchsorted(_BETAS, [0, 1])
# From the authors' simulation code, for the first design at beta 0 and 1.
_AUTHORS_DRAWS = 20_000
_AUTHORS = Rates.of(
    np.rint(_AUTHORS_DRAWS * np.array([[0.019, 0.022, 0.042], [0.043, 0.047, 0.109]])).astype(int),
    _AUTHORS_DRAWS,
)
# The feasible test estimates Omega from 250 rows, which adds to its size. F(4, 242) gives 5.3%.
_FEASIBLE_SIZE = 0.055


def run(runner: Runner) -> Report:
    designs = [PaperDesign(kappas, beta) for kappas in KAPPAS for beta in _BETAS]
    rates = runner.rates("power", partial(count_rejections, rule="continuous"), designs, 100_000)
    rates = rates.reshape(len(KAPPAS), len(_BETAS), len(CONDITIONINGS))
    gains = rates.value[..., 2] - rates.value[..., 1]

    figure, panels = figures.panels(len(KAPPAS))
    rows: list[list[object]] = []
    for i, (kappas, axes) in enumerate(zip(KAPPAS, panels, strict=True)):
        figures.curves(axes, _BETAS, rates[i], CONDITIONINGS, ALPHA)
        axes.set(title=f"κ = {kappas}", xlabel="β", ylabel="rejection rate")
        for j in sorted({_ZERO, _ONE, gains[i].argmax()}):
            rows.append([kappas, f"{_BETAS[j]:g}", *rates[i, j].percent(2)])
    figures.legend(panels[0])
    rows += [[f"authors, {KAPPAS[0]}", beta, *_AUTHORS[beta].percent(2)] for beta in (0, 1)]

    claims = {
        "the rates agree with the authors' code": rates[0, [_ZERO, _ONE]].agrees_with(_AUTHORS),
        "size at 250 rows is at most 5.5%": rates[:, _ZERO].at_most(_FEASIBLE_SIZE),
        "power is ordered: chi2, largest, second_smallest": bool((np.diff(rates.hits) >= 0).all()),
        "second_smallest gains over 5 points on largest in both weak designs": bool(
            (gains[:2].max(axis=1) > 0.05).all()
        ),
        "it gains less in the strong design": bool(gains[2].mean() < gains[:2].mean(axis=1).min()),
    }
    return Report(claims, {"power": Table(["κ", "β", *CONDITIONINGS], rows)}, {"power": figure})
