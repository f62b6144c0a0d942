"""Does `learn` land on machines with delay, friction and real sensors, and does its rival?

    python benchmarks/hardware.py [--quick] [--seeds 10] [--shrink 1] [--only ours|rival] [TASK ...]

Each seed is a new experiment, whose controller then flies many episodes on the true plant. The
error is the mean square distance from the target at step N, over the target covariance, in the
worst direction; the held error is the same over the next N / 2 steps. A run has landed if the error
is within what chance gives a plant that just meets the target, and the held error within twice
that. A miss with a stated confidence is a false promise.

The rival needs sippy_unipi. Times are CPU times, the experiment included. Set OMP_NUM_THREADS=1.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from time import process_time
from typing import Any

import numpy as np
from real_plants import TASKS, Task
from reporting import exit_status, header, row

from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.learning import learn
from ddcs_ros.simulation import Machine

Learner = Callable[[Machine, dict[str, Any]], Any]

LEAST_LANDED = 0.9
MOST_FALSE_PROMISES = 0.05
MOST_SECONDS = 10.0
FLIGHT_SEEDS = 1_000_000  # The flights share no noise with any experiment.


@dataclass(frozen=True)
class Run:
    """One experiment and its flights. `outcome` is landed, missed or refused."""

    outcome: str
    seconds: float
    error: float = np.nan
    held: float = np.nan
    false_promise: bool = False


def fly(design: Any, machine: Machine, steps: int) -> np.ndarray:
    """The true signals after each step of one episode; infinite once the plant diverges."""
    controller, measured = design.controller(), machine.reset()
    path = np.full((steps, len(measured)), np.inf)
    for k in range(steps):
        measured = machine.step(controller.step(measured))
        if not np.abs(machine.state).max() < 1e3:
            break
        path[k] = machine.truth()
    return path


def worst_direction(errors: np.ndarray) -> float:
    """The largest mean square of the rows along any unit vector."""
    if not np.isfinite(errors).all():
        return np.inf
    return float(np.linalg.norm(errors, 2) ** 2 / len(errors))


@cache
def by_chance(episodes: int, signals: int) -> float:
    """The error that a plant which just meets the target exceeds in 1% of such runs."""
    random = np.random.default_rng(0)
    errors = [worst_direction(random.normal(size=(episodes, signals))) for _ in range(2000)]
    return float(np.percentile(errors, 99))


def attempt(learner: Learner, task: Task, seed: int, episodes: int, shrink: float) -> Run:
    config, make = task
    problem, horizon = config["problem"], config["problem"]["horizon"]
    deviations = shrink * np.sqrt(problem["target_covariance"])
    config = config | {
        "experiment": config["experiment"] | {"seed": seed},
        "problem": problem | {"target_covariance": deviations**2},
    }
    start = process_time()
    try:
        design = learner(make(seed), config)
    except InputError:
        raise
    except DdcsError:
        return Run("refused", process_time() - start)
    seconds, machine = process_time() - start, make(FLIGHT_SEEDS + seed)
    paths = np.array([fly(design, machine, horizon + horizon // 2) for _ in range(episodes)])
    errors = (paths - problem["target_mean"]) / deviations
    error = worst_direction(errors[:, horizon - 1])
    held = worst_direction(np.concatenate(errors[:, horizon:]))
    if max(error, held / 2) <= by_chance(episodes, len(deviations)):
        return Run("landed", seconds, error, held)
    promised = getattr(design, "confidence", None) is not None
    return Run("missed", seconds, error, held, promised)


def median_and_worst(values: list[float]) -> str:
    return f"{np.median(values):.3g}, {max(values):.3g}" if values else ""


def compare(learners: dict[str, Learner], options: argparse.Namespace) -> Iterable[str]:
    """Print a row for each task and learner, and yield the targets that ours missed."""
    outcomes = ("landed", "refused", "missed")
    errors = ("error: median, worst", "held error: median, worst")
    header("task", "method", *outcomes, "false promises", *errors, "seconds: median, worst")
    seeds, false_promises = options.seeds, 0
    for name in options.tasks:
        for method, learner in learners.items():
            runs = [
                attempt(learner, TASKS[name], seed, options.episodes, options.shrink)
                for seed in range(seeds)
            ]
            counts = Counter(run.outcome for run in runs)
            flown = [run for run in runs if run.outcome != "refused"]
            false, seconds = sum(run.false_promise for run in runs), [run.seconds for run in runs]
            row(
                name,
                method,
                *(counts[outcome] for outcome in outcomes),
                false if method == "ours" else "states no confidence",
                median_and_worst([run.error for run in flown]),
                median_and_worst([run.held for run in flown]),
                median_and_worst(seconds),
            )
            false_promises += false
            if method == "ours" and options.shrink >= 1:
                if counts["landed"] < LEAST_LANDED * seeds:
                    yield f"{name}: {counts['landed']} of {seeds} landed"
                if max(seconds) > MOST_SECONDS:
                    yield f"{name}: a run took {max(seconds):.1f} s"
    if false_promises > MOST_FALSE_PROMISES * seeds * len(options.tasks):
        yield f"{false_promises} false promises in {seeds * len(options.tasks)} runs"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=f"of {', '.join(TASKS)}")
    parser.add_argument("--quick", action="store_true", help="1 seed and 10 episodes")
    parser.add_argument("--seeds", type=int, help="experiments a task; default 10")
    parser.add_argument("--episodes", type=int, help="flights an experiment; default 40")
    parser.add_argument(
        "--shrink",
        type=float,
        default=1.0,
        help="scales the targets' standard deviations; below 1, only false promises fail",
    )
    parser.add_argument("--only", choices=("ours", "rival"))
    options = parser.parse_args()
    if unknown := set(options.tasks) - set(TASKS):
        parser.error(f"no task {', '.join(sorted(unknown))}; choose from {', '.join(TASKS)}")
    options.tasks = options.tasks or list(TASKS)
    options.seeds = options.seeds or (1 if options.quick else 10)
    options.episodes = options.episodes or (10 if options.quick else 40)
    learners: dict[str, Learner] = {} if options.only == "rival" else {"ours": learn}
    if options.only != "ours":
        import subspace_lqg

        learners["N4SID and LQG"] = subspace_lqg.learn
    return exit_status(compare(learners, options))


if __name__ == "__main__":
    sys.exit(main())
