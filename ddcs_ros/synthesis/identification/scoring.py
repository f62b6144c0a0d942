"""Find the likeliest plant by Fisher scoring, with its noise kept positive definite.

The likelihood is multiplied by det(W)^(d/2), for d regressors. That gives back the degrees of
freedom that the fit uses up, as restricted maximum likelihood does. Without it, short data often
put all their noise down to the sensors, and so seem to fix the dynamics far better than they do.
A slight power of det(V) serves only as a barrier.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import chdtrc

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.linalg import cholesky, inverse_root, symmetrized
from ddcs_ros.synthesis.identification.least_squares import CenteredFit
from ddcs_ros.synthesis.identification.likelihood import Likelihood, likelihood, pieces
from ddcs_ros.synthesis.identification.parameters import Parameters

_SENSOR_POWER = 0.02
_MOST_STEPS = 60
_SETTLED = 0.02
"""A step that gains less log-likelihood is a fifth of a standard deviation long at most."""
_WARM_UP_SAMPLES = 20_000
_BY_CHANCE = 0.01


class Mode(NamedTuple):
    """The likeliest vector, and the Fisher information there."""

    parameters: Parameters
    vector: Array
    information: Array


def maximum_likelihood(data: Dataset, start: CenteredFit) -> Mode:
    """The maximum of the likelihood. The sensors' errors are independent unless the data object."""
    cut, parameters = pieces(data), Parameters(start)
    vector = parameters.initial
    if (stride := len(data) // _WARM_UP_SAMPLES) > 2:
        vector = _descend(data, cut[::stride], parameters, vector).vector
    mode = _descend(data, cut, parameters, vector)

    freer = Parameters(start, correlated_sensors=True)
    vector = freer.vector(mode.vector[: freer.n_dynamics], parameters.noise(mode.vector))
    if added := len(vector) - len(mode.vector):
        _, gain = _step(freer, vector, likelihood(data, cut, freer, vector))
        if chdtrc(added, 2 * max(gain, 0)) < _BY_CHANCE:
            return _descend(data, cut, freer, vector)
    return mode


def _descend(data: Dataset, cut: Indices, parameters: Parameters, vector: Array) -> Mode:
    def improved(step: Array) -> tuple[Array, Likelihood] | None:
        for length in 0.4 ** np.arange(8):
            trial = vector + length * step
            with suppress(np.linalg.LinAlgError):
                found = likelihood(data, cut, parameters, trial)
                if here.value - found.value + _barrier_gain(parameters, vector, trial) > 0:
                    return trial, found
        return None

    here = likelihood(data, cut, parameters, vector)
    for _ in range(_MOST_STEPS):
        step, gain = _step(parameters, vector, here)
        if gain < _SETTLED or (better := improved(step)) is None:
            break
        vector, here = better

    return Mode(parameters, vector, here.information)


def _powers(parameters: Parameters) -> Array:
    """For each row of the noise matrix, the power of its block's determinant."""
    n, regressors = parameters.start.dynamics.shape
    return np.repeat([regressors / 2, _SENSOR_POWER], n)


def _barrier_gain(parameters: Parameters, before: Array, after: Array) -> float:
    old, new = (cholesky(parameters.noise(vector)).diagonal() for vector in (before, after))
    return float(2 * _powers(parameters) @ np.log(new / old))


def _step(parameters: Parameters, vector: Array, here: Likelihood) -> tuple[Array, float]:
    """The step to the mode if the likelihood were Gaussian, and the log-likelihood it gains."""
    split = parameters.n_dynamics
    # Rounding must not make this singular where the data cannot tell parameters apart.
    information = here.information + 1e-10 * np.diag(here.information.diagonal())
    coupling = information[:split, split:]
    dynamics = cho_factor(information[:split, :split])
    alone, follows = cho_solve(dynamics, here.gradient[:split]), cho_solve(dynamics, coupling)
    noise = _noise_step(
        parameters,
        parameters.noise(vector),
        here.gradient[split:] - coupling.T @ alone,
        information[split:, split:] - coupling.T @ follows,
    )
    step = np.concatenate([-alone - follows @ noise, noise])
    loss = float(step @ (here.gradient + information @ step / 2))
    return step, _barrier_gain(parameters, vector, vector + step) - loss


def _noise_step(parameters: Parameters, N: Array, g: Array, H: Array) -> Array:
    """The step s from the noise matrix N that minimizes g's + s'Hs / 2 and the barrier.

    These are primal-dual Newton steps. At the minimum N Z = diag(powers), for the dual matrix Z.
    """
    basis, powers = parameters.noise_basis, _powers(parameters)[:, None]
    step, flat = np.zeros(len(g)), basis.reshape(len(g), -1)
    slack = abs(float(g @ flat @ N.ravel())) / len(N)
    Z = (powers + slack) * _inverse(N)
    for _ in range(_MOST_STEPS):
        inverse = _inverse(N)
        slack = 0.2 * max(float(np.vdot(N, Z) - powers.sum()), 0.0) / len(N)
        aim = (powers + slack) * inverse
        slope = g + H @ step - flat @ aim.ravel()
        change = -np.linalg.solve(H + _pairing(basis, inverse, Z), slope)
        dN = (change @ flat).reshape(N.shape)
        dZ = aim - Z - symmetrized(inverse @ dN @ Z)
        length = min(_room(N, dN), _room(Z, dZ))
        step, N, Z = step + length * change, N + length * dN, Z + length * dZ
        if length == 1 and max(slack, float(-slope @ change)) < _SETTLED / 10:
            break
    return step


def _inverse(matrix: Array) -> Array:
    white = inverse_root(matrix)
    return white.T @ white


def _pairing(basis: Array, left: Array, right: Array) -> Array:
    """The matrix of trace(E_i left E_j right), over the members E of `basis`."""
    return basis.reshape(len(basis), -1) @ (left @ basis @ right).reshape(len(basis), -1).T


def _room(matrix: Array, change: Array) -> float:
    """The share of `change`, up to all, that leaves a tenth of `matrix` in every direction."""
    white = inverse_root(matrix)
    return 0.9 / max(0.9, -np.linalg.eigvalsh(white @ change @ white.T)[0])
