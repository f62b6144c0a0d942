"""With `practice.trials`, a design from logs names the faults of the recording too."""

import numpy as np
import pytest

from ddcs_ros.control.practice.from_logs import design_from_logs
from ddcs_ros.control.practice.session import PracticeOptions
from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis import Dataset, Problem, synthesize

OPTIONS = PracticeOptions(10, 0.95, np.ones(1), False, synthesize)


def swings(amplitude):
    """A pendulum, read within +-pi. It gets to 2.4 rad at 8, and over the top at 12."""
    random, states = np.random.default_rng(1), [np.zeros(2)]
    torques = np.repeat(random.uniform(-amplitude, amplitude, 50), 8)
    for torque in torques:
        angle, rate = states[-1]
        rate += 0.05 * (torque - 9.8 * np.sin(angle) - 0.3 * rate)
        states.append(np.array([angle + 0.05 * rate, rate]))
    states += random.normal(0, 1e-3, np.shape(states))
    states[:, 0] = (states[:, 0] + np.pi) % (2 * np.pi) - np.pi
    return Dataset.from_trajectory(states, torques, state_names=["angle", "rate"])


def said(data, target):
    """The warnings of the design, or its refusal."""
    problem = Problem(
        horizon=15,
        initial_mean=0,
        initial_covariance=1e-4,
        target_mean=[target, 0],
        target_covariance=0.05,
    )
    try:
        return " ".join(design_from_logs(data, problem, OPTIONS, from_rest=False).warnings)
    except DdcsError as refusal:
        return str(refusal)


@pytest.mark.parametrize("target", [0.3, 90])
def test_an_angle_that_wraps_is_named_first(target):
    assert said(swings(12), target).startswith("The angle 'angle' wraps at +-pi")


def test_healthy_nonlinear_data_draw_no_warning():
    assert said(swings(8), 0.3) == ""
