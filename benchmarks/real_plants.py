"""Eight tasks on simulated machines with delay, friction, loads and imperfect sensors.

`TASKS` maps a name to a configuration, as `learn` takes it, and a function from a seed to the
machine. Units are SI, but for the tanks (cm, V) and the oven (degrees Celsius, percent).
"""

from collections.abc import Callable
from math import cos, pi, sin, sqrt
from typing import Any

import numpy as np

from ddcs_ros.simulation import Drive, Dynamics, Machine, Mechanism, Process, Sensor

Task = tuple[dict[str, Any], Callable[[int], Machine]]
GRAVITY = 9.81


def task(
    dynamics: Dynamics,
    drive: Drive,
    sensors: dict[str, Sensor],
    inputs: dict[str, tuple[float, float]],
    *,
    sample_time: float,
    experiment: dict[str, Any],
    horizon: int,
    start: tuple[list[float], list[float]],
    target: tuple[list[float], list[float]],
    payload: float | list[float] = 0.0,
) -> Task:
    """`inputs` gives the limits; `start` and `target` are means and standard deviations."""
    low, high = (list(bounds) for bounds in zip(*inputs.values(), strict=True))
    offset = experiment.get("offset", [0.0] * len(inputs))
    problem = {
        "horizon": horizon,
        "initial_mean": start[0],
        "initial_covariance": [deviation**2 for deviation in start[1]],
        "target_mean": target[0],
        "target_covariance": [deviation**2 for deviation in target[1]],
    }
    config = {
        "sample_time": sample_time,
        "plant": {"states": list(sensors), "inputs": list(inputs)},
        "experiment": {"signal": "prbs", "seed": 0, "offset": offset, **experiment},
        "problem": problem,
        "limits": {"input_min": low, "input_max": high},
        "safety": {"safe_input": offset, "on_finish": "hold"},
    }

    def make(seed: int) -> Machine:
        return Machine(
            dynamics,
            list(sensors.values()),
            sample_time=sample_time,
            initial_mean=start[0],
            initial_covariance=np.square(start[1]),
            drive=drive,
            payload=payload,
            seed=seed,
        )

    return config, make


def cart() -> Task:
    """A cart of 2 kg on a sloping rail, with an encoder and no velocity."""
    return task(
        Mechanism([2.0], lambda q, v, u: u - 3.0 * v, lambda pose: (pose, 0), friction=[0.3]),
        Drive(delay=0.03, lag=0.04, load=0.1, load_time=10),
        {"position": Sensor(0, resolution=2e-4)},
        {"force": (-20, 20)},
        sample_time=0.05,
        experiment={"samples": 800, "amplitude": [5.0], "gain": [[-8.0]], "setpoint": [0.0]},
        horizon=50,
        start=([0.0], [0.02]),
        target=([1.2], [0.0015]),
        payload=-0.5,
    )


def shaft() -> Task:
    """A motor turns a load through a shaft that rings at 2.8 Hz. Only the load has an encoder."""

    def force(q: np.ndarray, v: np.ndarray, u: np.ndarray) -> list[float]:
        twist = 2.0 * (q[0] - q[1]) + 0.01 * (v[0] - v[1])
        return [u[0] - twist - 0.05 * v[0], twist - 0.01 * v[1]]

    return task(
        Mechanism([0.01, 0.02], force, lambda pose: ([pose[0]] * 2, 0), friction=[0.015, 0.0]),
        Drive(delay=0.03, lag=0.01, load=0.005, load_time=5),
        {"load_angle": Sensor(1, resolution=2 * pi / 8192)},
        {"torque": (-2, 2)},
        sample_time=0.025,
        experiment={"samples": 1200, "amplitude": [0.5], "gain": [[-0.1]], "setpoint": [0.0]},
        horizon=70,
        start=([0.0], [0.05]),
        target=([4.0], [0.008]),
    )


