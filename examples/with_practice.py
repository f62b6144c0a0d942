"""Learn a move that no linear model can describe, by practising it.

An arm hangs down, and must be swung up to 2.5 rad. Gravity pulls it back near the bottom, and
tips it over near the top. Writes arm.png.
"""

import numpy as np

from ddcs_ros.files.schedules import plot_schedule
from ddcs_ros.learning import learn


class Arm:
    """The true plant. `learn` resets it for the experiment, and again for each trial."""

    def __init__(self) -> None:
        self.rng, self.resets = np.random.default_rng(0), 0

    def reset(self) -> np.ndarray:
        self.angle, self.speed = self.rng.normal(0, 0.01), 0.0
        self.resets += 1
        return self.measure()

    def step(self, u: np.ndarray) -> np.ndarray:
        torque = u[0] + self.rng.normal(0, 0.01)
        for _ in range(5):  # One sample is 50 ms.
            self.speed += 0.01 * (torque - 2 * np.sin(self.angle) - 0.2 * self.speed) / 0.2
            self.angle += 0.01 * self.speed
        return self.measure()

    def measure(self) -> np.ndarray:
        return self.rng.normal([self.angle, self.speed], [0.001, 0.005])


config = {
    "plant": {"states": ["angle", "speed"], "inputs": ["torque"]},
    # The experiment stays near the bottom. Each trial then goes a little further than the last.
    "experiment": {"samples": 300, "signal": "prbs", "amplitude": 0.8},
    "practice": {"trials": 10},  # at most
    "problem": {
        "horizon": 40,
        "initial_mean": [0, 0],
        "initial_covariance": [0.01**2, 0.01**2],
        "target_mean": [2.5, 0],
        "target_covariance": [0.02**2, 0.1**2],  # 0.02 rad and 0.1 rad/s
    },
    "limits": {"input_min": -4, "input_max": 4},
}
arm = Arm()
schedule = learn(arm, config)
print(f"Trials: {arm.resets - 1}")
print(f"Confidence: {schedule.confidence:.1%}, from {schedule.evidence}")

# Run it 50 times, and judge it by the true state.
episodes = []
for _ in range(50):
    controller, y = schedule.controller(), arm.reset()
    path = [[arm.angle, arm.speed]]
    for _ in range(schedule.horizon):
        y = arm.step(controller.step(y))
        path.append([arm.angle, arm.speed])
    episodes.append(path)

errors = np.array(episodes)[:, -1] - [2.5, 0]
print("Root mean square error:", np.sqrt(np.mean(errors**2, axis=0)).round(4))
print("Target:                 [0.02   0.1   ]")
plot_schedule(schedule, states=episodes).savefig("arm.png")
