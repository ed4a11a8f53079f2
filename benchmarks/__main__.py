"""Run the benchmarks, each in a process of its own so that its peak memory is its own."""

import argparse
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor

from tqdm import tqdm

from . import (
    compiler,
    device,
    dynamic,
    exact,
    frames,
    lowering,
    non_gaussian,
    report,
    rings,
    states,
    training,
    trajectories,
    wide,
)
from .measure import Row, collect

BENCHMARKS: dict[str, Callable[[], Iterator[Row]]] = {
    name.removeprefix("bench_"): function
    for module in (
        device,
        compiler,
        training,
        states,
        frames,
        lowering,
        dynamic,
        exact,
        trajectories,
        rings,
        wide,
        non_gaussian,
    )
    for name, function in vars(module).items()
    if name.startswith("bench_")
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--only", nargs="+", choices=list(BENCHMARKS), default=list(BENCHMARKS))
    choice.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    options, rows = parser.parse_args(), []
    print(report.HEADER)
    for name in tqdm(options.only, unit="benchmark", disable=None):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            for row in pool.submit(collect, BENCHMARKS[name]).result():
                tqdm.write(report.line(row))
                rows.append(row)
    if options.write:
        report.write(rows)


if __name__ == "__main__":
    main()
