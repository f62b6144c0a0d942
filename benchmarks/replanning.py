"""How soon a goal moves the plant, and whether a push in mid-move still ends on target.

The plant is a puck with 4 states, gusts and noisy sensors, sampled every 50 ms. Plans have 50 steps
and come from its own noisy data. Goals are timed over DDS, from the client's call to the arrival at
the plant of the first command of their plan.

The *sampled* puck takes each command as of the state that it answers, as the package's simulator
does. The *continuous* one takes it as it arrives. Its data show those milliseconds of delay, so its
plans are tested on plants with hidden states, and its goals try the gains of earlier ones first.

A push moves one state by ten standard deviations, between steps 15 and 35. They are those that the
tube is five of, which count the target's variance too; or else the plan's own, which are smaller.
It is judged on the true state at the last step of the last plan, against the target's 99.9%
ellipsoid. Pushes run over DDS, and many more in simulated time. There, each is repeated on a run of
the stored schedule, which has no synthesizer and so keeps its plan.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

import numpy as np
from reporting import exit_status, header, row
from scipy.stats import chi2
from support.bench import PUCK, Puck, merged
from support.bench_plant import BenchPlant
from support.rig import Rig
from support.simulated_run import SimulatedRun

SAMPLE_TIME, HORIZON = PUCK["sample_time"], PUCK["problem"]["horizon"]
TARGET_VARIANCES = np.array(PUCK["problem"]["target_covariance"])
LATE = 0.004  # seconds, which most fits answer with memory
GOLDEN = (5**0.5 - 1) / 2
BOUND, PUSH, INSIDE = 2 * SAMPLE_TIME, 10.0, chi2.ppf(0.999, 4)


class TracedPuck(Puck):
    """It keeps its true state at each reading, by the time in nanoseconds."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed=seed)
        self.trace: dict[int, np.ndarray] = {}

    def read(self) -> list[float]:
        self.trace[self.time] = self.state
        return super().read()

    def state_at(self, seconds: float) -> np.ndarray:
        return self.trace[min(self.trace, key=lambda at: abs(at - 1e9 * seconds))]


class SampledPuck(TracedPuck):
    """A command acts from the last reading on. `commands` still has its true arrival."""

    def command(self, values: list[float], arrival: int, ramp: int = 0) -> None:
        super().command(values, self.time, ramp)
        self.commands[-1] = (arrival, self.commands[-1][1])


class Outcome(NamedTuple):
    """Of one push. `error` is the squared distance in target deviations; NaN after a stop."""

    error: float
    replans: int
    effort: float


