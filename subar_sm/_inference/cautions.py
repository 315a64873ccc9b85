"""When an estimated covariance makes a test over-reject. docs/validation.md has the simulations."""

from dataclasses import dataclass

# A unit is an independent row, a cluster, or a stretch of a series.
_UNITS_PER_INSTRUMENT = 50
_MOST_ROWS_SPENT = 0.1
_RISK = "the test can reject a true null far too often"


@dataclass(frozen=True)
class Cautions:
    """Each is a warning's text, or empty."""

    few_units: str
    many_parameters: str

    def remaining(self, *, impose_null: bool = False, debiased: bool = False) -> tuple[str, ...]:
        """Those that the options do not cure."""
        pairs = (self.few_units, impose_null), (self.many_parameters, debiased)
        return tuple(text for text, cured in pairs if text and not cured)


def few_rows(nobs: int, k: int) -> str:
    return _few(f"Small sample: {nobs} rows for {k} instrument(s)", nobs, k)


def few_clusters(count: int, k: int) -> str:
    return _few(f"Few clusters: {count} for {k} instrument(s)", count, k)


def short_series(nobs: int, k: int, bandwidth: float) -> str:
    finding = f"Short series: {nobs} rows for {k} instrument(s) at bandwidth {bandwidth:g}"
    return _few(finding, nobs, k * (bandwidth + 1))


def _few(finding: str, count: int, multiple: float) -> str:
    advised = round(_UNITS_PER_INSTRUMENT * multiple)
    if count >= advised:
        return ""
    return (
        f"{finding}. With fewer than {advised}, {_RISK}. "
        "projected_ar with impose_null=True is more reliable."
    )


def many_parameters(nobs: int, residual_df: int, *, clustered: bool = False) -> str:
    """Fitting shrinks the residuals, and so the covariance, however many rows there are."""
    spent = nobs - residual_df
    if spent <= _MOST_ROWS_SPENT * nobs:
        return ""
    # Absorbed effects that are nested are not counted, but explicit dummies cannot be told apart.
    exception = ", unless they are dummies nested in the clusters" * clustered
    return (
        f"Many parameters: {spent} controls, instruments and fixed effects for {nobs} rows. "
        f"They shrink the residuals, so {_RISK}{exception}. "
        "projected_ar with debiased=True corrects for that."
    )
