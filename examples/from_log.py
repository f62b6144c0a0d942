"""From a CSV log to a schedule, which is saved, loaded again, run and plotted.

A pump fills one tank, which drains into a second. The task is to raise both levels.
Needs pandas. Writes tanks.csv, tanks.json and tanks.png.
"""

import numpy as np
import pandas as pd

from ddcs_ros.files.schedules import load_schedule, plot_schedule, save_schedule
from ddcs_ros.synthesis import Dataset, Limits, Problem, synthesize

SAMPLE_TIME = 5.0  # s
rng = np.random.default_rng(0)


def tanks(levels: np.ndarray, pump: float) -> np.ndarray:
    """The true plant, which the design never sees: the levels in cm, one sample later."""
    upper, lower = levels
    change = [0.05 * pump - 0.1 * upper, 0.1 * upper - 0.08 * lower]
    return levels + np.array(change) + rng.normal(0, 0.03, 2)


def measure(levels: np.ndarray) -> np.ndarray:
    return levels + rng.normal(0, 0.02, 2)


# Make a log. With a real plant, you have this file already.
levels, rows = np.array([20.0, 25.0]), []
for pump in np.repeat(rng.uniform(20, 80, 150), 4):  # in %, a new value every 4 samples
    rows.append([*measure(levels), pump])
    levels = tanks(levels, pump)
pd.DataFrame(rows, columns=["upper", "lower", "pump"]).to_csv("tanks.csv", index=False)

# Each row has the levels, and the input that was applied from then on. The log does not show what
# the last input did, so that one is left out. The column labels become the names of the signals.
log = pd.read_csv("tanks.csv")
data = Dataset.from_trajectory(log[["upper", "lower"]], log[["pump"]].iloc[:-1])

problem = Problem(
    horizon=30,
    initial_mean=[20, 25],
    initial_covariance=1.0**2,  # Covariances are variances: the start is known to 1 cm.
    target_mean=[28, 35],
    target_covariance=0.2**2,  # End within 0.2 cm, root mean square.
    input_reference=56,  # The cost is the pump's squared distance from this value.
    limits=Limits(input_min=0, input_max=100),
)
schedule = synthesize(data, problem)
print(f"Confidence: {schedule.confidence:.1%}", *schedule.warnings, sep="\n")
save_schedule(schedule, "tanks.json", SAMPLE_TIME)

# Later, or in another program: load the schedule, and run it 200 times on the true plant.
schedule = load_schedule("tanks.json", SAMPLE_TIME)
episodes = []
for _ in range(200):
    controller = schedule.controller()  # a new one for each episode
    path = [rng.normal([20, 25], 1.0)]
    for _ in range(schedule.horizon):
        (pump,) = controller.step(measure(path[-1]))
        path.append(tanks(path[-1], pump))
    episodes.append(path)

# The cheapest schedule only just meets its target, so 200 episodes may show a little more or less.
errors = np.array(episodes)[:, -1] - [28, 35]
print("Root mean square error, cm:", np.sqrt(np.mean(errors**2, axis=0)).round(3), "(target: 0.2)")
plot_schedule(schedule, states=episodes).savefig("tanks.png")
