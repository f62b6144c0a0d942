"""What the data say about the plant: a best model, and the other plants that they allow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddcs_ros.errors import InputError, NotExcitingError
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.identification.least_squares import centered_fit
from ddcs_ros.synthesis.identification.posterior import Posterior
from ddcs_ros.synthesis.identification.regression import Regression
from ddcs_ros.synthesis.identification.scoring import maximum_likelihood

MAX_NOISY_STATES = 32


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best model, and the distribution of plants about it: None when the data are exact."""

    model: Model
    posterior: Posterior | None


def fewest_noisy_samples(n: int, m: int) -> int:
    """The fewest samples that bound the noise, as well as fit A, B and the offset."""
    return 2 * n + m + 7


def estimate(data: Dataset, regression: Regression) -> Estimate:
    """Estimate a noisy plant by maximum likelihood, starting from least squares.

    Raises:
        NotExcitingError: if the data are too few to say how uncertain the model is.
        InputError: if they have more than `MAX_NOISY_STATES` states.
    """
    n, m = data.n_states, data.n_inputs
    if n > MAX_NOISY_STATES:
        raise InputError(
            f"On noisy data, method: robust takes up to {MAX_NOISY_STATES} states, and these data "
            f"have {n}.",
            remedies=[
                "Use fewer states, or method: certainty_equivalence, which states no confidence."
            ],
        )
    if len(data) < fewest_noisy_samples(n, m):
        raise NotExcitingError(
            f"{len(data)} samples are too few to tell how noisy this plant is, so no confidence "
            "can be stated.",
            remedies=[f"More data would help: record at least {fewest_noisy_samples(n, m)}."],
            more_data=True,
        )
    try:
        with np.errstate(all="ignore"):
            posterior = Posterior(data, maximum_likelihood(data, centered_fit(data, regression)))
    except np.linalg.LinAlgError:
        raise InputError(
            "The noise in these data cannot be estimated in double precision.",
            remedies=[
                "Remove wild samples, and states that repeat others.",
                "Failing that, choose units that bring the values nearer to 1.",
            ],
        ) from None
    parameters, mode = posterior.parameters, posterior.mode
    A, B, offset = parameters.dynamics_about_origin(mode)
    process, sensor = parameters.covariances(parameters.noise(mode))
    model = Model(
        A,
        B,
        offset=offset,
        process_covariance=process,
        sensor_covariance=sensor,
        state_names=data.state_names,
        input_names=data.input_names,
    )
    return Estimate(model, posterior)
