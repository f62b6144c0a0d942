"""A linear plant whose measurement is not its whole state, and run folders of it."""

from collections import deque

import numpy as np
from scipy.linalg import expm

from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.schedule_file import StoredSchedule
from ddcs_ros.synthesis import Dataset, Problem, synthesize

SENSOR = 0.01


class Spring:
    """x'' = -2 x - x' + 2 u, with u late by `delay` steps. Its first n states are measured."""

    def __init__(self, sample_time, sensor, *, delay=0, n=1, start=0.0, seed=0):
        flow = expm(sample_time * np.array([[0, 1, 0], [-2, -1, 2], [0, 0, 0]]))
        self._A, self._B, self._n, self._sensor = flow[:2, :2], flow[:2, 2], n, sensor
        self._random, self._sent = np.random.default_rng(seed), deque([start] * delay)
        self.state = np.array([start, 0.0])

    def measure(self):
        return self.state[: self._n] + self._sensor * self._random.standard_normal(self._n)

    def step(self, u):
        self._sent.append(u[0])
        self.state = self._A @ self.state + self._B * self._sent.popleft()
        return self.measure()


def record(plant, samples, hold=1, seed=0):
    """Measurements and inputs under a random binary signal that changes every `hold` steps."""
    signs = np.random.default_rng(seed).choice([-1.5, 1.5], (samples // hold, 1))
    inputs = signs.repeat(hold, axis=0)
    return np.array([plant.measure(), *map(plant.step, inputs)]), inputs


def fly(schedule, plant):
    """Measurements and inputs of one episode."""
    controller, measured, inputs = schedule.controller(), [plant.measure()], []
    for _ in range(schedule.horizon):
        inputs.append(controller.step(measured[-1]))
        measured.append(plant.step(inputs[-1]))
    return np.array(measured), np.array(inputs)


def write_delayed_run(path, *, n=1, samples=400, episodes=10):
    """Learn a `Spring` that is two steps late, fly it, and write the whole run folder."""
    names, noise = (("position", "velocity")[:n], ("force",)), 0.002
    states, inputs = record(Spring(0.25, noise, delay=2, n=n), samples, seed=1)
    data = Dataset.from_trajectory(states, inputs, state_names=names[0], input_names=names[1])
    problem = Problem(
        horizon=16,
        initial_mean=0,
        initial_covariance=[0.01, 1e-6][:n],
        target_mean=[0.4, 0][:n],
        target_covariance=4e-4,
    )
    schedule = synthesize(data, problem, memory=1)
    folder = RunFolder.create(path)
    folder.write_experiment(data, 0.25)
    folder.write_schedule(StoredSchedule(schedule, *names, 0.25))
    writer = folder.episode_writer(*names)
    for episode, start in enumerate(np.random.default_rng(2).normal(0, 0.1, episodes)):
        states, inputs = fly(schedule, Spring(0.25, noise, delay=2, n=n, start=start, seed=episode))
        for step, (y, u) in enumerate(zip(states, [*inputs, None], strict=True)):
            writer.add(episode, step, 0.25 * step, y, u)
    writer.close()
    folder.write_outcome("done", "", 0)
    return folder


def spring_data(delay=2, seed=0, samples=500):
    return Dataset.from_trajectory(*record(Spring(0.25, SENSOR, delay=delay, seed=seed), samples))


def move(**changes):
    settings = {"horizon": 20, "initial_mean": 0, "initial_covariance": 0.04}
    return Problem(**settings | {"target_mean": 0.8, "target_covariance": 4e-4} | changes)


def episodes(schedule, count=300, delay=2):
    """The true final states, the measurements and the inputs."""
    starts = np.random.default_rng(1).normal(
        0, schedule.problem.initial_covariance[0] ** 0.5, count
    )
    plants = [Spring(0.25, SENSOR, delay=delay, start=x, seed=i) for i, x in enumerate(starts)]
    measured, inputs = zip(*(fly(schedule, plant) for plant in plants), strict=True)
    return np.array([plant.state for plant in plants]), np.array(measured), np.array(inputs)
