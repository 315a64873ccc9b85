"""Size below and above the point where the package stops warning, beyond one-way clusters."""

import warnings
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.random import Generator

from validation.designs.dependence import Serial, TwoWay
from validation.designs.general import Design
from validation.harness.arrays import Flags
from validation.harness.report import Report, Table
from validation.harness.runner import Runner
from validation.studies.decisions import ALPHA
from validation.studies.trials import (
    PROJECTED_COLUMNS,
    ROBUST,
    projected_verdicts,
    small_samples_allowed,
)

# The package warns below the last of these.
_ROWS_PER_INSTRUMENT = (10, 20, 50)
_DEPENDENT = {
    **{
        f"two-way, {g} by {g}, k = {k}": Design(g * g, k, 0, dependence=TwoWay())
        for k, g in ((1, 20), (1, 50), (2, 20), (2, 100))
    },
    **{
        f"ρ = {rho}, n = {nobs}, k = {k}": Design(nobs, k, 0, dependence=Serial(rho))
        for k, rho, nobs in ((1, 0.5, 1000), (1, 0.9, 2000), (4, 0.5, 4000), (4, 0.9, 8000))
    },
}


def run(runner: Runner) -> Report:
    cases = list(product((4, 10), _ROWS_PER_INSTRUMENT))
    designs = [Design(k * ratio, k, 0, variances="kronecker") for k, ratio in cases]
    projected = runner.repeat("few rows", _projected, designs, 2_000)
    with_nuisance = [replace(design, n_nuisance=1) for design in designs]
    akp = runner.repeat("few rows, AKP", _akp, with_nuisance, 2_000)
    dependent = runner.repeat("thresholds", _projected, list(_DEPENDENT.values()), 2_000)
    tables = {
        "few-rows": Table(
            ["k", "n", *(f"`{robust}`" for robust in ROBUST[1:]), *PROJECTED_COLUMNS],
            [
                [k, k * ratio, *akp[i].percent(), *projected[i, :2].percent()]
                for i, (k, ratio) in enumerate(cases)
            ],
        ),
        "thresholds": Table(
            ["Design", *PROJECTED_COLUMNS, "Warned"],
            [[name, *dependent[i].percent()] for i, name in enumerate(_DEPENDENT)],
        ),
    }
    fewest, enough = (slice(i, None, len(_ROWS_PER_INSTRUMENT)) for i in (0, 2))
    claims = {
        "with 10 rows per instrument the AKP tests pass 15%": akp[fewest].at_least(0.15),
        "so does the default projected test": projected[fewest, 0].at_least(0.15),
        "with 50, the AKP tests have size at most 14%": akp[enough].at_most(0.14),
        "and the projected test at most 12%": projected[enough, 0].at_most(0.12),
        "with few rows impose_null=True keeps size at 5%": projected[:, 1].at_most(ALPHA),
        "with dependent rows, where warnings are rare, size is at most 12%": dependent[
            dependent.value[:, 2] < 0.5, 0
        ].at_most(0.12),
    }
    return Report(claims, tables)


def _projected(design: Design, rng: Generator) -> Flags:
    """The verdicts of `projected_ar`, and whether it warned."""
    model = design.sample(rng).model()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        verdicts = projected_verdicts(model, design)
    return np.array([*verdicts, bool(caught)])


@small_samples_allowed()
def _akp(design: Design, rng: Generator) -> Flags:
    model = design.sample(rng).model()
    return np.array([model.subvector_ar(0.0, robust=r, alpha=ALPHA).reject for r in ROBUST[1:]])
