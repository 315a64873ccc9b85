"""The evidence for the warning on few clusters.

With no nuisance regressor the projected test has no slack, so this is its hardest case.
"""

from itertools import product

from validation.designs.dependence import Clustered
from validation.designs.general import Design
from validation.harness.report import Report, Table
from validation.harness.runner import Runner
from validation.studies.decisions import ALPHA
from validation.studies.trials import projected_rejections

_INSTRUMENTS = (1, 2, 5, 10, 20)
# The package warns below the last of these.
_CLUSTERS_PER_INSTRUMENT = (10, 20, 50)
_ROWS_PER_CLUSTER = 5
# As (the share of the instruments' variance that is per cluster, largest size over smallest).
_KINDS = {"mild": (0.5, 1.0), "harsh": (1.0, 10.0)}


def run(runner: Runner) -> Report:
    cases = list(product(_KINDS, _INSTRUMENTS))
    designs = [
        Design(_ROWS_PER_CLUSTER * ratio * k, k, 0, dependence=Clustered(ratio * k, *_KINDS[kind]))
        for kind, k in cases
        for ratio in _CLUSTERS_PER_INSTRUMENT
    ]
    rates = runner.repeat("few clusters", projected_rejections, designs, 2_000)
    rates = rates.reshape(len(cases), len(_CLUSTERS_PER_INSTRUMENT), -1)
    default, imposed = rates[..., 0], rates[..., 1]
    rows = [[*case, *default[i].percent(), *imposed[i].percent()] for i, case in enumerate(cases)]
    header = ["Clusters", "k"] + [
        f"{name}{ratio}k" for name in ("", "null, ") for ratio in _CLUSTERS_PER_INSTRUMENT
    ]
    claims = {
        "with 50 clusters per instrument, size is at most 12%": default[:, -1].at_most(0.12),
        "with 20 per instrument, it can pass 15%": default[:, -2].highest.at_least(0.15),
        "impose_null=True keeps size at 5% throughout": imposed.at_most(ALPHA),
    }
    return Report(claims, {"few-clusters": Table(header, rows)})
