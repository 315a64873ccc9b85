"""Several models in one table or plot."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from subar_sm._data.fit import Estimate
from subar_sm._display import markup, plots
from subar_sm._display.markup import Markup, number, words
from subar_sm._display.table import Table
from subar_sm._inference import families
from subar_sm._inference.arguments import as_list
from subar_sm._inference.confidence_set import ConfidenceSet, confidence_set, point_of, shape_notes
from subar_sm._inference.methods import Names
from subar_sm._inference.reduced_form import with_methods
from subar_sm._inference.study import Study
from subar_sm._messages import check_option

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TESTS = {"subvector": families.subvector, "projected": families.projected}


@dataclass(frozen=True)
class _Column:
    label: str
    study: Study
    sets: dict[str, ConfidenceSet]

    def estimate(self, name: str) -> Estimate | None:
        return self.sets[name]._procedure.estimate if name in self.sets else None


def _columns(
    models: Any, names: Names, test: str, options: dict[str, Any]
) -> tuple[list[str], list[_Column]]:
    """The coefficients to show, and each model's sets for those that it has."""
    check_option("test", test, _TESTS)
    if not isinstance(models, Mapping):
        listed = models if isinstance(models, list | tuple) else [models]
        models = {f"({j})": model for j, model in enumerate(listed, start=1)}
    studies = {str(label): with_methods(model)._study for label, model in models.items()}
    every = [study.regressors for study in studies.values()]
    wanted = [r.names[j] for r in every for j in r.endogenous] if names is None else as_list(names)
    if not wanted or not every:
        raise ValueError(
            "Give at least one model with an endogenous regressor, or name coefficients."
        )
    for name in wanted:
        if not any(regressors.matches(name) for regressors in every):
            every[0].find(name)
    wanted = list(dict.fromkeys(map(str, wanted)))
    build: Any = _TESTS[test]
    return wanted, [
        _Column(
            label,
            study,
            {
                name: confidence_set(build(study, (study.regressors.find(name),), **options))
                for name in wanted
                if study.regressors.matches(name)
            },
        )
        for label, study in studies.items()
    ]


def regression_table(
    models: Any, names: Names = None, *, test: str = "subvector", precision: int = 3, **options: Any
) -> Table:
    """Set models in columns, with the AR set under each estimate and its standard error.

    Parameters
    ----------
    models : mapping or sequence
        Fitted results or `ReducedForm` objects. The keys of a mapping head the columns.
    names : str or sequence of str, optional
        The coefficients, by default every endogenous one.
    test : {"subvector", "projected"}
        The test that is inverted.
    precision : int
        Decimals. Small numbers get more, so that two significant digits show.
    **options
        The options of `ReducedForm.subvector_ar` or `ReducedForm.projected_ar`.
    """
    markup.check_precision(precision)
    wanted, columns = _columns(models, names, test, options)
    sets = [found for column in columns for found in column.sets.values()]
    rows = [row for name in wanted for row in _coefficient_rows(name, columns, precision)]
    facts: dict[str, list[Any]] = {
        "Dependent variable": [c.study.data.moments.layout.dependent for c in columns],
        "Estimator": [_estimator(c) for c in columns],
        "Standard errors": [c.study.fit.covariance.kind if c.study.fit else "" for c in columns],
        "Instruments": [len(c.study.data.moments.layout.instruments) for c in columns],
        "Observations": [c.study.data.moments.nobs for c in columns],
    }
    footer = [[words(label), *map(words, values)] for label, values in facts.items() if any(values)]
    notes = [
        f"Standard errors are in parentheses. Below them is the {markup.percent(sets[0].alpha)} "
        "AR confidence set, with the other endogenous regressors as nuisance.",
        *_method_notes(columns),
        *shape_notes(sets),
    ]
    header = [[words(""), *(words(column.label) for column in columns)]]
    return Table(
        "IV estimates and Anderson-Rubin sets",
        header,
        [rows, footer],
        notes,
        _frame(columns),
        "center",
    )


def _estimator(column: _Column) -> str:
    methods = [e.method for name in column.sets if (e := column.estimate(name))]
    return "OLS" if not column.study.regressors.endogenous else next(iter(methods), "")


def _coefficient_rows(name: str, columns: list[_Column], precision: int) -> list[list[Markup]]:
    blank = words("")
    values, errors, sets = [words(name)], [blank], [blank]
    for column in columns:
        estimate, found = column.estimate(name), column.sets.get(name)
        error = estimate.std_error if estimate else None
        values.append(number(estimate.value if estimate else None, precision))
        errors.append(
            blank if error is None else words("(") + number(error, precision) + words(")")
        )
        sets.append(blank if found is None else markup.intervals(found.intervals, precision))
    return [values, errors, sets] if any(cell.text for cell in errors) else [values, sets]


def _method_notes(columns: list[_Column]) -> list[str]:
    """Each note once, with the columns it is for unless it is for all."""
    users: dict[str, dict[str, None]] = {}
    for column in columns:
        for procedure in (found._procedure for found in column.sets.values()):
            for note in procedure.notes:
                users.setdefault(note, {})[column.label] = None
    return [
        note if len(labels) == len(columns) else f"{note[:-1]}, for {', '.join(labels)}."
        for note, labels in users.items()
    ]


def _frame(columns: list[_Column]) -> pd.DataFrame:
    records = [
        (column.label, name, e and e.value, e and e.std_error, found.intervals)
        for column in columns
        for name, found in column.sets.items()
        for e in [column.estimate(name)]
    ]
    frame = pd.DataFrame(
        records, columns=["model", "coefficient", "estimate", "std_error", "conf_set"]
    )
    return frame.astype({"estimate": float, "std_error": float}).set_index(["model", "coefficient"])


def forest_plot(
    models: Any,
    names: Names = None,
    *,
    test: str = "subvector",
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """Plot AR sets above Wald intervals, for each coefficient of one model or several.

    The arguments are those of `regression_table`. With no `ax`, a new figure is made.
    """
    wanted, columns = _columns(models, names, test, options)
    rows, alphas = [], []
    for name in wanted:
        for column in (column for column in columns if name in column.sets):
            found = column.sets[name]
            label = name if len(columns) == 1 else f"{name}: {column.label}"
            rows.append(plots.ForestRow(label, found.intervals, point_of(found)))
            alphas.append(found.alpha)
    return plots.forest(ax, rows, alphas[0])
