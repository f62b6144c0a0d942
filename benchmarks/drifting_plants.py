"""Machines on which an experiment with no `experiment.gain` easily passes a state limit.

`TASKS` is laid out as in real_plants.py. The hand-set experiment of each has a gain that suits it.
"""

from math import tanh

import numpy as np
from real_plants import Task, task

from ddcs_ros.simulation import Drive, Mechanism, Sensor


def _slide(dynamics: Mechanism, drive: Drive, *, speed: bool = False, payload: float = 0.0) -> Task:
    """A mass of 1 kg that is to move 1 m in 3 s, with an encoder and perhaps its differences."""
    sensors = {"position": Sensor(0, resolution=1e-4)}
    if speed:
        sensors["velocity"] = Sensor(1, differenced=0)
    n = len(sensors)
    return task(
        dynamics,
        drive,
        sensors,
        {"force": (-10, 10)},
        sample_time=0.05,
        experiment={"samples": 800, "amplitude": [1.0], "gain": [[-2.0, -2.0] if speed else [-1]]},
        horizon=60,
        start=([0.0] * n, [0.01] * n),
        target=([1.0, 0.0][:n], [0.01, 0.05][:n]),
        payload=payload,
    )


def _rest(pose: np.ndarray) -> tuple[np.ndarray, float]:
    return pose[:1], 0


def floating() -> Task:
    """No friction and no damping at all, and a load that the offset does not cancel."""
    mass = Mechanism([1.0], lambda q, v, u: u, _rest)
    return _slide(mass, Drive(delay=0.03, lag=0.02), speed=True, payload=0.02)


def sticking() -> Task:
    """It takes 2 N to break loose, and only 0.5 N to slide."""
    mass = Mechanism([1.0], lambda q, v, u: u - v + 1.5 * tanh(v[0] / 0.005), _rest, friction=[2.0])
    config, make = _slide(mass, Drive(delay=0.03, lag=0.02), speed=True)
    return config | {"experiment": config["experiment"] | {"amplitude": [3.0]}}, make


def late() -> Task:
    """Commands act 8 steps late."""
    mass = Mechanism([1.0], lambda q, v, u: u - 2 * v, _rest, friction=[0.05])
    return _slide(mass, Drive(delay=0.4, lag=0.02))


def ringing() -> Task:
    """A spring, with a damping ratio of 0.005."""
    mass = Mechanism([1.0], lambda q, v, u: u - 4 * q - 0.02 * v, lambda q: (q[:1], 4 * q[0]))
    return _slide(mass, Drive(delay=0.03, lag=0.02), speed=True)


def weightless() -> Task:
    """Six coupled joints whose weight is compensated, with inertias from 3 down to 0.05."""
    inertias, joints = np.geomspace(3, 0.05, 6), range(6)
    coupling = 0.3 ** np.abs(np.subtract.outer(joints, joints))
    mass, most = coupling * np.sqrt(np.outer(inertias, inertias)), 20 * np.sqrt(inertias)
    return task(
        Mechanism(mass, lambda q, v, u: u - 0.2 * v, lambda pose: (pose, 0), friction=most / 100),
        Drive(delay=0.02, lag=0.01, load=most / 500, load_time=5),
        {f"angle{i + 1}": Sensor(i, resolution=1e-4) for i in joints},
        {f"torque{i + 1}": (-most[i], most[i]) for i in joints},
        sample_time=0.03,
        experiment={"samples": 1200, "amplitude": most / 15, "gain": -np.diag(inertias)},
        horizon=70,
        start=([0.0] * 6, [0.01] * 6),
        target=([0.6] * 6, [0.005] * 6),
    )


TASKS = {build.__name__: build() for build in (floating, sticking, late, ringing, weightless)}
