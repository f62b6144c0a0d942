"""Does a schedule promised with 95% confidence meet its target on the true plant?

    python benchmarks/confidence.py [--quick] [--only PART] [--settings old|new] [--no-sdp]

The old settings measure the whole state; the new ones have hidden states, delays or a fast log.
Times are CPU times. Set OMP_NUM_THREADS=1.
"""

import argparse
import sys
from collections.abc import Iterable
from functools import partial

import numpy as np
from baseline import SOLVERS, baseline
from hidden_plants import HIDDEN_SETTINGS
from noisy_plants import FLAWS, SETTINGS, flawed
from plants import experiment, squeeze
from promises import promises
from reporting import exit_status, header, row
from speed import timed

from ddcs_ros.synthesis import Dataset, Problem, synthesize
from ddcs_ros.synthesis.identification.result import identify

Run = tuple[np.ndarray, np.ndarray]

SDP_SETS = {2: 25, 4: 10, 6: 5, 12: 2}
"""By the number of states, the data sets that the two slow methods get without --all-sdp."""


def warnings(sets: int) -> Iterable[str]:
    """Print how often each flaw is named, and yield those that mostly pass in silence."""
    header("flaw", "named", "any warning")
    for name, (words, arguments) in FLAWS.items():
        found = [identify(flawed(seed, **arguments)).diagnostics for seed in range(sets)]
        named = sum(any(words in str(each) for each in doubts) for doubts in found)
        row(name, f"{named}/{sets}", f"{sum(map(bool, found))}/{sets}")
        if named < sets / 2:
            yield f"{name}: named {named} times of {sets}"


def speed(longest: int) -> Iterable[str]:
    """Print the time from raw arrays to a robust schedule, and yield the targets missed."""

    def job(name: str, run: Run, problem: Problem, limit: float = np.inf) -> float:
        seconds, _ = timed(
            lambda: synthesize(Dataset.from_trajectory(*run), problem, method="robust")
        )
        size = f"{run[0].shape[1]}, {run[1].shape[1]}, {problem.horizon}"
        row(name, size, f"{len(run[1]):,}", f"{seconds:.2f}", f"{limit:.2f}".replace("inf", ""))
        if seconds >= limit:
            missed.append(f"{name} at {size}: {seconds:.2f} s")
        return seconds

    random, missed = np.random.default_rng(0), []
    header("job", "n, m, N", "samples", "seconds", "limit")
    plant, problem = squeeze(6, 2, 50)
    run = experiment(plant, 400, random, noise=0.01)
    plain = min(timed(partial(baseline, *run, problem, solver))[0] for solver in SOLVERS)
    job("process noise; the limit is the cvxpy baseline", run, problem, plain)

    plant, problem = squeeze(4, 2, 50)
    states, inputs = experiment(plant, longest, random, noise=0.01)
    states += 0.02 * random.standard_normal(states.shape)
    name, tenth = "process and sensor noise", longest // 10
    job(name, (states[:401], inputs[:400]), problem, 1.0)
    shorter = job(name, (states[: tenth + 1], inputs[:tenth]), problem)
    job(name, (states, inputs), problem, 10 * shorter)
    yield from missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="10 data sets a setting")
    parser.add_argument("--sets", type=int, help="data sets a setting; default 200")
    sdp = parser.add_mutually_exclusive_group()
    sdp.add_argument("--all-sdp", action="store_true", help="no fewer for the SDPs; takes hours")
    sdp.add_argument("--no-sdp", action="store_true", help="skip the paper's two slow methods")
    parser.add_argument("--only", choices=("promises", "warnings", "speed"))
    parser.add_argument(
        "--settings", choices=("old", "new"), help="new runs the promises of those alone"
    )
    parser.add_argument(
        "--tighten",
        type=float,
        nargs="+",
        default=(0.5, 0.8),
        help="the rival's factors on the target covariance",
    )
    options = parser.parse_args()
    sets = options.sets or (10 if options.quick else 200)
    sdp_sets = {n: int(n < 6) if options.quick else few for n, few in SDP_SETS.items()}
    if options.all_sdp or options.no_sdp:
        sdp_sets = dict.fromkeys(SDP_SETS, sets if options.all_sdp else 0)
    numbered = list(enumerate((*SETTINGS, *HIDDEN_SETTINGS)))
    groups = {None: numbered, "old": numbered[: len(SETTINGS)], "new": numbered[len(SETTINGS) :]}
    only = options.only or ("promises" if options.settings == "new" else None)
    parts = {
        "promises": promises(groups[options.settings], sets, sdp_sets, options.tighten),
        "warnings": warnings(sets // 2),
        "speed": speed(100_000 if options.quick else 1_000_000),
    }
    return exit_status(miss for name in parts if only in (None, name) for miss in parts[name])


if __name__ == "__main__":
    sys.exit(main())
