# The examples of docs/limits.md at 5d1e1f8, word for word. Do not edit.
# ruff: noqa
# fmt: off
from ddcs_ros.synthesis import Limits, Model, Problem, synthesize_from_model

problem = Problem(
    horizon=10,
    initial_mean=[20, -2],
    initial_covariance=[1, 0.5],
    target_mean=[0, 8],
    target_covariance=0.05,
    state_weight=0.01,
    limits=Limits(input_min=-3, input_max=3, risk=0.01),
)
schedule = synthesize_from_model(Model([[1, 1], [0, 1]], [[0], [1]]), problem)
assert 2.99 < schedule.feedforward.max() <= 3
