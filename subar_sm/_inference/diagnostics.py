"""The table of statistics for the strength of identification."""

import numpy as np
import pandas as pd
from scipy import special

from subar_sm._core import strength
from subar_sm._data.fit import Covariance
from subar_sm._display import markup
from subar_sm._display.markup import number, words
from subar_sm._display.table import Table
from subar_sm._inference.study import Study

_READING = (
    "A large first-stage F does not show that a coefficient is identified: the instruments must "
    "move its regressor apart from the others, which Sanderson-Windmeijer measures. The p-values "
    "test for no identification at all, so a small one does not rule out weak instruments."
)


def diagnostics_table(study: Study, covariance: Covariance, precision: int) -> Table:
    """Statistics are scaled as in Stata's ivreg2, small-sample factors included."""
    markup.check_precision(precision)
    projection, layout = study.projection(), study.data.moments.layout
    k, m = projection.n_instruments, len(layout.endogenous)
    if not m or not k:
        raise ValueError("Diagnostics need an endogenous regressor and an instrument.")
    chosen = study.scores((), covariance)
    homoskedastic, scores = study.scores((), Covariance("unadjusted")).debiased, chosen.debiased

    # Each entry is a Wald statistic and what it is divided by to give an F.
    found: dict[tuple[str, str], tuple[strength.Wald, int]] = {}
    labels = [
        name if layout.endogenous.count(name) == 1 else f"{name} ({j})"
        for j, name in enumerate(layout.endogenous)
    ]
    if k >= m:
        found["Cragg-Donald", ""] = strength.rank_test(projection, homoskedastic), k
        found["Kleibergen-Paap", ""] = strength.rank_test(projection, scores), k
        for j, name in enumerate(labels):
            wald = strength.sanderson_windmeijer(projection, scores, j)
            found["Sanderson-Windmeijer", name] = wald, wald.df
    for j, name in enumerate(labels):
        found["First stage", name] = strength.first_stage(projection, scores, j), k

    frame = pd.DataFrame(
        [
            (w.statistic / d, w.statistic, w.df, special.chdtrc(w.df, w.statistic))
            for w, d in found.values()
        ],
        pd.MultiIndex.from_tuples(list(found), names=["statistic", "regressor"]),
        ["f", "wald", "df", "pvalue"],
    )
    rows = [
        [
            words(", ".join(filter(None, key))),
            number(f, precision),
            number(wald, precision),
            words(int(df)),
            markup.pvalue(pvalue, precision),
        ]
        for key, (f, wald, df, pvalue) in zip(found, np.asarray(frame).tolist(), strict=True)
    ]
    notes = [
        f"Errors: {chosen.description}. Cragg-Donald always assumes homoskedasticity.",
        _READING,
    ]
    if chosen.cautions.few_units:
        notes.append("The covariance rests on few independent units, so F may be overstated.")
    if k < m:
        notes.append(f"With {k} instruments for {m} regressors, the model is not identified.")
    header = [[words(heading) for heading in ("", "F", "Wald", "df", "p-value")]]
    return Table("Strength of identification", header, [rows], notes, frame)
