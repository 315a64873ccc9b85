"""The conditional p-value and critical value, as functions that broadcast."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subar_sm._core.arrays import Floats
from subar_sm._core.rules import RULES
from subar_sm._inference.arguments import levels, numbers
from subar_sm._messages import check_option


def _non_negative(value: ArrayLike, what: str) -> Floats:
    values = numbers(value, what)
    if (values < 0).any():
        raise ValueError(f"{what} is an eigenvalue, and must not be negative.")
    return values


def _degrees_of_freedom(df: ArrayLike) -> Floats:
    values = numbers(df, "df")
    if not ((values >= 1) & np.isfinite(values) & (values == np.floor(values))).all():
        raise ValueError(
            "df must be a whole number, 1 or more: instruments less nuisance regressors."
        )
    return values


def conditional_pvalue(
    statistic: ArrayLike, kappa: ArrayLike, df: ArrayLike, *, critical_values: str = "continuous"
) -> Any:
    """The p-value of a subvector AR statistic, given the conditioning eigenvalue.

    The reference density is proportional to ``chi2.pdf(x, df) * sqrt(kappa - x)`` on
    ``[0, kappa]``. The arguments broadcast against one another.

    Parameters
    ----------
    statistic : array_like
        The smallest eigenvalue, on the chi-square scale.
    kappa : array_like
        The conditioning eigenvalue. Infinity gives the chi-square law.
    df : array_like
        The number of instruments less the number of nuisance regressors.
    critical_values : {"continuous", "tabulated", "strict"}
        With "tabulated" the result is a bound: 0.01, 0.05, 0.10 or 1.

    Returns
    -------
    float or ndarray
    """
    check_option("critical_values", critical_values, RULES)
    x, bound, dfs = np.broadcast_arrays(
        _non_negative(statistic, "statistic"),
        _non_negative(kappa, "kappa"),
        _degrees_of_freedom(df),
    )
    return RULES[critical_values].pvalue(x, bound, dfs)[()]


def conditional_critical_value(
    kappa: ArrayLike, df: ArrayLike, alpha: ArrayLike = 0.05, *, critical_values: str = "continuous"
) -> Any:
    """The critical value of a subvector AR statistic, given the conditioning eigenvalue.

    It inverts `conditional_pvalue`. The arguments broadcast against one another.

    Parameters
    ----------
    kappa : array_like
        The conditioning eigenvalue. Infinity gives the chi-square quantile.
    df : array_like
        The number of instruments less the number of nuisance regressors.
    alpha : array_like
        The significance level.
    critical_values : {"continuous", "tabulated", "strict"}
        "tabulated" covers `alpha` 0.01, 0.05 and 0.10, with `df` up to 20.

    Returns
    -------
    float or ndarray
    """
    check_option("critical_values", critical_values, RULES)
    bound, dfs, alphas = np.broadcast_arrays(
        _non_negative(kappa, "kappa"), _degrees_of_freedom(df), levels(alpha)
    )
    return RULES[critical_values].critical_value(bound, dfs, alphas)[()]
