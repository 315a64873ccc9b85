"""Timing, memory and reporting."""

import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

Job = Callable[[], object]


class Line(NamedTuple):
    """`met` is None for a figure that has no goal."""

    job: str
    figure: str
    goal: str = ""
    met: bool | None = None


def seconds(job: Job, repeats: int = 3) -> float:
    """The best of several runs, which is the least disturbed by other processes."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(first: Job, second: Job, rounds: int = 3, repeats: int = 2) -> tuple[float, float]:
    """The best time of each. Taking turns keeps a slow spell of the machine from favouring one."""
    times = [(seconds(first, repeats), seconds(second, repeats)) for _ in range(rounds)]
    return min(a for a, _ in times), min(b for _, b in times)


def peak_megabytes(job: Job) -> float:
    """The most that Python and numpy allocate at once, beyond what existed before."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def duration(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def faster(job: str, ours: float, theirs: float, goal: float | None = None) -> Line:
    figure = f"{theirs / ours:.1f}x faster ({duration(ours)} against {duration(theirs)})"
    return Line(job, figure, f"{goal}x", theirs / ours >= goal) if goal else Line(job, figure)


def within(job: str, ours: float, base: float, goal: float) -> Line:
    figure = f"{ours / base:.2f}x the time ({duration(ours)} against {duration(base)})"
    return Line(job, figure, f"at most {goal}x", ours / base <= goal)
