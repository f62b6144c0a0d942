"""Does a schedule promised with 95% confidence meet its target on the true plant?

    python benchmarks/confidence.py [--quick] [--all-sdp] [--only PART]

Times are CPU times. Set OMP_NUM_THREADS=1.
"""

import argparse
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from baseline import SOLVERS, baseline
from landing import land
from noisy_plants import FLAWS, SETTINGS, Setting, flawed
from plants import experiment, squeeze
from speed import timed

from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis import Dataset, Problem, Schedule, synthesize, synthesize_from_model
from ddcs_ros.synthesis.identification.result import identify

Run = tuple[np.ndarray, np.ndarray]

LEAST_MET = 0.9
MOST_EXTRA_COST = 0.1
MOST_FALSE_ALARMS = 0.05
PAPERS_METHODS = ("certainty_equivalence", "regularized", "direct")
SDP_SETS = {2: 25, 4: 10, 6: 5, 12: 2}
"""By the number of states, the data sets that the two slow methods get without --all-sdp."""


@dataclass
class Tally:
    """What one method did in one setting. A refusal counts as a run, and not as met."""

    runs: int = 0
    met: int = 0
    costs: list[float] = field(default_factory=list)

    def add(self, setting: Setting, schedule: Schedule | None) -> None:
        self.runs += 1
        if schedule is not None:
            landing = land(setting.plant, setting.problem, schedule)
            self.met += landing.miss == 0
            self.costs.append(landing.covariance_cost)

    def __str__(self) -> str:
        return f"{self.met}/{self.runs}"


def robust(setting: Setting, seed: list[int]) -> tuple[Dataset, Schedule | None]:
    """The data that the robust method ended on, and its schedule unless it refused."""
    samples = setting.samples
    while True:
        data = setting.record(samples, seed)
        try:
            return data, synthesize(data, setting.problem, method="robust")
        except DdcsError as error:
            samples *= 2
            if not (setting.doubling and error.more_data and samples <= 5000):
                return data, None


def unchecked(data: Dataset, problem: Problem, method: str) -> Schedule | None:
    try:
        return synthesize(data, problem, method=method, check=False)
    except DdcsError:
        return None


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def promises(sets: int, sdp_sets: dict[int, int]) -> Iterable[str]:
    """Print how often each method met the target, and yield the targets missed."""
    columns = ("robust met", "refused", "stated", "extra cost", "false alarms")
    header("setting", "n, m, N", "samples", *columns, *PAPERS_METHODS)
    for index, setting in enumerate(SETTINGS):
        ours, papers = Tally(), {method: Tally() for method in PAPERS_METHODS}
        stated, lengths, alarms = [], [], 0
        for number in range(sets):
            data, schedule = robust(setting, [index, number])
            ours.add(setting, schedule)
            stated += [schedule.confidence] if schedule else []
            lengths.append(len(data))
            alarms += bool(identify(data).diagnostics)
            for method in PAPERS_METHODS[: None if number < sdp_sets[data.n_states] else 1]:
                papers[method].add(setting, unchecked(data, setting.problem, method))
        optimum = synthesize_from_model(setting.plant, setting.problem).covariance_cost
        extra = np.median(ours.costs) / optimum - 1
        row(
            setting.name,
            ", ".join(map(str, setting.size)),
            f"{np.median(lengths):.0f}",
            ours,
            sets - len(stated),
            f"{np.mean(stated):.1%}",
            f"{extra:.1%}" if setting.comfortable else f"({extra:.1%})",
            alarms,
            *papers.values(),
        )
        slack = 0 if sets >= 200 else 2  # A few data sets cannot settle a share.
        if ours.met < LEAST_MET * sets - slack:
            yield f"{setting.name}: {ours} met the target"
        if setting.comfortable and not extra <= MOST_EXTRA_COST:
            yield f"{setting.name}: {extra:.1%} extra cost"
        if alarms > MOST_FALSE_ALARMS * sets + slack:
            yield f"{setting.name}: {alarms} false alarms"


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
    parser.add_argument("--all-sdp", action="store_true", help="no fewer for the SDPs; takes hours")
    parser.add_argument("--only", choices=("promises", "warnings", "speed"))
    options = parser.parse_args()
    sets = 10 if options.quick else 200
    sdp_sets = {n: int(n < 6) if options.quick else few for n, few in SDP_SETS.items()}
    parts = {
        "promises": promises(sets, dict.fromkeys(SDP_SETS, sets) if options.all_sdp else sdp_sets),
        "warnings": warnings(sets // 2),
        "speed": speed(100_000 if options.quick else 1_000_000),
    }
    missed = [miss for name, part in parts.items() if options.only in (None, name) for miss in part]
    for miss in missed:
        print(f"Missed: {miss}", file=sys.stderr)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
