"""The methods that `ReducedForm` and fitted results share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from subar_sm._core.arrays import Floats
from subar_sm._display.table import Table
from subar_sm._inference import families
from subar_sm._inference.ar_result import ARTestResult, run_test
from subar_sm._inference.arguments import as_list, one_number
from subar_sm._inference.coefficient_table import coefficient_table
from subar_sm._inference.diagnostics import diagnostics_table
from subar_sm._inference.kronecker_result import KroneckerTestResult, run_kronecker_test
from subar_sm._inference.region import set_or_region
from subar_sm._inference.study import Study

Null: TypeAlias = "float | Sequence[float] | Floats | Mapping[str, float] | pd.Series[float]"
Names: TypeAlias = str | Sequence[str] | None


class WeakInstrumentMethods:
    @property
    def _study(self) -> Study:
        raise NotImplementedError

    def subvector_ar(
        self,
        beta0: Null = 0.0,
        conditioning: str = "second_smallest",
        robust: str = "homoskedastic",
        *,
        alpha: float = 0.05,
        critical_values: str = "continuous",
    ) -> ARTestResult:
        """Test some coefficients, however weakly the others are identified.

        The statistic is the smallest eigenvalue of ``(y0, W)' P_Z (y0, W)`` relative to the
        residual covariance, where ``y0 = y - X beta0`` and W holds the other endogenous
        regressors. Rows must be independent. For clusters or time series see `projected_ar`.

        Parameters
        ----------
        beta0 : float, sequence, mapping or Series
            The null. A number is for the first endogenous regressor as written, and a sequence
            for the first few. A mapping goes by name, and may name exogenous regressors.
        conditioning : {"second_smallest", "largest", "chi2", "f"}
            The eigenvalue that the critical value is conditioned on, or an unconditional law.
        robust : {"homoskedastic", "akp", "akp_invariant"}
            The assumption on the errors. It does not follow the fit's ``cov_type``.
        alpha : float
            The significance level.
        critical_values : {"continuous", "tabulated", "strict"}
            The rule for conditional critical values.
        """
        tested, values = self._study.regressors.null(beta0)
        procedure = families.subvector(
            self._study, tested, conditioning, robust, alpha=alpha, critical_values=critical_values
        )
        return run_test(procedure, values)

    def subvector_conf_set(
        self,
        name: Names = None,
        conditioning: str = "second_smallest",
        robust: str = "homoskedastic",
        *,
        alpha: float = 0.05,
        critical_values: str = "continuous",
    ) -> Any:
        """The values that `subvector_ar` does not reject, over the whole real line.

        Parameters
        ----------
        name : str or sequence of str, optional
            The coefficient, by default the first endogenous one. Several give a joint region.
        conditioning, robust, alpha, critical_values
            As for `subvector_ar`.

        Returns
        -------
        ConfidenceSet or ConfidenceRegion
        """
        tested = self._study.regressors.select(name)
        return set_or_region(
            families.subvector(
                self._study,
                tested,
                conditioning,
                robust,
                alpha=alpha,
                critical_values=critical_values,
            )
        )

    def subvector_pvalues(
        self,
        grid: ArrayLike,
        name: Names = None,
        conditioning: str = "second_smallest",
        robust: str = "homoskedastic",
        *,
        critical_values: str = "continuous",
    ) -> Floats:
        """The p-value of `subvector_ar` at each value of `grid`, in its shape.

        With several names, the last axis of `grid` runs over them. With one, an infinite value
        gives the limit. The other arguments are those of `subvector_conf_set`.
        """
        tested = self._study.regressors.select(name)
        return families.subvector(
            self._study, tested, conditioning, robust, critical_values=critical_values
        ).pvalues(grid)

    def subvector_summary(
        self,
        names: Names = None,
        conditioning: str | Sequence[str] = "second_smallest",
        robust: str = "homoskedastic",
        *,
        beta0: float | Mapping[str, float] = 0.0,
        alpha: float = 0.05,
        critical_values: str = "continuous",
        precision: int = 4,
    ) -> Table:
        """A table of each coefficient's estimate, test and confidence set.

        The estimate is the fit's, with its Wald interval. With no fit it is LIML.

        Parameters
        ----------
        names : str or sequence of str, optional
            By default, every endogenous regressor.
        conditioning : str or sequence of str
            Several are shown side by side.
        beta0 : float or mapping
            The null for every coefficient, or by name, with 0 for those not named.
        robust, alpha, critical_values
            As for `subvector_ar`.
        precision : int
            Decimals. Small numbers get more, so that two significant digits show.
        """
        listed, nulls = self._listed(names, beta0)
        first, *others = as_list(conditioning) or [""]
        procedures = [
            families.subvector(
                self._study, (j,), first, robust, alpha=alpha, critical_values=critical_values
            )
            for j in listed
        ]
        return coefficient_table(
            [[p, *map(p.conditioned, others)] for p in procedures], nulls, precision
        )

    def projected_ar(
        self,
        beta0: Null = 0.0,
        cov_type: str | None = None,
        *,
        alpha: float = 0.05,
        impose_null: bool = False,
        **cov_config: Any,
    ) -> ARTestResult:
        """Test some coefficients under heteroskedastic, clustered or serially correlated errors.

        The statistic is the minimum over gamma of ``g' inv(V) g``, where
        ``g = Z'(y - X beta0 - W gamma)`` and V is estimated anew at each gamma. It is referred to
        chi-square with as many degrees of freedom as instruments, which is valid however weakly
        gamma is identified, and conservative when it is well identified.

        Parameters
        ----------
        beta0, alpha
            As for `subvector_ar`.
        cov_type : {"robust", "clustered", "kernel", "unadjusted"}, optional
            By default the fit's, or "robust" if there is no fit.
        impose_null : bool
            Estimate V from the residuals under the null, not from those of the reduced form.
        **cov_config
            ``clusters`` (one or two columns, by value or, after a formula, by name),
            ``kernel``, ``bandwidth`` and ``debiased``, as in linearmodels. They too follow the
            fit by default.
        """
        tested, values = self._study.regressors.null(beta0)
        procedure = families.projected(
            self._study, tested, cov_type, alpha=alpha, impose_null=impose_null, **cov_config
        )
        return run_test(procedure, values)

    def projected_conf_set(
        self, name: Names = None, cov_type: str | None = None, **options: Any
    ) -> Any:
        """As `subvector_conf_set`, for `projected_ar` and with its options."""
        return set_or_region(
            families.projected(
                self._study, self._study.regressors.select(name), cov_type, **options
            )
        )

    def projected_pvalues(
        self, grid: ArrayLike, name: Names = None, cov_type: str | None = None, **options: Any
    ) -> Floats:
        """As `subvector_pvalues`, for `projected_ar` and with its options."""
        return families.projected(
            self._study, self._study.regressors.select(name), cov_type, **options
        ).pvalues(grid)

    def projected_summary(
        self,
        names: Names = None,
        cov_type: str | None = None,
        *,
        beta0: float | Mapping[str, float] = 0.0,
        precision: int = 4,
        **options: Any,
    ) -> Table:
        """As `subvector_summary`, for `projected_ar` and with its options."""
        listed, nulls = self._listed(names, beta0)
        procedures = [[families.projected(self._study, (j,), cov_type, **options)] for j in listed]
        return coefficient_table(procedures, nulls, precision)

    def weak_iv_diagnostics(
        self, cov_type: str | None = None, *, precision: int = 3, **cov_config: Any
    ) -> Table:
        """Cragg-Donald, Kleibergen-Paap, Sanderson-Windmeijer and first-stage statistics.

        The covariance is chosen as for `projected_ar`, and is always debiased, as in Stata.
        """
        if cov_config.pop("debiased", True) is False:
            raise ValueError("Diagnostics are always debiased. Leave out debiased=False.")
        return diagnostics_table(
            self._study, self._study.covariance(cov_type, cov_config), precision
        )

    def kronecker_test(self, beta0: "Null | None" = None) -> KroneckerTestResult:
        """Test the Kronecker structure that ``robust="akp"`` assumes. Each call reads the rows.

        Parameters
        ----------
        beta0 : optional
            Test the residuals of ``(y - X beta0, W)``, as the AKP test of that null needs. By
            default, those of y and all endogenous regressors, as a confidence set needs.
        """
        return run_kronecker_test(self._study, beta0)

    def _listed(self, names: Names, beta0: Any) -> tuple[tuple[int, ...], list[float]]:
        """The coefficients of a table, and the null of each."""
        regressors = self._study.regressors
        listed = (
            regressors.endogenous
            if names is None and regressors.endogenous
            else regressors.select(names)
        )
        if isinstance(beta0, Mapping | pd.Series):
            nulls = dict(zip(*regressors.null(beta0), strict=True))
            if unlisted := [regressors.names[j] for j in nulls if j not in listed]:
                raise ValueError(f"beta0 names {unlisted}, which the table lacks. Add to names.")
            return listed, [float(nulls.get(j, 0.0)) for j in listed]
        null = one_number(beta0, "beta0")
        if math.isinf(null):
            raise ValueError("beta0 must be finite.")
        return listed, [null] * len(listed)
