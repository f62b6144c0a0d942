"""Routes without memory, judged by simulating the true plant and against another method."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.chance_oracle import least_cost, least_cost_on_sides
from support.noisy import record, true_moments
from support.runs import simulate
from support.vehicles import NAMES, PLANE, ball, box, gate, inside, mean_square, trip, vehicle

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis import Dataset, Limits, Model, synthesize, synthesize_from_model
from ddcs_ros.synthesis.core.margins import closest_passages
from ddcs_ros.synthesis.planning.chance import search
from ddcs_ros.synthesis.planning.check import check

EPISODES, STEPS = 10_000, 12
PASSING = {"step": 5, "states": PLANE, "mean": [3, 2], "covariance": 0.002}
CORRIDOR = Limits(state_min=[-9, -5, -9, -9], state_max=[20, 5, 9, 9])


def cost(schedule):
    return schedule.mean_cost + schedule.covariance_cost


def assert_kept_clear(schedule, regions):
    """At the samples and between them, to within four standard errors."""
    risk = schedule.problem.limits.risk
    shares = inside(simulate(schedule, EPISODES)[0], regions).mean(axis=0)
    assert shares.max() < risk + 4 * np.sqrt(risk / EPISODES)


def passing_height(schedule):
    return np.interp(5, schedule.means[:, 0], schedule.means[:, 1])


@pytest.fixture
def no_semidefinite_program(monkeypatch):
    monkeypatch.setattr(search, "_by_tangents", None)


@pytest.mark.parametrize(
    ("regions", "solver"),
    [
        (gate(0.5, 0.3), "auto"),
        (gate(0.5, 0.3), "clarabel"),
        ([ball(5, 2.65, 2), ball(5, -1.65, 2)], "auto"),
    ],
)
def test_the_tube_is_squeezed_through_a_gap_at_the_least_cost(regions, solver):
    plant, problem = vehicle(STEPS), trip(STEPS, keep_out=regions)
    free = synthesize_from_model(plant, trip(STEPS))
    assert 2 * 2.33 * np.sqrt(free.covariances[STEPS // 2, 1, 1]) > 3 * 0.3

    schedule = synthesize_from_model(plant, problem, solver=solver)
    assert_kept_clear(schedule, regions)
    way = [[0, 0], [4, 0.5], [6, 0.5], [10, 0]]
    least = least_cost_on_sides(plant, problem.sized(4, 2, NAMES), way)
    assert cost(schedule) == pytest.approx(least, rel=0.01)


@pytest.mark.usefixtures("no_semidefinite_program")
@pytest.mark.parametrize("side", [-1, 1])
def test_the_side_that_is_cheaper_wins_over_the_one_that_is_shorter(side):
    problem = trip(keep_out=[ball(5, 0.2 * side, 1)], initial_mean=[0, 0, 0, side])
    far = replace(problem, initial_mean=0)
    assert side * passing_height(synthesize_from_model(vehicle(), problem)) > 1
    assert side * passing_height(synthesize_from_model(vehicle(), far)) < -0.8


@pytest.mark.parametrize(
    "regions",
    [
        [box([4.99, -1], [5.01, 2])],
        [box([5, -2], [5.3, 2]), box([3, 1.7], [5.3, 2]), box([3, -2], [5.3, -1.7])],
        [ball(5, y, 0.6) for y in range(-3, 3)],
        [box([9, 0.1], [11, 2])],
        [box([4, -1e12], [6, 1])],
    ],
    ids=["thinner than a step", "a dead end", "a chain", "beside the target", "a wall with no end"],
)
def test_a_way_is_found_and_kept_clear_with_noisy_sensors(regions):
    schedule = synthesize_from_model(vehicle(sensor=0.01), trip(keep_out=regions))
    assert_kept_clear(schedule, regions)
    assert 0.008 < max(each.chance for each in closest_passages(schedule)) < 0.01001


def test_a_gap_that_the_noise_rules_out_is_gone_round_or_refused_by_name():
    plant = vehicle(STEPS, sensor=0.05)
    schedule = synthesize_from_model(plant, trip(STEPS, keep_out=gate(0, 0.1, reach=2)))
    assert abs(passing_height(schedule)) > 2
    with pytest.raises(
        InfeasibleError, match=r"keep_out\[0\] \(the box .* cannot be kept"
    ) as caught:
        synthesize_from_model(plant, trip(STEPS, keep_out=gate(0, 0.1), limits=CORRIDOR))
    assert "smaller by" in caught.value.remedies[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"keep_out": [box([4, -9], [5, 9])], "limits": CORRIDOR}, r"No way .* past keep_out\[0\]"),
        ({"keep_out": [{"states": "x", "min": 4, "max": 5}]}, r"No way .* past keep_out\[0\]"),
        ({"waypoints": [PASSING], "limits": Limits(state_max=[20, 1, 9, 9])}, "mean of waypoints"),
        ({"keep_out": [ball(0, 1, 0.8)]}, r"keep_out\[0\] .* the initial state is only 1 "),
        ({"waypoints": [PASSING | {"covariance": 1e-8}]}, r"waypoints\[0\] .* cannot be kept"),
        ({"waypoints": [{"step": 1, "mean": 1, "covariance": 0.1}]}, r"waypoints\[0\] .* reached"),
    ],
)
def test_a_route_that_cannot_be_kept_is_named(changes, words):
    with pytest.raises(InfeasibleError, match=words):
        synthesize_from_model(vehicle(STEPS), trip(STEPS, **changes))


@pytest.mark.parametrize("states", [{"states": "x", "mean": 5}, {"states": "vx", "mean": 1}])
def test_a_waypoint_leaves_its_other_states_free_to_go_round(states):
    waypoint, regions = {"step": 6, "covariance": 0.01} | states, [ball(5, 0.1, 1)]
    problem = trip(STEPS, waypoints=[waypoint], keep_out=regions)
    assert_kept_clear(synthesize_from_model(vehicle(STEPS), problem), regions)


def test_the_mean_passes_through_a_waypoint_however_wide():
    problem = trip(STEPS, waypoints=[PASSING | {"covariance": 100}])
    assert synthesize_from_model(vehicle(STEPS), problem).means[5, :2] == pytest.approx([3, 2])


def test_a_maze_of_long_thin_walls_is_solved():
    walls = [
        box([x, -19 - 6 * (i % 2)], [x + 0.1, 25 - 6 * (i % 2)]) for i, x in enumerate((2, 4, 6, 8))
    ]
    limits = Limits(state_min=[-9, -20, -1e4, -1e4], state_max=[20, 20, 1e4, 1e4])
    assert_kept_clear(
        synthesize_from_model(vehicle(40), trip(40, keep_out=walls, limits=limits)), walls
    )


def test_a_narrow_gap_between_a_ball_and_a_limit_is_found():
    limits = Limits(state_min=[-9, -3, -9, -9], state_max=[20, 3.07, 9, 9])
    schedule = synthesize_from_model(
        vehicle(50), trip(50, keep_out=[ball(5.3, -1, 4)], limits=limits)
    )
    assert 3 < schedule.means[:, 1].max() < 3.07


def test_a_region_may_be_about_a_position_and_a_speed():
    slow_zone = {"states": ["x", "vx"], "min": [4, 0.9], "max": [6, 9]}
    states = simulate(synthesize_from_model(vehicle(), trip(keep_out=[slow_zone])), EPISODES)[0]
    assert 0 < inside(states[..., [0, 2]], [slow_zone]).mean(axis=0).max() < 0.014


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_waypoints_are_met_at_the_least_cost(solver):
    waypoints = [PASSING, {"step": 9, "mean": [8, -1, 1, 0], "covariance": 0.01}]
    problem = trip(STEPS, waypoints=waypoints, limits=Limits(input_max=1.5))
    schedule = synthesize_from_model(vehicle(STEPS), problem, solver=solver)
    states = simulate(schedule, EPISODES)[0]
    assert mean_square(states[:, 5, :2], [3, 2], 0.002) == pytest.approx(1, abs=0.05)
    assert mean_square(states[:, 9], [8, -1, 1, 0], 0.01) < 1.06
    least = least_cost(vehicle(STEPS), problem.sized(4, 2, NAMES))
    assert cost(schedule) == pytest.approx(least, rel=2e-3)


def test_units_do_not_matter():
    plant, units = vehicle(STEPS), np.array([1e3, 1e-2, 10, 1e-3])
    scaled = Model(
        units[:, None] * plant.A / units,
        units[:, None] * plant.B,
        process_covariance=np.outer(units, units) * plant.process_covariance,
        state_names=NAMES,
    )
    regions = [box(units[:2] * each["min"], units[:2] * each["max"]) for each in gate(0.5, 0.3)]
    problem = trip(STEPS, keep_out=gate(0.5, 0.3))
    other = trip(
        STEPS,
        initial_covariance=units**2 * problem.initial_covariance,
        target_mean=units * problem.target_mean,
        target_covariance=units**2 * 0.04,
        keep_out=regions,
    )
    expected = cost(synthesize_from_model(plant, problem))
    assert cost(synthesize_from_model(scaled, other)) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("route", "words"),
    [
        ({"keep_out": [box([5.01, -1], [5.02, 1])]}, "is entered"),
        ({"waypoints": [PASSING]}, "missed"),
    ],
)
def test_the_check_fails_a_schedule_that_ignores_its_route(route, words):
    direct = synthesize_from_model(vehicle(), trip())
    with pytest.raises(VerificationError, match=words):
        check(replace(direct, problem=trip(**route).sized(4, 2, NAMES)))


@pytest.mark.parametrize("seed", range(3))
def test_on_noisy_data_the_true_plant_keeps_the_route(seed):
    plant, regions = vehicle(STEPS, sensor=0.005), [ball(7, 1, 1)]
    run = record(plant, 300, seed, gain=-0.4 * np.hstack([np.eye(2), 2 * np.eye(2)]))
    problem = trip(STEPS, waypoints=[PASSING | {"covariance": 0.01}], keep_out=regions)
    schedule = synthesize(Dataset.from_trajectory(*run, state_names=NAMES), problem)

    assert schedule.confidence >= 0.95
    means, covariances = (each[5] for each in true_moments(plant, schedule))
    error = means[:2] - [3, 2]
    assert np.linalg.eigvalsh(covariances[:2, :2] + np.outer(error, error))[-1] < 0.01
    assert inside(simulate(schedule, EPISODES, plant=plant)[0], regions).mean(axis=0).max() < 0.014
    assert closest_passages(schedule)[0].chance < 0.005, (
        "the fitted model leaves room for its errors"
    )


def test_a_waypoint_that_the_data_cannot_promise_is_named(monkeypatch):
    monkeypatch.setattr("ddcs_ros.synthesis.planning.refusal.ADVICE_SECONDS", 0)
    plant = vehicle(STEPS)
    run = record(plant, 25, amplitude=0.3, gain=-0.4 * np.hstack([np.eye(2), 2 * np.eye(2)]))
    problem = trip(STEPS, target_covariance=100, waypoints=[PASSING | {"covariance": 3e-5}])
    with pytest.raises(InfeasibleError, match=r"waypoints\[0\]"):
        synthesize(Dataset.from_trajectory(*run, state_names=NAMES), problem, memory=0)


def test_the_manuals_example_runs():
    page = (Path(__file__).parents[4] / "docs" / "routes.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert 0.2 < np.interp(4, *names["schedule"].means[:, :2].T) < 0.4
