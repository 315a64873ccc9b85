"""A check that each term of a formula reads only its own row."""

import numpy as np
import pandas as pd

from subar_sm._data.formula.design import Design
from subar_sm._data.formula.evaluation import Evaluator, Value, missing_rows
from subar_sm._data.frames import Frame
from subar_sm._data.values import Categories

_ROWS_PROBED = 2000


def _agrees(whole: Value, rows: slice, part: Value) -> bool:
    if isinstance(whole, Categories) and isinstance(part, Categories):
        return np.array_equal(whole.codes_in(part.levels)[rows], part.codes)
    if (
        isinstance(whole, Categories)
        or isinstance(part, Categories)
        or whole[rows].shape != part.shape
    ):
        return bool(missing_rows(part).all())  # such rows have no type or width
    size = np.abs(part).max(initial=0.0, where=np.isfinite(part))
    return np.allclose(whole[rows], part, rtol=0, atol=1e-12 * size, equal_nan=True)


def check_row_by_row(design: Design, data: pd.DataFrame, values: dict[str, Value]) -> None:
    """x - x.mean() or x.shift() would be computed within each partition, and silently wrong."""
    for rows in (slice(0, _ROWS_PROBED, 2), slice(1, _ROWS_PROBED, 2)):
        evaluator = Evaluator(Frame(data.iloc[rows]), design.variables)
        for code, factor in design.factors.items():
            if not _agrees(values[code], rows, evaluator.value(factor)):
                raise factor.place.error(
                    f"{factor.name} depends on other rows, so it cannot be computed partition by "
                    "partition. Use center() or standardize(), or add it as a column with Dask."
                )
