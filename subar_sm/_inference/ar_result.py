"""The result of an Anderson-Rubin test."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from subar_sm._core.arrays import Floats
from subar_sm._display import markup
from subar_sm._display.markup import number, words
from subar_sm._display.table import Table
from subar_sm._inference.procedure import SUBVECTOR, Procedure
from subar_sm._inference.region import set_or_region


@dataclass(frozen=True, eq=False, repr=False)
class ARTestResult:
    """The result of `subvector_ar` or `projected_ar`.

    Attributes
    ----------
    statistic : float
        On the chi-square scale: it is not divided by `df`.
    pvalue : float
        With ``critical_values="tabulated"``, a bound: 0.01, 0.05, 0.10 or 1.
    df : int
        Instruments less nuisance regressors, or all the instruments for `projected_ar`.
    reject : bool
        Whether the null is rejected at `alpha`.
    alpha : float
        The significance level.
    conditioning_eigenvalue : float or None
        None if the critical value is not conditional.
    nuisance : tuple of str
        The endogenous regressors whose coefficients are left free.
    nobs : int
        The number of rows used.
    """

    statistic: float
    pvalue: float
    df: int
    reject: bool
    alpha: float
    conditioning_eigenvalue: float | None
    nuisance: tuple[str, ...]
    nobs: int
    _values: tuple[float, ...]
    _ascending: tuple[float, ...]
    _procedure: Procedure

    @property
    def null(self) -> dict[str, float]:
        """The tested coefficients and their values."""
        return dict(zip(self._procedure.tested, self._values, strict=True))

    @property
    def eigenvalues(self) -> Floats:
        """In descending order, so that the last is the statistic. `projected_ar` has none."""
        values = np.array(self._ascending[::-1] if self._procedure.family == SUBVECTOR else ())
        values.flags.writeable = False
        return values

    @cached_property
    def critical_value(self) -> float:
        """The critical value at `alpha`, on the scale of the statistic."""
        kappa = self.conditioning_eigenvalue
        return self._procedure.decision.critical_value(np.inf if kappa is None else kappa)

    def conf_set(self, alpha: float | None = None) -> Any:
        """Invert this test, by default at its own level.

        Returns
        -------
        ConfidenceSet or ConfidenceRegion
            A region if several coefficients were tested.
        """
        return set_or_region(replace(self._procedure, alpha=self.alpha if alpha is None else alpha))

    def summary(self, *, precision: int = 4) -> Table:
        """The null, the assumptions and the verdict. `precision` counts decimals."""
        markup.check_precision(precision)
        procedure, kappa = self._procedure, self.conditioning_eigenvalue
        null = zip(procedure.tested, self._values, strict=True)
        setting = {
            "Null hypothesis": words(", ".join(f"{name} = {value:.10g}" for name, value in null)),
            "Nuisance regressors": words(", ".join(self.nuisance) or "none"),
            "Errors": words(procedure.errors),
            "Critical values": words(procedure.reference),
            "Observations": words(self.nobs),
        }
        verdict = {
            "AR statistic": number(self.statistic, precision),
            "Degrees of freedom": words(self.df),
            "Conditioning eigenvalue": words("none") if kappa is None else number(kappa, precision),
            f"Critical value at {self.alpha:g}": number(self.critical_value, precision),
            "p-value": markup.pvalue(self.pvalue, precision, is_bound=procedure.pvalue_is_bound),
            "Decision": words("reject" if self.reject else "do not reject"),
        }
        if procedure.conditioning == "f":
            verdict = {"F statistic": number(self.statistic / self.df, precision), **verdict}
        sections = [[[words(k), v] for k, v in part.items()] for part in (setting, verdict)]
        fields = (
            "statistic",
            "df",
            "conditioning_eigenvalue",
            "critical_value",
            "pvalue",
            "reject",
        )
        frame = pd.DataFrame([{field: getattr(self, field) for field in fields}])
        return Table(f"{procedure.family} test", [], sections, procedure.remarks, frame)

    def __repr__(self) -> str:
        return (
            f"ARTestResult(statistic={self.statistic:.6g}, pvalue={self.pvalue:.6g}, df={self.df})"
        )

    def __str__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def run_test(procedure: Procedure, values: Floats) -> ARTestResult:
    decision = procedure.decision
    eigenvalues = procedure.spectrum.eigenvalues(values[None])[0]
    statistic, kappa = decision.split(eigenvalues)
    pvalue = float(decision.pvalue(eigenvalues))
    return ARTestResult(
        float(statistic),
        pvalue,
        procedure.df,
        decision.rejects(eigenvalues) if procedure.pvalue_is_bound else pvalue <= procedure.alpha,
        procedure.alpha,
        float(kappa) if decision.is_conditional else None,
        procedure.nuisance,
        procedure.nobs,
        tuple(values.tolist()),
        tuple(eigenvalues.tolist()),
        procedure,
    )
