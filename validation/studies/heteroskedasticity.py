"""Size and power under heteroskedasticity and heavy tails, which the paper does not simulate."""

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.random import Generator

from validation.designs import paper
from validation.designs.general import STRONG, WEAK, Design
from validation.harness.arrays import Flags
from validation.harness.rates import Rates
from validation.harness.report import Report, Table
from validation.harness.runner import Runner
from validation.studies.decisions import ALPHA
from validation.studies.trials import (
    NUISANCES,
    PROJECTED_COLUMNS,
    ROBUST,
    projected_rejections,
    small_samples_allowed,
)

_NOBS = (250, 1000, 5000)
_FALSE_NULL = 0.4
_STRENGTHS = {"weak": WEAK, "strong": STRONG}
_BASE = Design(_NOBS[0], paper.N_INSTRUMENTS, paper.N_NUISANCE)
_ERRORS = {
    "homoskedastic": _BASE,
    "Kronecker": replace(_BASE, variances="kronecker"),
    "Kronecker, t(5)": replace(_BASE, variances="kronecker", heavy_tails=True),
    "general": replace(_BASE, variances="general"),
}


def akp(runner: Runner) -> Report:
    cases = list(product(_ERRORS, _STRENGTHS, _NOBS))
    designs = [replace(_ERRORS[e], strength=_STRENGTHS[s], nobs=nobs) for e, s, nobs in cases]
    rates = runner.repeat("AKP", _akp_rejections, designs, 2_500)
    tables = {
        name: Table(
            ["Errors", "Nuisance", "n", *(f"`{robust}`" for robust in ROBUST)],
            [[*case, *rates[i, :, j].percent()] for i, case in enumerate(cases)],
        )
        for j, name in enumerate(("akp-size", "akp-power"))
    }
    return Report(_akp_claims(rates), tables)


@small_samples_allowed()
def _akp_rejections(design: Design, rng: Generator) -> Flags:
    """For each of ROBUST: of the true null, and of a false one."""
    model = design.sample(rng).model()
    pvalues = [model.subvector_pvalues([0.0, _FALSE_NULL], robust=robust) for robust in ROBUST]
    return np.array(pvalues) <= ALPHA


def _akp_claims(rates: Rates) -> dict[str, bool]:
    grid = rates.reshape(len(_ERRORS), len(_STRENGTHS), len(_NOBS), len(ROBUST), 2)
    size, power = grid[..., 0], grid[..., 1]
    # From here the axes are strength, rows and test.
    constant, kronecker, general = size[0], size[1], size[-1]
    return {
        "the homoskedastic test holds its size with constant variance": constant[..., 0].at_most(
            0.055
        ),
        "it fails under Kronecker heteroskedasticity": kronecker[1, :, 0].at_least(0.10),
        "there the AKP tests over-reject at n = 250": kronecker[1, 0, 1:].at_least(0.07),
        "they come within half a point of 5% at n = 5,000": size[:-1, :, -1, 1:].at_most(0.055),
        "they fail at every n without the structure": general[1, :, 1:].at_least(0.08),
        "they reject the false null over 30% of the time": power[:, 1, :, 1:].at_least(0.3),
    }


def projected(runner: Runner) -> Report:
    cases = list(product(_NOBS, NUISANCES))
    designs = [Design(nobs, 4, *NUISANCES[name], variances="general") for nobs, name in cases]
    rates = runner.repeat("general variances", projected_rejections, designs, 2_000)
    table = Table(
        ["n", "Nuisance", *PROJECTED_COLUMNS, "`subvector_ar`"],
        [[*case, *rates[i].percent()] for i, case in enumerate(cases)],
    )
    claims = {
        "the default has size at most 9% from n = 250": rates[:, 0].at_most(0.09),
        "and at most 5.5% at n = 5,000": rates[-len(NUISANCES) :, 0].at_most(0.055),
        "impose_null=True keeps size at 5%": rates[:, 1].at_most(ALPHA),
    }
    return Report(claims, {"general-variances": table})