def arm() -> Task:
    """Two links with masses at their ends hang under gravity. Torques in, angles out."""
    (m1, m2), (l1, l2), rotor = (1.0, 0.6), (0.4, 0.3), 0.05

    def mass(q: np.ndarray) -> np.ndarray:
        outer, cross = m2 * l2**2, m2 * l1 * l2 * cos(q[1])
        inner = (m1 + m2) * l1**2 + outer + 2 * cross
        return np.array([[inner + rotor, outer + cross], [outer + cross, outer + rotor]])

    def weight(q: np.ndarray) -> np.ndarray:
        outer = m2 * l2 * sin(q[0] + q[1])
        return GRAVITY * np.array([(m1 + m2) * l1 * sin(q[0]) + outer, outer])

    def force(q: np.ndarray, v: np.ndarray, u: np.ndarray) -> np.ndarray:
        h, (v1, v2) = m2 * l1 * l2 * sin(q[1]), v.tolist()
        return u - weight(q) + [h * v2 * (2 * v1 + v2) - 1.2 * v1, -h * v1**2 - 0.5 * v2]

    return task(
        Mechanism(mass, force, lambda pose: (pose, weight(pose)), friction=[0.08, 0.03]),
        Drive(delay=0.015, lag=0.015, load=[0.03, 0.01], load_time=5),
        {name: Sensor(i, resolution=2 * pi / 16384) for i, name in enumerate(["upper", "lower"])},
        {"shoulder": (-15, 15), "elbow": (-6, 6)},
        sample_time=0.03,
        experiment={
            "samples": 1200,
            "amplitude": [2.5, 1.0],
            "gain": [[-3.0, 0.0], [0.0, -1.5]],
            "setpoint": [0.0, 0.0],
        },
        horizon=60,
        start=([0.0, 0.0], [0.02, 0.02]),
        target=([0.5, 0.4], [0.0015, 0.002]),
    )


def servo() -> Task:
    """Three coupled axes under their own position loops, two of which sag under gravity."""
    stiffness, damping = np.array([120.0, 150.0, 40.0]), np.array([14.0, 16.0, 3.5])

    def weight(q: np.ndarray) -> np.ndarray:
        outer = 2.0 * cos(q[1] + q[2])
        return np.array([0.0, 7.0 * cos(q[1]) + outer, outer])

    return task(
        Mechanism(
            [[1.0, 0.0, 0.0], [0.0, 1.2, 0.2], [0.0, 0.2, 0.25]],
            lambda q, v, u: stiffness * (u - q) - damping * v - weight(q),
            lambda pose: (pose, pose + weight(pose) / stiffness),
            friction=[0.3, 0.4, 0.1],
        ),
        Drive(delay=0.05, lag=0.02, load=0.001, load_time=5),
        {f"angle{i + 1}": Sensor(i, noise=5e-5, resolution=1e-4) for i in range(3)},
        {f"setpoint{i + 1}": (-2, 2) for i in range(3)},
        sample_time=0.02,
        experiment={"samples": 1000, "amplitude": [0.12] * 3, "offset": [0.0, 0.36, -0.35]},
        horizon=75,
        start=([0.0, 0.3, -0.4], [0.01] * 3),
        target=([0.6, 0.8, 0.1], [0.0012] * 3),
    )


def ball() -> Task:
    """A ball on a torque-driven beam, which is unstable. Velocities are filtered differences."""
    weight = 0.1 * GRAVITY

    def force(q: np.ndarray, v: np.ndarray, u: np.ndarray) -> list[float]:
        (r, angle), (speed, rate) = q.tolist(), v.tolist()
        rolling = 0.1 * r * rate**2 - weight * sin(angle) - 0.01 * speed
        return [rolling, u[0] - weight * r * cos(angle) - (0.2 * r * speed + 0.05) * rate]

    return task(
        Mechanism(
            lambda q: np.array([0.14, 0.05 + 0.1 * q[0] ** 2]),
            force,
            lambda pose: ([pose[0], 0.0], weight * pose[0]),
            friction=[0.0, 0.004],
        ),
        Drive(delay=0.01, lag=0.01, load=0.002, load_time=5),
        {
            "position": Sensor(0, noise=2e-4),
            "angle": Sensor(1, resolution=2 * pi / 16384),
            "velocity": Sensor(2, lag=0.05, differenced=0),
            "rate": Sensor(3, lag=0.02, differenced=1),
        },
        {"torque": (-2, 2)},
        sample_time=0.025,
        experiment={
            "samples": 1200,
            "amplitude": [0.2],
            "gain": [[1.5, -2.4, 0.7, -0.45]],
            "setpoint": [0.0] * 4,
        },
        horizon=100,
        start=([0.0] * 4, [0.01, 0.001, 0.001, 0.001]),
        target=([0.25, 0.0, 0.0, 0.0], [0.008, 0.01, 0.016, 0.08]),
    )


