"""The data that is timed."""

from typing import NamedTuple

import numpy as np
from linearmodels.datasets import card
from numpy.typing import NDArray

from subar_sm import ReducedForm

Floats = NDArray[np.float64]


class Arrays(NamedTuple):
    y: Floats
    controls: Floats
    endogenous: Floats
    instruments: Floats

    def build(self) -> ReducedForm:
        return ReducedForm(*self)

    def for_ivmodels(self) -> dict[str, object]:
        x, w = self.endogenous[:, :1], self.endogenous[:, 1:]
        data = {"Z": self.instruments, "X": x, "y": self.y, "W": w, "C": self.controls}
        return {**data, "critical_values": "gkm", "fit_intercept": False}


def card_arrays() -> Arrays:
    data = card.load().assign(one=1.0, agesq=lambda d: d.age**2)
    controls = ["one", "black", "smsa", "south", "smsa66", *(f"reg66{i}" for i in range(1, 9))]
    blocks = controls, ["educ", "exper", "expersq"], ["nearc4", "nearc2", "age", "agesq"]
    return Arrays(data.lwage.to_numpy(float), *(data[block].to_numpy(float) for block in blocks))


def simulated(n: int, k: int = 20, n_controls: int = 10, m: int = 4, seed: int = 0) -> Arrays:
    """Each regressor has a concentration parameter of about 50 k, whatever n is."""
    rng = np.random.default_rng(seed)
    controls, instruments = rng.standard_normal((n, n_controls)), rng.standard_normal((n, k))
    controls[:, 0] = 1
    error, endogenous = rng.standard_normal(n), rng.standard_normal((n, m))
    endogenous += instruments @ (rng.standard_normal((k, m)) * np.sqrt(50 / n))
    endogenous += error[:, None] / 2
    return Arrays(endogenous[:, 1:].sum(axis=1) + error, controls, endogenous, instruments)
