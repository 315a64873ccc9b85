"""The size of `projected_ar` under clustering and under serial correlation."""

from collections.abc import Sequence
from itertools import product

from validation.designs.dependence import Clustered, Independent, Serial
from validation.designs.general import Design
from validation.harness.rates import Rates
from validation.harness.report import Report, Table
from validation.harness.runner import Runner
from validation.studies.decisions import ALPHA
from validation.studies.trials import NUISANCES, PROJECTED_COLUMNS, projected_rejections

_INSTRUMENTS = 4


def clustered(runner: Runner) -> Report:
    counts = (20, 50, 200)
    rates = _simulate(runner, "clustered", [(10 * count, Clustered(count)) for count in counts])
    claims = {
        "the default over-rejects with 20 clusters": rates[0, 0, 0].at_least(0.2),
        "its size is at most 8% with 200": rates[-1, :, 0].at_most(0.08),
        "impose_null=True keeps size at 5%": rates[..., 1].at_most(ALPHA),
        "subvector_ar fails with any number of clusters": rates[..., 2].at_least(0.3),
    }
    return Report(claims, {"clustered": _table(["Clusters"], [[c] for c in counts], rates)})


def serial(runner: Runner) -> Report:
    cases = list(product((0.5, 0.9), (250, 2000)))
    rates = _simulate(runner, "serial", [(nobs, Serial(rho)) for rho, nobs in cases])
    by_rho = rates.reshape(2, 2, len(NUISANCES), -1)
    claims = {
        "the default over-rejects in short, persistent series": by_rho[1, 0, 0, 0].at_least(0.3),
        "its size falls as the series grows": by_rho[:, 1, :, 0].not_above(by_rho[:, 0, :, 0]),
        "impose_null=True keeps size within 6%": rates[..., 1].at_most(0.06),
        "subvector_ar fails at any length": rates[..., 2].at_least(0.15),
    }
    return Report(claims, {"serial": _table(["ρ", "n"], cases, rates)})


def _simulate(runner: Runner, label: str, cases: Sequence[tuple[int, Independent]]) -> Rates:
    """The axes are the case, the nuisance and the test."""
    designs = [
        Design(nobs, _INSTRUMENTS, *nuisance, dependence=dependence)
        for nobs, dependence in cases
        for nuisance in NUISANCES.values()
    ]
    rates = runner.repeat(label, projected_rejections, designs, 2_000)
    return rates.reshape(len(cases), len(NUISANCES), -1)


def _table(header: list[str], cases: Sequence[Sequence[object]], rates: Rates) -> Table:
    rows = [
        [*case, nuisance, *rates[i, j].percent()]
        for i, case in enumerate(cases)
        for j, nuisance in enumerate(NUISANCES)
    ]
    return Table([*header, "Nuisance", *PROJECTED_COLUMNS, "`subvector_ar`"], rows)
