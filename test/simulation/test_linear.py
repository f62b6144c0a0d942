"""The simulator's plant, as its configuration describes it."""

import numpy as np
import pytest
from support.simulated import SteppedSimulator

from ddcs_ros.errors import InputError
from ddcs_ros.files.config import load_config
from ddcs_ros.files.shipped import shipped_config
from ddcs_ros.files.simulator_setup import simulated_plant
from ddcs_ros.learning import learn

STEP = 0.1
A, B = np.array([[1, STEP], [0, 1]]), np.array([[STEP**2 / 2], [STEP]])


def cart(overrides=None, **keys):
    """A unit mass, at rest."""
    problem = {"horizon": 5, "initial_mean": 0, "initial_covariance": 1}
    config = {
        "sample_time": STEP,
        "plant": {"states": ["cart/position", "cart/velocity"], "inputs": ["force"]},
        "problem": {**problem, "target_mean": 0, "target_covariance": 1},
        "simulator": {"A": A, "B": B, "initial_state": 0, **keys},
    }
    return simulated_plant(load_config(config, overrides))


def driven(plant, forces):
    """The true and the measured states after each force."""
    rows = []
    for force in forces:
        plant.step(np.array([force], float))
        rows.append((plant.state, plant.measured))
    return np.swapaxes(rows, 0, 1)


def test_with_no_flaws_set_a_seed_gives_the_released_run_to_the_bit():
    plant = cart(initial_state=None, process_noise=0.25, sensor_noise=0.5, seed=3)
    draws = np.random.default_rng([3, 1])
    for _ in range(2):
        state = draws.standard_normal(2)
        for force in np.array([[1.0], [-2.0], [0.3]]):
            assert (plant.measured == state + 0.5 * draws.standard_normal(2)).all()
            plant.step(force)
            state = A @ state + B @ force + 0.25 * draws.standard_normal(2)
        plant.reset(7, np.zeros(2), np.eye(2))
        draws = np.random.default_rng([3, 2, 7])


@pytest.mark.parametrize("delay", [0.03, 0.1, 0.25])
@pytest.mark.parametrize("lag", [0, 0.15])
def test_a_step_in_force_arrives_after_the_delay_and_through_the_lag(delay, lag):
    true, _ = driven(cart(delay=delay, lag=lag), [1] * 8)
    since = (STEP * np.arange(1, 9) - delay).clip(0)
    assert true[:, 1] == pytest.approx(since + (lag and lag * np.expm1(-since / lag)))


def test_a_reset_forgets_the_commands_on_their_way_and_holds_the_plant_until_the_next():
    plant = cart(delay=0.3, lag=0.1, offset=-9.81 * B[:, 0])
    driven(plant, [50, 50])
    plant.reset(1, np.array([2.0, 0.0]), 1e-30 * np.eye(2))
    assert driven(plant, [0] * 3)[0] == pytest.approx(np.tile([2, 0], (3, 1)))


@pytest.mark.parametrize("sign", [1, -1])
def test_friction_sticks_slides_and_stops_without_reversing(sign):
    plant = cart(friction=0.5, B=sign * B)
    assert driven(plant, [0.49, -0.49])[0] == pytest.approx(0)
    speeds = sign * driven(plant, [1.7, 0, 0, 0, 0])[0][:, 1]
    assert speeds == pytest.approx([0.12, 0.07, 0.02, 0, 0])


@pytest.mark.parametrize("order", [[0, 1], [1, 0]], ids=["position first", "velocity first"])
def test_an_encoder_counts_and_its_velocity_is_the_difference_of_counts(order):
    names = np.array(["cart/position", "cart/velocity"])[order]
    keys = {"A": A[order][:, order], "B": B[order], "resolution": np.array([0.01, 0])[order]}
    plant = cart({"plant.states": names}, differenced_velocities=True, **keys)
    true, measured = driven(plant, [0.37] * 10)[:, :, order]
    assert measured[:, 0] == pytest.approx(true[:, 0].round(2))
    assert measured[:, 1] == pytest.approx(np.diff(measured[:, 0], prepend=0) / STEP)


def test_a_plant_that_diverges_is_left_for_the_guards_to_report():
    plant = cart(A=1e200, delay=0.05, friction=0.1, resolution=0.01, differenced_velocities=True)
    assert not np.isfinite(driven(plant, [1] * 6)[1][-1]).any()


@pytest.mark.parametrize(
    ("keys", "overrides", "message"),
    [
        ({"delay": -1}, {}, "delay must be one number of 0 or more"),
        ({"delay": 1e9}, {}, "delay .* 10,000 sample times at most"),
        ({"lag": 0.1}, {"sample_time": None}, "lag needs a sample_time"),
        ({"friction": -1}, {}, "friction cannot be negative"),
        ({"friction": 1}, {"plant.states": ["a", "b"]}, "friction .* no velocity to oppose"),
        ({"friction": 1, "B": [[1], [0]]}, {}, "friction .* does not move"),
        (
            {"differenced_velocities": True},
            {"plant.states": ["a/position", "b/velocity"]},
            "differenced_velocities needs a joint with both",
        ),
    ],
)
def test_a_flaw_that_cannot_be_simulated_is_refused_by_its_key(keys, overrides, message):
    with pytest.raises(InputError, match=rf"simulator\.{message}"):
        cart(overrides, **keys)


def test_the_geared_joint_is_learned_and_its_true_state_lands():
    path = shipped_config("geared_joint.yaml")
    joint = SteppedSimulator(load_config(path))
    schedule = learn(joint, path)
    problem, errors = schedule.problem, []
    for episode in range(30):
        joint.plant.reset(episode, problem.initial_mean, problem.initial_covariance)
        controller = schedule.controller()
        for _ in range(schedule.horizon):
            joint.step(controller.step(joint.plant.measured))
        errors.append(joint.plant.state - problem.target_mean)
    assert schedule.memory is not None
    assert (np.mean(np.square(errors), axis=0) < np.diag(problem.target_covariance)).all()
