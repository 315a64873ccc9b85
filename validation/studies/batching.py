"""Batches of sufficient statistics against raw rows: the same law, and how much faster."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import linalg, stats

from validation.designs import paper
from validation.designs.paper import PaperDesign
from validation.harness.arrays import Floats
from validation.harness.rates import Rates
from validation.harness.report import Report, Table
from validation.harness.runner import Runner
from validation.studies.decisions import rejections
from validation.studies.power import KAPPAS

_DESIGNS = (PaperDesign(KAPPAS[0], 0.0), PaperDesign(KAPPAS[0], 1.0))
_Sampler = Callable[[PaperDesign, Generator, int], Floats]


def run(runner: Runner) -> Report:
    draws = runner.scaled(20_000)
    tasks = [
        partial(_through_the_interface, design, runner.generator("raw rows", i), draws)
        for i, design in enumerate(_DESIGNS)
    ]
    rows, same_rates, same_law = [], [], []
    for i, (raw, hits) in enumerate(runner.map("raw rows", tasks)):
        design = _DESIGNS[i]
        batched = design.eigenvalues(runner.generator("batches", i), 10 * draws)
        raw_rate = Rates.of(hits, draws)
        batched_rate = Rates.of(rejections(batched, design.df, "continuous")[-1], len(batched))
        least = stats.ks_2samp(raw, batched).pvalue.min()
        same_rates.append(raw_rate.agrees_with(batched_rate))
        same_law.append(least > 1e-5)
        rates = [*raw_rate.percent(2), *batched_rate.percent(2)]
        rows.append([f"{design.beta:g}", *rates, f"{least:.2f}"])
    claims = {
        "batches reject as often as raw rows do through ReducedForm": all(same_rates),
        "each eigenvalue has the same law both ways": all(same_law),
    }
    header = ["β", "Raw rows", "Batches", "Least of four KS p-values"]
    return Report(claims, {"raw-rows": Table(header, rows), "speed": _speed(runner)})


def _through_the_interface(design: PaperDesign, rng: Generator, size: int) -> tuple[Floats, int]:
    """Ascending eigenvalues, and the number of rejections."""
    eigenvalues, hits = np.empty((size, paper.N_NUISANCE + 1)), 0
    for i, sample in enumerate(design.samples(rng, size)):
        test = sample.model().subvector_ar(0.0)
        eigenvalues[i] = test.eigenvalues[::-1]
        hits += test.reject
    return eigenvalues, hits


def _by_projection(design: PaperDesign, rng: Generator, size: int) -> Floats:
    """The textbook loop, with one n x n matrix for each sample."""
    eigenvalues = []
    for y, _, endog, z in design.samples(rng, size):
        outcomes = np.column_stack([y, endog[:, 1:]])
        outcomes, z = outcomes - outcomes.mean(axis=0), z - z.mean(axis=0)
        projection = z @ np.linalg.solve(z.T @ z, z.T)
        explained = outcomes.T @ projection @ outcomes
        omega = (outcomes.T @ outcomes - explained) / (paper.NOBS - paper.N_INSTRUMENTS - 1)
        eigenvalues.append(linalg.eigvalsh(explained, omega))
    return np.array(eigenvalues)


def _speed(runner: Runner) -> Table:
    """Timings are reported and never judged, since they depend on the machine and its load."""
    rng = runner.generator("speed")
    loop = _seconds_per_draw(_by_projection, rng, runner.scaled(5_000))
    batches = _seconds_per_draw(PaperDesign.eigenvalues, rng, 20_000)
    rows = [
        [label, f"{1e6 * slow:.1f}", f"{1e6 * fast:.1f}", f"{slow / fast:.0f}"]
        for label, slow, fast in zip(("eigenvalues", "with decisions"), loop, batches, strict=True)
    ]
    return Table(["Per draw", "n × n loop, µs", "Batches, µs", "Ratio"], rows)


def _seconds_per_draw(sampler: _Sampler, rng: Generator, size: int) -> Floats:
    """The best of three, without and with decisions. Both samplers decide in one batch."""
    design, times = _DESIGNS[1], []
    for _ in range(3):
        start = time.perf_counter()
        eigenvalues = sampler(design, rng, size)
        drawn = time.perf_counter()
        rejections(eigenvalues, design.df, "continuous")
        times.append([drawn - start, time.perf_counter() - start])
    return np.asarray(np.min(times, axis=0) / size)
