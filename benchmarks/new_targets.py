"""How quickly is a robust schedule designed for a new target, on noisy data that were used before?

    python benchmarks/new_targets.py [--quick]

Each target is drawn at random and designed for once. The baseline is the plain cvxpy design of
baseline.py on the same data and targets, with the faster of its solvers. Times are CPU times.
Set OMP_NUM_THREADS=1.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from baseline import SOLVERS, baseline
from plants import experiment, squeeze
from reporting import exit_status, header, row

from ddcs_ros.synthesis import Dataset, Limits, Problem, synthesize

Run = tuple[np.ndarray, np.ndarray]

SAMPLES, PROCESS_NOISE, SENSOR_NOISE = 1000, 0.01, 0.02
LEAST_RATIOS = {(6, 2, 50): 10, (12, 4, 100): 50}
"""By n, m and N, how many times faster than the baseline a new target must be."""
TARGETS_A_TURN = 5


def noisy_chain(n: int, m: int, horizon: int, seed: int = 0) -> tuple[Run, Problem]:
    """The states and inputs of a chain with process and sensor noise, and its `squeeze`."""
    plant, problem = squeeze(n, m, horizon)
    random = np.random.default_rng(seed)
    states, inputs = experiment(plant, SAMPLES, random, noise=PROCESS_NOISE)
    return (states + SENSOR_NOISE * random.standard_normal(states.shape), inputs), problem


def new_means(problem: Problem, n: int, random: np.random.Generator) -> Problem:
    """From a standard normal start, to rest at positions within 0.5 of zero."""
    target = np.append(random.uniform(-0.5, 0.5, n // 2), np.zeros(n // 2))
    return replace(problem, initial_mean=random.standard_normal(n), target_mean=target)


def new_covariance(problem: Problem, n: int, random: np.random.Generator) -> Problem:
    """New means, and each final variance 0.75 to 1.5 times as large."""
    variances = problem.target_covariance * random.uniform(0.75, 1.5, n)
    return replace(new_means(problem, n, random), target_covariance=variances)


GOALS = {"means": new_means, "means and covariance": new_covariance}


def cpu_time(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def against_baseline(size: tuple[int, int, int], rounds: int) -> Iterable[str]:
    """Print a row for each kind of goal, and yield the targets missed.

    The two sides take turns, so that a change in the computer's load falls on both.
    """
    (run, problem), least = noisy_chain(*size), LEAST_RATIOS[size]
    data, random = Dataset.from_trajectory(*run), np.random.default_rng(1)
    first = cpu_time(partial(synthesize, data, problem))
    for name, goal in GOALS.items():
        ours, theirs = [], {solver: [] for solver in SOLVERS}
        for _ in range(rounds):
            for solver, times in theirs.items():
                targets = [goal(problem, size[0], random) for _ in range(TARGETS_A_TURN)]
                ours += [cpu_time(partial(synthesize, data, target)) for target in targets]
                times.append(cpu_time(partial(baseline, *run, targets[0], solver)))
        plain = min(np.median(times) for times in theirs.values())
        ratio = plain / np.median(ours)
        row(*_cells(size, name, first, ours), f"{1e3 * plain:,.0f}", f"{ratio:.1f}", least)
        if ratio < least:
            yield f"new {name} at {size}: {ratio:.1f} times the baseline's speed, not {least}"


def with_idle_limits(size: tuple[int, int, int], count: int) -> None:
    """Print the time with input limits that are set but do not bind, as on hardware."""
    run, problem = noisy_chain(*size)
    problem = replace(problem, limits=Limits(input_min=-5, input_max=5))
    data, random = Dataset.from_trajectory(*run), np.random.default_rng(1)
    first = cpu_time(partial(synthesize, data, problem))
    targets = [new_means(problem, size[0], random) for _ in range(count)]
    ours = [cpu_time(partial(synthesize, data, target)) for target in targets]
    row(*_cells(size, "means, under input limits", first, ours), "", "", "")


def _cells(size: tuple[int, ...], name: str, first: float, times: list[float]) -> list[str]:
    seconds = (first, np.median(times), max(times))
    return [", ".join(map(str, size)), name, *(f"{1e3 * each:,.0f}" for each in seconds)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="fewer targets")
    quick = parser.parse_args().quick
    times = ("first design, ms", "new target: median, ms", "slowest, ms", "baseline, ms")
    header("n, m, N", "what is new", *times, "ratio", "least ratio")
    with_idle_limits((4, 2, 50), 10 if quick else 50)
    missed = [*against_baseline((6, 2, 50), 3 if quick else 10)]
    missed += against_baseline((12, 4, 100), 1 if quick else 3)
    return exit_status(missed)


if __name__ == "__main__":
    sys.exit(main())
