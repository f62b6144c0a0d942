"""Machines with delay, lag, friction and encoders, each with a configuration for `learn`."""

from math import cos, sin

import numpy as np

from ddcs_ros.simulation import Drive, Machine, Mechanism, Sensor


def configuration(states, start, spread, target, tolerance, *, horizon, limit, **experiment):
    return {
        "sample_time": 0.05,
        "plant": {"states": states, "inputs": ["force"]},
        "experiment": {"samples": 900, "signal": "prbs", "setpoint": start, **experiment},
        "problem": {
            "horizon": horizon,
            "initial_mean": start,
            "initial_covariance": np.square(spread),
            "target_mean": target,
            "target_covariance": np.square(tolerance),
        },
        "limits": {"input_min": -limit, "input_max": limit},
        "safety": {"on_finish": "hold"},
    }


SLIDE = configuration(
    ["position"], [0.0], [0.02], [0.8], [0.004], horizon=50, limit=15, amplitude=4, gain=[[-6]]
)
GANTRY = configuration(
    *(["trolley", "swing"], [0.0, 0.0], [0.02, 0.005], [1.0, 0.0], [0.01, 0.012]),
    **{"horizon": 90, "limit": 40, "amplitude": 5, "gain": [[-12, 0]]},
)


def slide(seed, friction=0.4):
    """A carriage of 1.5 kg. Only its position is measured."""
    return Machine(
        Mechanism([1.5], lambda q, v, u: u - 2 * v, lambda pose: (pose, 0), friction=[friction]),
        [Sensor(0, resolution=1e-4)],
        sample_time=0.05,
        initial_mean=[0.0],
        initial_covariance=0.02**2,
        drive=Drive(delay=0.07, lag=0.03, load=0.05, load_time=10),
        seed=seed,
    )


def gantry(seed):
    """A trolley of 4 kg with 1 kg on a rope of 0.6 m: two positions measured, and one input."""

    def mass(q):
        return np.array([[5.0, 0.6 * cos(q[1])], [0.6 * cos(q[1]), 0.36]])

    def force(q, v, u):
        lean = 0.6 * sin(q[1])
        return [u[0] - 8 * v[0] + lean * v[1] ** 2, -9.81 * lean - 0.01 * v[1]]

    return Machine(
        Mechanism(mass, force, lambda pose: ([pose[0], 0.0], 0), friction=[0.6, 0.0]),
        [Sensor(0, resolution=2e-4), Sensor(1, resolution=1e-3)],
        sample_time=0.05,
        initial_mean=[0.0, 0.0],
        initial_covariance=[0.02**2, 0.005**2],
        drive=Drive(delay=0.06, lag=0.04, load=0.1, load_time=10),
        seed=seed,
    )


def flown(schedule, machine, episodes=8, lost=0.0):
    """The true mean square error over the target, at step N and over the next half horizon."""
    problem, random, paths = schedule.problem, np.random.default_rng(0), []
    for _ in range(episodes):
        controller, y, path = schedule.controller(), machine.reset(), []
        for _ in range(problem.horizon * 3 // 2):
            y = machine.step(controller.step(None if random.random() < lost else y))
            path.append(machine.truth())
        paths.append(path)
    squares = (np.array(paths) - problem.target_mean) ** 2 / problem.target_covariance.diagonal()
    landed, held = squares[:, problem.horizon - 1], squares[:, problem.horizon :].mean(axis=1)
    return landed.mean(axis=0).max(), held.mean(axis=0).max()
