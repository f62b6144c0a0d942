"""Full effort on plants whose model is known: slow ones, and those with several inputs."""

import numpy as np
import pytest

from ddcs_ros.control.plan import Plan
from ddcs_ros.control.sampler import Sample
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.control.tube import TubeMonitor, tube_radii
from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis import Limits, Model, Problem, synthesize_from_model

STEP = 0.25
OVEN = Model([[0.999]], [[0.2]], offset=0.02, process_covariance=1e-6)  # 20 to 220 in minutes
TWINS = Model([[0.8]], [[0.2, 0.1]], process_covariance=1e-8)
ARM = Model(0.8 * np.eye(2), [[0.033, -0.083], [-0.083, 0.267]], process_covariance=1e-8)


def design(model, start, target, deviation, horizon, low=-1):
    problem = Problem(
        horizon=horizon,
        initial_mean=start,
        initial_covariance=1e-6,
        target_mean=target,
        target_covariance=deviation**2,
        limits=Limits(input_min=low, input_max=1),
    )
    return synthesize_from_model(model, problem)


def watch(schedule, state, command, seconds, *, holding):
    """Show a monitor a plant that stands still, and a plan that is anchored there."""
    model, target = schedule.model, schedule.problem.target_mean
    monitor = TubeMonitor(model.n_states, model.n_inputs, STEP)
    monitor.follow(schedule, tube_radii(schedule), schedule.law.hold.equilibrium(target)[1])
    state, command = np.array(state, float), np.array(command, float)
    for _ in range(round(seconds / STEP)):
        monitor.observe(0, state, target if holding else state, command, holding=holding)


def test_an_oven_at_full_power_is_given_time():
    schedule = design(OVEN, 120, 120, 1, 400, low=0)
    executor = ScheduleExecutor(1, STEP, lambda *_: None, lambda *_: None)
    state, saturated = np.array([120.0]), 0
    executor.follow(Plan(schedule, anchored=True, hold=True), state)
    for k in range(4000):
        sample = Sample(k, k, state, follows=True)
        command = executor.input(sample).clip(0, 1)
        executor.applied(sample, command)
        saturated += command[0] == 1
        door_open, loaded = 500 < k <= 520, k > 500
        state = OVEN.step(state, command - 0.4 * loaded) - door_open
    assert saturated * STEP > 20
    assert state[0] == pytest.approx(120, abs=1)


def test_a_cold_oven_may_wait_with_its_heater_off():
    watch(design(OVEN, 120, 120, 1, 400, low=0), [20], [0], 500, holding=False)


def test_an_oven_that_stays_cold_at_full_power_ends_the_run_though_it_is_inside_its_tube():
    schedule = design(OVEN, 120, 120, 1, 400, low=0)
    watch(schedule, [20], [1], 20, holding=False)
    with pytest.raises(DdcsError, match="at its limit for 24 s"):
        watch(schedule, [20], [1], 40, holding=False)


def test_a_spare_input_may_sit_at_its_limit_while_the_plant_is_on_target():
    watch(design(TWINS, 0, 0, 0.01, 20), [0.001], [1, 0.5], 60, holding=True)


@pytest.mark.parametrize(
    ("model", "state", "command", "saying"),
    [
        (TWINS, [0.001], [1, 1], "is at its target"),
        (TWINS, [-0.04], [1, 0.5], "does not come back"),
        (ARM, [0, 0], [1, 0], "is at its target"),
    ],
)
def test_any_other_input_may_not(model, state, command, saying):
    with pytest.raises(DdcsError, match=saying):
        watch(
            design(model, 0, 0, 0.0003 if model is ARM else 0.01, 20),
            state,
            command,
            3,
            holding=True,
        )


def run_twins(load, *, jam_at=None):
    """Take up a load that leaves one input at its limit, then get a goal every 2.5 s."""
    executor, state = ScheduleExecutor(1, STEP, lambda *_: None, lambda *_: None), np.zeros(1)
    executor.follow(Plan(design(TWINS, 0, 0, 0.01, 20), anchored=True, hold=True), state)
    goal = Plan(design(TWINS, 0, 0.05, 0.01, 20), anchored=True, hold=True)
    for k in range(4400):
        if 4000 <= k < 4200 and k % 10 == 0:
            executor.follow(goal, state)
        sample = Sample(k, k, state, follows=True)
        command = executor.input(sample).clip(-1, 1)
        executor.applied(sample, command)
        if jam_at is None or k < jam_at:
            state = TWINS.step(state, command) - load * min(k / 3500, 1)
    return state, command


def test_a_spare_input_may_sit_at_its_limit_on_the_way_to_a_new_target():
    state, command = run_twins(0.2)
    assert command[1] == 1
    assert abs(state[0] - 0.05) < 0.03


def test_a_hold_that_a_spare_input_keeps_off_its_target_ends_the_run():
    with pytest.raises(DdcsError, match="does not come back"):
        run_twins(0.21)


def test_a_spare_input_hides_no_jam():
    with pytest.raises(DdcsError, match="jammed"):
        run_twins(0.21, jam_at=4000)
