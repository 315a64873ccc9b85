"""The size and power of `kronecker_test`, and the evidence for its warning."""

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.random import Generator

from subar_sm import KroneckerTestResult
from validation.designs.general import Design
from validation.harness.arrays import Flags
from validation.harness.report import Report, Table
from validation.harness.runner import Runner
from validation.studies.decisions import ALPHA
from validation.studies.trials import small_samples_allowed

# As (instruments, nuisance regressors).
_SHAPES = ((2, 0), (3, 1), (4, 2))
# The package warns below the last of these.
_ROWS_PER_RESTRICTION = (10, 25, 100)
_BASE = Design(1000, *_SHAPES[0])
# The structure holds in all but the last.
_KINDS = {
    "homoskedastic": _BASE,
    "Kronecker": replace(_BASE, variances="kronecker"),
    "Kronecker, t(5)": replace(_BASE, variances="kronecker", heavy_tails=True),
    "dummies": replace(_BASE, instruments="groups"),
    "dummies, 3 controls": replace(_BASE, instruments="groups", n_controls=3),
    "general (power)": replace(_BASE, variances="general"),
}


def run(runner: Runner) -> Report:
    rng = runner.generator("restrictions")
    cases = list(product(_KINDS, _SHAPES))
    shaped = [replace(_KINDS[kind], n_instruments=k, n_nuisance=m) for kind, (k, m) in cases]
    # Dummies make some restrictions redundant, so the package is asked for their number.
    dfs = [_test(design, rng).df for design in shaped]
    designs = [
        replace(design, nobs=ratio * df)
        for design, df in zip(shaped, dfs, strict=True)
        for ratio in _ROWS_PER_RESTRICTION
    ]
    rates = runner.repeat("Kronecker test", _rejects, designs, 1_500)
    rates = rates.reshape(len(cases), len(_ROWS_PER_RESTRICTION), -1)
    rejected, trusted = rates[..., 0], rates[..., 1].value
    size, power = rejected[: -len(_SHAPES)], rejected[-len(_SHAPES) :]
    rows = [
        [kind, k, m + 2, dfs[i], *rejected[i].percent()] for i, (kind, (k, m)) in enumerate(cases)
    ]
    claims = {
        "with 100 rows per restriction, size is at most 7%": size[:, -1].at_most(0.07),
        "with 25, it can pass 9%": size[:, -2].highest.at_least(0.09),
        "with 10, it can pass 20%": size[:, 0].highest.at_least(0.2),
        "with 100, power is above 95%": power[:, -1].at_least(0.95),
        "the package trusts the test from 100 rows per restriction": bool(
            trusted[:, -1].all() and not trusted[:, :-1].any()
        ),
    }
    header = ["Design", "k", "p", "df", *(f"n = {ratio} df" for ratio in _ROWS_PER_RESTRICTION)]
    return Report(claims, {"kronecker-test": Table(header, rows)})


@small_samples_allowed()
def _test(design: Design, rng: Generator) -> KroneckerTestResult:
    return design.sample(rng).model().kronecker_test()


def _rejects(design: Design, rng: Generator) -> Flags:
    """Whether the test rejects, and whether the package trusts it."""
    result = _test(design, rng)
    return np.array([result.pvalue <= ALPHA, result.is_reliable])
