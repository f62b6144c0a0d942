"""Learn to control a simulator that measures only part of its state, and answers late.

A motor turns a load through a flexible shaft. Only the load's angle is measured. `learn` finds the
size of the excitation, runs the experiment, and learns the hidden states and the delay.
Writes shaft.png.
"""

import numpy as np

from ddcs_ros.files.schedules import plot_schedule
from ddcs_ros.learning import learn


class FlexibleShaft:
    """The true plant. `learn` needs only `reset` and `step`, which return what is measured."""

    def __init__(self) -> None:
        self.rng = np.random.default_rng(0)

    def reset(self) -> np.ndarray:
        self.motor = self.motor_speed = self.load = self.load_speed = 0.0
        self.underway = [0.0, 0.0, 0.0]  # A command acts three steps late.
        return self.measure()

    def step(self, u: np.ndarray) -> np.ndarray:
        self.underway.append(u[0])
        torque = self.underway.pop(0) + self.rng.normal(0, 0.005)
        for _ in range(10):  # One sample is 50 ms.
            shaft = 4 * (self.motor - self.load) + 0.05 * (self.motor_speed - self.load_speed)
            self.motor_speed += 0.005 * (torque - shaft - 0.3 * self.motor_speed) / 0.05
            self.load_speed += 0.005 * (shaft - 0.5 * self.load) / 0.1  # against a return spring
            self.motor += 0.005 * self.motor_speed
            self.load += 0.005 * self.load_speed
        return self.measure()

    def measure(self) -> np.ndarray:
        return self.rng.normal([self.load], 0.001)


# These are the keys of a configuration file. `learn` also takes the path of one.
config = {
    "plant": {"states": ["angle"], "inputs": ["torque"]},
    "experiment": {"amplitude": "auto"},  # Start small, and grow until the response is clear.
    "problem": {
        "horizon": 40,
        "initial_mean": 0,
        "initial_covariance": 0.01**2,
        "target_mean": 0.5,
        "target_covariance": 0.01**2,  # End within 0.01 rad, root mean square.
    },
    # The experiment keeps within these too.
    "limits": {"input_min": -2, "input_max": 2, "state_min": -1, "state_max": 1},
}
plant = FlexibleShaft()
schedule = learn(plant, config)

# Part of a delay may show up as a hidden state. A warning that the plan leaves the range of the
# data is harmless here, because this plant is linear.
findings = schedule.memory.findings
print(f"Found {findings.hidden_states} hidden state(s), and {findings.delays[0]} step(s) of delay.")
print(f"Confidence: {schedule.confidence:.1%}", *schedule.warnings, sep="\n")

# Run it 50 times, and judge it by the true angle.
episodes = []
for _ in range(50):
    controller, y = schedule.controller(), plant.reset()
    angles = [[plant.load]]
    for _ in range(schedule.horizon):
        y = plant.step(controller.step(y))
        angles.append([plant.load])
    episodes.append(angles)

errors = np.array(episodes)[:, -1] - 0.5
print(f"Root mean square error: {np.sqrt(np.mean(errors**2)):.4f} rad (target: 0.01)")
plot_schedule(schedule, states=episodes).savefig("shaft.png")
