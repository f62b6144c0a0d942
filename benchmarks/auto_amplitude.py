"""Does `experiment.amplitude: auto` do as well as an amplitude set by hand, and keep the limits?

    python benchmarks/auto_amplitude.py [--quick] [--seeds 10] [--margin 0.5] [--safety] [TASK ...]

Each task gets state limits. A state that takes part in the move may pass its start and its target
by `margin` times the move, and any other by 60 of the target's standard deviations; and each by a
further 3 of the start's. By hand, the experiment has the task's amplitude and gain. With auto it
has no gain, unless the plant is unstable. Runs are judged as in hardware.py. A limit is passed if
the true state is outside it at any step of the experiment. The room used is the greatest share of
the way from the start to a limit.

With --safety only the experiments are run, which is much quicker. Set OMP_NUM_THREADS=1.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import drifting_plants
import numpy as np
import real_plants
from hardware import attempt
from reporting import exit_status, header, row

from ddcs_ros.errors import DdcsError
from ddcs_ros.files.config import load_config
from ddcs_ros.learning import learn
from ddcs_ros.learning.experiment import Experiment
from ddcs_ros.learning.plants import adapt
from ddcs_ros.simulation import Machine

TASKS = real_plants.TASKS | drifting_plants.TASKS
UNSTABLE = ("ball",)


class WatchedMachine:
    """Keeps the greatest share of its room that a machine has used."""

    def __init__(self, machine: Machine, limits: dict[str, Any], shares: list[float]) -> None:
        self._machine, self._shares = machine, shares
        self._limits = np.array([limits["state_min"], limits["state_max"]])
        shares.append(0.0)

    def reset(self) -> np.ndarray:
        reading = self._machine.reset()
        self._start = self._machine.truth()
        return reading

    def step(self, command: np.ndarray) -> np.ndarray:
        reading = self._machine.step(command)
        shares = (self._machine.truth() - self._start) / (self._limits - self._start)
        self._shares[-1] = max(self._shares[-1], shares.max())
        return reading


def configured(name: str, margin: float, *, automatic: bool) -> dict[str, Any]:
    config = TASKS[name][0]
    problem, experiment = config["problem"], dict(config["experiment"])
    ends = np.array([problem["initial_mean"], problem["target_mean"]])
    move = np.ptp(ends, axis=0)
    beyond = np.where(move > 0, margin * move, 60 * np.sqrt(problem["target_covariance"]))
    beyond += 3 * np.sqrt(problem["initial_covariance"])
    limits = {"state_min": ends.min(axis=0) - beyond, "state_max": ends.max(axis=0) + beyond}
    if automatic:
        experiment["amplitude"] = "auto"
        if name not in UNSTABLE:
            experiment.pop("gain", None)
    return config | {"experiment": experiment, "limits": config["limits"] | limits}


def run_all(name: str, config: dict[str, Any], options: argparse.Namespace) -> list[object]:
    """The cells of a row: landed, refused, missed, limits passed, and the most room used."""
    make, shares, outcomes = TASKS[name][1], [], Counter()

    def learner(machine: Machine, seeded: dict[str, Any]) -> Any:
        return learn(WatchedMachine(machine, config["limits"], shares), seeded)

    for seed in range(options.seeds):
        if not options.safety:
            outcomes[attempt(learner, (config, make), seed, options.episodes, 1.0).outcome] += 1
            continue
        settings = load_config(config, {"experiment.seed": seed})
        plant = adapt(WatchedMachine(make(seed), config["limits"], shares), settings)
        with suppress(DdcsError):
            Experiment(plant, settings).collect()
    counts = ["" if options.safety else outcomes[each] for each in ("landed", "refused", "missed")]
    return [*counts, sum(share > 1 for share in shares), f"{max(shares):.2f}"]


def compare(options: argparse.Namespace) -> Iterable[str]:
    """Print two rows for each task, and yield those in which auto passed a limit or missed."""
    header("task", "amplitude", "landed", "refused", "missed", "limits passed", "most room used")
    for name in options.tasks:
        for automatic in (False, True):
            cells = run_all(name, configured(name, options.margin, automatic=automatic), options)
            row(name, "auto" if automatic else "by hand", *cells)
            if automatic and (cells[2] or cells[3]):
                yield f"{name}: {cells[2] or 0} missed, and {cells[3]} passed a limit"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=f"of {', '.join(TASKS)}")
    parser.add_argument("--quick", action="store_true", help="1 seed of two tasks")
    parser.add_argument("--seeds", type=int, help="experiments a task; default 10")
    parser.add_argument("--episodes", type=int, default=10, help="flights an experiment")
    parser.add_argument("--margin", type=float, default=0.5, help="room, as a share of the move")
    parser.add_argument("--safety", action="store_true", help="only count the limits passed")
    options = parser.parse_args()
    if unknown := set(options.tasks) - set(TASKS):
        parser.error(f"no task {', '.join(sorted(unknown))}; choose from {', '.join(TASKS)}")
    options.tasks = options.tasks or (["cart", "servo"] if options.quick else list(TASKS))
    options.seeds = options.seeds or (1 if options.quick else 10)
    return exit_status(compare(options))


if __name__ == "__main__":
    sys.exit(main())
