"""How near each of many plants comes to the waypoints, which are part of the promise."""

from dataclasses import replace

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.linalg import cholesky
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.route import Waypoint


def waypoint_misses(
    plants: PlantEnsemble, law: OutputFeedback, problem: SizedProblem, waypoint: Waypoint
) -> Array:
    """On each plant, the multiple of the waypoint's covariance that `law` meets."""
    point = problem.target_mean.copy()
    point[waypoint.states] = waypoint.mean
    moments = plants.terminal_moments(law.first(waypoint.step), replace(problem, target_mean=point))
    white = waypoint.whitening(len(point)) @ cholesky(problem.target_covariance)
    return np.asarray(np.linalg.eigvalsh(white @ moments @ white.T)[:, -1])


def route_misses(plants: PlantEnsemble, law: OutputFeedback, problem: SizedProblem) -> Array:
    """On each plant, the worst of those multiples and the target's. Up to 1 keeps the promise."""
    on_the_way = (waypoint_misses(plants, law, problem, each) for each in problem.waypoints)
    return np.asarray(np.max([plants.misses(law, problem), *on_the_way], axis=0))


def hardest_waypoint(
    plants: PlantEnsemble, law: OutputFeedback, problem: SizedProblem
) -> Waypoint | None:
    """The one that most `plants` miss, if those are more than miss the target."""
    if not problem.waypoints:
        return None
    misses = [waypoint_misses(plants, law, problem, each) for each in problem.waypoints]
    counts = (np.array([plants.misses(law, problem), *misses]) > 1).sum(axis=1)
    return (None, *problem.waypoints)[int(counts.argmax())]
