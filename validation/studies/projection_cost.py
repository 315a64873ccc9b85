"""The power that `projected_ar` gives up where `subvector_ar` is valid too."""

import numpy as np
from numpy.random import Generator

from validation.designs.general import STRONG, WEAK, Design
from validation.harness import figures
from validation.harness.arrays import Flags
from validation.harness.report import Report, Table
from validation.harness.runner import Runner
from validation.studies.decisions import ALPHA
from validation.studies.trials import IMPOSE_NULL, PROJECTED_COLUMNS

_NULLS = np.arange(7) / 10
_DESIGNS = {
    "one, strong": Design(1000, 4, 1, STRONG),
    "one, weak": Design(1000, 4, 1, WEAK),
    "three, strong": Design(1000, 6, 3, STRONG),
}
_LABELS = ("projected_ar", "with impose_null", "subvector_ar")


def run(runner: Runner) -> Report:
    rates = runner.repeat("cost of projection", _rejections, list(_DESIGNS.values()), 1_000)
    gaps = rates.value[..., 2] - rates.value[..., 0]
    figure, panels = figures.panels(len(_DESIGNS))
    rows = []
    for i, (name, axes) in enumerate(zip(_DESIGNS, panels, strict=True)):
        figures.curves(axes, _NULLS, rates[i], _LABELS, ALPHA)
        axes.set(title=f"nuisance: {name}", xlabel="β₀", ylabel="rejection rate", ylim=(0, 1.02))
        rows += [[name, f"{_NULLS[j]:g}", *rates[i, j].percent()] for j in (0, gaps[i].argmax())]
    figures.legend(panels[0])
    claims = {
        "projected_ar is conservative with a nuisance regressor": rates[:, 0, :2].at_most(0.035),
        "it has no more power than subvector_ar": rates[..., :2].not_above(rates[..., 2:]),
    }
    table = Table(["Nuisance", "β₀", *PROJECTED_COLUMNS, "`subvector_ar`"], rows)
    return Report(claims, {"projection-cost": table}, {"projection-cost": figure})


def _rejections(design: Design, rng: Generator) -> Flags:
    """By null and test."""
    model = design.sample(rng).model()
    projected = [model.projected_pvalues(_NULLS, impose_null=i) for i in IMPOSE_NULL]
    return np.column_stack([*projected, model.subvector_pvalues(_NULLS)]) <= ALPHA
