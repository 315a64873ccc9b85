"""The two families of tests: from a study and a user's options to a procedure."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from subar_sm._core.akp import Akp, InvariantAkp
from subar_sm._core.homoskedastic import Homoskedastic
from subar_sm._core.projected import Projected
from subar_sm._core.scores import ScoreCovariance
from subar_sm._core.spectrum import Spectrum
from subar_sm._core.subspace import Subspace
from subar_sm._data.fit import Covariance
from subar_sm._inference.procedure import PROJECTED, SUBVECTOR, Procedure
from subar_sm._inference.study import Study
from subar_sm._messages import check_option, warn


@dataclass(frozen=True)
class _Assumption:
    """A value of `robust`. `kind` is built from the fourth moments, if it is given."""

    errors: str
    kind: Callable[[Subspace, ScoreCovariance], Spectrum] | None = None
    remarks: tuple[str, ...] = ()


ASSUMPTIONS = {
    "homoskedastic": _Assumption("homoskedastic"),
    "akp": _Assumption(
        "approximate Kronecker (AKP) heteroskedasticity",
        Akp,
        (
            "The AKP statistic depends on the units of the dependent variable and the nuisance "
            "regressors; robust='akp_invariant' does not.",
        ),
    ),
    "akp_invariant": _Assumption("AKP heteroskedasticity, unit-invariant variant", InvariantAkp),
}


def subvector(
    study: Study,
    tested: tuple[int, ...],
    conditioning: str = "second_smallest",
    robust: str = "homoskedastic",
    *,
    alpha: float = 0.05,
    critical_values: str = "continuous",
) -> Procedure:
    check_option("robust", robust, ASSUMPTIONS)
    assumption, subspace = ASSUMPTIONS[robust], study.subspace(tested)
    cautions: tuple[str, ...] = ()
    if assumption.kind is None:
        spectrum: Spectrum = Homoskedastic(subspace)
    else:
        # With no nuisance the Kronecker structure is exact: this is the robust AR test.
        kind = assumption.kind if subspace.n_nuisance else Projected
        scores = study.scores(tested, Covariance("robust"))
        spectrum, cautions = kind(subspace, scores.plain), scores.cautions.remaining()
    if study.fit and study.fit.dependence:
        cautions += (
            f"The fit uses a {study.fit.dependence} covariance, but the subvector AR test "
            "assumes independent rows and ignores it. Use projected_ar, which allows for it.",
        )
    for caution in cautions:
        warn(caution)
    remarks = (assumption.remarks if subspace.n_nuisance else ()) + cautions
    return replace(
        _procedure(SUBVECTOR, study, tested, subspace, spectrum, assumption.errors, remarks),
        df=subspace.n_instruments - subspace.n_nuisance,
        conditioning=conditioning,
        critical_values=critical_values,
        alpha=alpha,
    )


def projected(
    study: Study,
    tested: tuple[int, ...],
    cov_type: str | None = None,
    *,
    alpha: float = 0.05,
    impose_null: bool = False,
    **cov_config: Any,
) -> Procedure:
    covariance, subspace = study.covariance(cov_type, cov_config), study.subspace(tested)
    scores = study.scores(tested, covariance, impose_null=bool(impose_null))
    spectrum = Projected(subspace, scores.debiased if covariance.debiased else scores.plain)
    remarks = scores.cautions.remaining(impose_null=impose_null, debiased=covariance.debiased)
    for remark in remarks:
        warn(remark)
    errors = scores.description + ", debiased" * covariance.debiased
    errors += ", null imposed" * bool(impose_null)
    procedure = _procedure(PROJECTED, study, tested, subspace, spectrum, errors, remarks)
    return replace(procedure, alpha=alpha)


def _procedure(
    family: str,
    study: Study,
    tested: tuple[int, ...],
    subspace: Subspace,
    spectrum: Spectrum,
    errors: str,
    remarks: tuple[str, ...],
) -> Procedure:
    """With the chi-square law on as many degrees of freedom as instruments."""
    if study.data.effect_names:
        remarks += (f"Absorbed fixed effects: {', '.join(study.data.effect_names)}.",)
    return Procedure(
        family=family,
        spectrum=spectrum,
        subspace=subspace,
        tested=tuple(study.regressors.names[j] for j in tested),
        nuisance=study.nuisance(tested),
        df=subspace.n_instruments,
        nobs=study.data.moments.nobs,
        errors=errors,
        remarks=remarks,
        fitted=study.estimates(tested),
    )
