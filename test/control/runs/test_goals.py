"""New targets: reached, refused, replaced and cancelled."""

import numpy as np
import pytest

from ddcs_ros.files.schedule_file import read_schedule


@pytest.fixture
def run(run_in):
    return run_in("holding")


def under_way(run):
    goal = run.send_goal([-3, 0], horizon=200)
    run.until(lambda: goal.feedback and goal.feedback[-1][1] > 60)
    return goal


def comes_to_rest_at(run, position):
    run.goes_on(15)
    assert run.plant.state[0] == pytest.approx(position, abs=0.02)


def test_new_targets_are_reached_with_one_command_for_each_sample(run):
    before = len(run.plant.commands)
    for position, horizon in ((0.0, 0), (-1.0, 30)):
        goal = run.steer([position, 0], horizon=horizon)
        assert goal.success
        np.testing.assert_allclose(goal.final_state, [position, 0], atol=0.1)
        steps = [step for phase, step in goal.feedback if phase == "steering"]
        assert steps == list(range(horizon or 20))
    assert set(np.diff([time for time, _ in run.plant.commands[before:]])) == {50_000_000}
    assert run.json("schedule-2.json")["problem"]["target_mean"] == [-1, 0]


BAD_GOALS = [
    ([1, 2, 3], {}, "target_mean"),
    ([np.nan, 0], {}, "target_mean"),
    ([0, 0], {"covariance": [-1.0]}, "target_covariance"),
    ([1, 1], {}, "no equilibrium"),
    ([1, 15], {"horizon": 3}, "no equilibrium"),
    ([4, 0], {"horizon": 3}, "Lengthen the horizon"),
]


@pytest.mark.parametrize(("target", "fields", "saying"), BAD_GOALS)
def test_a_goal_that_cannot_be_planned_is_refused_and_the_hold_goes_on(run, target, fields, saying):
    goal = run.steer(target, **fields)
    assert not goal.success
    assert saying in goal.message
    comes_to_rest_at(run, 1)


def test_cancelling_holds_where_the_plant_is(run):
    goal = under_way(run)
    goal.cancelled = True
    run.until(lambda: goal.message)
    comes_to_rest_at(run, goal.final_state[0])
    *_, running, held = run.shown
    assert (len(running.means), len(running.covariances), len(held.means)) == (201, 41, 0)
    assert held.target_mean == pytest.approx([goal.final_state[0], 0], abs=0.02)


def test_a_newer_goal_takes_the_place_of_an_older_one_only_as_its_plan_starts(run):
    first = under_way(run)
    run.frozen = True
    second, third = run.send_goal([0, 0]), run.send_goal([0.5, 0])
    run.wait(1)
    assert "newer goal" in second.message
    assert first.message is None
    run.frozen = False
    run.solve()
    run.until(lambda: third.message)
    assert third.success
    assert "newer goal" in first.message


@pytest.mark.parametrize("second_is", ["refused", "cancelled"])
def test_a_goal_that_comes_to_nothing_leaves_the_first_one_open_to_cancel(run, second_is):
    first = under_way(run)
    second = run.send_goal([4, 0], horizon=3)
    second.cancelled = second_is == "cancelled"
    run.until(lambda: second.message)
    steps = first.feedback[-1][1]
    run.wait(0.5)
    assert first.message is None
    assert first.feedback[-1][1] >= steps + 10
    first.cancelled = True
    run.until(lambda: first.message)
    comes_to_rest_at(run, first.final_state[0])


def test_the_end_of_the_run_ends_every_goal(run):
    first = under_way(run)
    run.frozen = True
    second = run.send_goal([0, 0])
    run.wait(0.1)
    run.stop()
    assert "stop service" in first.message
    assert "stop service" in second.message


def test_the_answer_to_a_cancelled_request_is_no_fault(run):
    run.frozen = True
    goal = run.send_goal([0, 0])
    goal.cancelled = True
    run.until(lambda: goal.message)
    run.frozen = False
    run.solve()
    comes_to_rest_at(run, 1)
    assert not any("Refused" in status.reason for status in run.statuses)


def test_a_request_whose_only_answer_is_bad_fails(run):
    controller = run["controller"].role
    schedule = read_schedule(run.folder.path / "schedule.json").schedule
    run.frozen = True
    goal = run.send_goal([0, 0])
    run.wait(0.1)
    controller.requests.on_schedule(controller.beat.run_id, 1, lambda: schedule)
    run.until(lambda: goal.message, seconds=6)
    assert "refused the schedule" in goal.message
    comes_to_rest_at(run, 1)


def test_a_single_move_is_counted_in_steps_from_its_first_status(run):
    assert {status.total for status in run.statuses if status.phase == "steering"} == {20}
