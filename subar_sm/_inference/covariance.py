"""From a user's choice of covariance to the summed scores."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from subar_sm._core import fixed_effects, scores
from subar_sm._core.arrays import Floats
from subar_sm._core.projection import Projection, Standardiser
from subar_sm._core.rows import Grouping
from subar_sm._data import linearmodels_bridge as bridge
from subar_sm._data.fit import Covariance
from subar_sm._data.screening import Screened
from subar_sm._messages import check_option

# Independent clusters, or stretches of a series. docs/validation.md has the simulations.
_UNITS_PER_INSTRUMENT = 50
_CONFIG = ("clusters", "kernel", "bandwidth", "debiased")
_RISK = "the test can reject a true null far too often. impose_null=True errs on the safe side."


def resolve(default: Covariance, cov_type: Any, config: dict[str, Any]) -> Covariance:
    """Whatever is not named follows the fit. Naming clusters or a kernel implies their type."""
    for option in config:
        check_option("option", option, _CONFIG)
    clusters, kernel, bandwidth, debiased = map(config.get, _CONFIG)
    wants_kernel = kernel is not None or bandwidth is not None
    if cov_type is None:
        kind = "clustered" if clusters is not None else "kernel" if wants_kernel else default.kind
    else:
        cov_type = cov_type.lower() if isinstance(cov_type, str) else cov_type
        check_option("cov_type", cov_type, bridge.COVARIANCE_KINDS)
        kind = bridge.COVARIANCE_KINDS[cov_type]
    if (clusters is not None and kind != "clustered") or (wants_kernel and kind != "kernel"):
        raise ValueError(
            "clusters needs cov_type='clustered', and kernel and bandwidth need "
            f"cov_type='kernel'. Remove those that do not go with {kind!r}."
        )
    if debiased is not None and not isinstance(debiased, bool | np.bool_):
        raise TypeError(f"debiased must be True or False, not {debiased!r}.")
    chosen = Covariance(kind, default.debiased if debiased is None else bool(debiased))
    if kind == "clustered":
        if clusters is None and default.clusters is None:
            raise ValueError("cov_type='clustered' needs clusters=, as values or column names.")
        return replace(chosen, clusters=default.clusters if clusters is None else clusters)
    if kind == "kernel":
        kernel = default.kernel if kernel is None else str(kernel).lower()
        check_option("kernel", kernel, bridge.KERNELS)
        if bandwidth is None and kernel == default.kernel:
            bandwidth = default.bandwidth
        if bandwidth is not None and not (
            isinstance(bandwidth, Real) and 0 <= float(bandwidth) < np.inf
        ):
            raise ValueError(f"bandwidth must be a number, 0 or more, not {bandwidth!r}.")
        return replace(
            chosen, kernel=kernel, bandwidth=None if bandwidth is None else float(bandwidth)
        )
    return chosen


@dataclass(frozen=True)
class Scores:
    """The covariance of the scores, with and without its small-sample factors."""

    plain: scores.ScoreCovariance
    debiased: scores.ScoreCovariance
    description: str
    caution: str = ""


def sum_scores(
    data: Screened, projection: Projection, covariance: Covariance, *, impose_null: bool
) -> Scores:
    """One pass over the rows. The small-sample factors are linearmodels' for the reduced form."""
    standardiser = projection.standardiser(net_of_instruments=not impose_null)
    residual_df = projection.residual_df + impose_null * projection.n_instruments
    if covariance.kind == "clustered":
        return _clustered(data, standardiser, covariance.clusters, residual_df)
    caution = ""
    if covariance.kind == "kernel":
        blocks, description, caution = _kernel(data, projection, standardiser, covariance)
    elif covariance.kind == "robust":
        blocks = scores.fourth_moments(data.sample.source.rows, standardiser)
        description = "heteroskedasticity-robust"
    else:
        blocks, description = scores.homoskedastic_blocks(standardiser), "homoskedastic"
    return _scores(
        standardiser, blocks, blocks * (standardiser.nobs / residual_df), description, caution
    )


def _scores(
    standardiser: Standardiser, plain: Floats, debiased: Floats, description: str, caution: str
) -> Scores:
    return Scores(
        scores.ScoreCovariance(plain, standardiser.loadings),
        scores.ScoreCovariance(debiased, standardiser.loadings),
        description,
        caution,
    )


def _kernel(
    data: Screened, projection: Projection, standardiser: Standardiser, covariance: Covariance
) -> tuple[Floats, str, str]:
    rows = data.sample.source.in_memory("A kernel covariance").rows
    z, u = scores.standardised_series(rows, standardiser)
    bandwidth = covariance.bandwidth
    if bandwidth is None:
        # Fitted values times residuals stand for the scores, in any basis of the instruments.
        series = (projection.explained.T @ z) * (standardiser.loadings.T @ u)
        bandwidth = max(bridge.automatic_bandwidth(s, covariance.kernel) for s in series if s.any())
    weights = bridge.lag_weights(covariance.kernel, bandwidth, standardiser.nobs)
    description = f"HAC, {covariance.kernel} kernel with bandwidth {bandwidth:g}"
    advised = round(_UNITS_PER_INSTRUMENT * len(z) * (bandwidth + 1))
    caution = (
        f"Short series: {standardiser.nobs} rows for {len(z)} instrument(s) at bandwidth "
        f"{bandwidth:g}. With fewer than {advised}, {_RISK}"
    )
    blocks = scores.kernel_blocks(z, u, weights)
    return blocks, description, caution if standardiser.nobs < advised else ""


def _clustered(
    data: Screened, standardiser: Standardiser, clusters: Any, residual_df: int
) -> Scores:
    source, k, nobs = data.sample.source, standardiser.n_instruments, standardiser.nobs
    groupings = source.groupings(clusters)
    sums = scores.cluster_sums(source.clustered(groupings), standardiser)
    counts = [len(total) for total in sums[:2]]
    # A cluster that the controls or fixed effects fit exactly carries no information.
    sizes = [np.abs(total).max(axis=1) for total in sums[:2]]
    fewest = min(int((size > 1e-12 * size.max()).sum()) for size in sizes)
    if fewest <= k:
        raise ValueError(
            f"There are {fewest} informative clusters for {k} instruments, so the "
            "covariance of their moments is singular. Use more clusters than instruments."
        )
    if data.effects:
        residual_df += _nested_rank(data.effects, groupings)
    # Two-way: the sum of both one-way covariances, less that of their intersection.
    terms = [
        sign * scores.clustered_blocks(s, k) for sign, s in zip((1, 1, -1), sums, strict=False)
    ]
    factors = [len(s) / (len(s) - 1) * (nobs - 1) / residual_df for s in sums]
    advised = _UNITS_PER_INSTRUMENT * k
    caution = f"Few clusters: {fewest} for {k} instrument(s). With fewer than {advised}, {_RISK}"
    return _scores(
        standardiser,
        np.sum(terms, axis=0),
        np.tensordot(factors, terms, 1),
        f"clustered, {' by '.join(map(str, counts))} clusters",
        caution if fewest < advised else "",
    )


def _nested_rank(effects: tuple[Grouping, ...], clusters: tuple[Grouping, ...]) -> int:
    """Effects nested in clusters cost no degrees of freedom, but for the constant they span."""
    nested = [e for e in effects if any(fixed_effects.is_nested(e, c.codes) for c in clusters)]
    return max(fixed_effects.rank_of(nested) - 1, 0)
