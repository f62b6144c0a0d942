"""Test plants that are as unkind as hardware, and that share no code with the package.

They never wait. A command acts from its arrival on, after a delay and through a drive's lag. Joints
have dry friction, positions are encoder counts, and velocities are differences of those.
"""

import math
import random
from collections import deque

import numpy as np

SAFE_INPUT = 0.123
"""No control law gives exactly this, so it marks the safe input."""

CONFIG = {
    "sample_time": 0.05,
    "plant": {"states": ["mass/position", "mass/velocity"], "inputs": ["force"]},
    "experiment": {"samples": 120, "signal": "prbs", "amplitude": 2, "offset": 0.25},
    "problem": {
        "horizon": 20,
        "initial_mean": "measured",
        "initial_covariance": 0.001,
        "target_mean": [1, 0],
        "target_covariance": [0.001, 0.01],
    },
    "limits": {"input_min": -8, "input_max": 8, "state_min": [-5, -20], "state_max": [5, 20]},
    "safety": {"safe_input": SAFE_INPUT, "on_finish": "hold"},
}

SUBSTEP = 2_500_000  # nanoseconds


def merged(base, changes):
    """A configuration with some sections' keys changed. None removes a key or a section."""
    result = dict(base)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        else:
            result[key] = merged(base.get(key, {}), value) if isinstance(value, dict) else value
    return result


