"""Tasks that no one linear model can do, on simulated machines with delay, friction and encoders.

`TASKS` is as in real_plants.py. Units are SI.
"""

from math import cos, pi, sin

import numpy as np
from real_plants import GRAVITY, Task, task

from ddcs_ros.simulation import Drive, Mechanism, Process, Sensor

TRIALS = 10


def practised(made: Task, trials: int = TRIALS) -> Task:
    config, make = made
    return config | {"practice": {"trials": trials}}, make


def joint_sensors(count: int, resolution: float) -> dict[str, Sensor]:
    """Encoders, and velocities that are differences of their counts."""
    joints = range(count)
    positions = {f"joint{i + 1}/position": Sensor(i, resolution=resolution) for i in joints}
    return positions | {f"joint{i + 1}/velocity": Sensor(count + i, differenced=i) for i in joints}


def pendulum(*, velocity: bool = True) -> Task:
    """A rod of 0.8 kg at 0.4 m, from hanging to just short of upright."""
    weight = 0.8 * GRAVITY * 0.4
    rod = Mechanism(
        [0.14],
        lambda q, v, u: u - weight * np.sin(q) - 0.05 * v,
        lambda pose: (pose[:1], weight * sin(pose[0])),
        friction=[0.04],
    )
    kept = slice(2 if velocity else 1)
    return practised(
        task(
            rod,
            Drive(delay=0.03, lag=0.015, load=0.02, load_time=8),
            dict(list(joint_sensors(1, 1e-3).items())[kept]),
            {"torque": (-5, 5)},
            sample_time=0.05,
            experiment={"samples": 600, "amplitude": [0.6], "gain": [[0.0, -0.15][kept]]},
            horizon=50,
            start=([0.0, 0.0][kept], [0.04, 0.001][kept]),
            target=([2.8, 0.0][kept], [0.01, 0.05][kept]),
        )
    )


def two_links() -> Task:
    """Links of 0.6 and 0.5 m with 2 and 1 kg at their ends, from hanging to above the shoulder."""
    upper, lower, cross = 3 * 0.6**2, 0.5**2, 0.6 * 0.5

    def mass(q: np.ndarray) -> np.ndarray:
        shared = lower + cross * cos(q[1])
        return np.array([[upper + 2 * shared - lower, shared], [shared, lower]])

    def gravity(q: np.ndarray) -> np.ndarray:
        outer = 0.5 * GRAVITY * sin(q[0] + q[1])
        return np.array([3 * 0.6 * GRAVITY * sin(q[0]) + outer, outer])

    def force(q: np.ndarray, v: np.ndarray, u: np.ndarray) -> np.ndarray:
        coriolis = cross * sin(q[1]) * np.array([v[1] * (2 * v[0] + v[1]), -(v[0] ** 2)])
        return u + coriolis - gravity(q) - 0.1 * v

    damping = [[0, 0, -2.5, 0], [0, 0, 0, -0.4]]
    return practised(
        task(
            Mechanism(mass, force, lambda pose: (pose[:2], gravity(pose)), friction=[0.15, 0.08]),
            Drive(delay=0.015, lag=0.015, load=[0.06, 0.03], load_time=8),
            joint_sensors(2, 5e-4),
            {"shoulder": (-40, 40), "elbow": (-15, 15)},
            sample_time=0.04,
            experiment={"samples": 900, "amplitude": [5.0, 1.5], "gain": damping},
            horizon=50,
            start=([0.0] * 4, [0.025, 0.025, 0.001, 0.001]),
            target=([1.3, 1.0, 0.0, 0.0], [0.012, 0.012, 0.05, 0.05]),
        )
    )


def base(target: tuple[float, float, float] = (1.0, -0.8, -0.5), horizon: int = 80) -> Task:
    """A differential drive whose wheels take 0.15 s to reach a speed."""

    def rates(x: np.ndarray, u: np.ndarray) -> list[float]:
        return [x[3] * cos(x[2]), x[3] * sin(x[2]), x[4], *((u - x[3:]) / 0.15)]

    pose = ("position/x", "position/y", "orientation/yaw")
    return practised(
        task(
            Process(rates, lambda pose: ([*pose, 0, 0], [0, 0])),
            Drive(delay=0.06, load=[0.004, 0.01], load_time=4),
            {name: Sensor(i, noise=0.001) for i, name in enumerate(pose)},
            {"linear/x": (-0.5, 0.5), "angular/z": (-1.2, 1.2)},
            sample_time=0.1,
            experiment={
                "samples": 500,
                "amplitude": [0.25, 0.7],
                "gain": [[-0.2, 0, 0], [0, 0, -0.4]],
            },
            horizon=horizon,
            start=([0.0] * 3, [0.025] * 3),
            target=(list(target), [0.02, 0.02, 0.03]),
        )
    )


def tank() -> Task:
    """A cone that drains through a hole, from nearly empty to nearly full."""
    cone = Process(
        lambda x, u: (u - 0.5 * np.sqrt(x.clip(0))) / (1 + 4 * x**2),
        lambda pose: (pose, 0.5 * np.sqrt(pose)),
    )
    return practised(
        task(
            cone,
            Drive(delay=0.3, lag=0.4, load=0.004, load_time=60),
            {"level": Sensor(0, noise=5e-4)},
            {"inflow": (0, 1.2)},
            sample_time=0.5,
            experiment={"samples": 500, "amplitude": [0.15], "offset": [0.27]},
            horizon=60,
            start=([0.3], [0.01]),
            target=([1.2], [0.004]),
        )
    )


def cart_pole(trials: int = TRIALS) -> Task:
    """A pole of 0.2 kg at 0.5 m on a cart of 1 kg, from hanging to upright."""
    moment = 0.2 * 0.5

    def mass(q: np.ndarray) -> np.ndarray:
        return np.array([[1.2, moment * cos(q[1])], [moment * cos(q[1]), moment * 0.5]])

    def force(q: np.ndarray, v: np.ndarray, u: np.ndarray) -> list[float]:
        on_cart = u[0] + moment * sin(q[1]) * v[1] ** 2 - 0.5 * v[0]
        return [on_cart, -moment * GRAVITY * sin(q[1]) - 0.002 * v[1]]

    return practised(
        task(
            Mechanism(mass, force, lambda pose: (pose[:2], 0), friction=[0.05, 0.0]),
            Drive(delay=0.01, lag=0.01, load=0.02, load_time=8),
            joint_sensors(2, 5e-4),
            {"force": (-20, 20)},
            sample_time=0.04,
            experiment={"samples": 900, "amplitude": [5.0], "gain": [[-4.0, 0, -2.0, 0]]},
            horizon=75,
            start=([0.0] * 4, [0.01, 0.01, 0.001, 0.001]),
            target=([0.0, pi, 0.0, 0.0], [0.1, 0.05, 0.2, 0.3]),
        ),
        trials,
    )


TASKS = {
    "pendulum": pendulum(),
    "pendulum, angle alone": pendulum(velocity=False),
    "two links": two_links(),
    "base": base(),
    "base, sideways": base((0.0, 0.4, 0.0), 100),
    "tank": tank(),
}
