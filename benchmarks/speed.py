"""Every solver beside the hand-written cvxpy baseline, from raw arrays to a checked schedule.

    python benchmarks/speed.py [--quick]

Times are CPU times, the best of several where one is short. Set OMP_NUM_THREADS=1.
"""

import argparse
import resource
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from baseline import SOLVERS, baseline
from landing import land
from plants import experiment, squeeze
from scipy.linalg import eigh

from ddcs_ros.synthesis import Dataset, Model, Problem, Schedule, synthesize, synthesize_from_model

SPEED_UPS = {(2, 1, 10): 15, (6, 2, 50): 60, (12, 4, 100): 400}
LARGE = (50, 10, 500)
MOST_MEGABYTES = 1000
MOST_GROWTH = 10


class Job:
    """A plant, a problem and a recorded run of three times the least length."""

    def __init__(self, n: int, m: int, horizon: int, samples: int = 0) -> None:
        self.size = (n, m, horizon)
        self.plant, self.problem = squeeze(n, m, horizon)
        samples = samples or 3 * ((m + 1) * n + m)
        self.states, self.inputs = experiment(self.plant, samples, np.random.default_rng(0))

    def half_slack(self) -> "Job":
        """Leave the velocities free, so that no closed form applies."""
        half = self.size[0] // 2
        self.problem = replace(self.problem, target_covariance=[0.02] * half + [100.0] * half)
        return self

    def __call__(self, solver: str = "auto") -> Schedule:
        data = Dataset.from_trajectory(self.states, self.inputs)
        return synthesize(data, self.problem, solver=solver)


def timed(work: Callable[[], object], budget: float = 1.0) -> tuple[float, object]:
    """The least CPU time of as many runs as fit in `budget` seconds, and the result."""
    times: list[float] = []
    while sum(times) < budget:
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def allocated(work: Callable[[], object]) -> float:
    """The peak of what Python and NumPy allocate, in megabytes."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def binding(problem: Problem, schedule: Schedule) -> int:
    """In how many directions the final covariance is on its bound."""
    target = problem.sized(*schedule.model.B.shape).target_covariance
    return int(np.sum(eigh(schedule.covariances[-1], target, eigvals_only=True) > 1 - 1e-4))


def table(header: str, rows: list[list[object]]) -> None:
    """Print a Markdown table."""
    lines = [header, " | ".join(["---"] * (header.count("|") + 1))]
    lines += [" | ".join(map(str, row)) for row in rows]
    print("".join(f"| {line} |\n" for line in lines), flush=True)


def race(job: Job, solvers: tuple[str, ...]) -> tuple[list[list[object]], float, float]:
    """Table rows for one job, the baseline's time, and how many times faster `auto` is."""
    runs = {}
    for name in SOLVERS:
        seconds, (gains, _) = timed(partial(baseline, job.states, job.inputs, job.problem, name))
        runs[f"baseline, {name}"] = seconds, gains
    yardstick = min(seconds for seconds, _ in runs.values())
    for name in solvers:
        seconds, schedule = timed(partial(job, name))
        runs[name if schedule.solver == name else f"{name} ({schedule.solver})"] = seconds, schedule
    best = job()
    rows = []
    for name, (seconds, law) in runs.items():
        landing = land(job.plant, job.problem, law)
        extra = landing.covariance_cost / best.covariance_cost - 1
        cells = [f"{seconds * 1e3:,.1f}", f"{yardstick / seconds:,.1f}", f"{landing.miss:.0e}"]
        rows.append([job.size, binding(job.problem, best), name, *cells, f"{extra:.0e}"])
    return rows, yardstick, yardstick / runs[f"auto ({best.solver})"][0]


def compare(sizes: list[tuple[int, int, int]], missed: list[str]) -> float:
    """Print the races, and return the baseline's time at the last size."""
    rows = []
    for size in sizes:
        full, yardstick, speed_up = race(Job(*size), ("auto", "scs", "clarabel"))
        half, _, half_speed_up = race(Job(*size).half_slack(), ("auto",))
        rows += full + half
        if min(speed_up, half_speed_up) < SPEED_UPS[size]:
            missed.append(f"{size} is not {SPEED_UPS[size]} times faster than the baseline")
    table("n, m, N | binding | solver | ms | speed-up | miss | cost over `auto`", rows)
    return yardstick


def large(missed: list[str]) -> float:
    """Print the large problem's figures, and return its time. Run it before anything larger."""
    job = Job(*LARGE)
    job.problem = replace(job.problem, target_covariance=1e-4)
    noisy = Model(job.plant.A, job.plant.B, process_covariance=1e-7)
    variants = {
        "from data": (job.plant, job),
        "known process noise": (noisy, partial(synthesize_from_model, noisy, job.problem)),
    }
    rows, times = [], []
    for name, (plant, work) in variants.items():
        seconds, schedule = timed(work)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        miss, bound = land(plant, job.problem, schedule).miss, binding(job.problem, schedule)
        rows.append(
            [LARGE, name, bound, f"{seconds * 1e3:,.0f}", f"{megabytes:.0f}", f"{miss:.0e}"]
        )
        times.append(seconds)
        if megabytes > MOST_MEGABYTES or not bound:
            missed.append(f"{LARGE}, {name}, needs too much memory or does not bind")
    table("n, m, N | plant | binding | ms | peak of the process, MB | miss", rows)
    return max(times)


def growth(quick: bool, missed: list[str]) -> None:
    """Print how time and memory grow. N and T must be no worse than linear."""
    pairs = {
        "N, 50 to 500": (Job(6, 2, 50), Job(6, 2, 500)),
        "T, 10,000 to 100,000": (Job(6, 2, 50, 10_000), Job(6, 2, 50, 100_000)),
        "n, 6 to 12": (Job(6, 3, 50).half_slack(), Job(12, 6, 50).half_slack()),
        "n, 12 to 24": (Job(12, 6, 50).half_slack(), Job(24, 12, 50).half_slack()),
        "n, 24 to 48": (Job(24, 12, 50).half_slack(), Job(48, 24, 50).half_slack()),
    }
    rows = []
    for name, jobs in list(pairs.items())[: 2 if quick else None]:
        times, sizes = [timed(job)[0] * 1e3 for job in jobs], [allocated(job) for job in jobs]
        cells = [f"{a:,.1f} to {b:,.1f} | {b / a:.1f}" for a, b in (times, sizes)]
        rows.append([name, *cells])
        if name[0] in "NT" and max(times[1] / times[0], sizes[1] / sizes[0]) > MOST_GROWTH:
            missed.append(f"growth in {name} is faster than linear")
    table("growth in | ms | factor | allocated, MB | factor", rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="leave out the largest problems")
    quick, missed = parser.parse_args().quick, []
    large_time = 0.0 if quick else large(missed)
    if compare(list(SPEED_UPS)[: 2 if quick else None], missed) < large_time:
        missed.append(f"{LARGE} is slower than the baseline at the largest size above")
    growth(quick, missed)
    for miss in missed:
        print(f"Missed: {miss}", file=sys.stderr)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
