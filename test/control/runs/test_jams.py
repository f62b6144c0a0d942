"""A plant that leaves its tube for good ends the run. One that can carry its load does not."""

from types import SimpleNamespace

import numpy as np
import pytest
from support.bench import Spring
from support.simulated_run import joint_state

POSITION_ONLY = {
    "signals": {"states": ["mass/position"]},
    "limits": {"state_min": -5, "state_max": 5},
}


@pytest.fixture(params=["flawed", "ideal", "position only"])
def holding(request, run_in):
    """Makes a run that has settled in its hold, with memory and without."""

    def make(horizon=20):
        changes, problem = {}, {"horizon": horizon}
        if request.param == "position only":
            changes, problem = (
                POSITION_ONLY,
                problem | {"target_mean": 1, "target_covariance": 1e-3},
            )
        run = run_in("holding", Spring(ideal=request.param == "ideal"), problem=problem, **changes)
        run.goes_on(2)
        return run

    return make


def assert_safe_within(run, seconds, saying):
    assert run.until(lambda: run.plant.is_safe) < seconds
    assert run.end() == {1}
    assert saying in run.statuses[-1].reason
    assert "mass/" in run.statuses[-1].reason


def assert_at_its_limit_only_briefly(run, limit):
    """For 3 s in all. How soon the load's estimate takes it there depends on the design."""
    assert_safe_within(run, 60, "at its limit")
    assert 0 < (run.plant.inputs == limit).sum() * run.config.sample_time < 3


@pytest.mark.parametrize("horizon", [20, 100])
@pytest.mark.parametrize("position", [0.7, -0.5, 4])
def test_a_jam_in_the_hold_gives_the_safe_input_within_three_seconds(holding, position, horizon):
    run = holding(horizon)
    run.plant.jam_at(position)
    assert_safe_within(run, 3, "jammed")


def test_a_jam_inside_the_tube_is_not_pushed_against_for_ever(holding):
    run = holding()
    run.plant.jam_at(0.9)
    assert_at_its_limit_only_briefly(run, 8)


def test_a_jam_is_noticed_where_holding_already_takes_half_the_limit(run_in):
    limits = {"input_min": -2.4, "input_max": 2.4}
    run = run_in("holding", problem={"horizon": 40}, experiment={"amplitude": 1.5}, limits=limits)
    run.plant.jam_at(0.9)
    assert_at_its_limit_only_briefly(run, 2.4)


def test_a_jam_on_the_way_gives_the_safe_input(holding):
    run = holding()
    run.plant.jammed = True
    goal = run.send_goal([-2, 0][: run.config.n_states], horizon=60)
    run.until(lambda: abs(run.plant.commands[-1][1][0] - 1.25) > 1)
    assert_safe_within(run, 3, "jammed")
    assert "jammed" in goal.message


def test_a_load_that_cannot_be_carried_ends_the_run(holding):
    run = holding()
    run.plant.load = -8
    assert_safe_within(run, 6, "does not come back")


def test_a_plant_that_swings_about_outside_its_tube_ends_the_run(holding):
    run = holding()
    run.every(0.025, lambda: setattr(run.plant, "load", 12 * np.sin(5e-9 * run.time)))
    assert_safe_within(run, 10, "does not come back")


@pytest.mark.parametrize("horizon", [20, 100, 300])
@pytest.mark.parametrize("load", [-5, 0.3, 3])
def test_a_load_that_can_be_carried_does_not_end_the_run(holding, load, horizon):
    run = holding(horizon)
    run.plant.load = load
    run.goes_on(max(10, 0.2 * horizon))
    assert abs(run.plant.state[0] - 1) < 0.1


def test_a_load_that_shows_in_a_measured_effort_does_not_end_the_run(new_run):
    def with_effort(plant, values, stamp):
        message = joint_state(plant, values, stamp)
        message.effort = plant.drive or [0.25]
        return message

    run = new_run(
        signals={"states": ["mass/position", "mass/velocity", "mass/effort"]},
        problem={"target_mean": [1, 0, 1.25], "target_covariance": [1e-3, 0.01, 0.1]},
        limits={"state_min": -20, "state_max": 20},
    )
    run.encode = with_effort
    run.start().reach("holding").plant.load = -3
    run.goes_on(15)
    assert abs(run.plant.state[0] - 1) < 0.1


def test_a_short_jam_does_not_end_the_run(holding):
    run = holding()
    run.plant.jam_at(0.5)
    run.goes_on(1.2)
    run.plant.jammed = False
    run.goes_on(10)
    assert abs(run.plant.state[0] - 1) < 0.1


@pytest.mark.parametrize("horizon", [20, 100])
@pytest.mark.parametrize("interval", [0.5, 1.5])
def test_a_stream_of_goals_does_not_hide_a_jam(holding, interval, horizon):
    run = holding(horizon)
    run.plant.jam_at(0.5)
    run.every(interval, lambda: run.send_goal([1, 0][: run.config.n_states]))
    assert_safe_within(run, 60, "jammed")
    assert (run.plant.inputs == 8).sum() * run.config.sample_time < 3


def test_a_stream_of_goals_under_a_load_does_not_end_the_run(holding):
    run = holding()
    run.plant.load = -5
    for target in [1, 1, 0.5, 0.5, 1, 0, 1, 1]:
        run.send_goal([target, 0][: run.config.n_states])
        run.goes_on(1.5)


@pytest.mark.parametrize("horizon", [400, 600])
def test_full_effort_against_a_jam_ends_within_three_seconds_at_any_horizon(run_in, horizon):
    run = run_in("holding", problem={"horizon": horizon})
    run.plant.jam_at(-0.5)
    assert_safe_within(run, 3, "at its limit")


def test_a_plant_that_takes_full_effort_on_its_target_is_not_said_to_be_away(run_in):
    run = run_in("holding")
    for k in range(20):
        run.plant.load = -6.735 * (k + 1) / 20
        run.wait(0.3)
    assert_safe_within(run, 10, "is at its target, but the input force has been at its limit")


def run_with_a_current(new_run, name):
    run = new_run(
        signals={"states": ["x", "v", name], "state_type": "std_msgs/msg/Float64MultiArray"},
        problem={"target_mean": [1, 0, 1.25], "target_covariance": [1e-3, 0.01, 0.1]},
        limits={"state_min": -20, "state_max": 20},
    )
    run.encode = lambda plant, values, _: SimpleNamespace(data=values + (plant.drive or [0.25]))
    run.start().reach("holding").plant.load = -3
    return run


@pytest.mark.parametrize("name", ["current", "motor_current_1"])
def test_a_load_that_shows_in_a_measured_current_does_not_end_the_run(new_run, name):
    run = run_with_a_current(new_run, name)
    run.goes_on(15)
    assert abs(run.plant.state[0] - 1) < 0.1


@pytest.mark.parametrize("name", ["i_q", "current_angle"])
def test_the_reason_says_how_to_name_a_state_that_follows_the_load(new_run, name):
    run = run_with_a_current(new_run, name)
    assert run.end() == {1}
    assert "If it is an effort or a current" in run.statuses[-1].reason
