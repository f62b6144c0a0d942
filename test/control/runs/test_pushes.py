"""A plant that is pushed out of its tube gets a new plan, and is stopped only if that fails."""

from dataclasses import replace

import numpy as np
import pytest
from support.bench import PUCK, SAFE_INPUT, Puck, Spring

from ddcs_ros.control.replanning import MOST_IN_A_ROW
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.files.landing import judge_passings
from ddcs_ros.files.record import read_record
from ddcs_ros.files.verdict import judge_run

SIDEWAYS = [0, 0.3, 0, 0]
BESIDE = {"states": ["x/position", "y/position"], "min": [0.7, 0.15], "max": [1.3, 0.25]}


@pytest.fixture
def moving(puck_run):
    """Makes a run whose puck is on its way from (0, 0) to (1, 0)."""

    def make(step=20, **changes):
        run = puck_run(**changes)
        beat = run["controller"].role.beat
        run.until(lambda: beat.done >= step)
        return run

    return make


def refuse_all(run):
    def refuse():
        raise InfeasibleError("There is no way.")

    run["synthesizer"].solve = lambda *_: run["synthesizer"]._start(refuse)


def assert_on_target(run, target=(1, 0)):
    assert np.abs(run.plant.state - [*target, 0, 0]).max() < 0.08


def schedules(run):
    return [run.json(path.name) for path in run.folder.schedules().values()]


@pytest.mark.parametrize("push", [SIDEWAYS, [0, 0, -0.7, 0]], ids=["position", "velocity"])
def test_a_push_gets_one_new_plan_with_no_pause_and_no_kick(moving, push):
    run = moving()
    before = len(run.plant.commands)
    run.plant.push(push)
    run.reach("steering", "got a new plan").reach("holding")
    assert_on_target(run)
    assert set(np.diff([time for time, _ in run.plant.commands[before:]])) == {50_000_000}
    run.goes_on(1)
    assert not run.statuses[-1].reason
    run.stop()
    first, second = schedules(run)
    assert [plan.means.tolist() for plan in run.shown] == [first["means"], second["means"]]
    assert any("left its tube at step 2" in warning for warning in second["warnings"])
    rows = run.table("episodes.csv")
    first_row = rows[rows[:, 0] == 1][0]
    np.testing.assert_allclose(first_row[3:7], second["means"][0])
    np.testing.assert_allclose(first_row[7:], second["feedforward"][0])


def test_a_run_that_does_not_hold_ends_on_target_too(moving):
    run = moving(safety={"on_finish": "safe_input"})
    run.plant.push(SIDEWAYS)
    run.until(lambda: run.plant.is_safe)
    assert_on_target(run)
    assert run.end() == {0}
    assert len(schedules(run)) == 2
    assert judge_run(read_record(run.folder.path)).headline.startswith("Plausible")


def test_a_design_that_proves_slow_is_not_waited_for(moving):
    run = moving(problem={"initial_mean": "measured"})
    run.solving_time = 2
    run.plant.push(SIDEWAYS)
    assert run.until(lambda: "got a new plan" in run.statuses[-1].reason) < 0.5
    run.reach("holding").goes_on(1)
    assert_on_target(run)
    assert not run.statuses[-1].reason


def test_a_push_is_replanned_with_memory(run_in):
    changes = {
        "signals": {"states": ["mass/position"]},
        "limits": {"state_min": -5, "state_max": 5},
    }
    problem = {"horizon": 60, "target_mean": 1, "target_covariance": 1e-3}
    run = run_in("steering", Spring(), problem=problem, **changes)
    run.solving_time = 0.05
    run.plant.velocities = [-6.0]
    run.reach("steering", "got a new plan").reach("holding")
    assert run.plant.state[0] == pytest.approx(1, abs=0.1)
    assert schedules(run)[1]["memory"]
    assert run.shown[-1].means.tolist() == schedules(run)[-1]["means"]


@pytest.mark.parametrize("then", ["a new plan", "a goal"])
def test_a_push_does_not_pass_for_a_load_in_the_next_plan_with_memory(puck_run, then):
    run = puck_run(synthesis={"memory": 2})
    beat, target = run["controller"].role.beat, [1, 0]
    run.until(lambda: beat.done >= 20 if then == "a new plan" else beat.phase == "holding")
    run.plant.push(SIDEWAYS)
    if then == "a goal":
        run.wait(0.2)
        run.send_goal([*(target := [0, 0]), 0, 0])
        run.until(lambda: beat.phase == "steering")
    run.until(lambda: beat.phase == "holding")
    assert np.abs(run.plant.state[:2] - target).max() < 0.04
    assert len(run.problems) == 1


