"""Plants, problems and experiments that the benchmarks share."""

import numpy as np
from scipy.linalg import expm

from ddcs_ros.synthesis import Model, Problem

PAPER = {
    "horizon": 10,
    "initial_mean": [20.0, -2.0],
    "initial_covariance": [1.0, 0.5],
    "target_mean": [0.0, 8.0],
    "target_covariance": 0.5,
    "state_weight": 0.01,
    "input_weight": 1.0,
}
"""The problem of the paper's example."""


def double_integrator() -> Model:
    """The plant of the paper's example."""
    return Model([[1, 1], [0, 1]], [[0], [1]])


def chain(n: int, m: int, *, damping: float = 0.05, step: float = 0.2) -> Model:
    """n / 2 unit masses between two walls, joined by unit springs, m of them pushed.

    The state is the positions, then the velocities. The pushed masses are evenly spread.
    """
    masses = n // 2
    springs = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    pushed = np.linspace(0, masses - 1, m).round().astype(int)
    rates = np.zeros((n + m, n + m))
    rates[:masses, masses:n] = np.eye(masses)
    rates[masses:n] = np.hstack([-springs, -damping * np.eye(masses), np.eye(masses)[:, pushed]])
    held = expm(rates * step)
    return Model(held[:n, :n], held[:n, n:])


def squeeze(n: int, m: int, horizon: int) -> tuple[Model, Problem]:
    """The paper's plant if n is 2, else a chain, to be steered from I to 0.02 I."""
    problem = Problem(
        horizon=horizon,
        initial_mean=1.0,
        initial_covariance=1.0,
        target_mean=0.0,
        target_covariance=0.02,
        state_weight=0.01,
        input_weight=1.0,
    )
    return double_integrator() if n == 2 else chain(n, m), problem


def experiment(
    model: Model, samples: int, rng: np.random.Generator, noise: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The paper's experiment: a standard normal start and inputs, and process noise of that size.

    Returns the states and the inputs, of shapes (samples + 1, n) and (samples, m).
    """
    states = [rng.standard_normal(model.n_states)]
    inputs = rng.standard_normal((samples, model.n_inputs))
    for u, w in zip(inputs, rng.standard_normal((samples, model.n_states)), strict=True):
        states.append(model.step(states[-1], u) + noise * w)
    return np.array(states), inputs
