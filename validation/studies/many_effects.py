"""The evidence for the warning on many parameters: a panel with few rows for each fixed effect."""

import numpy as np
from numpy.random import Generator

from subar_sm import ReducedForm
from validation.designs.general import Design
from validation.harness.arrays import Flags
from validation.harness.report import Report, Table
from validation.harness.runner import Runner
from validation.studies.decisions import ALPHA
from validation.studies.trials import PROJECTED_COLUMNS, projected_verdicts, small_samples_allowed

_DESIGN = Design(2400, 4, 0, variances="kronecker")
# The package warns for all but the last of these.
_ROWS_PER_EFFECT = (2, 3, 5, 12)


def run(runner: Runner) -> Report:
    rates = runner.repeat("many effects", _rejections, _ROWS_PER_EFFECT, 2_000)
    table = Table(
        ["Rows per effect", *PROJECTED_COLUMNS, "`debiased`", "Clustered by effect"],
        [[rows, *rates[i].percent()] for i, rows in enumerate(_ROWS_PER_EFFECT)],
    )
    claims = {
        "with two rows per effect size passes 25%, null imposed or not": rates[0, :2].at_least(
            0.25
        ),
        "with twelve it is at most 9%": rates[-1].at_most(0.09),
        "debiased=True, or clustering by the effect, keeps it within 8%": rates[:, 2:].at_most(
            0.08
        ),
    }
    return Report(claims, {"many-effects": table})


@small_samples_allowed()
def _rejections(rows_per_effect: int, rng: Generator) -> Flags:
    effect = np.arange(_DESIGN.nobs) // rows_per_effect
    dependent, _, endog, instruments = _DESIGN.sample(rng)
    model = ReducedForm(dependent, None, endog, instruments, absorb=effect)
    cures = [
        model.projected_ar(0.0, alpha=ALPHA, debiased=True),
        model.projected_ar(0.0, alpha=ALPHA, clusters=effect),
    ]
    return np.array([*projected_verdicts(model, _DESIGN), *(test.reject for test in cures)])
