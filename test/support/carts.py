"""A linear plant with `reset` and `step` that records its calls, and its configuration."""

import numpy as np

A, B = np.array([[1.0, 0.2], [0.0, 0.9]]), np.array([[0.02], [0.2]])


class Cart:
    """`fault(step, reading)` may replace what a step returns; steps count from 1."""

    def __init__(self, *, noise=0.0, start=(0.0, 0.0), fault=lambda step, reading: reading):
        self._noise, self._start, self._fault = noise, start, fault
        self._rng = np.random.default_rng(7)
        self.state, self.inputs, self.resets = np.zeros(2), [], 0

    def reset(self):
        self.resets += 1
        self.state[:] = self._start
        return self.state

    def step(self, u):
        self.inputs.append(float(u[0]))
        self.state[:] = A @ self.state + B @ u + self._noise * self._rng.standard_normal(2)
        return self._fault(len(self.inputs), self.state)


def cart_config(**changes):
    """`changes` holds, for each section, the keys to add or replace."""
    config = {
        "plant": {"states": ["position", "velocity"], "inputs": ["force"]},
        "experiment": {"samples": 40},
        "problem": {
            "horizon": 15,
            "initial_mean": [0, 0],
            "initial_covariance": 0.01,
            "target_mean": [1, 0],
            "target_covariance": 0.002,
        },
    }
    return config | {name: config.get(name, {}) | keys for name, keys in changes.items()}
