"""Does practice land on nonlinear machines, is its confidence true, and what does it cost?

    python benchmarks/practice.py [--quick] [--seeds 10] [--only landing|confidence|scale|cart-pole]

Each seed is a new experiment, whose schedule then flies many episodes on the true plant. The error
is as in hardware.py. Straying is how far a trial left the box that spans the experiment, the start
and the target, in that box's widths. The rival is `learn` without practice, with an experiment as
long as all the plant time that practice may use. Times are CPU times. Set OMP_NUM_THREADS=1.
"""

import argparse
import sys
import tracemalloc
from collections.abc import Iterable
from dataclasses import dataclass, field
from time import process_time
from typing import Any

import numpy as np
from hardware import LEAST_LANDED, MOST_FALSE_PROMISES, Run, attempt, median_and_worst
from nonlinear_plants import TASKS, cart_pole
from real_plants import Task
from reporting import exit_status, header, row

from ddcs_ros.control.practice.experience import Experience
from ddcs_ros.control.practice.session import Practice, design_from_logs
from ddcs_ros.errors import DdcsError
from ddcs_ros.files.config import load_config
from ddcs_ros.files.run_setup import ConfiguredRun
from ddcs_ros.learning import learn
from ddcs_ros.simulation import Machine
from ddcs_ros.synthesis import Dataset, Schedule

MOST_STRAY, MOST_GROWTH = 0.5, 10.0
SHRINKS = (0.5, 0.3, 0.2)


@dataclass
class Watched:
    """A learner that keeps what `learn` did to the machine: the experiment, then each trial."""

    episodes: list[tuple[list[np.ndarray], list[np.ndarray]]] = field(default_factory=list)
    schedule: Schedule | None = None

    def __call__(self, machine: Machine, config: dict[str, Any]) -> Schedule:
        self.machine, self.config = machine, config
        self.schedule = learn(self, config)
        return self.schedule

    def reset(self) -> np.ndarray:
        self.episodes.append(([self.machine.reset()], []))
        return self.episodes[-1][0][0]

    def step(self, command: np.ndarray) -> np.ndarray:
        states, inputs = self.episodes[-1]
        states.append(self.machine.step(command))
        inputs.append(command)
        return states[-1]

    @property
    def stray(self) -> float:
        experiment, *trials = (states for states, _ in self.episodes)
        problem = self.config["problem"]
        box = np.array([*experiment, problem["initial_mean"], problem["target_mean"]])
        low, high, states = box.min(axis=0), box.max(axis=0), np.vstack([box, *trials])
        return float((np.maximum(low - states, states - high) / (high - low)).max())

    def from_logs(self, machine: Machine, config: dict[str, Any]) -> Schedule:
        """A second learner: what `ddcs synthesize` makes of the same data."""
        setup = ConfiguredRun(load_config(config))
        data, options = Dataset.from_trajectories(self.episodes), setup.practice_options()
        self.schedule = design_from_logs(data, setup.problem(None), options, from_rest=False)
        return self.schedule


def without_practice(machine: Machine, config: dict[str, Any]) -> Schedule:
    extra = config["practice"]["trials"] * config["problem"]["horizon"] * 3 // 2
    longer = config["experiment"] | {"samples": config["experiment"]["samples"] + extra}
    return learn(machine, config | {"experiment": longer, "practice": {}})


def counts(runs: list[Run]) -> list[int]:
    return [sum(run.outcome == each for run in runs) for each in ("landed", "refused", "missed")]


def landing(tasks: dict[str, Task], seeds: int, episodes: int, *, rival: bool) -> Iterable[str]:
    figures = ("trials: median, most", "error: median, worst", "worst straying", "seconds")
    header("task", "landed, refused, missed", *figures, *["without practice"] * rival)
    for name, task in tasks.items():
        learners = [Watched() for _ in range(seeds)]
        runs = [attempt(each, task, seed, episodes, 1.0) for seed, each in enumerate(learners)]
        others = [attempt(without_practice, task, s, episodes, 1.0) for s in range(seeds * rival)]
        stray = max(each.stray for each in learners)
        row(
            name,
            ", ".join(map(str, counts(runs))),
            median_and_worst([len(each.episodes) - 1 for each in learners if each.schedule]),
            median_and_worst([run.error for run in runs if run.outcome != "refused"]),
            f"{stray:.2f}",
            median_and_worst([round(run.seconds, 1) for run in runs]),
            *[", ".join(map(str, counts(others)))] * rival,
        )
        if rival and (counts(runs)[0] < LEAST_LANDED * seeds or stray > MOST_STRAY):
            yield f"{name}: {counts(runs)[0]} of {seeds} landed, and a trial strayed by {stray:.2f}"


