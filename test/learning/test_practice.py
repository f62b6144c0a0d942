"""`learn` with practice, judged on plants that share no code with the package."""

import math

import numpy as np
import pytest
from support.bench import SAFE_INPUT, Pendulum, Spring, merged
from support.practice import SWING, TARGET, Stepped, practised, true_misses

from ddcs_ros.errors import DdcsError, InfeasibleError, InputError
from ddcs_ros.files.schedule_file import StoredSchedule, from_document, to_document
from ddcs_ros.learning import learn
from ddcs_ros.synthesis.planning.check import check

SAMPLES, HORIZON = SWING["experiment"]["samples"], SWING["problem"]["horizon"]


def test_a_pendulum_is_swung_up_and_held_within_the_budget():
    schedule, plant = practised()
    trials = plant.episodes[1:]

    assert (schedule.evidence, schedule.model.horizon) == ("trials", HORIZON)
    assert schedule.confidence >= 0.95
    assert max(true_misses(schedule, Stepped(seed=1))) < 1
    assert len(trials) < 10, "it stops as soon as the evidence is enough"
    assert all(len(inputs) <= 1.5 * HORIZON + 1 for _, inputs in trials)


def test_the_trials_go_further_by_degrees_and_stay_near_the_task():
    _, plant = practised()
    experiment, *trials = (np.array(states) for states, _ in plant.episodes)
    low, high = (f([*experiment, TARGET], axis=0) for f in (np.min, np.max))
    reached = np.maximum.accumulate([each[:, 0].max() for each in (experiment, *trials)])

    assert np.diff(reached).max() < 0.5 * (high - low)[0]
    assert np.abs(np.vstack(trials) - (low + high) / 2).max(axis=0) / (high - low) == (
        pytest.approx([0.5, 0.5], abs=0.5)
    )


def test_the_last_trials_ran_the_schedule_as_it_is():
    schedule, plant = practised()
    for states, inputs in plant.episodes[-3:]:
        controller = schedule.controller()
        np.testing.assert_allclose([controller.step(y) for y in states[:-1]], inputs, atol=1e-9)


def test_the_schedule_is_stored_whole_and_checked_like_any_other():
    schedule, plant = practised()
    document = to_document(StoredSchedule(schedule, ("q", "v"), ("u",), 0.05))
    again = check(from_document(document).schedule)
    controller, (states, inputs) = again.controller(), plant.episodes[-1]

    assert (document["format"], again.evidence) == (2, "trials")
    np.testing.assert_allclose([controller.step(y) for y in states[:-1]], inputs, atol=1e-9)
    document["feedforward"][-3][0] += 1
    with pytest.raises(DdcsError, match="fails its check"):
        check(from_document(document).schedule)


def test_a_linear_plant_keeps_the_linear_model():
    class Linear(Spring):
        friction = 0.0

    config = merged(SWING, {"experiment": {"amplitude": 2}, "problem": {"target_mean": [0.5, 0]}})
    schedule = learn(Stepped(Linear), config)

    assert (schedule.model.horizon, schedule.evidence) == (None, "trials")
    assert max(true_misses(schedule, Stepped(Linear, seed=1))) < 1


def test_a_base_parks_beside_where_it_stands():
    class Base:
        random = np.random.default_rng(0)

        def reset(self):
            self.pose, self.speeds = 0.01 * self.random.standard_normal(3), np.zeros(2)
            return self.pose

        def step(self, command):
            self.speeds += 0.6 * (command - self.speeds)
            heading = self.pose[2] + 0.1 * self.speeds[1]
            rates = self.speeds[[0, 0, 1]] * [math.cos(heading), math.sin(heading), 1]
            self.pose = self.pose + 0.2 * rates
            return self.pose + 5e-4 * self.random.standard_normal(3)

    config = {
        "plant": {"states": ["x", "y", "yaw"], "inputs": ["speed", "turn"]},
        "experiment": {"samples": 250, "amplitude": [0.2, 0.5], "gain": -0.3 * np.eye(3)[::2]},
        "problem": {
            "horizon": 45,
            "initial_mean": 0,
            "initial_covariance": 1e-4,
            "target_mean": [0, 0.3, 0],
            "target_covariance": 9e-4,
        },
        "limits": {"input_min": [-0.6, -1.5], "input_max": [0.6, 1.5]},
        "practice": {"trials": 10},
    }
    base = Base()
    controller, y = learn(base, config).controller(), base.reset()
    for _ in range(70):
        y = base.step(controller.step(y))
    assert base.pose == pytest.approx([0, 0.3, 0], abs=0.03)


def test_a_budget_that_ends_says_how_far_it_got_and_keeps_the_data():
    with pytest.raises(InfeasibleError, match=r"After 1 trial.*went \d\d% of the way") as caught:
        learn(Stepped(), merged(SWING, {"practice": {"trials": 1}}))

    assert "More trials should help" in caught.value.remedies[0]
    assert len(caught.value.data) == SAMPLES + HORIZON * 3 // 2


