"""The constant input that stands for `hold` in the safe input."""

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.hold import LocalHold
from ddcs_ros.synthesis.core.schedule import Schedule


def resting_input(schedule: Schedule, state: Array, offset: Array | None = None) -> Array:
    """The input under which the schedule's model, with no load, rests nearest to `state`.

    A linearised model says nothing of places off its plan. And the torque that holds a pendulum
    level would spin it for ever once it slipped over the top. So such a plant gets the plan's
    nearest input only if it settles by itself, as a servo does. Any other gets the experiment's
    `offset`; or without one, the input with which the plan begins.
    """
    hold = schedule.law.hold
    if not isinstance(hold, LocalHold):
        return hold.equilibrium(state)[1]
    if not hold.settles:
        return schedule.feedforward[0] if offset is None else offset
    means = schedule.means[:-1]
    scale = np.ptp(means, axis=0) + np.sqrt(schedule.problem.target_covariance.diagonal())
    return np.asarray(schedule.feedforward[(((means - state) / scale) ** 2).sum(axis=1).argmin()])
