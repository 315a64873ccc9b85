"""One model's moments, and everything derived from them that is worth keeping."""

import hashlib
from collections.abc import Hashable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from subar_sm._core.moments import check_error_term
from subar_sm._core.projection import Projection
from subar_sm._core.subspace import Subspace
from subar_sm._data.fit import Covariance, Estimate, Fit
from subar_sm._data.screening import Screened
from subar_sm._inference import covariance as covariances
from subar_sm._inference.arguments import Regressors
from subar_sm._messages import listing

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
                f"{listing(self.nuisance(tested)) or 'none'}). Add instruments, or test more "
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

    def covariance(self, cov_type: str | None, config: dict[str, Any]) -> Covariance:
        return covariances.resolve(self.default_covariance, cov_type, config)

    def nuisance(self, tested: tuple[int, ...]) -> tuple[str, ...]:
        names = self.regressors.names
        return tuple(names[j] for j in self.regressors.endogenous if j not in tested)

    def estimates(self, tested: tuple[int, ...]) -> tuple[Estimate, ...] | None:
        """The fit's. It may have some for controls that were dropped here as redundant."""
        if self.fit is None:
            return None
        kept = self.data.moments.kept[: len(self.data.sample.layout.controls)]
        every = [*compress(self.fit.estimates, kept), *self.fit.estimates[len(kept) :]]
        return tuple(every[j] for j in tested)