def test_trials_that_contradict_the_model_win():
    class Knocked(Stepped):
        """Just before each landing it is pushed aside: once a trial, so the fit sees outliers."""

        def step(self, command):
            if len(self.episodes) > 1 and len(self.episodes[-1][1]) == HORIZON - 1:
                self.plant.velocities[0] += 0.3 * (-1) ** len(self.episodes)
            return super().step(command)

    near = merged(SWING, {"problem": {"target_mean": [0.2, 0]}, "practice": {"trials": 3}})
    with pytest.raises(InfeasibleError, match="The best schedule was tried") as caught:
        learn(Knocked(), near)

    assert caught.value.confidence < 0.5
    assert caught.value.notes == ("More trials are unlikely to help.",)


def test_a_trial_that_leaves_its_tube_is_broken_off_with_the_safe_input():
    class Blocked(Pendulum):
        def travel(self, joint):
            return self.velocities[joint] * (self.positions[joint] < 0.55)

    plant = Stepped(Blocked)
    with pytest.raises(InfeasibleError, match="no schedule has been tested"):
        learn(plant, merged(SWING, {"practice": {"trials": 1}}))

    _, inputs = plant.episodes[1]
    assert len(inputs) < HORIZON
    assert inputs[-1] == [SAFE_INPUT]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: [math.nan, 0], "not finite"),
        (lambda: [1, 2, 3], "one number for each"),
        (lambda: [6, 0], "past limits.state_max"),
    ],
)
def test_a_plant_that_fails_in_a_trial_gets_the_safe_input_and_the_data_are_kept(answer, message):
    class Failing(Stepped):
        def step(self, command):
            reading = super().step(command)
            return (
                answer() if (len(self.episodes), len(self.episodes[-1][1])) == (2, 9) else reading
            )

    plant = Failing()
    with pytest.raises(DdcsError, match=f"{message}.* in trial 1") as caught:
        learn(plant, SWING)

    assert len(caught.value.data) == SAMPLES + 8
    assert plant.episodes[-1][1][-1] == [SAFE_INPUT]


def test_a_trial_that_enters_a_region_gets_the_safe_input():
    class Thrown(Stepped):
        def step(self, command):
            reading = super().step(command)
            return [-3, 0] if (len(self.episodes), len(self.episodes[-1][1])) == (2, 9) else reading

    plant, region = Thrown(), {"center": [-3, 0], "radius": 0.2}
    with pytest.raises(DdcsError, match=r"inside problem.keep_out\[0\].* in trial 1"):
        learn(plant, merged(SWING, {"problem": {"keep_out": [region]}}))

    assert plant.episodes[-1][1][-1] == [SAFE_INPUT]


def test_a_sensor_that_dies_in_a_trial_ends_the_run():
    class Dying(Stepped):
        def step(self, command):
            reading = super().step(command)
            return None if len(self.episodes) > 1 and len(self.episodes[-1][1]) > 5 else reading

    plant = Dying()
    with pytest.raises(DdcsError, match=r"returned None .* in trial 1"):
        learn(plant, SWING)

    _, inputs = plant.episodes[-1]
    assert len(inputs) < 20
    assert inputs[-1] == [SAFE_INPUT]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"practice": {"trials": -1}}, "practice.trials"),
        ({"practice": {"trials": 2.5}}, "practice.trials"),
        ({"synthesis": {"method": "direct"}}, "practice.trials needs synthesis.method"),
        ({"synthesis": {"confidence": 0.9999}}, "practice.trials needs a synthesis.confidence"),
        ({"problem": {"terminal": "exact"}}, "practice.trials needs problem.terminal"),
    ],
)
def test_what_practice_cannot_do_is_refused_before_anything_moves(changes, message):
    plant = Stepped()
    with pytest.raises(InputError, match=message):
        learn(plant, merged(SWING, changes))
    assert not plant.episodes


def test_a_plant_that_starts_elsewhere_is_told_so():
    class Elsewhere(Stepped):
        def reset(self):
            return np.add(super().reset(), [2.0 * (len(self.episodes) > 1), 0])

    with pytest.raises(
        InfeasibleError, match="broken off: at step 0, mass/position read"
    ) as caught:
        learn(Elsewhere(), merged(SWING, {"practice": {"trials": 2}}))
    assert "starts at problem.initial_mean" in caught.value.remedies[0]


def test_a_schedule_that_needs_many_tests_gets_them_from_a_larger_budget():
    class Shaken(Stepped):
        def step(self, command):
            self.plant.velocities[0] += 0.06 * self.random.standard_normal()
            return super().step(command)

    plant, problem = Shaken(), {"target_mean": [0.2, 0], "target_covariance": [4e-3, 0.008]}
    schedule = learn(plant, merged(SWING, {"problem": problem, "practice": {"trials": 40}}))
    tests = [
        np.allclose(list(map(schedule.controller().step, states[:-1])), inputs)
        for states, inputs in plant.episodes[1:]
    ]

    assert sum(tests) > 4
    assert true_misses(schedule, Shaken(seed=1), 40)[0] < 1


def test_trials_prove_a_plant_that_is_quieter_at_rest_than_its_model():
    class Coarse(Pendulum):
        count, friction = 4e-3, 0.6

    config = merged(SWING, {"problem": {"target_covariance": [0.04**2, 0.03**2]}})
    schedule = check(learn(Stepped(Coarse), config))

    assert max(true_misses(schedule, Stepped(Coarse, seed=1))) < 1
