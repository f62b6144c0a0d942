"""A free-running plant that behaves like hardware, with faults that can be switched on."""

import time

import numpy as np
from rclpy.qos import qos_profile_sensor_data
from scipy.linalg import expm
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

SAFE_INPUT = 0.123
"""No control law gives exactly this, so it marks the safe input."""

CONFIG = {
    "sample_time": 0.05,
    "plant": {"states": ["mass/position", "mass/velocity"], "inputs": ["force"]},
    "experiment": {"samples": 30, "offset": 0.25},
    "problem": {
        "horizon": 20,
        "initial_mean": "measured",
        "initial_covariance": 0.001,
        "target_mean": [1, 0],
        "target_covariance": [0.001, 0.01],
    },
    "limits": {"input_min": -8, "input_max": 8, "state_min": [-5, -20], "state_max": [5, 20]},
    # A long timeout, so that a busy computer does not trip it. benchmarks/safety.py times it.
    "safety": {"safe_input": SAFE_INPUT, "timeout": 1.0, "on_finish": "hold"},
}


class BenchPlant:
    """By default a mass on a spring under gravity: p'' = -4 p - 2 p' + 4 u - 1.

    It publishes best-effort every `period`, and holds its last command. Attributes that switch
    faults on: `silent`, `reading` (replaces the state), `loss` and `repeats` (shares of the
    messages), `load` (an unmodelled input), and `time`, which may be set back.
    """

    state_type = JointState
    command_type = Float64MultiArray
    rates = np.array([[0, 1, 0, 0], [-4, -2, 4, -1]])  # of the state, on [state, input, 1]

    def __init__(self, rig, period=0.025, sample_time=0.05):
        self.period = period
        self._statuses, self._ticks_a_sample = rig.statuses, round(sample_time / period)
        self._answered_tick, self._lost = None, False
        self.state = np.zeros(len(self.rates))
        self.time = time.time_ns()
        self.silent, self.reading, self.loss, self.repeats, self.load = False, None, 0, 0, 0
        self.commands = []  # (steady time, command)
        self.published_at = self._ticked_at = 0.0
        self.ticks = 0
        self._step = self.transition(period)
        self._rng = np.random.default_rng(0)
        self.publisher = rig.node.create_publisher(
            self.state_type, "joint_states", qos_profile_sensor_data
        )
        rig.node.create_subscription(self.command_type, "command", self._on_command, 100)
        rig.node.create_timer(period, self._tick)

    @classmethod
    def transition(cls, seconds):
        """The exact map from [state, input, 1] to the state that much later."""
        n, size = cls.rates.shape
        return expm(np.vstack([cls.rates, np.zeros((size - n, size))]) * seconds)[:n]

    def encode(self, state):
        message = JointState(
            name=["gripper", "mass"],
            position=[np.nan, state[0]],
            velocity=[np.nan, state[1]],
            effort=[np.nan, np.nan],
        )
        self.set_stamp(message)
        return message

    def set_stamp(self, message):
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(self.time, 10**9)

    def decode(self, message):
        return list(message.data)

    def acting(self, command):
        """The input for the coming period, given the latest command."""
        return command

    @property
    def inputs(self):
        return np.array([command for _, command in list(self.commands)])

    @property
    def is_safe(self):
        return bool(self.commands) and set(self.commands[-1][1]) == {SAFE_INPUT}

    def _on_command(self, message):
        self.commands.append((time.monotonic(), self.decode(message)))
        self._answered_tick = self.ticks

    def _awaits_command(self, now):
        """In the experiment, a hiccup of this computer must not make exact data noisy.

        A command that is held up after it has left is a delay that no collector can see.
        """
        collecting = self._statuses and self._statuses[-1].phase == "collecting"
        due = self._answered_tick == self.ticks - self._ticks_a_sample and not self._lost
        return collecting and due and now - self.published_at < 0.1

    def _tick(self):
        before, now = self._ticked_at, time.monotonic()
        self._ticked_at = now
        # If this process was held up, the plant's time was too: a command is waiting to be read.
        if now - before > 1.5 * self.period or now - self.published_at < 0.75 * self.period:
            return
        if self._awaits_command(now):
            return
        if self.commands:
            applied = np.add(self.acting(self.commands[-1][1]), self.load)
            self.state = self._step @ np.r_[self.state, applied, 1]
        self.time += round(1e9 * self.period)
        self.ticks += 1
        if not self.silent:
            message = self.encode([float(v) for v in self.reading or self.state])
            self._lost = self._rng.random() < self.loss
            if not self._lost:
                for _ in range(1 + (self._rng.random() < self.repeats)):
                    self.publisher.publish(message)
            self.published_at = time.monotonic()
