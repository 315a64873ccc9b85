"""From ascending eigenvalues to the verdict of a test."""

from dataclasses import dataclass

import numpy as np

from subar_sm._core.arrays import Floats
from subar_sm._core.rules import RULES, FisherF, Rule

# Where each conditioning finds its eigenvalue.
CONDITIONINGS: dict[str, int | None] = {
    "second_smallest": 1,
    "largest": -1,
    "chi2": None,
    "f": None,
}


@dataclass(frozen=True)
class Decision:
    df: int
    alpha: float
    rule: Rule
    position: int | None

    @property
    def is_conditional(self) -> bool:
        return self.position is not None

    @property
    def threshold(self) -> float:
        """The largest critical value. An unconditional test has no other."""
        return self.critical_value(np.inf)

    def split(self, eigenvalues: Floats) -> tuple[Floats, Floats]:
        """The statistic, and the conditioning eigenvalue, which is infinite if there is none."""
        statistic = eigenvalues[..., 0]
        if self.position is None:
            return statistic, np.full_like(statistic, np.inf)
        return statistic, eigenvalues[..., self.position]

    def pvalue(self, eigenvalues: Floats) -> Floats:
        return self.rule.pvalue(*self.split(eigenvalues), self.df)

    def critical_value(self, kappa: float) -> float:
        return float(self.rule.critical_value(np.asarray(kappa), self.df, self.alpha))

    def margin(self, statistic: Floats, kappa: Floats) -> Floats:
        return self.rule.margin(statistic, kappa, self.df, self.alpha)

    def rejects(self, eigenvalues: Floats) -> bool:
        return bool(self.margin(*self.split(eigenvalues)) <= 0)


def decision_for(
    conditioning: str, rule: str, alpha: float, *, df: int, n_nuisance: int, residual_df: int
) -> Decision:
    """With no nuisance there is one eigenvalue, so nothing to condition on."""
    if conditioning == "f":
        return Decision(df, alpha, FisherF(residual_df), None)
    position = CONDITIONINGS[conditioning] if n_nuisance else None
    return Decision(df, alpha, RULES["continuous" if position is None else rule], position)
