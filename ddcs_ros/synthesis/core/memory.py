"""What a schedule has when the measurement is not the whole state."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, frozen
from ddcs_ros.synthesis.core.estimator import Estimator


@dataclass(frozen=True, eq=False)
class Findings:
    """What the data showed about the plant, for people to read. The control law does not use it.

    Attributes:
        delays: for each input, the whole steps by which it acts later than the next sample.
        hidden_states: how many states the model has beyond the measured ones, delays aside.
        misfit: for each input, the size of the load that stands for friction, drift and whatever
            else a linear model leaves out, in the input's units. Zero if the data show none.
        held_back_samples: how many samples, the last of those used, a second fit left out.
        held_back_errors: for each measured state, the root mean square error of that fit in
            predicting them one step ahead.
        fitted_errors: the same for the samples that it was fitted to.
    """

    delays: tuple[int, ...]
    hidden_states: int
    misfit: Array
    held_back_samples: int
    held_back_errors: Array
    fitted_errors: Array

    def __post_init__(self) -> None:
        _freeze(self)


@dataclass(frozen=True, eq=False)
class Memory:
    """The parts of the law u_k = K_k (z_k - mu_k) + v_k that concern the estimate z.

    z has the state of the schedule's model, then the n latest innovations, then n loads.

    Attributes:
        estimator: the Kalman filter for z. Its plant is `with_innovation_as_state(model)`.
        means: mu, of shape (N+1, size of z).
        hold_gain: the K of the hold, of shape (m, size of z).
        anchoring_gains: G, of shape (N, m, size of z + m). If z_0 moves, the planned input moves
            by G_k times the moves of z_k and of the input before it. None if the plan cannot move,
            as on a linearised model.
        input_covariances: predicted, of shape (N, m, m).
        findings: what was learned; None if the model was given.
    """

    estimator: Estimator
    means: Array
    hold_gain: Array
    anchoring_gains: Array | None
    input_covariances: Array
    findings: Findings | None

    def __post_init__(self) -> None:
        _freeze(self, self.estimator, self.estimator.loads)


def _freeze(*values: object) -> None:
    for value in values:
        for part in vars(value).values():
            if isinstance(part, np.ndarray):
                frozen(part)
