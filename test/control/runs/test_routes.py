"""Regions as guards, and goals with routes."""

import numpy as np
import pytest
from support.bench import PUCK, Puck

from ddcs_ros.errors import DdcsError
from ddcs_ros.files.schedule_file import read_schedule

PLANE = ["x/position", "y/position"]
FAR = {"states": PLANE, "center": [3, 3], "radius": 0.5}
WALL = {"states": ["y/position"], "min": [2], "max": [2.01]}
IN_THE_WAY = {"states": PLANE, "center": [0.5, 0.02], "radius": 0.15}
DETOUR = {"step": 25, "states": ["y/position"], "mean": [-0.4], "covariance": 1e-3}
HOME = [0, 0, 0, 0]


@pytest.fixture
def run(puck_run):
    return puck_run(problem={"keep_out": [FAR, WALL]}).reach("holding")


def assert_stopped(run, saying):
    assert run.until(lambda: run.plant.is_safe) < 0.03
    assert run.end() == {1}
    assert saying in run.statuses[-1].reason


def episode(run, number):
    rows = run.table("episodes.csv")
    return rows[rows[:, 0] == number]


@pytest.mark.parametrize("phase", ["collecting", "solving", "steering", "holding"])
def test_entering_a_region_stops_the_run(run_in, phase):
    run = run_in(phase, Puck(), PUCK, problem={"keep_out": [WALL, FAR]})
    run.reading = [0, 2.005, 0, 0]
    assert_stopped(run, "inside problem.keep_out[0] (the box from [2] to [2.01]): y/position reads")


def test_crossing_a_region_between_two_states_stops_the_run(run):
    run.plant.push([0, 2.2, 0, 0])
    assert_stopped(run, "has crossed problem.keep_out[1]")


def test_a_gap_in_the_states_is_no_crossing(run_in):
    run = run_in("solving", Puck(), PUCK, problem={"keep_out": [WALL]})
    run.silent = True
    run.wait(0.06)
    run.silent, run.reading = False, [0, 2.2, 0, 0]
    run.goes_on(1)


def test_the_reset_of_a_simulator_is_no_crossing(new_run):
    ball = {"center": [0.5, 0], "radius": 0.1}
    simulator = {"A": [[1, 0.05], [0, 1]], "B": [[0], [0.05]], "episodes": 3}
    run = new_run(
        simulator=simulator,
        problem={"initial_mean": 0, "initial_covariance": 1e-4, "horizon": 40, "keep_out": [ball]},
        experiment={"samples": 20, "offset": 0, "amplitude": 0.5},
        safety={"on_finish": "safe_input"},
    )
    assert run.start().end() == {0}
    assert set(run.table("episodes.csv")[:, 0]) == {0, 1, 2}


def test_a_run_does_not_begin_inside_a_region(new_run):
    around = {"states": PLANE, "center": [0, 0], "radius": 0.1}
    run = new_run(Puck(), PUCK, problem={"keep_out": [around]}).start()
    run.reach("waiting", "The plant is inside problem.keep_out[0]")
    assert run.end() == {1}
    assert not run.plant.commands


@pytest.mark.parametrize(
    ("region", "saying"),
    [(IN_THE_WAY, r"problem.keep_out\[0\]"), (FAR | {"center": [0, 0]}, "initial_mean is inside")],
)
def test_a_stored_schedule_is_checked_under_the_configured_regions(
    puck_run, new_run, region, saying
):
    schedule = str(puck_run().folder.path / "schedule.json")
    with pytest.raises(DdcsError, match=saying):
        new_run(Puck(), PUCK, schedule=schedule, problem={"keep_out": [region]}).start()


def test_the_regions_of_a_stored_schedule_are_guarded(run, new_run):
    schedule = str(run.folder.path / "schedule.json")
    again = new_run(Puck(), PUCK, schedule=schedule).start().reach("holding")
    again.reading = [0, 2.005, 0, 0]
    assert_stopped(again, "the schedule's keep_out[1]")


