"""One schedule after another from the same data, as the goals of a run ask for them."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.margins import closest_approaches, closest_passages, quantile
from ddcs_ros.synthesis.core.options import DEFAULT_CONFIDENCE, memory_option
from ddcs_ros.synthesis.core.problem import Problem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.result import identify
from ddcs_ros.synthesis.planning.kept_gains import KeptGains
from ddcs_ros.synthesis.planning.methods import synthesize, with_warnings
from ddcs_ros.synthesis.planning.robust_method import memory_in_play

_MOST_KEPT = 4
_NEAR = 2.0
"""Times the room that the risk asks for. A bound that is nearer may have shaped the gains."""


class GoalPlanner:
    """`synthesize` on one data set, except that gains are used again where they serve.

    A design that must be tested on plants with memory is slow. Once such plants have been followed
    under its gains, another mean plan is tested in milliseconds. Other designs are quick anyway.
    """

    def __init__(self, data: Dataset) -> None:
        self._data = data
        self._kept: tuple[KeptGains, ...] = ()

    def schedule(self, problem: Problem, **options: Any) -> Schedule:
        """The arguments and errors are those of `synthesize`. Give the same `options` each time."""
        data = self._data
        sized = problem.sized(data.n_states, data.n_inputs, data.state_names)
        for kept in self._kept:
            with suppress(DdcsError, np.linalg.LinAlgError), np.errstate(all="ignore"):
                if schedule := kept.schedule_for(sized):
                    return with_warnings(schedule, identify(data), kept.estimate)
        schedule = synthesize(data, problem, **options)
        memory = memory_option(options.get("memory", "auto"), "memory")
        self._keep(schedule, memory, float(options.get("confidence", DEFAULT_CONFIDENCE)))
        return schedule

    def _keep(self, schedule: Schedule, memory: int | str, confidence: float) -> None:
        """Not one that the design itself warns of, since that might hold for other plans too."""
        problem, recorded = schedule.problem, identify(self._data)
        if schedule.method != "robust" or problem.waypoints or problem.terminal != "at_most":
            return
        if (estimate := memory_in_play(recorded.on_time, memory)) is None or _is_squeezed(schedule):
            return
        of_data = with_warnings(replace(schedule, warnings=()), recorded, estimate).warnings
        gains = KeptGains(schedule, estimate, confidence)
        if schedule.warnings == of_data and gains.come_to_rest:
            self._kept = (gains, *self._kept)[:_MOST_KEPT]


def _is_squeezed(schedule: Schedule) -> bool:
    """Whether a region or a state limit may have made the gains stiffer than other goals need."""
    distances = [each.distance for each in closest_passages(schedule)]
    distances += [
        each.distance for each in closest_approaches(schedule) if each.limit.kind == "state"
    ]
    return min(distances, default=np.inf) < _NEAR * quantile(schedule.problem.limits.risk)
