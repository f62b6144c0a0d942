"""How long does it take to be told that limits cannot be kept, and is the advice good?

    python benchmarks/refusals.py [--quick]

The data and the baseline are those of new_targets.py. Each time runs from raw arrays, so it has the
identification in it, and all of the advice. Times are CPU times. Set OMP_NUM_THREADS=1.
"""

import argparse
import re
import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from baseline import SOLVERS, baseline
from new_targets import noisy_chain
from reporting import exit_status, header, row
from speed import timed

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.synthesis import Dataset, Limits, Problem, synthesize

MOST_RATIOS = {(6, 2, 50): 5, (12, 4, 100): 1}
"""By n, m and N, how many times the baseline's time a refusal may take."""
BOUNDS = {
    (6, 2, 50): (0.1, 0.5, 0.8, 0.9, 0.935, 0.945),
    (12, 4, 100): (0.05, 0.2, 0.3, 0.33, 0.345, 0.347),
}
"""On the inputs, from hopeless to nearly enough. The least that work are about 0.946 and 0.3475."""


def attempt(data: Dataset, problem: Problem, bound: float) -> InfeasibleError | None:
    try:
        synthesize(data, replace(problem, limits=Limits(input_min=-bound, input_max=bound)))
    except InfeasibleError as refusal:
        return refusal
    return None


def refusals(size: tuple[int, int, int]) -> Iterable[str]:
    """Print a row for each bound, and yield the targets missed."""
    run, problem = noisy_chain(*size)
    plain = min(timed(partial(baseline, *run, problem, solver), 2.0)[0] for solver in SOLVERS)
    for bound in BOUNDS[size]:
        data, began = Dataset.from_trajectory(*run), time.process_time()
        refusal = attempt(data, problem, bound)
        seconds = time.process_time() - began
        if not (named := re.search(r"would take input_m.. = -?([\d.]+)", str(refusal))):
            yield f"{size} within {bound}: no limit is named in {refusal}"
            continue
        works = attempt(data, problem, float(named[1])) is None
        cells = (f"{seconds:.2f}", f"{plain:.2f}", f"{seconds / plain:.2f}", MOST_RATIOS[size])
        row(", ".join(map(str, size)), bound, *cells, named[1], "yes" if works else "no")
        if seconds > MOST_RATIOS[size] * plain or not works:
            yield f"{size} within {bound}: {seconds / plain:.1f} times the baseline, or bad advice"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="leave out the larger problem")
    sizes = list(MOST_RATIOS)[: 1 if parser.parse_args().quick else None]
    times = ("refusal, s", "baseline, s", "ratio", "most ratio")
    header("n, m, N", "input limit", *times, "limit advised", "that works")
    return exit_status(miss for size in sizes for miss in refusals(size))


if __name__ == "__main__":
    sys.exit(main())