def test_a_goal_goes_round_its_regions_and_through_its_waypoints(run):
    assert run.steer(HOME, keep_out=[IN_THE_WAY]).success
    assert run.steer([1, 0, 0, 0], waypoints=[DETOUR]).success
    run.stop()
    assert np.hypot(*(episode(run, 1)[:, 3:5] - IN_THE_WAY["center"]).T).min() > 0.15
    assert episode(run, 2)[25, 4] == pytest.approx(-0.4, abs=0.08)
    assert [len(problem.keep_out) for problem in run.problems] == [3, 2]


def test_the_configured_waypoints_are_for_the_first_target_only(puck_run):
    run = puck_run(problem={"waypoints": [DETOUR]}).reach("holding")
    assert run.steer(HOME, horizon=24).success
    assert len(run.json("schedule.json")["problem"]["waypoints"]) == 1
    assert not run.problems[0].waypoints


@pytest.mark.parametrize("later", ["nothing", "refused", "reached"])
def test_the_regions_of_a_goal_are_guarded_until_the_plan_of_another_starts(run, later):
    assert run.steer(HOME, keep_out=[{"states": PLANE, "min": [-1, -2], "max": [1, -1]}]).success
    if later != "nothing":
        goal = run.steer([0.5, 0, 0, 0] if later == "reached" else [0, 0, 1, 0])
        assert goal.success == (later == "reached")
    run.reading = [0, -1.5, 0, 0]
    if later == "reached":
        run.goes_on(0.05)
    else:
        assert_stopped(run, "inside the goal's keep_out[0]")


def test_the_regions_of_a_goal_are_not_guarded_before_its_plan_starts(run):
    run.frozen = True
    goal = run.send_goal(HOME, keep_out=[{"states": ["y/position"], "min": [-2], "max": [-1]}])
    run.until(lambda: goal.feedback)
    run.reading = [1, -1.5, 0, 0]
    run.goes_on(0.2)


def test_bad_routes_are_refused_at_once(run):
    for target, route, saying in (
        (HOME, {"keep_out": [FAR | {"center": [1, 0]}]}, "The plant is inside keep_out[0]"),
        (HOME, {"keep_out": [FAR | {"center": [0, 0]}]}, "target_mean is inside keep_out[0]"),
        ([3, 3, 0, 0], {}, "target_mean is inside keep_out[0] (the ball of radius 0.5"),
        (HOME, {"keep_out": [FAR | {"states": ["x/positon", "y"]}]}, "'x/position'"),
        (HOME, {"keep_out": [FAR | {"radius": np.nan}]}, "keep_out[0].radius"),
        (HOME, {"keep_out": [FAR] * 63}, "62 regions at most"),
        (HOME, {"waypoints": [DETOUR], "horizon": 20}, "waypoints[0].step"),
    ):
        assert saying in run.steer(target, **route).message
    assert not run.problems
    run.goes_on(1)


def test_a_schedule_for_another_route_is_refused(run):
    controller = run["controller"].role
    schedule = read_schedule(run.folder.path / "schedule.json").schedule
    run.frozen = True
    run.send_goal([1, 0, 0, 0], waypoints=[DETOUR])
    run.wait(0.1)
    controller.requests.on_schedule(controller.beat.run_id, 1, lambda: schedule)
    run.reach("holding", "route is not the one that was asked for")


def test_a_goal_takes_its_route_in_a_run_with_practice(puck_run):
    run = puck_run(practice={"trials": 12}).reach("holding")
    goal = run.steer(HOME, waypoints=[DETOUR], keep_out=[WALL])
    assert goal.success, goal.message
    [asked] = [request.goal for request in run.requests if request.goal and not request.is_first]
    assert (len(asked.waypoints), len(asked.keep_out)) == (1, 1)
    run.reading = [0, 2.005, 0, 0]
    assert_stopped(run, "inside the goal's keep_out[0]")
    assert episode(run, 1)[25, 4] == pytest.approx(-0.4, abs=0.08)
