"""Run the differential test long, and count the outcomes by feature."""

import argparse
import itertools
import multiprocessing
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial

from .case import has
from .features import draw
from .judge import FAILURES, Outcome, judge, report

SEEDS_A_ROUND = 2000
FAULTS = (Outcome.WRONG, Outcome.RAW)
# The search for a line and a frame is a heuristic, and a long run meets about one case in a
# thousand that it misses. To list those in `limits.py` would excuse all cases with their features.
MISSED_SHARE = 1 / 500
COLUMNS = (Outcome.RIGHT, Outcome.REFUSED, *FAILURES)


def parse_arguments():
    parser = argparse.ArgumentParser("python -m differential", description=__doc__)
    parser.add_argument("--cases", type=int, default=1000, help="run until so many are accepted")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seed", type=int, help="run this one case, and no other")
    parser.add_argument("--workers", type=int, default=1, help="the number of processes")
    parser.add_argument("--only", default="", help="a combination of features: 'ring shots|noise'")
    parser.add_argument("--reports", type=int, default=10, help="stop at so many faults")
    return parser.parse_args()


def run(seed, options):
    case = draw(seed)
    features = case.features
    if not has(features, options.only):
        return seed, features, None
    try:
        return seed, features, judge(case)
    except Exception as error:
        error.add_note(f"The test itself failed, at seed {seed}.")
        raise


def verdicts(options, totals):
    """Run seeds in their order, in rounds that are no longer than what is still needed."""
    if options.seed is not None:
        yield run(options.seed, options)
        return
    seeds, context = itertools.count(options.first_seed), multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(options.workers, context) if options.workers > 1 else None
    with pool or nullcontext():
        mapped = partial(pool.map, chunksize=20) if pool else map
        while (missing := options.cases - totals[Outcome.RIGHT]) > 0:
            some = itertools.islice(seeds, min(missing, SEEDS_A_ROUND))
            yield from mapped(partial(run, options=options), some)


def main():
    options, start = parse_arguments(), time.perf_counter()
    counts = defaultdict(Counter)
    totals, left_out = counts["all"], 0
    for seed, features, verdict in verdicts(options, totals):
        if verdict is None or verdict.outcome == Outcome.UNSUITABLE:
            left_out += 1
            continue
        for feature in ("all", *features):
            counts[feature][verdict.outcome] += 1
        if verdict.outcome in FAILURES:
            print(report(draw(seed), verdict), flush=True)
            if sum(totals[outcome] for outcome in FAULTS) >= options.reports:
                break
        elif verdict.outcome == Outcome.RIGHT and totals[Outcome.RIGHT] % 5000 == 0:
            print(f"{totals[Outcome.RIGHT]} accepted", file=sys.stderr, flush=True)

    print(f"{'feature':28}", *(f"{outcome.value:>14}" for outcome in COLUMNS))
    named = sorted(f for f in counts if f != "all" and not f.startswith(("trainable-", "batched-")))
    for feature in (*named, "all"):
        print(f"{feature:28}", *(f"{counts[feature][outcome]:14}" for outcome in COLUMNS))
    print(f"Up to seed {seed}, with {left_out} left out, in {time.perf_counter() - start:.0f} s.")
    misses_too_many = totals[Outcome.UNDULY_REFUSED] > MISSED_SHARE * totals[Outcome.RIGHT]
    return int(misses_too_many or any(totals[outcome] for outcome in FAULTS))
