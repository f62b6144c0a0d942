"""Do routes keep their risk, at the least cost, and how does the time to plan them grow?

    python benchmarks/routes.py [--quick] [--only PART]

Times are CPU times. Set OMP_NUM_THREADS=1.
"""

import argparse
import sys
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
from reporting import exit_status, header, row
from scipy.stats import binom, norm
from speed import timed

from ddcs_ros.errors import DdcsError
from ddcs_ros.learning import learn
from ddcs_ros.synthesis import synthesize_from_model

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

from support.chance_oracle import least_cost_on_sides
from support.runs import simulate
from support.vehicles import (
    PLANE,
    Gantry,
    Unicycle,
    ball,
    box,
    errand,
    flown,
    gate,
    inside,
    mean_square,
    trip,
    vehicle,
)

EPISODES, RISK, HORIZON = 10_000, 0.01, 30
GAPS = {
    "two walls": (gate(0.5, 0.24), 0.24, [[0, 0], [4, 0.5], [6, 0.5], [10, 0]]),
    "two balls": (
        [ball(5, 3.3, 3), ball(5, -2.95, 3)],
        0.25,
        [[0, 0], [4, 0.17], [6, 0.17], [10, 0]],
    ),
    "a ball and a wall": (
        [ball(5, -1, 1.5), box([2, 0.7], [8, 9])],
        0.2,
        [[0, 0], [4, 0.6], [6, 0.6], [10, 0]],
    ),
}
"""The regions, the width of the gap, and a way through it for the independent program."""

PASSING = {"step": 30, "states": PLANE, "mean": [1, 0.4], "covariance": 9e-4}
LEARNED = {
    "a post": {"keep_out": [ball(1.1, 0.05, 0.25)]},
    "a gate of 0.3": {"keep_out": [box([1, 0.35], [1.2, 3]), box([1, -3], [1.2, 0.05])]},
    "a waypoint and a post": {"waypoints": [PASSING], "keep_out": [ball(1.5, 0.3, 0.12)]},
}


def gaps() -> Iterable[str]:
    """Print the risk and the cost through each gap, and yield the targets missed."""
    plant = vehicle(HORIZON)
    free = synthesize_from_model(plant, trip(HORIZON))
    tube = 2 * norm.isf(RISK) * np.sqrt(free.covariances[HORIZON // 2, 1, 1])
    costs = ("cost", "independent program", "difference")
    header("gap", "width", "unconstrained tube", "inside, at worst", "chance explains", *costs)
    for name, (regions, width, way) in GAPS.items():
        problem = trip(HORIZON, keep_out=regions)
        schedule = synthesize_from_model(plant, problem)
        worst = inside(simulate(schedule, EPISODES)[0], regions).mean(axis=0).max()
        # Two regions, each touched over a few steps at most.
        most = binom.isf(0.001, EPISODES, RISK) / EPISODES
        cost = schedule.mean_cost + schedule.covariance_cost
        least = least_cost_on_sides(plant, problem.sized(4, 2, plant.state_names), way, 20)
        figures = (f"{cost:.4f}", f"{least:.4f}", f"{cost / least - 1:+.2%}")
        row(name, width, f"{tube:.2f}", f"{worst:.2%}", f"{most:.2%}", *figures)
        if worst > most or abs(cost / least - 1) > 0.01:
            yield f"{name}: inside {worst:.2%} of the time, at {cost / least:.3f} times the cost"


def growth(count: int) -> Iterable[str]:
    """Print the time at ten times the horizon and the regions, and yield what grows faster."""

    def seconds(horizon: int, regions: list[dict]) -> float:
        problem = trip(horizon, keep_out=regions)
        return timed(partial(synthesize_from_model, vehicle(horizon), problem))[0]

    def forest(size: int, seed: int) -> list[dict]:
        """One post is on the direct way, and the others stand anywhere near."""
        random = np.random.default_rng(seed)
        places = [[5, 0.1], *random.uniform([1.5, -4], [8.5, 4], (size - 1, 2))]
        return [ball(*place, 0.4) for place in places]

    header("growth in", "seconds", "factor")
    pairs = {
        f"N, 50 to 500, {name}": [seconds(horizon, regions) for horizon in (50, 500)]
        for name, (regions, _, _) in GAPS.items()
    }
    for few in (2, 6):
        pairs[f"regions, {few} to {10 * few}, mean of {count} forests"] = [
            np.mean([seconds(50, forest(size, seed)) for seed in range(count)])
            for size in (few, 10 * few)
        ]
    for name, (short, long) in pairs.items():
        row(name, f"{short:.2f} to {long:.2f}", f"{long / short:.1f}")
        if long > 10 * short:
            yield f"growth in {name} is faster than linear"


def learned(seeds: int) -> Iterable[str]:
    """Print how routes fare on plants that are learned, and yield those that break promises."""
    outcomes = ("kept", "refused", "missed", "trials that entered", "episodes that entered")
    header("plant", "route", *outcomes, "seconds")
    for kind in (Gantry, Unicycle):
        for name, route in LEARNED.items():
            counts, times = dict.fromkeys(outcomes, 0), []
            for seed in range(seeds):
                config, plant = errand(kind, **route), kind(seed)
                config["experiment"]["seed"], began = seed, time.process_time()
                try:
                    schedule = learn(plant, config)
                except DdcsError:
                    counts["refused"] += 1
                else:
                    paths = flown(schedule, kind(1000 + seed), 100)
                    counts["kept" if _keeps(paths, config["problem"]) else "missed"] += 1
                    counts[outcomes[-1]] += inside(paths, route["keep_out"]).any(axis=(1, 2)).sum()
                times.append(time.process_time() - began)
                trials = (
                    inside(np.array([each]), route["keep_out"]) for each in plant.episodes[1:]
                )
                counts[outcomes[-2]] += sum(each.any() for each in trials)
            row(kind.__name__.lower(), name, *counts.values(), f"{np.median(times):.1f}")
            if counts["missed"] > 0.1 * seeds or counts[outcomes[-2]]:
                yield f"{kind.__name__}, {name}: {counts}"


def _keeps(paths: np.ndarray, problem: dict) -> bool:
    """To within what chance gives 100 episodes, 99 times in 100."""
    errors = [mean_square(paths[:, -1], problem["target_mean"], problem["target_covariance"])]
    for each in problem.get("waypoints", ()):
        errors.append(mean_square(paths[:, each["step"], :2], each["mean"], each["covariance"]))
    return max(errors) < 1.55 and inside(paths, problem["keep_out"]).sum(axis=0).max() <= 4


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="fewer forests and seeds")
    parser.add_argument("--only", choices=("gaps", "growth", "learned"))
    options = parser.parse_args()
    count = 2 if options.quick else 10
    parts = {"gaps": gaps(), "growth": growth(count), "learned": learned(count)}
    return exit_status(
        miss for name in parts if options.only in (None, name) for miss in parts[name]
    )


if __name__ == "__main__":
    sys.exit(main())
