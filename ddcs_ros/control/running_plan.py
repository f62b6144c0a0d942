"""What the controller tells the viewer of the plan that it runs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.margins import quantile
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.route import Waypoint
from ddcs_ros.synthesis.core.schedule import Schedule

_MOST_SECTIONS = 41


def tube_steps(n_means: int) -> Indices:
    """The steps at which the tube is shown: all, or evenly spaced ones with both ends."""
    return np.linspace(0, n_means - 1, min(n_means, _MOST_SECTIONS)).round().astype(int)


@dataclass(frozen=True, eq=False)
class RunningPlan:
    """A goal and the way to it, in the measured states.

    Attributes:
        means: of shape (N+1, n). It has no rows before the first plan, or after one is given up.
        covariances: of the measured states, sensor noise included, at each of the `tube_steps`.
        sigmas: the standard deviations that `limits.risk` asks for, which is the tube's width.
        began_at: the stamp of the sample at step 0, in nanoseconds.
    """

    horizon: int
    target_mean: Array
    target_covariance: Array
    waypoints: tuple[Waypoint, ...]
    keep_out: tuple[Region, ...]
    sigmas: float
    means: Array
    covariances: Array
    began_at: int = 0

    @classmethod
    def awaited(cls, problem: SizedProblem) -> RunningPlan:
        """The goal alone, with no way to it yet."""
        n = len(problem.target_mean)
        return cls(
            horizon=problem.horizon,
            target_mean=problem.target_mean,
            target_covariance=problem.target_covariance,
            waypoints=problem.waypoints,
            keep_out=problem.keep_out,
            sigmas=quantile(problem.limits.risk),
            means=np.empty((0, n)),
            covariances=np.empty((0, n, n)),
        )

    @classmethod
    def of(cls, schedule: Schedule, began_at: int, stopped_at: Array | None) -> RunningPlan:
        """A schedule that runs; or, if it was given up, the hold at the state `stopped_at`."""
        goal = cls.awaited(schedule.problem)
        if stopped_at is not None:
            return replace(goal, target_mean=stopped_at, waypoints=())
        covariances = schedule.covariances[tube_steps(len(schedule.means))]
        measured = covariances + schedule.model.sensor_covariance
        return replace(goal, means=schedule.means, covariances=measured, began_at=began_at)
