"""Weak-instrument-robust tests and confidence sets for some coefficients of an IV regression."""

from subar_sm._display.table import Table
from subar_sm._inference.ar_result import ARTestResult
from subar_sm._inference.comparison import forest_plot, regression_table
from subar_sm._inference.conditional import conditional_critical_value, conditional_pvalue
from subar_sm._inference.confidence_set import ConfidenceSet
from subar_sm._inference.kronecker_result import KroneckerTestResult
from subar_sm._inference.reduced_form import ReducedForm, subvector_ar
from subar_sm._inference.region import ConfidenceRegion
from subar_sm._models.estimators import IV2SLS, IVGMM, IVGMMCUE, IVLIML

__version__ = "0.1.0"

__all__ = [
    "IV2SLS",
    "IVGMM",
    "IVGMMCUE",
    "IVLIML",
    "ARTestResult",
    "ConfidenceRegion",
    "ConfidenceSet",
    "KroneckerTestResult",
    "ReducedForm",
    "Table",
    "conditional_critical_value",
    "conditional_pvalue",
    "forest_plot",
    "regression_table",
    "subvector_ar",
]
