"""Confidence sets cover the true value exactly when their test accepts it.

So each size in the other studies is also one less a coverage, without inverting every test.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from validation.designs.dependence import Clustered, Serial
from validation.designs.general import WEAK, Design
from validation.harness.arrays import Flags, Floats
from validation.harness.report import Report, Table
from validation.harness.runner import Runner
from validation.studies.decisions import ALPHA
from validation.studies.trials import IMPOSE_NULL, ROBUST, small_samples_allowed

# Membership is also compared at false values, where it is in more doubt.
_PROBES = np.array([0.0, -2.0, -0.4, -0.2, 0.2, 0.4, 2.0])
_BASE = Design(250, 4, 1, WEAK)
_KRONECKER = Design(250, 5, 2, WEAK, variances="kronecker")
_PROJECTED = {
    "50 clusters": replace(_BASE, nobs=500, dependence=Clustered(50)),
    "serial, ρ = 0.5": replace(_BASE, dependence=Serial(0.5)),
    "general": replace(_BASE, variances="general"),
}


class _Case(NamedTuple):
    errors: str
    design: Design
    robust: str | None = None
    impose_null: bool = False

    @property
    def test(self) -> str:
        return self.robust or "projected" + ", null imposed" * self.impose_null


_CASES = (
    _Case("homoskedastic", replace(_KRONECKER, variances="constant"), ROBUST[0]),
    *(_Case("Kronecker", _KRONECKER, robust) for robust in ROBUST[1:]),
    *(_Case(e, d, impose_null=i) for e, d in _PROJECTED.items() for i in IMPOSE_NULL),
)


def run(runner: Runner) -> Report:
    rates = runner.repeat("coverage", _invert, _CASES, 250)
    rows = [
        [case.errors, case.test, *rates[i, :2].percent(), rates.hits[i, 2]]
        for i, case in enumerate(_CASES)
    ]
    claims = {"every set holds just the values that its test accepts": not rates.hits[:, 2].any()}
    header = ["Errors", "Test", "Covers", "Bounded", "Disagreements"]
    return Report(claims, {"coverage": Table(header, rows)})


@small_samples_allowed()
def _invert(case: _Case, rng: Generator) -> Flags:
    """Whether the set covers the truth, is bounded, and disagrees with its test at any probe."""
    model = case.design.sample(rng).model()
    invert: Callable[..., Any]
    pvalues: Callable[..., Floats]
    options: dict[str, Any]
    if case.robust:
        invert, pvalues = model.subvector_conf_set, model.subvector_pvalues
        options = {"robust": case.robust}
    else:
        invert, pvalues = model.projected_conf_set, model.projected_pvalues
        options = case.design.dependence.options(case.design.nobs)
        options["impose_null"] = case.impose_null
    found = invert(alpha=ALPHA, **options)
    inside = np.array([probe in found for probe in _PROBES])
    accepted = pvalues(_PROBES, **options) > ALPHA
    return np.array([inside[0], found.is_bounded, (inside != accepted).any()])
