"""Plants and problems for the synthesis tests, and the benchmarks' independent judges."""

import sys
from pathlib import Path

import numpy as np

from ddcs_ros.synthesis import Dataset, Model, Problem

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
sys.path.append(str(ROOT / "benchmarks"))

import baseline  # noqa: E402
import reliability  # noqa: E402
from hard_problems import random_case, slicot_cases  # noqa: E402
from landing import land  # noqa: E402
from plants import PAPER, double_integrator, experiment, squeeze  # noqa: E402

__all__ = [
    "baseline",
    "experiment",
    "land",
    "random_case",
    "reliability",
    "slicot_cases",
    "squeeze",
]

PLANT = double_integrator()


def paper(**changes):
    """The paper's problem."""
    return Problem(**PAPER | changes)


def record(plant=PLANT, samples=15, *, seed=0, noise=0.0, **names):
    """The paper's experiment."""
    run = experiment(plant, samples, np.random.default_rng(seed), noise)
    return Dataset.from_trajectory(*run, **names)


def easy_case(seed, *, noise=0.0, **changes):
    """A well-conditioned plant of any size, with weights that vary and a target that binds."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 5))
    m, horizon = int(rng.integers(max(1, n - 1), n + 2)), int(rng.integers(4, 9))

    def definite(size):
        root = rng.standard_normal((size, size))
        return root @ root.T / size + 0.3 * np.eye(size)

    turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
    a = turn * rng.uniform(0.85, 1.1, n)
    model = Model(a, 0.3 * rng.standard_normal((n, m)), process_covariance=noise * definite(n))
    settings = {
        "horizon": horizon,
        "initial_mean": rng.standard_normal(n),
        "initial_covariance": definite(n),
        "target_mean": rng.standard_normal(n),
        "target_covariance": 0.1 * definite(n),
        "state_weight": [0.03 * definite(n) for _ in range(horizon)],
        "input_weight": [definite(m) for _ in range(horizon)],
    }
    return model, Problem(**settings | changes)
