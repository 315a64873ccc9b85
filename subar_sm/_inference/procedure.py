"""A test of given coefficients, ready for any values of them. It holds no rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from subar_sm._core.arrays import Floats
from subar_sm._core.decision import CONDITIONINGS, Decision, decision_for
from subar_sm._core.homoskedastic import Homoskedastic
from subar_sm._core.rules import RULES, Tabulated
from subar_sm._core.spectrum import Spectrum
from subar_sm._core.subspace import Subspace
from subar_sm._data.fit import Estimate
from subar_sm._inference.arguments import level, points
from subar_sm._messages import check_option

SUBVECTOR, PROJECTED = "Subvector Anderson-Rubin", "Projected Anderson-Rubin"
_SOURCES = {
    "second_smallest": " (Hoekstra and Windmeijer, 2026)",
    "largest": " (Guggenberger, Kleibergen and Mavroeidis, 2019)",
}


@dataclass(frozen=True)
class Procedure:
    """`errors` says in words what is assumed of them, and `remarks` what a report must add."""

    family: str
    spectrum: Spectrum
    subspace: Subspace
    tested: tuple[str, ...]
    nuisance: tuple[str, ...]
    df: int
    nobs: int
    errors: str
    remarks: tuple[str, ...]
    fitted: tuple[Estimate, ...] | None
    conditioning: str = "chi2"
    critical_values: str = "continuous"
    alpha: float = 0.05

    def __post_init__(self) -> None:
        check_option("conditioning", self.conditioning, CONDITIONINGS)
        check_option("critical_values", self.critical_values, RULES)
        object.__setattr__(self, "alpha", level(self.alpha))

    @property
    def decision(self) -> Decision:
        return decision_for(
            self.conditioning,
            self.critical_values,
            self.alpha,
            df=self.df,
            n_nuisance=len(self.nuisance),
            residual_df=self.subspace.residual_df,
        )

    @property
    def pvalue_is_bound(self) -> bool:
        return isinstance(self.decision.rule, Tabulated)

    def conditioned(self, conditioning: str) -> "Procedure":
        if self.family == PROJECTED and conditioning != self.conditioning:
            raise ValueError("The projected test has no conditioning to choose. Leave it out.")
        return replace(self, conditioning=conditioning)

    def eigenvalues(self, grid: Any) -> Floats:
        """Ascending, along a last axis that is added to the grid's."""
        betas, shape = points(grid, self.tested)
        if not len(betas):
            return np.zeros((*shape, len(self.nuisance) + 1))
        return self.spectrum.eigenvalues(betas).reshape(*shape, -1)

    def pvalues(self, grid: Any) -> Floats:
        return self.decision.pvalue(self.eigenvalues(grid))

    @cached_property
    def estimates(self) -> tuple[Estimate, ...]:
        """The fit's, or else LIML, or none if there are too few instruments for that."""
        if self.fitted is not None:
            return self.fitted
        if self.subspace.n_instruments < len(self.tested) + len(self.nuisance):
            return ()
        return tuple(Estimate("LIML", float(b)) for b in Homoskedastic(self.subspace).liml())

    @property
    def estimate(self) -> Estimate | None:
        """For one tested coefficient."""
        return next(iter(self.estimates), None)

    @property
    def reference(self) -> str:
        """The critical values, in words."""
        if self.conditioning == "f":
            return f"F({self.df}, {self.subspace.residual_df})"
        if not self.decision.is_conditional:
            return f"chi2({self.df})"
        which = self.conditioning.replace("_", "-")
        return f"given the {which} eigenvalue, {self.critical_values}"

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences that name the method. A table of several tests prints each only once."""
        source = _SOURCES[self.conditioning] if self.decision.is_conditional else ""
        return (
            f"{self.family} test; errors: {self.errors}.",
            f"Critical values: {self.reference}{source}.",
            *self.remarks,
        )
