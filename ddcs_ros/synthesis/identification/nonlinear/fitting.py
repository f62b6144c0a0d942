"""From data to the nonlinear model: the lags, the kernel and the posterior, without outliers."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ddcs_ros.errors import NotExcitingError
from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.identification.excitation import require_exciting
from ddcs_ros.synthesis.identification.nonlinear.bayesian import BayesianFit, LinearPart
from ddcs_ros.synthesis.identification.nonlinear.kernel import (
    Kernel,
    fit_kernel,
    inducing_points,
)
from ddcs_ros.synthesis.identification.nonlinear.lags import Lags, select_lags
from ddcs_ros.synthesis.identification.nonlinear.model import NonlinearModel
from ddcs_ros.synthesis.identification.nonlinear.signals import Signals

MOST_SAMPLES = 8000
"""The most transitions that one fit uses. This bounds its time and its memory."""

_KERNEL_SAMPLES, _PIVOT_SAMPLES, _MOST_CENTERS, _ROUGH_CENTERS = 400, 2000, 300, 120
_SPEED_SHARES = (0.0, 0.1, 0.5, 2.5)
"""What the noise variance may gain, as a share, at the root mean square of the speeds."""
_WILD, _MOST_OUTLIERS = 4.0, 0.05
"""An outlier's deviations from the fit; and the most that are left out, as a share."""


def fit_nonlinear(data: Dataset) -> NonlinearModel:
    """Choose the lags and the kernel, and condition on the data.

    So flexible a model would bend to false transitions. A stamp that is a little off makes an error
    that grows with the speed, and a late command makes an outlier. So a fit with the first guess
    of the kernel goes first. It finds how the noise grows, and which transitions to leave out.

    Raises:
        NotExcitingError: if the unbroken runs are too few or too short, or a signal never varies.
    """
    require_exciting(data)
    try:
        return _fit(data)
    except np.linalg.LinAlgError:
        raise NotExcitingError(
            "The nonlinear model cannot be fitted: the data are too nearly singular.",
            remedies=["Excite every input more strongly, or leave out states that repeat others."],
            more_data=True,
        ) from None


def _fit(data: Dataset) -> NonlinearModel:
    lags = select_lags(data, _curved_terms)
    rows = lags.rows(data)
    rows = rows[_thinned(data.states[rows], MOST_SAMPLES)]
    regressors, outputs = lags.regressors(data, rows), data.next_states[rows]
    signals = Signals.of(lags, regressors)
    x, changes = signals.standard(regressors), outputs - data.states[rows]
    terms, speeds = signals.basis(x), (x[:, signals.changes] ** 2).mean(axis=1)

    features = _features(signals.first_kernel(), x, lags.n, _ROUGH_CENTERS)[-1]
    precisions = ((1 + share * speeds) ** -0.5 for share in _SPEED_SHARES)
    rough = max(
        (BayesianFit(terms, features, changes, each) for each in precisions),
        key=lambda regression: regression.log_likelihood,
    )
    kept = _usual(rough.studentized())
    x, terms, changes, precision = x[kept], terms[kept], changes[kept], rough.precision[kept]

    few = _thinned(x[:, : lags.n], max(_KERNEL_SAMPLES, 2 * terms.shape[1]))
    linear = LinearPart(terms[few], changes[few], precision[few])
    guess, groups = signals.first_kernel(), signals.groups
    kernel = fit_kernel(x[few], precision[few], linear.errors, linear.basis, guess, groups)
    centers, whitener, features = _features(kernel, x, lags.n, _MOST_CENTERS)
    regression = BayesianFit(terms, features, changes, precision)
    to_weights = block_diag(np.eye(terms.shape[1]), whitener)
    mean, roots, deviations = regression.posterior()
    coefficients, weights = np.split(to_weights @ mean, [terms.shape[1]])
    model = NonlinearModel(
        signals=signals,
        kernel=kernel,
        centers=centers,
        coefficients=coefficients,
        weights=weights,
        roots=to_weights @ roots,
        deviations=deviations,
        whitener=whitener,
        amplitudes=regression.amplitudes,
        outputs=data.states[rows],
        residuals=np.empty((0, lags.n)),
        is_linear=not regression.needs_features,
        state_names=data.state_names,
        input_names=data.input_names,
    )
    return replace(model, residuals=outputs - model.predict(*np.hsplit(regressors, [lags.order])))


def _features(kernel: Kernel, x: Array, n: int, most: int) -> tuple[Array, Array, Array]:
    """Centers, the whitener of their kernel terms, and the features that it makes of `x`."""
    centers = inducing_points(kernel, x[_thinned(x[:, :n], _PIVOT_SAMPLES)], most)
    factor = np.linalg.cholesky(kernel(centers, centers))
    whitener = solve_triangular(factor, np.eye(len(centers)), lower=True).T
    return centers, whitener, kernel(x, centers) @ whitener


def _usual(residuals: Array) -> Indices:
    """The rows that are no outliers. Their scale is from a high quantile: at rest, many are 0."""
    deviations = np.quantile(np.abs(residuals), 0.9, axis=0) / 1.645 + 1e-300
    sizes = (np.abs(residuals) / deviations).max(axis=1)
    return np.flatnonzero(sizes <= max(_WILD, np.quantile(sizes, 1 - _MOST_OUTLIERS)))


def _curved_terms(lags: Lags, regressors: Array) -> Array:
    """A rough stand-in for all that the model has beyond its linear terms."""
    signals = Signals.of(lags, regressors)
    x, kernel = signals.standard(regressors), signals.first_kernel()
    return np.hstack([signals.directions(x), kernel(x, inducing_points(kernel, x, _ROUGH_CENTERS))])


def _thinned(outputs: Array, most: int) -> Indices:
    """At most that many rows, in order. Places that were seldom visited keep more of theirs."""
    if len(outputs) <= most:
        return np.arange(len(outputs))
    low, width = outputs.min(axis=0), np.ptp(outputs, axis=0) + 1e-300
    cells = np.minimum(6 * (outputs - low) / width, 5).astype(np.int8)
    _, cell, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    waits = np.random.default_rng(0).exponential(size=len(outputs)) * counts[cell.ravel()] ** 0.7
    return np.sort(np.argpartition(waits, most)[:most])
