"""The test of the Kronecker structure that AKP assumes."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd
from scipy import special

from subar_sm._core.kronecker import rank_one_test
from subar_sm._data.fit import Covariance
from subar_sm._display import markup
from subar_sm._display.markup import number, words
from subar_sm._display.table import Table
from subar_sm._inference.study import Study
from subar_sm._messages import warn

# See "The Kronecker test" in docs/validation.md for the simulation behind this.
_ROWS_PER_RESTRICTION = 100


def _caution(nobs: int, df: int) -> str:
    return (
        f"The Kronecker test is not to be trusted here: with {nobs} rows for {df} restrictions, "
        f"under {_ROWS_PER_RESTRICTION} for each, it can reject a true structure far too often."
    )


@dataclass(frozen=True)
class KroneckerTestResult:
    """The result of `kronecker_test`. A small p-value speaks against the AKP tests.

    Attributes
    ----------
    statistic, pvalue : float
        The Wald statistic and its chi-square p-value.
    df : int
        The number of restrictions. It is 0 when the structure holds by construction.
    nobs : int
        The number of rows used.
    is_reliable : bool
        False if there are too few rows for the chi-square approximation.
    """

    statistic: float
    pvalue: float
    df: int
    nobs: int
    is_reliable: bool

    def summary(self, *, precision: int = 4) -> Table:
        """The verdict as a table. `precision` counts decimals."""
        markup.check_precision(precision)
        cells = {
            "Wald statistic": number(self.statistic, precision),
            "Degrees of freedom": words(self.df),
            "p-value": markup.pvalue(self.pvalue, precision),
            "Observations": words(self.nobs),
        }
        notes = [
            "Null hypothesis: the covariance of the moments is a Kronecker product, as the AKP "
            "tests assume. If it is rejected, use projected_ar.",
            *([] if self.is_reliable else [_caution(self.nobs, self.df)]),
        ]
        rows = [[words(label), cell] for label, cell in cells.items()]
        return Table("Kronecker structure test", [], [rows], notes, pd.DataFrame([asdict(self)]))

    def __str__(self) -> str:
        return self.summary().as_text()


def run_kronecker_test(study: Study, beta0: Any) -> KroneckerTestResult:
    tested, values = ((), None) if beta0 is None else study.regressors.null(beta0)
    projection = study.projection(tested)
    if not projection.n_instruments:
        raise ValueError("The Kronecker test needs instruments.")
    if study.fit and (kind := study.fit.dependence):
        warn(f"The fit uses a {kind} covariance, but the Kronecker test assumes independent rows.")
    scores = study.scores(tested, Covariance("robust")).plain
    residuals = scores.loadings
    if values is not None:
        subspace = study.subspace(tested)
        residuals = subspace.combined(
            residuals[:, subspace.order], subspace.contrasts(values[None])
        )[0]
    rows, nobs = study.data.sample.source.rows, study.data.moments.nobs
    statistic, df = rank_one_test(rows, projection.standardiser(), scores.blocks, residuals)
    reliable = nobs >= _ROWS_PER_RESTRICTION * df
    if not reliable:
        warn(_caution(nobs, df))
    pvalue = float(special.chdtrc(df, statistic)) if df else 1.0
    return KroneckerTestResult(statistic, pvalue, df, nobs, reliable)
