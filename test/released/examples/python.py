# The examples of docs/python.md at 5d1e1f8, word for word. Do not edit.
# ruff: noqa
# fmt: off
import numpy as np

from ddcs_ros.synthesis import Dataset, Problem, synthesize


def plant(x, u):  # The synthesis never sees this.
    return np.array([x[0] + x[1], x[1] + u[0]])


rng = np.random.default_rng(0)
states, inputs = [rng.standard_normal(2)], rng.standard_normal((15, 1))
for u in inputs:
    states.append(plant(states[-1], u))

data = Dataset.from_trajectory(states, inputs)
problem = Problem(
    horizon=10,
    initial_mean=[20, -2],
    initial_covariance=[1, 0.5],
    target_mean=[0, 8],
    target_covariance=0.5,
    state_weight=0.01,
    input_weight=1,
)
schedule = synthesize(data, problem)

x = np.array([21.0, -2.5])
for k in range(schedule.horizon):
    x = plant(x, schedule.input(k, x))
assert np.linalg.norm(x - [0, 8]) < 1

from dataclasses import replace

from ddcs_ros.synthesis import Limits

limited = replace(problem, limits=Limits(input_min=-3, input_max=3, risk=0.01))
assert np.abs(synthesize(data, limited).feedforward).max() < 3

from ddcs_ros.synthesis import Model, synthesize_from_model

known = synthesize_from_model(Model([[1, 1], [0, 1]], [[0], [1]]), problem)
assert np.allclose(known.gains, schedule.gains)

from ddcs_ros.errors import InfeasibleError

noisy = Model([[1, 1], [0, 1]], [[0], [1]], process_covariance=0.25)
try:
    synthesize_from_model(noisy, problem)
except InfeasibleError as error:
    print(error)
