"""Parquet files through a Dask cluster of two worker processes, each capped at 2 GB."""

import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster

from benchmarks.designs import simulated
from benchmarks.measure import Line, duration, seconds, within
from subar_sm import ReducedForm

_ROWS_PER_FILE, _FILES = 500_000, 100
_FORMULA = "y ~ 1 + c + C(region) + [x + w ~ z1 + z2 + z3 + z4]"


def _write(folder: Path) -> list[str]:
    paths = [str(folder / f"{number:03}.parquet") for number in range(_FILES)]
    for number, path in enumerate(paths):
        y, controls, endogenous, instruments = simulated(_ROWS_PER_FILE, 4, 2, 2, number)
        values = np.column_stack([y, controls[:, 1], endogenous, instruments])
        frame = pd.DataFrame(values, columns=["y", "c", "x", "w", "z1", "z2", "z3", "z4"])
        frame.assign(region=frame.index % 5, county=frame.index % 3000).to_parquet(path)
    return paths


def _run(paths: list[str]) -> tuple[float, float]:
    """Seconds for all three tests, and the peak resident megabytes of the larger worker."""

    def job() -> None:
        model = ReducedForm.from_formula(_FORMULA, dd.read_parquet(paths))
        model.subvector_ar(0)
        model.subvector_ar(0, robust="akp")
        model.projected_ar(0, clusters="county")

    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "2GB"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        readings, done = [0], threading.Event()

        def watch() -> None:
            while not done.wait(0.02):
                readings.extend(worker.memory_info().rss for worker in workers)

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            elapsed = seconds(job, 1)
        finally:
            done.set()
            watcher.join()
    return elapsed, max(readings) / 1e6


def dask() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        paths = _write(Path(folder))
        (short_time, short_peak), (time, peak) = _run(paths[: _FILES // 5]), _run(paths)
    yield Line("Dask, 5e7 rows: homoskedastic, AKP and clustered tests", duration(time))
    yield within("The same, against 1e7 rows", time, short_time, 6)
    yield Line("Peak memory of a worker, 5e7 rows", f"{peak:.0f} MB", "2 GB", peak < 2000)
    ratio = peak / short_peak
    yield Line("The same, against 1e7 rows", f"{ratio:.2f}x", "at most 1.25x", ratio <= 1.25)