def test_the_goal_stays_the_same_and_can_be_cancelled_while_it_is_replanned(moving):
    run = moving().reach("holding")
    for target, cancelled in (([0, 0], False), ([1, 0], True)):
        goal = run.send_goal([*target, 0, 0])
        run.until(lambda goal=goal: goal.feedback and goal.feedback[-1][1] >= 20)
        run.plant.push(SIDEWAYS)
        run.frozen = cancelled
        run.reach("steering", "planning again" if cancelled else "got a new plan")
        goal.cancelled = cancelled
        run.until(lambda goal=goal: goal.message)
        assert goal.success is not cancelled
        assert ("Cancelled" if cancelled else "got a new plan") in goal.message
    run.frozen = False
    run.solve()
    run.goes_on(8)
    assert_on_target(run, goal.final_state[:2])


def test_the_plan_is_asked_for_from_where_the_plant_will_be(moving):
    run = moving().reach("holding")
    run.solving_time = 0.4
    first = run.send_goal([-1, 0, 0, 0])
    run.until(lambda: first.feedback and first.feedback[-1][1] >= 15)
    sent_at = run.plant.state
    assert run.steer([0, 1, 0, 0]).success
    began = np.array(schedules(run)[-1]["means"][0])
    assert abs(began[0] - sent_at[0]) > 0.4
    np.testing.assert_allclose(run.problems[-1].initial_mean, began, atol=0.07)


def test_one_bad_reading_changes_no_plan(moving):
    run = moving()
    run.plant.push([0, 0.15, 0, 0])
    run.wait(0.05)
    run.plant.push([0, -0.15, 0, 0])
    run.reach("holding")
    assert not run.problems


def test_a_plan_that_comes_after_the_plant_is_back_is_dropped(moving):
    run = moving(step=5)
    run.frozen = True
    run.plant.push(SIDEWAYS)
    run.reach("steering", "planning again").plant.push(np.negative(SIDEWAYS))
    run.reach("steering", "came back by itself")
    run.frozen = False
    run.solve()
    run.reach("holding").goes_on(1)
    assert len(schedules(run)) == 1
    assert not any("Refused" in status.reason for status in run.statuses)


@pytest.mark.parametrize("synthesizer", ["refuses", "is dead"])
def test_without_a_new_plan_the_old_law_may_bring_it_back(moving, synthesizer):
    run = moving()
    refuse_all(run)
    run["synthesizer"].running = synthesizer == "refuses"
    run.plant.push(SIDEWAYS)
    run.until(lambda: "planning again" in run.statuses[-1].reason)
    run.goes_on(10)
    assert_on_target(run)
    assert len(run.problems) <= MOST_IN_A_ROW
    if synthesizer == "refuses":
        assert any("keeps its plan" in s.reason and "no way" in s.reason for s in run.statuses)


@pytest.mark.parametrize("refused", [False, True])
def test_a_plant_that_is_pushed_about_for_ever_is_stopped(moving, refused):
    run = moving()
    if refused:
        refuse_all(run)
    run.every(0.025, lambda: setattr(run.plant, "load", 6 * np.sin(3e-9 * run.time)))
    assert run.until(lambda: run.plant.is_safe) < 10
    assert run.end() == {1}
    assert ("There is no way" if refused else "new plans in a row") in run.statuses[-1].reason
    assert len(run.problems) <= MOST_IN_A_ROW


@pytest.mark.parametrize("synthesis", [{}, {"method": "certainty_equivalence"}, {"memory": 1}])
def test_a_load_that_comes_in_mid_move_is_carried(moving, synthesis):
    run = moving(synthesis=synthesis)
    run.plant.load = 2
    run.goes_on(15)
    assert_on_target(run)
    assert 0 < len(run.problems) <= MOST_IN_A_ROW