def confidence(seeds: int, episodes: int) -> Iterable[str]:
    """A promise counts as kept only if the flights' own error is 1 at most."""
    header("target", "evidence", "runs", "promised", "stated, mean", "kept", "error: median, worst")
    promises = broken = 0
    for shrink in SHRINKS:
        found: dict[str, list[tuple[float, float]]] = {"trials": [], "model": []}
        for task in TASKS.values():
            for seed in range(seeds):
                watched = Watched()
                for evidence, learner in (("trials", watched), ("model", watched.from_logs)):
                    if (run := attempt(learner, task, seed, episodes, shrink)).outcome != "refused":
                        found[evidence].append((watched.schedule.confidence, run.error))
        for evidence, pairs in found.items():
            stated, errors = np.reshape(pairs, (-1, 2)).T
            kept = int((errors <= 1).sum())
            mean = f"{stated.mean():.1%}" if pairs else ""
            runs = seeds * len(TASKS)
            row(
                f"{shrink} as wide",
                evidence,
                runs,
                len(pairs),
                mean,
                kept,
                median_and_worst([*errors]),
            )
            promises, broken = promises + len(pairs), broken + len(pairs) - kept
    if broken > MOST_FALSE_PROMISES * promises:
        yield f"{broken} of {promises} promises were not kept"


def scale() -> Iterable[str]:
    """One fit and one design, on the data of a whole practice and on those of many."""
    header("data", "transitions", "seconds", "peak memory")
    config, make = TASKS["two links"]
    watched, setup = Watched(), ConfiguredRun(load_config(config))
    schedule, once = watched(make(0), config), Dataset.from_trajectories(watched.episodes)
    random, costs = np.random.default_rng(0), {}
    for times in (1, 10, 30):
        while sum(len(inputs) for _, inputs in watched.episodes) < times * len(once):
            controller, y = schedule.controller(), watched.reset()
            for _ in range(schedule.horizon * 3 // 2):
                y = watched.step(controller.step(y) + 0.3 * random.standard_normal(2))
        data = Dataset.from_trajectories(watched.episodes)

        def plan(data: Dataset = data) -> float:
            began = process_time()
            Practice(Experience(data), schedule.problem, setup.practice_options()).next()
            return process_time() - began

        seconds = plan()
        tracemalloc.start()
        plan()
        costs[times] = np.array([seconds, tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
        ratios = costs[times] / costs[1]
        cells = (
            f"{seconds:.2f} ({ratios[0]:.1f}x)",
            f"{costs[times][1]:.0f} MB ({ratios[1]:.1f}x)",
        )
        row(f"{times} times", f"{len(data):,}", *cells)
    if (costs[30] > MOST_GROWTH * costs[1]).any():
        yield "time or memory grows with the data"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="1 seed and 10 episodes")
    parser.add_argument("--seeds", type=int, default=10, help="experiments a task")
    parser.add_argument("--only", choices=("landing", "confidence", "scale", "cart-pole"))
    options = parser.parse_args()
    seeds, episodes = (1, 10) if options.quick else (options.seeds, 40)
    swing_ups = {f"cart-pole, {trials} trials": cart_pole(trials) for trials in (10, 25)}
    parts = {
        "landing": landing(TASKS, seeds, episodes, rival=True),
        "confidence": confidence(max(seeds // 2, 1), episodes),
        "scale": scale(),
        "cart-pole": landing(swing_ups, seeds, episodes, rival=False),
    }
    chosen = [parts[options.only]] if options.only else parts.values()
    return exit_status(miss for part in chosen for miss in part)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except DdcsError as error:
        sys.exit(f"The benchmark could not run: {error}")
