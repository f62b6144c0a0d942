"""Plan a route among obstacles, from data.

A boat with thrusters must pass between a pier and a buoy, and call at a waypoint on the way to its
berth. Waves push it, and a current that the design is not told of. Writes boat.png.
"""

import numpy as np

from ddcs_ros.files.schedules import plot_schedule
from ddcs_ros.synthesis import Dataset, Limits, Problem, synthesize

rng = np.random.default_rng(0)


def boat(state: np.ndarray, thrust: np.ndarray) -> np.ndarray:
    """The true plant, which the design never sees: x, y, vx and vy, half a second later."""
    position, velocity, current = state[:2], state[2:], np.array([0.0, -0.1])
    change = 0.5 * (thrust - 0.4 * (velocity - current)) + rng.normal(0, 0.02, 2)
    return np.concatenate([position + 0.5 * (velocity + change / 2), velocity + change])


def measure(state: np.ndarray) -> np.ndarray:
    return state + rng.normal(0, 0.005, 4)


# Record an experiment in open water. Weak feedback keeps the boat from drifting away.
state = np.zeros(4)
readings, thrusts = [measure(state)], []
for _ in range(1500):
    thrusts.append(rng.choice([-0.8, 0.8], 2) - 0.01 * readings[-1][:2])
    state = boat(state, thrusts[-1])
    readings.append(measure(state))
data = Dataset.from_trajectory(
    readings, thrusts, state_names=["x", "y", "vx", "vy"], input_names=["thrust x", "thrust y"]
)

START_SPREAD = np.array([0.2, 0.2, 0.02, 0.02])  # standard deviations, in m and m/s
problem = Problem(
    horizon=40,
    initial_mean=0,
    initial_covariance=START_SPREAD**2,
    target_mean=[10, 0, 0, 0],
    target_covariance=0.15**2,
    waypoints=[{"step": 28, "states": ["x", "y"], "mean": [7.5, 1], "covariance": 0.1**2}],
    keep_out=[
        {"states": ["x", "y"], "min": [3, 1], "max": [4.5, 4]},  # the pier
        {"states": ["x", "y"], "center": [4, -0.6], "radius": 1},  # the buoy
    ],
    # The risk is for one region or limit at one instant, so make it small.
    limits=Limits(input_min=-1.5, input_max=1.5, risk=1e-4),
)
schedule = synthesize(data, problem)
print(f"Confidence: {schedule.confidence:.1%}", *schedule.warnings, sep="\n")

# Run it 100 times on the true boat.
episodes = np.empty((100, schedule.horizon + 1, 4))
for path in episodes:
    controller = schedule.controller()
    path[0] = rng.normal(0, START_SPREAD)
    for k in range(schedule.horizon):
        path[k + 1] = boat(path[k], controller.step(measure(path[k])))

x, y = episodes[..., 0], episodes[..., 1]
hit = ((x > 3) & (x < 4.5) & (y > 1) & (y < 4)) | (np.hypot(x - 4, y + 0.6) < 1)
errors = episodes[:, -1] - [10, 0, 0, 0]
print(f"Episodes that hit an obstacle: {hit.any(axis=1).sum()} of {len(episodes)}")
print("Root mean square error:", np.sqrt(np.mean(errors**2, axis=0)).round(3), "(target: 0.15)")
plot_schedule(schedule, "route", states=episodes).savefig("boat.png")