def test_a_jam_in_mid_move_is_not_replanned_for_ever(moving):
    run = moving()
    run.plant.jammed = True
    assert run.until(lambda: run.plant.is_safe) < 7
    assert run.end() == {1}
    assert "jammed" in run.statuses[-1].reason
    assert len(run.problems) == 1


@pytest.mark.parametrize("regions", [[], [BESIDE | {"min": [2, 2], "max": [3, 3]}]])
def test_a_hold_brings_the_plant_back_by_itself_if_the_way_is_clear(moving, regions):
    run = moving(problem={"keep_out": regions}).reach("holding")
    run.plant.push(SIDEWAYS)
    run.goes_on(6)
    assert_on_target(run)
    assert not run.problems


def test_a_hold_gets_a_plan_round_a_region_that_is_in_its_way(moving):
    run = moving(problem={"keep_out": [BESIDE]}).reach("holding")
    run.wait(1)
    run.silent = True
    run.wait(0.06)  # so that the leap is no crossing
    run.plant.push([0.6, 0.45, 0, 0])
    run.silent = False
    run.reach("steering", "in the hold").reach("holding")
    assert_on_target(run)


@pytest.mark.parametrize("stored", [False, True])
def test_with_no_new_plan_it_is_stopped_before_the_old_law_takes_it_into_a_region(
    new_run, moving, stored
):
    run = moving(problem={"keep_out": [BESIDE]})
    refuse_all(run)
    if stored:
        schedule = str(run.folder.path / "schedule.json")
        run = new_run(Puck(), PUCK, schedule=schedule).start().reach("steering")
        run.wait(1)
    run.plant.push([0, 0.7, 0, 0])
    run.until(lambda: run.plant.is_safe)
    assert run.plant.state[1] > 0.5
    assert run.end() == {1}
    assert "would enter keep_out[0]" in run.statuses[-1].reason


def test_a_plan_that_takes_too_long_is_not_awaited_into_a_region(moving):
    run = moving(problem={"keep_out": [BESIDE]})
    run.frozen = True
    run.plant.push([0, 0.7, 0, 0])
    run.until(lambda: run.plant.is_safe)
    assert 0.25 < run.plant.state[1] < 0.5
    assert run.end() == {1}
    assert "would enter keep_out[0]" in run.statuses[-1].reason


def test_a_stored_schedule_keeps_its_plan(new_run, moving):
    schedule = str(moving().folder.path / "schedule.json")
    run = new_run(Puck(), PUCK, schedule=schedule).start().reach("steering")
    run.wait(1)
    run.plant.push(SIDEWAYS)
    run.goes_on(8)
    assert_on_target(run)
    assert SAFE_INPUT not in run.plant.inputs
    assert len(schedules(run)) == 1


def test_the_new_plan_has_the_waypoints_still_ahead_and_all_regions(moving):
    waypoints = [
        {"step": step, "states": ["y/position"], "mean": [y], "covariance": 1e-3}
        for step, y in ((15, -0.1), (35, -0.3))
    ]
    run = moving(problem={"waypoints": waypoints, "keep_out": [BESIDE]})
    run.plant.push([0, -0.4, 0, 0])
    run.reach("steering", "got a new plan").reach("holding").stop()
    problem = schedules(run)[1]["problem"]
    [ahead] = problem["waypoints"]
    assert (ahead["mean"], problem["horizon"] - ahead["step"]) == ([-0.3], 15)
    assert len(problem["keep_out"]) == 1
    rows = run.table("episodes.csv")
    assert rows[rows[:, 0] == 1][ahead["step"], 4] == pytest.approx(-0.3, abs=0.08)


def test_a_push_inside_the_tube_towards_a_region_is_foreseen(moving):
    post = {"states": BESIDE["states"], "center": [0.5, 0.02], "radius": 0.15}
    run = moving().reach("holding")
    run.send_goal([0, 0, 0, 0], keep_out=[post])
    executor = run["controller"].role._executor
    run.until(lambda: executor.phase == "steering" and executor.step == 16)
    side = np.sign(executor.schedule.means[25, 1])
    asked = len(run.problems)
    assert executor.plan.tube_radii[16, 1] > 0.07
    run.plant.push([0, -0.07 * side, 0, 0])
    run.until(lambda: run.plant.is_safe or executor.phase == "holding")
    assert len(run.problems) > asked
    assert np.linalg.norm(run.plant.state[:2] - post["center"]) > post["radius"]


