"""What the studies on raw samples share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.random import Generator

from validation.designs.general import STRONG, WEAK, Design
from validation.harness.arrays import Flags
from validation.studies.decisions import ALPHA

ROBUST = ("homoskedastic", "akp", "akp_invariant")
IMPOSE_NULL = (False, True)
PROJECTED_COLUMNS = ("Default", "`impose_null`")
# As (nuisance regressors, their strength).
NUISANCES = {"none": (0, STRONG), "weak": (1, WEAK), "strong": (1, STRONG)}


@contextmanager
def small_samples_allowed() -> Iterator[None]:
    """The studies go on purpose where the package warns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


@small_samples_allowed()
def projected_rejections(design: Design, rng: Generator) -> Flags:
    """Of the true null: by `projected_ar` for each of IMPOSE_NULL, then by `subvector_ar`."""
    model, options = design.sample(rng).model(), design.dependence.options(design.nobs)
    tests = [model.projected_ar(0.0, alpha=ALPHA, impose_null=i, **options) for i in IMPOSE_NULL]
    return np.array([test.reject for test in (*tests, model.subvector_ar(0.0, alpha=ALPHA))])
