"""What does `experiment.amplitude: auto` do when a brake is released in mid-experiment?

    python benchmarks/auto_brakes.py [--quick] [--seeds 20] [--margin 0.5] [--land] [TASK ...]

The tasks and their limits are those of auto_amplitude.py, less the unstable one. The machine is
held fast for a time, which the seeds spread evenly over the first four horizons. By then the input
has long been at its greatest. Each experiment goes on for three horizons after the release. With
--land it has its full length, and is judged as in hardware.py. Set OMP_NUM_THREADS=1.
"""

import argparse
import sys
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
from auto_amplitude import TASKS, UNSTABLE, WatchedMachine, configured
from hardware import attempt
from reporting import header, row

from ddcs_ros.errors import DdcsError
from ddcs_ros.files.config import load_config
from ddcs_ros.learning import learn
from ddcs_ros.learning.experiment import Experiment
from ddcs_ros.learning.plants import adapt
from ddcs_ros.simulation import Machine


class BrakedMachine(Machine):
    """A machine whose physics stand still for some steps, while its drive and sensors work."""

    def __init__(self, machine: Machine, steps: int) -> None:
        vars(self).update(vars(machine))
        self._free, self._dynamics, self._steps = self._dynamics, self, steps

    def rest(self, pose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._free.rest(pose)

    def advance(self, state: np.ndarray, applied: np.ndarray, duration: float) -> np.ndarray:
        return state if self._steps > 0 else self._free.advance(state, applied, duration)

    def step(self, command: Any) -> np.ndarray:
        reading = super().step(command)
        self._steps -= 1
        return reading


def release(name: str, seed: int, options: argparse.Namespace) -> tuple[str, float]:
    """The outcome of one experiment, if it is judged, and the share of the room that it used."""
    config, make, shares = configured(name, options.margin, automatic=True), TASKS[name][1], []
    horizon = config["problem"]["horizon"]
    steps = round(4 * horizon * (seed + 0.5) / options.seeds)
    plant = WatchedMachine(BrakedMachine(make(seed), steps), config["limits"], shares)
    if options.land:
        run = attempt(lambda _, seeded: learn(plant, seeded), (config, make), seed, 6, 1.0)
        return run.outcome, shares[0]
    settings = load_config(config, {"experiment.seed": seed})
    experiment = Experiment(adapt(plant, settings), settings)
    with suppress(DdcsError):
        for _ in range(steps + 3 * horizon):
            experiment._step()
    return "", shares[0]


def main() -> int:
    stable = [name for name in TASKS if name not in UNSTABLE]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=f"of {', '.join(stable)}")
    parser.add_argument("--quick", action="store_true", help="2 releases of one task")
    parser.add_argument("--seeds", type=int, help="releases a task; default 20")
    parser.add_argument("--margin", type=float, default=0.5, help="room, as a share of the move")
    parser.add_argument("--land", action="store_true", help="also design, and fly the schedule")
    options = parser.parse_args()
    if unknown := set(options.tasks) - set(stable):
        parser.error(f"no task {', '.join(sorted(unknown))}; choose from {', '.join(stable)}")
    options.seeds = options.seeds or (2 if options.quick else 20)
    judged = ("landed", "refused", "missed") if options.land else ()
    header("task", *judged, "limits passed", "median room used")
    for name in options.tasks or (["cart"] if options.quick else stable):
        runs = [release(name, seed, options) for seed in range(options.seeds)]
        outcomes, shares = Counter(each for each, _ in runs), np.array([each for _, each in runs])
        counts = (outcomes[each] for each in judged)
        row(name, *counts, (shares > 1).sum(), f"{np.median(shares):.2f}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