def test_a_goal_that_is_cancelled_before_its_first_sample_leaves_no_trace(moving):
    run = moving(problem={"keep_out": [BESIDE]}).reach("holding")
    earlier = BESIDE | {"min": [-1, -2], "max": [2, -1.5]}
    run.steer([1, 0, 0, 0], keep_out=[earlier])
    role = run["controller"].role
    episode, goal = role._executor.episode, run.send_goal([-2, -1, 0, 0])
    run.until(lambda: role._executor.has_plan_waiting)
    goal.cancelled = True
    role.take_results(run.time / 1e9)
    asked = len(run.problems)
    assert "inside the goal's" in role._guards.fault([0, -1.7, 0, 0])
    run.plant.push([0, 0, 0, 0.8])
    run.wait(5)
    assert (role._executor.episode, len(run.problems)) == (episode, asked)


def test_after_a_cancel_the_hold_is_stopped_short_of_a_region(moving):
    run = moving(problem={"keep_out": [BESIDE]}).reach("holding")
    goal = run.send_goal([1, -0.01, 0, 0])
    run.reach("steering")
    goal.cancelled = True
    run.wait(5)
    for change in ([1, 0, 0, 0], [0, 0.7, 0, 0], [-1, 0, 0, 0]):
        run.plant.push(change)
        run.wait(0.05)
    run.until(lambda: run.plant.is_safe)
    run.end()
    assert "would enter" in run.statuses[-1].reason


def test_a_goal_that_misses_a_waypoint_does_not_succeed(moving):
    run = moving().reach("holding")
    passing = {"step": 25, "states": ["y/position"], "mean": [-0.4], "covariance": 1e-4}
    goal = run.send_goal([0, 0, 0, 0], waypoints=[passing])
    executor = run["controller"].role._executor
    run.until(lambda: executor.phase == "steering" and executor.step == 24)
    run.plant.push([0, 0.09, 0, 0])
    run.until(lambda: goal.message)
    assert not goal.success
    assert "missed the waypoint [-0.4]" in goal.message


def test_a_slow_design_is_not_waited_for_if_the_plan_can_be_moved(moving):
    run = moving().reach("holding")
    run.solving_time, executor = 1.0, run["controller"].role._executor
    goal = run.send_goal([0, 0, 0, 0])
    run.until(lambda: executor.phase == "steering" and executor.step == 40)
    episode = executor.episode
    run.plant.push(SIDEWAYS)
    run.wait(0.4)
    assert executor.episode > episode
    run.until(lambda: executor.phase == "holding")
    assert_on_target(run, (0, 0))
    run.until(lambda: goal.message)
    assert goal.success
    assert "got a new plan" in goal.message


def test_one_bad_reading_is_no_push_to_the_next_plan_with_memory(puck_run):
    run = puck_run(synthesis={"memory": 2}).reach("holding")
    run.wait(1)
    run.solving_time, run.reading = 0.02, list(run.plant.state + np.array([0, 1, 0, 0]))
    run.wait(0.05)
    run.reading, before, sideways = None, len(run.plant.commands), []
    run.every(0.05, lambda: sideways.append(run.plant.state[1]))
    assert run.steer([0, 0, 0, 0]).success
    assert np.abs(run.plant.inputs[before:]).max() < 3
    assert np.abs(sideways).max() < 0.1


@pytest.mark.parametrize(("push", "headline"), [(0.3, "Plausible"), (0.09, "Route not kept")])
def test_the_verdict_counts_a_waypoint_of_a_replaced_plan_unless_the_next_makes_up_for_it(
    moving, push, headline
):
    passing = {"step": 25, "states": ["y/position"], "mean": [-0.4], "covariance": 1e-4}
    run = moving(24, problem={"waypoints": [passing]})
    run.plant.push([0, push, 0, 0])
    if headline == "Route not kept":  # That push was inside the tube. The next is not.
        run.wait(0.5)
        run.plant.push(SIDEWAYS)
    run.reach("steering", "got a new plan").reach("holding").stop()
    record = replace(read_record(run.folder.path), outcome=None)
    first = record.targets[0]
    assert judge_passings(first, *first.stored.schedule.problem.waypoints).missed
    assert judge_run(record).headline.startswith(headline)
