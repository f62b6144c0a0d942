"""Seeded steering problems that are hard on a solver, and the plants of SLICOT's DTDSX set."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from ddcs_ros.synthesis import Model, Problem

FAMILIES = ("unstable", "singular A", "nearly uncontrollable", "badly scaled", "on the edge")
SLICOT_SIZES = {"BD02106": (4, 2), "BD02107": (4, 2), "BD02109": (5, 2)}


@dataclass(frozen=True)
class Case:
    """A problem with full matrices, and the units in which the package is to be given it."""

    family: str
    seed: int
    model: Model
    problem: Problem
    state_units: np.ndarray
    input_units: np.ndarray

    def rescaled(self) -> tuple[Model, Problem]:
        """The same plant and problem, with states and inputs multiplied by their units."""
        x, u, model, problem = self.state_units, self.input_units, self.model, self.problem
        return Model(
            model.A * np.outer(x, 1 / x),
            model.B * np.outer(x, 1 / u),
            process_covariance=model.process_covariance * np.outer(x, x),
        ), replace(
            problem,
            initial_mean=problem.initial_mean * x,
            target_mean=problem.target_mean * x,
            initial_covariance=problem.initial_covariance * np.outer(x, x),
            target_covariance=problem.target_covariance * np.outer(x, x),
            state_weight=problem.state_weight / np.outer(x, x),
            input_weight=problem.input_weight / np.outer(u, u),
        )


def random_case(seed: int) -> Case:
    """Up to 6 states, 3 inputs and 30 steps. A third are noisy, and a quarter `exact`."""
    rng, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    n = int(rng.integers(2, 7))
    m = int(rng.integers(1, min(n, 3) + 1))
    horizon = int(rng.integers(n, 31))
    noisy = family == "on the edge" or rng.random() < 1 / 6
    noise = _spd(rng, n, 2) * 10 ** rng.uniform(-6, -2) if noisy else 0.0
    model = Model(*_dynamics(rng, family, n, m), process_covariance=noise)
    target = _spd(rng, n, rng.uniform(0, 3)) * 10 ** rng.uniform(-3, 1)
    weights = [_spd(rng, n, 2) for _ in range(horizon if rng.random() < 0.3 else 1)]
    weight = np.array(weights if len(weights) > 1 else weights[0])
    problem = Problem(
        horizon=horizon,
        initial_mean=rng.standard_normal(n),
        initial_covariance=_spd(rng, n, 2),
        target_mean=rng.standard_normal(n),
        target_covariance=target,
        state_weight=weight * 10 ** rng.uniform(-3, 1) * (rng.random() < 0.8),
        input_weight=_spd(rng, m, 2),
        terminal="exact" if rng.random() < 0.25 else "at_most",
    )
    if family == "on the edge":
        margin = 10 ** rng.uniform(-4, -1) * rng.choice([1, 1, 1, -1])
        edge = _tightest_covariance(model, problem, _spd(rng, n, 2))
        problem = replace(problem, target_covariance=edge * (1 + margin))
    if family == "singular A":  # Some of these have states out of reach, so aim where one can go.
        end = problem.initial_mean
        for u in rng.standard_normal((horizon, m)):
            end = model.step(end, u)
        problem = replace(problem, target_mean=end)
    decades = 3 if family == "badly scaled" else 0
    units = [10.0 ** (decades * rng.permutation(np.linspace(-1, 1, size))) for size in (n, m)]
    return Case(family, seed, model, problem, *units)


def slicot_cases(folder: Path) -> Iterator[Case]:
    """Each plant with several horizons, targets, terminal conditions and noise levels."""
    settings = product(SLICOT_SIZES, (10, 40), (0, 4), ("at_most", "exact"), (0.0, 1e-8))
    for seed, (name, horizon, decades, terminal, noise) in enumerate(settings):
        n, m = SLICOT_SIZES[name]
        entries = np.array((folder / f"{name}.dat").read_text().replace("D", "E").split(), float)
        a, b = entries[: n * n].reshape(n, n), entries[n * n :].reshape(n, m)
        problem = Problem(
            horizon=horizon,
            initial_mean=np.ones(n),
            initial_covariance=np.eye(n),
            target_mean=np.zeros(n),
            target_covariance=0.02 * _spd(np.random.default_rng(seed), n, decades),
            state_weight=0.01 * np.eye(n),
            input_weight=np.eye(m),
            terminal=terminal,
        )
        model = Model(a, b, process_covariance=noise)
        yield Case("SLICOT", seed, model, problem, np.ones(n), np.ones(m))


def _dynamics(rng: np.random.Generator, family: str, n: int, m: int) -> list[np.ndarray]:
    a, b = rng.standard_normal((n, n)), rng.standard_normal((n, m))
    if family == "singular A":
        rank = rng.integers(1, n)
        a = np.triu(a, 1) if rng.random() < 0.3 else a[:, :rank] @ rng.standard_normal((rank, n))
    if family == "nearly uncontrollable":
        weakness = 10 ** rng.uniform(-5, -1)
        a[-1, :-1] *= weakness
        b[-1] *= weakness
    radius = rng.uniform(1.05, 2) if family == "unstable" else rng.uniform(0.5, 1.1)
    a *= radius / (np.abs(np.linalg.eigvals(a)).max() or 1)
    turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
    return [turn @ a @ turn.T, turn @ b]


def _spd(rng: np.random.Generator, size: int, decades: float) -> np.ndarray:
    """Random axes, with eigenvalues from 1 down through that many decades."""
    axes = np.linalg.qr(rng.standard_normal((size, size)))[0]
    return axes * np.logspace(0, -decades, size) @ axes.T


def _tightest_covariance(model: Model, problem: Problem, weight: np.ndarray) -> np.ndarray:
    """Where LQR ends for that terminal weight when inputs are all but free: nothing ends below."""
    a, b, closed_loops = model.A, model.B, []
    for _ in range(problem.horizon):
        gain = -np.linalg.solve(1e-8 * problem.input_weight + b.T @ weight @ b, b.T @ weight @ a)
        closed_loops.append(a + b @ gain)
        weight = closed_loops[-1].T @ weight @ closed_loops[-1]
        weight += 1e-8 * gain.T @ problem.input_weight @ gain
    covariance = problem.initial_covariance
    for closed_loop in reversed(closed_loops):
        covariance = closed_loop @ covariance @ closed_loop.T + model.process_covariance
    return (covariance + covariance.T) / 2
