"""linearmodels' IV estimators and results, extended."""
