"""Find the most probable plant by Fisher scoring, with its noise kept positive definite.

The prior on the noise matrix N is det(N)^(1/2). It is all but flat where the data show noise. Where
they show none it keeps the mode off the boundary, at a place where the Gaussian about the mode
has nearly the upper tail of the true, one-sided posterior.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ddcs_ros.synthesis.arrays import Array
from ddcs_ros.synthesis.dataset import Dataset
from ddcs_ros.synthesis.noise.likelihood import Indices, Likelihood, likelihood, pieces
from ddcs_ros.synthesis.noise.parameters import Parameters, inverse_root

_PRIOR_POWER = 0.5
_MOST_STEPS = 60
_SETTLED = 0.02
"""A step that gains less log-probability is a fifth of a standard deviation long at most."""
_WARM_UP_SAMPLES = 20_000


class Mode(NamedTuple):
    """The most probable vector; the negative log-likelihood and the posterior's curvature there."""

    vector: Array
    misfit: float
    curvature: Array


def most_probable(data: Dataset, parameters: Parameters) -> Mode:
    """The mode of the posterior. On long data, a part of them brings the search near it first."""
    cut, vector = pieces(data), parameters.initial
    stride = len(data) // _WARM_UP_SAMPLES
    if stride > 2:
        vector = _descend(data, cut[::stride], parameters, vector).vector
    return _descend(data, cut, parameters, vector)


def _descend(data: Dataset, cut: Indices, parameters: Parameters, vector: Array) -> Mode:
    def penalty(at: Array) -> float:
        return float(-_PRIOR_POWER * np.linalg.slogdet(parameters.noise(at))[1])

    def improved(step: Array) -> tuple[Array, Likelihood] | None:
        for length in 0.4 ** np.arange(8):
            trial = vector + length * step
            with suppress(np.linalg.LinAlgError):
                found = likelihood(data, cut, parameters, trial)
                if found.value + penalty(trial) < here.value + penalty(vector):
                    return trial, found
        return None

    here = likelihood(data, cut, parameters, vector)
    for _ in range(_MOST_STEPS):
        step = _step(parameters, vector, here)
        gain = penalty(vector) - penalty(vector + step)
        gain -= step @ (here.gradient + here.information @ step / 2)
        if gain < _SETTLED or (better := improved(step)) is None:
            break
        vector, here = better

    inverse, split = np.linalg.inv(parameters.noise(vector)), parameters.n_dynamics
    curvature = _definite(here.information)
    curvature[split:, split:] += _PRIOR_POWER * _pairing(parameters.noise_basis, inverse, inverse)
    return Mode(vector, here.value, curvature)


def _step(parameters: Parameters, vector: Array, here: Likelihood) -> Array:
    """The step to the mode of the prior times a Gaussian that matches the likelihood here."""
    split = parameters.n_dynamics
    information = _definite(here.information)
    coupling = information[:split, split:]
    dynamics = cho_factor(information[:split, :split])
    alone, follows = cho_solve(dynamics, here.gradient[:split]), cho_solve(dynamics, coupling)
    noise = _noise_step(
        parameters.noise_basis,
        parameters.noise(vector),
        here.gradient[split:] - coupling.T @ alone,
        information[split:, split:] - coupling.T @ follows,
    )
    return np.concatenate([-alone - follows @ noise, noise])


def _noise_step(basis: Array, N: Array, g: Array, H: Array) -> Array:
    """Minimize g's + s'Hs / 2 - power log det(N + s basis) by primal-dual Newton steps.

    At the minimum N Z = power I, where Z is the dual matrix.
    """
    step, flat = np.zeros(len(g)), basis.reshape(len(g), -1)
    Z = max(_PRIOR_POWER, np.abs(flat.T @ g @ N.ravel()) / len(N)) * np.linalg.inv(N)
    for _ in range(_MOST_STEPS):
        inverse = np.linalg.inv(N)
        power = max(_PRIOR_POWER, 0.2 * np.vdot(N, Z) / len(N))
        slope = g + H @ step - power * flat @ inverse.ravel()
        change = -np.linalg.solve(H + _pairing(basis, inverse, Z), slope)
        dN = (change @ flat).reshape(N.shape)
        turn = inverse @ dN @ Z
        dZ = power * inverse - Z - (turn + turn.T) / 2
        length = min(_room(N, dN), _room(Z, dZ))
        step, N, Z = step + length * change, N + length * dN, Z + length * dZ
        if power == _PRIOR_POWER and length == 1 and -slope @ change < _SETTLED / 10:
            break
    return step


def _pairing(basis: Array, left: Array, right: Array) -> Array:
    """The matrix of trace(E_i left E_j right), over the members E of `basis`."""
    return basis.reshape(len(basis), -1) @ (left @ basis @ right).reshape(len(basis), -1).T


def _room(matrix: Array, change: Array) -> float:
    """The share of `change`, up to all, that leaves a tenth of `matrix` in every direction."""
    white = inverse_root(matrix)
    return 0.9 / max(0.9, -np.linalg.eigvalsh(white @ change @ white.T)[0])


def _definite(information: Array) -> Array:
    """A copy that rounding cannot make singular where the data cannot tell parameters apart."""
    return information + 1e-10 * np.diag(information.diagonal())
