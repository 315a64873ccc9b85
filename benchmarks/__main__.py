"""Print each benchmark as a row of a Markdown table. Exits non-zero if a goal is missed."""

import argparse
import sys

from benchmarks.absorbing import absorb
from benchmarks.in_memory import card, long, wide
from benchmarks.out_of_core import dask

GROUPS = {group.__name__: group for group in (card, long, wide, absorb, dask)}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(GROUPS), default=list(GROUPS))
    names, missed = parser.parse_args().only, 0
    print("| Job | Measured | Goal |\n|---|---|---|")
    for name in names:
        for line in GROUPS[name]():
            missed += line.met is not None and not line.met
            verdict = "" if line.met is None or line.met else " (missed)"
            print(f"| {line.job} | {line.figure} | {line.goal}{verdict} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
