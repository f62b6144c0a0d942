"""The executor on simulated machines, with and without memory, in simulated time."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ddcs_ros.control.plan import Plan
from ddcs_ros.control.sampler import Sample
from ddcs_ros.control.schedule_executor import ScheduleExecutor
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.files.schedule_file import StoredSchedule, from_document, to_document
from ddcs_ros.simulation import Drive, Machine, Mechanism, Sensor
from ddcs_ros.synthesis import Dataset, Limits, Problem, synthesize
from ddcs_ros.synthesis.core import schedule as schedule_module
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.planning.check import check

STEPS, DEVIATION, LIMIT = 30, 0.01, 8.0
both_kinds = pytest.mark.parametrize("memory", [False, True], ids=["measured", "memory"])


def arm(memory, *, start=0.0, wander=0.0, seed=0):
    """A link that hangs on a spring. One that needs memory is late, and shows only its angle."""
    link = Mechanism([0.5], lambda q, v, u: u - 2 * q - 0.4 * v, lambda pose: (pose, 2 * pose))
    sensors = [Sensor(0, noise=2e-4), Sensor(1, noise=2e-4)][: 1 if memory else 2]
    drive = Drive(delay=0.15 if memory else 0, load=wander, load_time=10)
    return Machine(link, sensors, sample_time=0.1, initial_mean=[start], drive=drive, seed=seed)


@cache
def data(memory, wander=0.0):
    machine = arm(memory, wander=wander, seed=1)
    inputs = np.random.default_rng(0).choice([-2.0, 2.0], (500, 1))
    return Dataset.from_trajectory([machine.reset(), *map(machine.step, inputs)], inputs)


@cache
def design(memory, start=0.0, target=0.5, horizon=STEPS, deviation=DEVIATION, wander=0.0):
    n = 1 if memory else 2
    problem = Problem(
        horizon=horizon,
        initial_mean=[start, 0][:n],
        initial_covariance=1e-4,
        target_mean=[target, 0][:n],
        target_covariance=[deviation**2, (3 * deviation) ** 2][:n],
        input_reference=2 * target,
        limits=Limits(input_min=-LIMIT, input_max=LIMIT),
    )
    schedule = synthesize(data(memory, wander), problem, memory="auto" if memory else 0)
    assert (schedule.memory is not None) == memory
    return schedule


class Loop:
    """A machine, and an executor that is driven as the controller node drives it."""

    def __init__(self, machine, episodes=1):
        self.machine, self.measured = machine, machine.reset()
        self.schedules, self.inputs, self.readings = [], [], []
        self.executor = ScheduleExecutor(
            episodes, 0.1, lambda *_: None, lambda schedule, _: self.schedules.append(schedule)
        )
        self._step, self._follows, self._command = 0, False, None

    def follow(self, schedule, *, anchored=True):
        plan = Plan(schedule, anchored=anchored, hold=True)
        self.executor.prepare(plan)
        self.executor.follow(plan, self.measured)
        return self

    def run(self, steps, *, lost=(), law=None, limit=LIMIT):
        """The true angles after each step. `law` stands for the collector."""
        angles = []
        for k in range(steps):
            sample = Sample(self._step, self._step, self.measured, self._follows)
            self._step, self._follows = self._step + 1, k not in lost
            if law is not None:
                self._command = law(k)
                self.executor.history.add(sample, self._command)
            elif k not in lost:
                wanted = self.executor.input(sample)
                self._command = None if wanted is None else np.clip(wanted, -limit, limit)
                self.executor.applied(sample, self._command)
            self.readings.append(None if k in lost else self.measured)
            self.inputs.append(self._command)
            reset = self._command is None
            self.measured = self.machine.reset() if reset else self.machine.step(self._command)
            angles.append(self.machine.truth()[0])
        return np.array(angles)


@both_kinds
@pytest.mark.parametrize("anchored", [False, True])
def test_the_executor_gives_the_inputs_of_the_schedules_own_controller(memory, anchored):
    loop = Loop(arm(memory, start=0.01)).follow(design(memory), anchored=anchored)
    angles = loop.run(2 * STEPS)
    controller = replace(loop.schedules[0]).controller()  # with a law that is built afresh
    np.testing.assert_allclose(loop.inputs, [*map(controller.step, loop.readings)], atol=1e-9)
    assert np.abs(angles[STEPS - 1 :] - 0.5).max() < 3 * DEVIATION


@both_kinds
def test_each_episode_begins_with_a_fresh_filter(memory):
    machine = arm(memory)
    machine.payload = 0.3
    loop = Loop(machine, episodes=2).follow(design(memory), anchored=False)
    loop.run(2 * STEPS + 1)
    second = [*map(design(memory).controller().step, loop.readings[STEPS + 1 :])]
    np.testing.assert_allclose(loop.inputs[STEPS + 1 :], second, atol=1e-9)


@both_kinds
def test_lost_samples_are_bridged_with_the_clamped_input_that_stayed_on_the_plant(memory):
    lost = {3, 8, 9, 10, 17, STEPS + 2}
    limit = 0.9 * design(memory).feedforward[:STEPS].max()
    loop = Loop(arm(memory)).follow(design(memory), anchored=False)
    loop.run(2 * STEPS, lost=lost, limit=limit)
    assert np.max(loop.inputs) == limit
    controller = design(memory).controller()
    for k, (reading, applied) in enumerate(zip(loop.readings, loop.inputs, strict=True)):
        if reading is not None:
            controller.observe(reading, on_time=k - 1 not in lost)
            np.testing.assert_allclose(applied, np.clip(controller.input(), -limit, limit))
        controller.advance(applied)


@both_kinds
def test_it_lands_though_samples_are_lost(memory):
    loop = Loop(arm(memory)).follow(design(memory))
    assert abs(loop.run(STEPS, lost={3, 8, 9, 10, 17, 25})[-1] - 0.5) < 3 * DEVIATION


def loaded_and_holding(memory):
    loop = Loop(arm(memory)).follow(design(memory))
    loop.run(STEPS)
    loop.machine.payload = -1.0  # left to itself, the arm would sink by 0.5 rad
    assert abs(loop.run(20 * STEPS)[-1] - 0.5) < 0.2 * DEVIATION
    return loop


@both_kinds
@pytest.mark.parametrize("changes", [{}, {"horizon": 50, "deviation": 0.03}])
def test_a_loaded_arm_does_not_sag_when_it_is_sent_the_target_that_it_holds(memory, changes):
    loop = loaded_and_holding(memory).follow(design(memory, start=0.5, **changes))
    assert np.abs(loop.run(3 * STEPS) - 0.5).max() < DEVIATION
    assert len(loop.schedules) == 2


def test_the_load_is_known_to_a_schedule_of_the_other_kind():
    problem = design(False, start=0.5).problem
    keys = ("horizon", "initial_mean", "initial_covariance", "target_mean", "target_covariance")
    same = Problem(**{key: getattr(problem, key) for key in keys}, input_reference=1.0)
    with_memory = synthesize(data(False), same, memory=1)
    assert with_memory.memory is not None
    loop = loaded_and_holding(False)
    for schedule in (with_memory, design(False, start=0.5)):
        assert np.abs(loop.follow(schedule).run(7 * STEPS) - 0.5).max() < DEVIATION


@both_kinds
def test_a_load_that_appears_is_rejected_during_the_schedule(memory):
    # A design with memory learns loads as fast as its data show them to change.
    loop = Loop(arm(memory)).follow(design(memory, horizon=100, wander=0.05 * memory))
    loop.run(5)
    loop.machine.payload = -0.3  # 15 target deviations, if it were not rejected
    assert abs(loop.run(95)[-1] - 0.5) < 3 * DEVIATION


@both_kinds
def test_cancelling_holds_where_the_plant_was(memory):
    loop = Loop(arm(memory)).follow(design(memory))
    loop.run(STEPS // 5)
    stop = loop.measured
    loop.executor.hold_at(stop)
    assert loop.executor.phase == "holding"
    assert abs(stop[0] - 0.5) > 5 * DEVIATION
    assert np.abs(loop.run(5 * STEPS)[-STEPS:] - stop[0]).max() < DEVIATION


def swinging(*, heard):
    """The arm as it swings through its lowest point, with or without a history of that."""
    loop = Loop(arm(True))
    loop.run(10, law=lambda _: np.ones(1))
    loop.executor.history.clear()
    loop.run(27, law=lambda _: np.zeros(1))
    if not heard:
        loop.executor.history.clear()
    assert abs(loop.machine.state[1]) > 0.2
    return loop.follow(design(True))


def test_a_plan_is_anchored_at_the_motion_that_the_history_shows():
    def straying(loop):
        angles = loop.run(STEPS)
        return np.abs(angles - loop.schedules[0].means[1:, 0]).max()

    assert straying(swinging(heard=True)) < DEVIATION
    assert straying(swinging(heard=False)) > 5 * DEVIATION


def test_a_schedule_that_is_anchored_in_motion_and_under_load_passes_its_check_when_read_back():
    moving, loaded = swinging(heard=True), loaded_and_holding(True).follow(design(True, start=0.5))
    for loop in (moving, loaded):
        start = loop.measured
        loop.run(1)
        stored = StoredSchedule(loop.schedules[-1], ("angle",), ("torque",), 0.1)
        schedule = from_document(to_document(stored)).schedule
        check(schedule)
        memory = schedule.memory
        np.testing.assert_array_equal(memory.estimator.start_mean, memory.means[0])
        np.testing.assert_allclose(schedule.means[0], start, atol=1e-6)
    assert schedule.feedforward[-1, 0] == pytest.approx(2.0, abs=0.05)


@both_kinds
def test_the_first_schedule_knows_a_load_from_the_history(memory):
    machine = arm(memory, start=0.5)
    machine.payload = -1.0
    loop = Loop(machine)
    loop.run(200, law=lambda _: np.array([2.0]))
    assert np.abs(loop.follow(design(memory, start=0.5)).run(STEPS) - 0.5).max() < DEVIATION


@both_kinds
def test_nothing_is_designed_or_built_once_the_plan_is_prepared(memory, monkeypatch):
    loop = Loop(arm(memory))
    plans = [Plan(design(memory, start), anchored=True, hold=True) for start in (0.0, 0.5)]
    monkeypatch.delattr(schedule_module, "law_on_measured_state")
    monkeypatch.delattr(schedule_module, "Hold")
    monkeypatch.delattr(Model, "__init__")
    for plan in plans:
        loop.executor.follow(plan, loop.measured)
        loop.run(2 * STEPS)
    assert len(loop.schedules) == 2


@both_kinds
def test_a_target_whose_input_is_outside_the_limits_is_not_held(memory):
    problem = design(memory).problem
    weak = replace(problem, limits=replace(problem.limits, input_max=np.array([0.9])))
    with pytest.raises(InfeasibleError, match="outside the limits"):
        Plan(replace(design(memory), problem=weak), anchored=False, hold=True)


def test_a_moving_target_is_not_held_with_memory():
    problem = Problem(
        horizon=STEPS,
        initial_mean=0,
        initial_covariance=1e-4,
        target_mean=[0.5, 0.5],
        target_covariance=1e-3,
    )
    schedule = synthesize(data(False), problem, memory=1)
    Plan(schedule, anchored=False, hold=False)
    with pytest.raises(InfeasibleError, match="no equilibrium"):
        Plan(schedule, anchored=False, hold=True)
