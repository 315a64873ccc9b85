"""One model's moments, and everything derived from them that is worth keeping."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from subar_sm._core.akp import Akp, InvariantAkp
from subar_sm._core.homoskedastic import Homoskedastic
from subar_sm._core.moments import check_error_term
from subar_sm._core.projected import Projected
from subar_sm._core.projection import Projection
from subar_sm._core.spectrum import Spectrum
from subar_sm._core.subspace import Subspace
from subar_sm._data.fit import Covariance, Fit
from subar_sm._data.screening import Screened
from subar_sm._inference import covariance as covariances
from subar_sm._inference.arguments import Regressors
from subar_sm._inference.procedure import PROJECTED, SUBVECTOR, Procedure
from subar_sm._messages import check_option, listing, warn


@dataclass(frozen=True)
class _Assumption:
    """A value of `robust`. `kind` is built from the fourth moments, if it is given."""

    errors: str
    kind: type[Akp] | None = None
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
_MOST_SCORES_KEPT = 16


class Study:
    def __init__(self, data: Screened, fit: Fit | None = None) -> None:
        check_error_term(data.moments)
        self.data, self.fit = data, fit
        layout, kept = data.moments.layout, data.moments.kept
        self._n_controls = len(layout.controls)
        written = data.sample.written or range(len(layout.endogenous))
        self.regressors = Regressors(
            (*layout.controls, *layout.endogenous),
            tuple(self._n_controls + j for j in written),
            tuple(compress(data.sample.layout.controls, ~kept)),
        )
        self._projections: dict[tuple[int, ...], Projection] = {}
        self._scores: dict[Hashable, covariances.Scores] = {}

    @property
    def default_covariance(self) -> Covariance:
        return Covariance() if self.fit is None else self.fit.covariance

    def _controls_among(self, tested: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(j for j in tested if j < self._n_controls))

    def projection(self, tested: tuple[int, ...] = ()) -> Projection:
        controls = self._controls_among(tested)
        if controls not in self._projections:
            self._projections[controls] = Projection(self.data.moments, controls)
        return self._projections[controls]

    def subspace(self, tested: tuple[int, ...]) -> Subspace:
        outcomes = [
            *range(self._n_controls, len(self.regressors.names)),
            *self._controls_among(tested),
        ]
        subspace = self.projection(tested).subspace([outcomes.index(j) for j in tested])
        if subspace.n_instruments <= subspace.n_nuisance:
            raise ValueError(
                f"Too few instruments: the test needs more ({subspace.n_instruments}, after "
                f"dropping any redundant ones) than nuisance regressors ({subspace.n_nuisance}: "
                f"{listing(self._nuisance(tested)) or 'none'}). Add instruments, or test more "
                "coefficients jointly."
            )
        return subspace

    def scores(
        self, tested: tuple[int, ...], covariance: Covariance, *, impose_null: bool = False
    ) -> covariances.Scores:
        chosen = replace(
            covariance, debiased=False, clusters=self._cluster_key(covariance.clusters)
        )
        key = (self._controls_among(tested), chosen, impose_null)
        if key not in self._scores:
            if len(self._scores) >= _MOST_SCORES_KEPT:
                del self._scores[next(iter(self._scores))]
            self._scores[key] = covariances.sum_scores(
                self.data, self.projection(tested), covariance, impose_null=impose_null
            )
        return self._scores[key]

    def _cluster_key(self, clusters: Any) -> Hashable:
        """Clusters given as values may have changed since the last call, so they are read again."""
        if clusters is None or clusters is self.default_covariance.clusters:
            return clusters is not None
        names = clusters if isinstance(clusters, list | tuple) else [clusters]
        if len(names) <= 2 and all(isinstance(name, str) for name in names):
            return tuple(names)
        codes = [grouping.codes for grouping in self.data.sample.source.groupings(clusters)]
        return hashlib.sha256(np.concatenate(codes).tobytes()).digest()

    def subvector(
        self,
        tested: tuple[int, ...],
        conditioning: str = "second_smallest",
        robust: str = "homoskedastic",
        *,
        alpha: float = 0.05,
        critical_values: str = "continuous",
    ) -> Procedure:
        check_option("robust", robust, ASSUMPTIONS)
        assumption, subspace = ASSUMPTIONS[robust], self.subspace(tested)
        spectrum: Spectrum = Homoskedastic(subspace)
        if assumption.kind is not None:
            # With no nuisance the Kronecker structure is exact: this is the robust AR test.
            kind = assumption.kind if subspace.n_nuisance else Projected
            spectrum = kind(subspace, self.scores(tested, Covariance("robust")).plain)
        remarks = assumption.remarks if subspace.n_nuisance else ()
        if self.fit and self.fit.dependence:
            remarks += (
                f"The fit uses a {self.fit.dependence} covariance, but the subvector AR test "
                "assumes independent rows and ignores it. Use projected_ar, which allows for it.",
            )
            warn(remarks[-1])
        df = subspace.n_instruments - subspace.n_nuisance
        procedure = self._procedure(
            SUBVECTOR, spectrum, subspace, tested, df, assumption.errors, remarks
        )
        return replace(
            procedure, conditioning=conditioning, critical_values=critical_values, alpha=alpha
        )

    def covariance(
        self,
        cov_type: str | None = None,
        *,
        clusters: Any = None,
        kernel: str | None = None,
        bandwidth: float | None = None,
        debiased: bool | None = None,
    ) -> Covariance:
        return covariances.resolve(
            self.default_covariance, cov_type, clusters, kernel, bandwidth, debiased
        )

    def projected(
        self,
        tested: tuple[int, ...],
        cov_type: str | None = None,
        *,
        alpha: float = 0.05,
        impose_null: bool = False,
        **cov_config: Any,
    ) -> Procedure:
        for option in cov_config:
            check_option("option", option, ("clusters", "kernel", "bandwidth", "debiased"))
        covariance, subspace = self.covariance(cov_type, **cov_config), self.subspace(tested)
        scores = self.scores(tested, covariance, impose_null=bool(impose_null))
        spectrum = Projected(subspace, scores.debiased if covariance.debiased else scores.plain)
        remarks = (scores.caution,) if scores.caution and not impose_null else ()
        for remark in remarks:
            warn(remark)
        errors = (
            scores.description
            + ", debiased" * covariance.debiased
            + ", null imposed" * bool(impose_null)
        )
        df = subspace.n_instruments
        return replace(
            self._procedure(PROJECTED, spectrum, subspace, tested, df, errors, remarks), alpha=alpha
        )

    def _nuisance(self, tested: tuple[int, ...]) -> tuple[str, ...]:
        return tuple(
            self.regressors.names[j] for j in self.regressors.endogenous if j not in tested
        )

    def _procedure(
        self,
        family: str,
        spectrum: Spectrum,
        subspace: Subspace,
        tested: tuple[int, ...],
        df: int,
        errors: str,
        remarks: tuple[str, ...],
    ) -> Procedure:
        if self.data.effect_names:
            remarks += (f"Absorbed fixed effects: {', '.join(self.data.effect_names)}.",)
        return Procedure(
            family,
            spectrum,
            subspace,
            tuple(self.regressors.names[j] for j in tested),
            self._nuisance(tested),
            df,
            self.data.moments.nobs,
            errors,
            remarks,
            None if self.fit is None else tuple(self._estimates()[j] for j in tested),
        )

    def _estimates(self) -> list[Any]:
        """The fit's estimates, less those of any control that was dropped as redundant."""
        assert self.fit is not None
        kept = self.data.moments.kept[: len(self.data.sample.layout.controls)]
        return [*compress(self.fit.estimates, kept), *self.fit.estimates[len(kept) :]]