def tanks() -> Task:
    """A pump fills one tank through a long pipe, and that one a second, whose level is gauged."""

    def rates(x: np.ndarray, u: np.ndarray) -> list[float]:
        between, out = (0.19 * sqrt(max(level, 0.0)) for level in x)
        return [0.15 * max(u[0], 0.0) - between, between - out]

    return task(
        Process(rates, lambda pose: ([pose[0]] * 2, 0.19 * sqrt(pose[0]) / 0.15)),
        Drive(delay=25, lag=2, load=0.02, load_time=600),
        {"level": Sensor(1, noise=0.02, resolution=0.1)},
        {"pump": (0, 10)},
        sample_time=3.0,
        experiment={"samples": 1000, "amplitude": [2.5], "offset": [4.0]},
        horizon=90,
        start=([10.0], [0.3]),
        target=([14.0], [0.1]),
    )


def oven() -> Task:
    """Two zones, each heated through a block, share heat and radiate it. The probes are slow."""

    def loss(zones: np.ndarray) -> np.ndarray:
        radiated = 4e-10 * ((zones + 273) ** 4 - 293.0**4)
        return 0.1 * (zones - 20) + radiated + 0.06 * (zones - zones[::-1])

    def rates(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        passed = 0.5 * (x[2:] - x[:2])
        return np.concatenate([(passed - loss(x[:2])) / 12, (0.2 * u - passed) / 6])

    return task(
        Process(rates, lambda pose: ([*pose, *(pose + loss(pose) / 0.5)], loss(pose) / 0.2)),
        Drive(delay=3, load=0.5, load_time=1000),
        {f"zone{i + 1}": Sensor(i, noise=0.03, resolution=0.0625, lag=20) for i in range(2)},
        {"heater1": (0, 100), "heater2": (0, 100)},
        sample_time=5.0,
        experiment={"samples": 800, "amplitude": [25.0, 25.0], "offset": [30.0, 30.0]},
        horizon=80,
        start=([60.0, 60.0], [1.0, 1.0]),
        target=([80.0, 72.0], [0.25, 0.25]),
    )


def hoist() -> Task:
    """A trolley of 5 kg carries 2 kg on a rope of 0.8 m, which hardly damps the swing."""
    trolley, load, rope = 5.0, 2.0, 0.8

    def mass(q: np.ndarray) -> np.ndarray:
        cross = load * rope * cos(q[1])
        return np.array([[trolley + load, cross], [cross, load * rope**2]])

    def force(q: np.ndarray, v: np.ndarray, u: np.ndarray) -> list[float]:
        lean = load * rope * sin(q[1])
        return [u[0] - 10 * v[0] + lean * v[1] ** 2, -GRAVITY * lean - 0.02 * v[1]]

    return task(
        Mechanism(mass, force, lambda pose: ([pose[0], 0.0], 0), friction=[1.0, 0.0]),
        Drive(delay=0.07, lag=0.05, load=0.3, load_time=10),
        {"trolley": Sensor(0, resolution=2e-4), "swing": Sensor(1, resolution=2 * pi / 4096)},
        {"force": (-50, 50)},
        sample_time=0.05,
        experiment={"samples": 1200, "amplitude": [15.0], "gain": [[-15, 0]], "setpoint": [0, 0]},
        horizon=100,
        start=([0.0, 0.0], [0.02, 0.001]),
        target=([1.5, 0.0], [0.004, 0.0035]),
    )


TASKS = {build.__name__: build() for build in (cart, shaft, arm, servo, ball, tanks, oven, hoist)}