def push_of(schedule: dict[str, Any], step: int, number: int, kind: str = "tube") -> np.ndarray:
    """On one state, which `number` picks with the sign."""
    planned = np.add(schedule["covariances"][step], schedule["model"]["sensor_covariance"])
    deviations = np.sqrt(planned.diagonal() + TARGET_VARIANCES * (kind == "tube"))
    return (-1) ** (number // 4) * PUSH * deviations * np.eye(4)[number % 4]


def outcome(rows: np.ndarray, plant: TracedPuck, target: Any, clock: float = 0.0) -> Outcome:
    """From the rows of episodes.csv for one target. The stamps are `clock` seconds ahead."""
    episodes, error = np.unique(rows[:, 0]), np.nan
    if rows[-1, 1] >= HORIZON - 1:  # the last sample may be lost
        ended = rows[-1, 2] + (HORIZON - rows[-1, 1]) * SAMPLE_TIME - clock
        error = float(((plant.state_at(ended) - target) ** 2 / TARGET_VARIANCES).sum())
    return Outcome(error, len(episodes) - 1, float(np.nanmax(np.abs(rows[:, -2:]))))


def targets(rng: np.random.Generator) -> Iterator[list[float]]:
    """Each about a metre from the last."""
    while True:
        for x in (0, 1):
            yield [x + rng.uniform(-0.2, 0.2), rng.uniform(-0.5, 0.5), 0, 0]


def over_dds(plant: TracedPuck, goals: int, pushes: int) -> tuple[list[float], list[Outcome]]:
    """The seconds that each goal took, and how each push ended."""
    rng = np.random.default_rng(0)
    sent, pushed, aims = [], [], targets(rng)
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        BenchPlant(rig, plant, SAMPLE_TIME)
        rig.configure(PUCK, safety={"timeout": 1.0})
        rig.start()
        rig.status("holding")
        rig.until(rig.steering.server_is_ready)
        for number in range(goals + pushes):
            target, feedback = next(aims), []
            episode = 1 + max(map(episode_of, rig.output.glob("schedule*.json")))
            phase = number * GOLDEN % 1  # evenly over the moments of a sample
            time.sleep(max(plant.time / 1e9 + (4 + phase) * SAMPLE_TIME - time.time(), 0))
            sent.append((episode, time.time()))
            answer = rig.send_goal(target, feedback).get_result_async()
            if number >= goals:
                step = int(rng.integers(15, 36))
                rig.until(lambda f=feedback, k=step, a=answer: a.done() or (f and f[-1].step >= k))
                change = push_of(rig.json(f"schedule-{episode}.json"), step, number)
                rig.node.executor.create_task(plant.push, change)
                pushed.append((episode, target))
            if not (result := rig.result(answer).result).success:
                sys.exit(f"Missed: goal {number} over DDS failed. {result.message}")
        rig.call("stop")
        rig.exits()
        rows = rig.table("episodes.csv")
    arrivals = np.array([at for at, _ in plant.commands]) / 1e9
    seconds = [
        arrivals[np.searchsorted(arrivals, rows[rows[:, 0] == episode][0, 2])] - at
        for episode, at in sent
    ]
    ends = [episode for episode, _ in pushed[1:]] + [np.inf]
    return seconds, [
        outcome(rows[(first <= rows[:, 0]) & (rows[:, 0] < end)], plant, target)
        for (first, target), end in zip(pushed, ends, strict=False)
    ]


def episode_of(path: Path) -> int:
    return int(path.stem.partition("-")[2] or 0)


def simulated(
    folder: Path, number: int, kind: str, stored: Path | None, delay: float = 0.0
) -> tuple[Outcome, Path]:
    """One push on the way to the first target, and the schedule that was pushed."""
    plant, step = TracedPuck(seed=number), 15 + 7 * number % 21
    config = merged(PUCK, {"schedule": stored and str(stored), "experiment": {"seed": number}})
    run = SimulatedRun(folder, plant, config)
    run.solving_time, run.command_delay = SAMPLE_TIME, delay
    beat = run.start()["controller"].role.beat
    run.until(lambda: beat.over or (beat.phase == "steering" and beat.done >= step))
    if beat.over:
        sys.exit(f"Missed: run {number} ended before its push. {beat.reason}")
    plant.push(push_of(run.json("schedule.json"), step, number, kind))
    run.until(lambda: beat.phase != "steering")
    run.stop()
    rows, target = run.table("episodes.csv"), PUCK["problem"]["target_mean"]
    return outcome(rows, plant, target, run.robot_clock / 1e9), run.folder.path / "schedule.json"


def report(name: str, kind: str, outcomes: list[Outcome]) -> int:
    """Print a row, and count the pushes that did not end on target."""
    errors, replans, efforts = np.array(outcomes).T
    stops, misses = int(np.isnan(errors).sum()), int((errors > INSIDE).sum())
    distances = (f"{each:.1f}" for each in np.nanpercentile(np.sqrt(errors), [50, 100]))
    counts = (len(errors), int(replans.sum()), misses, stops)
    row(name, f"the {kind}'s", *counts, *distances, f"{efforts.max():.1f}")
    return stops + misses


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two minutes in place of eight")
    goals, pushes, runs = (4, 2, 8) if parser.parse_args().quick else (24, 16, 48)
    header("puck", "goals", "median to the first command", "90th percentile", "slowest", "bound")
    missed, live = [], {}
    for name, plant in (("sampled", SampledPuck(seed=0)), ("continuous", TracedPuck(seed=0))):
        seconds, live[name] = over_dds(plant, goals, pushes)
        figures = (f"{1e3 * each:.0f} ms" for each in np.percentile(seconds, [50, 90, 100]))
        row(name, len(seconds), *figures, f"{1e3 * BOUND:.0f} ms")
        if np.median(seconds) >= BOUND:
            missed.append(f"the median time to the first command ({name})")

    distances = ("median distance", "largest distance")
    header(
        "run", "deviations", "pushes", "new plans", "misses", "stops", *distances, "largest input"
    )
    failures = sum(report(f"over DDS, {name}", "tube", each) for name, each in live.items())
    with tempfile.TemporaryDirectory() as name:
        for kind in ("tube", "plan"):
            replanned = [simulated(Path(name), number, kind, None) for number in range(runs)]
            failures += report("simulated time", kind, [result for result, _ in replanned])
            kept = (simulated(Path(name), i, kind, path) for i, (_, path) in enumerate(replanned))
            report("the same, with no replanning", kind, [result for result, _ in kept])
        late = [simulated(Path(name), number, "tube", None, LATE)[0] for number in range(runs)]
        failures += report("simulated time, commands 4 ms late", "tube", late)
    missed += [f"{failures} of the pushes did not end on target"] * bool(failures)
    return exit_status(missed)


if __name__ == "__main__":
    sys.exit(main())
