"""Every study by its name on the command line, in the order of docs/validation.md."""

from validation.studies import (
    batching,
    conditional_cdfs,
    coverage,
    dependent_errors,
    exact_size,
    few_clusters,
    heteroskedasticity,
    kronecker_test,
    many_effects,
    null_rejection,
    power,
    projection_cost,
    result_one,
    table_one,
    thresholds,
)

STUDIES = {
    "table-one": table_one.run,
    "conditional-cdfs": conditional_cdfs.run,
    "null-rejection": null_rejection.run,
    "power": power.run,
    "batching": batching.run,
    "exact-size": exact_size.run,
    "result-one": result_one.run,
    "akp": heteroskedasticity.akp,
    "general-variances": heteroskedasticity.projected,
    "clustered": dependent_errors.clustered,
    "few-clusters": few_clusters.run,
    "serial": dependent_errors.serial,
    "thresholds": thresholds.run,
    "many-effects": many_effects.run,
    "projection-cost": projection_cost.run,
    "coverage": coverage.run,
    "kronecker-test": kronecker_test.run,
}
