"""What every part of a design with memory needs to know of the model and the problem."""

from functools import cached_property

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.estimator import with_innovation_as_state
from ddcs_ros.synthesis.core.hold import Equilibria
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem

_NEAR_REST = 0.5
"""A target this many of its deviations from an equilibrium is taken to be that equilibrium."""
_COUPLING_FLOOR = 0.05


class DesignSetting:
    """A partly measured model, and a problem for it.

    Attributes:
        plant: the model in the form that the filter and the gains are designed for.
        to_target: from its state to its output, in units where the target covariance is I.
        rest_state, rest_input: the equilibrium nearest to the target.
        offset_at_rest: from the output there to the target mean, in the same units.
    """

    def __init__(self, model: Model, problem: SizedProblem) -> None:
        self.model, self.problem = model, problem
        self.plant = plant = with_innovation_as_state(model)
        self.white = inverse_root(problem.target_covariance)
        self.to_target = self.white @ plant.C
        self.equilibria = Equilibria(plant, problem)
        self.rest_state, self.rest_input = self.equilibria.nearest(problem.target_mean)
        self.offset_at_rest = self.white @ (problem.target_mean - plant.output(self.rest_state))

    @property
    def comes_to_rest(self) -> bool:
        """Whether the plan is to end at rest. If not, it passes through the target at step N."""
        return bool(np.linalg.norm(self.offset_at_rest) <= _NEAR_REST)

    @property
    def steps(self) -> int:
        """How far a design is followed: half a horizon into the hold, if there is one."""
        horizon = self.problem.horizon
        return horizon + self.comes_to_rest * max(horizon // 2, 2)

    @cached_property
    def dead_time(self) -> int:
        """The steps until the last input first has any effect."""
        return int(np.argmax(self._responses.any(axis=1), axis=0).max())

    @cached_property
    def authority(self) -> Array:
        """M, where u' M u is how much a pulse u moves the output early in the horizon."""
        span = max((self.problem.horizon - self.dead_time) // 4, 3)
        early = self._responses[: self.dead_time + span]
        return np.tensordot(early, early, ((0, 1), (0, 1)))

    @cached_property
    def balanced_weight(self) -> Array:
        """The input weight that gives every output about the same bandwidth."""
        return self.authority + np.diag(_COUPLING_FLOOR * self.authority.diagonal())

    def weight_unit(self, input_weight: Array) -> float:
        """The weight on the output's error at which feedback starts to tell, against this one."""
        return len(input_weight) / float(np.trace(np.linalg.solve(input_weight, self.authority)))

    @cached_property
    def _responses(self) -> Array:
        pushed, responses = self.plant.B, []
        for _ in range(self.model.order + self.problem.horizon // 4 + 3):
            responses.append(self.to_target @ pushed)
            pushed = self.plant.A @ pushed
        return np.array(responses)
