"""From formulas, arrays and fitted results to named columns."""
