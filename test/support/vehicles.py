"""Vehicles on a plane with routes for them, and how paths fare, computed without the product."""

from collections import deque

import numpy as np

from ddcs_ros.synthesis import Model, Problem

NAMES, PLANE = ["x", "y", "vx", "vy"], ["x", "y"]


def vehicle(horizon=25, sensor=0.0):
    """A point mass under gusts, sampled `horizon` times in ten seconds."""
    step, identity = 10 / horizon, np.eye(2)
    return Model(
        np.eye(4) + step * np.eye(4, k=2),
        np.vstack([step**2 / 2 * identity, step * identity]),
        process_covariance=step * np.array([1e-6, 1e-6, 1e-3, 1e-3]),
        sensor_covariance=sensor**2,
        state_names=NAMES,
    )


def trip(horizon=25, **changes):
    """Ten metres along x. Unconstrained, the standard deviation of y is about 0.3 half way."""
    settings = {
        "horizon": horizon,
        "initial_mean": 0,
        "initial_covariance": [0.04, 0.04, 0.01, 0.01],
        "target_mean": [10, 0, 0, 0],
        "target_covariance": 0.04,
    }
    return Problem(**settings | changes)


def ball(x, y, radius):
    return {"states": PLANE, "center": [x, y], "radius": radius}


def box(low, high):
    return {"states": PLANE, "min": low, "max": high}


def gate(middle, width, reach=9):
    """Two walls across the way, with a gap."""
    return [
        box([4.5, middle + width / 2], [5.5, reach]),
        box([4.5, -reach], [5.5, middle - width / 2]),
    ]


def inside(paths, regions, instants=10):
    """For each path and region, whether it is inside at each of so many instants of each step.

    The paths are (episodes, samples, states), with x and y first, and straight between samples.
    """
    shares = np.arange(instants)[:, None] / instants
    starts, ends = paths[:, :-1, None, :2], paths[:, 1:, None, :2]
    points = (starts + shares * (ends - starts)).reshape(len(paths), -1, 2)
    found = [
        np.linalg.norm(points - region["center"], axis=-1) < region["radius"]
        if "radius" in region
        else ((points > region["min"]) & (points < region["max"])).all(axis=-1)
        for region in regions
    ]
    return np.stack(found, axis=1)


def mean_square(states, mean, variance):
    """Of the error over its variance, in the worst direction."""
    errors = (states - mean) / np.sqrt(variance)
    return np.linalg.norm(errors, 2) ** 2 / len(errors)


class _Driven:
    """Its commands come a step late and through a lag. It keeps the true poses of all episodes."""

    def __init__(self, seed=0):
        self.random, self.episodes = np.random.default_rng(seed), []

    def reset(self):
        self.pose = 0.02 * self.random.standard_normal(self.size)
        self.speed, self.sent = np.zeros(2), deque([np.zeros(2)])
        self.episodes.append([])
        return self._read()

    def step(self, command):
        self.sent.append(np.array(command))
        self.speed = self.speed + 0.5 * (self.sent.popleft() - self.speed)
        self.speed += 0.004 * self.random.standard_normal(2)
        self.pose = self.pose + 0.1 * self._velocity()
        return self._read()

    def _read(self):
        self.episodes[-1].append(self.pose)
        return self.pose + 0.001 * self.random.standard_normal(self.size)


class Gantry(_Driven):
    """Two axes that take speeds, of which only the positions are measured."""

    size = 2

    def _velocity(self):
        return self.speed


class Unicycle(_Driven):
    """A base that takes a forward speed and a rate of turn."""

    size = 3

    def _velocity(self):
        forward, turn = self.speed
        return np.array([forward * np.cos(self.pose[2]), forward * np.sin(self.pose[2]), turn])


def errand(kind, **route):
    """A configuration that takes a `Gantry` or a `Unicycle` two metres along x."""
    states = ["x", "y", "heading"][: kind.size]
    gain = [[-0.5, 0], [0, -0.5]] if kind is Gantry else [[-0.5, 0, 0], [0, 0, -0.5]]
    return {
        "sample_time": 0.1,
        "plant": {"states": states, "inputs": ["first", "second"]},
        "experiment": {"samples": 500, "signal": "prbs", "amplitude": [0.3, 0.5], "gain": gain},
        "problem": {
            "horizon": 60,
            "initial_mean": 0,
            "initial_covariance": 4e-4,
            "target_mean": [2, 0, 0][: kind.size],
            "target_covariance": [4e-4, 4e-4, 25e-4][: kind.size],
            **route,
        },
        "limits": {"input_min": [-1.2, -2], "input_max": [1.2, 2]},
        "practice": {"trials": 12 if kind is Unicycle else 0},
    }


def flown(schedule, plant, episodes):
    """The true poses of so many episodes, from step 0 to N."""
    for _ in range(episodes):
        controller, measured = schedule.controller(), plant.reset()
        for _ in range(schedule.horizon):
            measured = plant.step(controller.step(measured))
    return np.array(plant.episodes[-episodes:])
