"""From a python-control model to a schedule, with no experiment.

A DC motor must turn by 2 rad in half a second, on at most 12 V.
Needs the extra `control`. Writes motor.png.
"""

import control
import numpy as np

from ddcs_ros.files.schedules import plot_schedule
from ddcs_ros.synthesis import Limits, Model, Problem, synthesize_from_model

SAMPLE_TIME = 0.02  # s
NOISE = np.array([0.0, 0.05])  # what an uneven load adds to the angle and the speed in one step

# The motor in continuous time. Its angle and its speed are both measured.
motor = control.ss(
    [[0, 1], [0, -8]], [[0], [6]], np.eye(2), 0, inputs=["voltage"], outputs=["angle", "speed"]
)

# A continuous system is sampled with a zero-order hold.
model = Model.from_statespace(motor, SAMPLE_TIME, process_covariance=NOISE**2)
problem = Problem(
    horizon=25,
    initial_mean=[0, 0],
    initial_covariance=[0.05**2, 0.1**2],
    target_mean=[2, 0],
    target_covariance=[0.01**2, 0.15**2],  # 0.01 rad and 0.15 rad/s
    limits=Limits(input_min=-12, input_max=12, risk=0.001),
)
schedule = synthesize_from_model(model, problem)

# Run it 300 times on the motor, as python-control samples it.
sampled, rng = motor.sample(SAMPLE_TIME), np.random.default_rng(0)
states, voltages = np.empty((300, 26, 2)), np.empty((300, 25, 1))
for x, u in zip(states, voltages, strict=True):
    controller = schedule.controller()
    x[0] = rng.normal(0, [0.05, 0.1])
    for k in range(schedule.horizon):
        u[k] = controller.step(x[k])
        x[k + 1] = sampled.dynamics(0, x[k], u[k]) + rng.normal(0, NOISE)

errors = states[:, -1] - [2, 0]
print("Root mean square error:", np.sqrt(np.mean(errors**2, axis=0)).round(4))
print("Target:                 [0.01   0.15  ]")
print(f"Highest voltage: {abs(voltages).max():.1f} V")
plot_schedule(schedule, states=states, inputs=voltages).savefig("motor.png")
