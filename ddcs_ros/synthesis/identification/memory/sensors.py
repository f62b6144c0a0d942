"""How much of a prediction error is the sensor's, and so no part of the true signal."""

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import transposed
from ddcs_ros.synthesis.identification.memory.predictor import Prediction

_SPARE = 1.001
"""Keeps what is left of the prediction error clear of zero."""


def rounding_variances(signals: Array) -> Array:
    """For each column, q^2 / 12 if its values lie on a grid of step q, and otherwise zero."""
    variances = np.zeros(signals.shape[1])
    for i, column in enumerate(signals.T):
        gaps = np.diff(np.unique(column))
        if 0 < len(gaps) < 0.9 * len(column):
            variances[i] = np.quantile(gaps, 0.25) ** 2 / 12
    return variances


def sensor_variances(prediction: Prediction, rounding: Array) -> Array:
    """For each output, the variance of white sensor noise that the data prove, in standard units.

    White noise is a floor under the spectrum of the disturbances, and a plant's own motion dies
    away at high frequencies, so the floor is sought there. It still holds a quarter of the steps
    of a random walk, which is taken off again. So is the `rounding` of a coarse sensor: it is white
    only while the plant moves, and at rest no filter can average it out, unless other noise
    dithers it.
    """
    predictor, innovation = prediction.predictor, prediction.covariance
    n, order = predictor.C.shape
    z = np.exp(1j * np.linspace(np.pi / 2, np.pi, 16))[:, None, None]
    to_error = (
        np.eye(n) - predictor.C @ np.linalg.inv(z * np.eye(order) - predictor.F) @ predictor.K
    )
    white = prediction.whitener @ to_error
    inverse_spectra = np.concatenate(
        [np.conj(transposed(white)) @ white, [np.linalg.inv(innovation)]]
    )
    floor = 1 / inverse_spectra.diagonal(axis1=1, axis2=2).real.max(axis=0)
    floor /= _SPARE * np.linalg.eigvalsh(inverse_spectra * np.sqrt(np.outer(floor, floor))).max()
    white_noise = floor - (innovation.diagonal() - floor) / 3
    dither = np.maximum(white_noise - rounding, 0) / (12 * rounding + 1e-300)
    return np.maximum(white_noise - rounding * np.exp(-4 * np.pi**2 * dither), 0)
