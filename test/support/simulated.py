"""The simulator's plant and the MuJoCo arm, with the `reset` and `step` that `learn` drives."""

import numpy as np

from ddcs_ros.files.shipped import shipped_config
from ddcs_ros.files.simulator_setup import simulated_plant
from ddcs_ros.simulation.arm import SimulatedArm


class SteppedSimulator:
    def __init__(self, config):
        self.plant = simulated_plant(config)

    def reset(self):
        return self.plant.measured

    def step(self, command):
        self.plant.step(command)
        return self.plant.measured


class SteppedArm:
    """A command arrives after the reading that it answers, by 1 ms and an exponential `jitter`."""

    def __init__(self, sample_time, jitter=0.003, seed=0):
        self._interval, self._jitter = round(1e9 * sample_time), jitter
        self._rng = np.random.default_rng(seed)

    def reset(self):
        self.arm = SimulatedArm(shipped_config("arm.xml"))
        return self.arm.measured

    def step(self, command):
        latency = 0.001 + self._rng.exponential(self._jitter)
        self.arm.command(command, self.arm.time + round(1e9 * latency))
        self.arm.advance(self.arm.time + self._interval)
        return self.arm.measured