class Spring:
    """A mass on a spring under gravity, which stands on its brakes until its first command.

    Times are in nanoseconds. With `ideal`, it has no flaws, so that data from it can be exact.

    Attributes:
        load: added to each input.
        jammed: whether it is held fast.
        active: whether its controller heeds commands.
        drive: the inputs that act now; None before the first.
        commands: all that came, as (time, values).
    """

    joints = ("mass",)
    delay, lag, friction, count = 0.01, 0.01, 0.1, 1e-4

    def __init__(self, start=0.0, *, ideal=False):
        self.ideal = ideal
        if ideal:
            self.delay = self.lag = self.friction = 0.0
        self.positions = np.broadcast_to(start, len(self.joints)).astype(float).tolist()
        self.velocities = [0.0] * len(self.joints)
        self.load, self.jammed, self.active = 0.0, False, True
        self.commands = []
        self.time = None
        self._underway = deque()
        self._command = self.drive = self._counted = None

    def acceleration(self, position, velocity, applied):
        return 4 * applied - 4 * position - 2 * velocity - 1

    def travel(self, joint):
        """The rate of a position."""
        return self.velocities[joint]

    @property
    def state(self):
        """The true positions, then the true velocities."""
        return np.array(self.positions + self.velocities)

    @property
    def inputs(self):
        return np.array([values for _, values in list(self.commands)])

    @property
    def is_safe(self):
        return bool(self.commands) and set(self.commands[-1][1]) == {SAFE_INPUT}

    def jam_at(self, position):
        """As if it had been dragged there too slowly for its sensors to show a speed."""
        self.positions, self.jammed, self._counted = [position], True, None

    def command(self, values, arrival, ramp=0):
        """With a `ramp`, it takes that long to get there from the command before."""
        before = self.commands[-1][1] if self.commands else self.positions
        self.commands.append((arrival, list(values)))
        start, steps = arrival + round(1e9 * self.delay), max(ramp // SUBSTEP, 1)
        while self._underway and self._underway[-1][0] > start:
            self._underway.pop()
        for k in range(steps * self.active):
            left = 1 - (k + 1) / steps
            ramped = [b + left * (a - b) for a, b in zip(before, values, strict=True)]
            self._underway.append((start + k * SUBSTEP, ramped))

    def advance(self, time):
        """Run up to the last whole substep before `time`."""
        self.time = time if self.time is None else self.time
        h = SUBSTEP / 1e9
        share = 1 - math.exp(-h / self.lag) if self.lag else 1
        while self.time + SUBSTEP <= time:
            while self._underway and self._underway[0][0] <= self.time:
                self._command = self._underway.popleft()[1]
            self.time += SUBSTEP
            if self._command is None:
                continue
            self.drive = drive = self.drive or list(self._command)
            for i, wanted in enumerate(self._command):
                drive[i] += share * (wanted - drive[i])
                free = self.velocities[i]
                free += h * self.acceleration(self.positions[i], free, drive[i] + self.load)
                speed = 0.0 if self.jammed else max(abs(free) - h * self.friction, 0.0)
                self.velocities[i] = math.copysign(speed, free)
                self.positions[i] += h * self.travel(i)

    def read(self):
        """What the sensors say: the positions, then the velocities."""
        if self.ideal:
            return self.positions + self.velocities
        counted = [self.count * round(position / self.count) for position in self.positions]
        before, then = self._counted or (counted, -1)
        self._counted = counted, self.time
        elapsed = max(self.time - then, 1) / 1e9
        return counted + [(a - b) / elapsed for a, b in zip(counted, before, strict=True)]

    def reached(self, state, applied, seconds):
        """Where an ideal plant of this kind gets to from `state` under a constant input."""
        twin, joints = type(self)(state[: len(self.joints)], ideal=True), len(self.joints)
        twin.velocities = list(state[joints:])
        twin.advance(0)
        twin.command(applied, 0)
        twin.advance(round(1e9 * seconds))
        return twin.state


class InvertedPendulum(Spring):
    def acceleration(self, position, velocity, applied):
        return 4 * applied + 9 * position


class Servo(Spring):
    """A joint that is commanded in position."""

    def acceleration(self, position, velocity, applied):
        return 400 * (applied - position) - 40 * velocity


class Arm(Servo):
    joints = ("joint1", "joint2")
    count = 1e-5


class Base(Spring):
    """A mobile base that takes velocities. Its joints are the x of its pose, and its heading."""

    joints = ("x", "yaw")

    def acceleration(self, position, velocity, applied):
        return 10 * (applied - velocity)

    def travel(self, joint):
        return self.velocities[joint] * (1 if joint else math.cos(self.positions[1]))


class Turntable(Base):
    """The same, but x does not depend on the heading, so that it can make whole turns."""

    travel = Spring.travel


class Pendulum(Spring):
    """It hangs at 0. Holding it level takes an input of 3."""

    count = 5e-4

    def acceleration(self, position, velocity, applied):
        return 6 * applied - 18 * math.sin(position) - 0.5 * velocity


class Puck(Spring):
    """A mass in a plane, which gusts shake and noisy sensors read. It has no other flaws."""

    joints = ("x", "y")
    gusts, noise = 0.02, 2e-4  # m/s in a second, and the units of each state

    def __init__(self, start=0.0, *, ideal=True, seed=0):
        super().__init__(start, ideal=ideal)
        self._random = random.Random(seed)

    def acceleration(self, position, velocity, applied):
        gust = self._random.gauss(0, self.gusts / math.sqrt(SUBSTEP / 1e9))
        return applied - 0.5 * velocity + gust

    def read(self):
        return [self._random.gauss(value, self.noise) for value in super().read()]

    def push(self, change):
        """Add this to the state, at once."""
        state = (self.state + change).tolist()
        self.positions, self.velocities = state[:2], state[2:]


PUCK = {
    "sample_time": 0.05,
    "plant": {
        "states": ["x/position", "y/position", "x/velocity", "y/velocity"],
        "inputs": ["x/force", "y/force"],
    },
    "experiment": {
        "samples": 400,
        "signal": "prbs",
        "amplitude": 5,
        "gain": [[-1, 0, -1, 0], [0, -1, 0, -1]],
    },
    "problem": {
        "horizon": 50,
        "initial_mean": "measured",
        "initial_covariance": [1e-4, 1e-4, 4e-4, 4e-4],
        "target_mean": [1, 0, 0, 0],
        "target_covariance": [4e-4, 4e-4, 1.6e-3, 1.6e-3],
    },
    "limits": {"input_min": -8, "input_max": 8, "state_min": -10, "state_max": 10},
    "safety": {"safe_input": SAFE_INPUT, "on_finish": "hold"},
}
