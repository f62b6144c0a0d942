# The examples of docs/noise.md at 5d1e1f8, word for word. Do not edit.
# ruff: noqa
# fmt: off
import numpy as np
from ddcs_ros.synthesis import Dataset, Problem, synthesize

random = np.random.default_rng(0)
A, B = np.array([[0.98, 0.2], [-0.2, 0.93]]), np.array([[0.02], [0.2]])
inputs, states = random.standard_normal((400, 1)), [np.zeros(2)]
for u in inputs:
    states.append(A @ states[-1] + B @ u + random.normal(0, 0.02, 2))
data = Dataset.from_trajectory(states + random.normal(0, 0.03, (401, 2)), inputs)

problem = Problem(
    horizon=15,
    initial_mean=[1, 0],
    initial_covariance=0.3,
    target_mean=[-0.5, 0],
    target_covariance=0.01,
)
schedule = synthesize(data, problem, method="robust", confidence=0.95)
print(schedule.confidence, schedule.warnings)
print(schedule.model.process_covariance, schedule.model.sensor_covariance)
