"""A pendulum to swing up, as a configuration and as a plant for `learn`."""

from functools import cache

import numpy as np
from support.bench import CONFIG, Pendulum, merged

from ddcs_ros.learning import learn
from ddcs_ros.synthesis import Dataset

TARGET, DEVIATIONS = np.array([2.6, 0.0]), np.array([0.02, 0.1])

SWING = merged(
    CONFIG,
    {
        "experiment": {"samples": 250, "amplitude": 0.8, "offset": 0, "gain": [[0, -0.2]]},
        "problem": {
            "horizon": 36,
            "initial_mean": [0, 0],
            "initial_covariance": [9e-4, 1e-6],
            "target_mean": TARGET.tolist(),
            "target_covariance": (DEVIATIONS**2).tolist(),
        },
        "practice": {"trials": 10},
    },
)


class Stepped:
    """A plant of support.bench that moves when it is stepped, and keeps all its episodes."""

    def __init__(self, kind=Pendulum, seed=0):
        self.kind, self.random, self.episodes = kind, np.random.default_rng(seed), []

    def reset(self):
        self.plant, self.time = self.kind(0.03 * self.random.standard_normal()), 0
        self.plant.advance(0)
        self.episodes.append(([self.plant.read()], []))
        return self.episodes[-1][0][0]

    def step(self, command):
        self.plant.command(command, self.time)
        self.time += 50_000_000
        self.plant.advance(self.time)
        states, inputs = self.episodes[-1]
        states.append(self.plant.read())
        inputs.append(list(command))
        return states[-1]

    def data(self):
        return Dataset.from_trajectories(self.episodes)


def true_misses(schedule, plant, episodes=12):
    """The mean square error over the target's, at step N and half a horizon later."""
    problem, errors = schedule.problem, []
    for _ in range(episodes):
        controller, y, path = schedule.controller(), plant.reset(), []
        for _ in range(schedule.horizon * 3 // 2):
            y = plant.step(controller.step(y))
            path.append(plant.plant.state)
        errors.append([path[schedule.horizon - 1], path[-1]] - problem.target_mean)
    white = np.array(errors) / np.sqrt(problem.target_covariance.diagonal())
    return [np.linalg.norm(each, 2) ** 2 / episodes for each in white.swapaxes(0, 1)]


@cache
def practised():
    """The schedule that practice gives, and the plant with all that it went through."""
    plant = Stepped()
    return learn(plant, SWING), plant
