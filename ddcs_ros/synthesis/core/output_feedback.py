"""Any linear controller, as a system from measurements to inputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.model import Model


@dataclass(frozen=True, eq=False)
class OutputFeedback:
    """[z_{k+1}; u_k] = `matrices`[k] [z_k; y_k] + `biases`[k], from z_0 = `start`, unclamped."""

    matrices: Array
    biases: Array
    start: Array

    @classmethod
    def static(cls, gains: Array, means: Array, feedforward: Array) -> OutputFeedback:
        """u_k = K_k (y_k - mu_k) + v_k, which has no z."""
        return cls(gains, _biases(gains, means, feedforward), np.empty(0))

    @classmethod
    def filtered(
        cls,
        model: Model,
        start: Array,
        corrections: Array,
        gains: Array,
        means: Array,
        feedforward: Array,
    ) -> OutputFeedback:
        """The same law on the estimate of a Kalman filter for `model`.

        z is the filter's prediction, and `corrections` are its gains.
        """
        estimate = np.concatenate([np.eye(model.order) - corrections @ model.C, corrections], 2)
        shifts = -(corrections @ model.output_offset)[..., None]
        inputs = _biases(gains, means, feedforward)
        A, B, offset, _ = model.dynamics(np.arange(len(gains)))
        outcome = np.concatenate([A + B @ gains, gains], axis=1)
        pushes = (B @ inputs[..., None])[..., 0] + offset
        biases = np.hstack([pushes, inputs]) + (outcome @ shifts)[..., 0]
        return cls(outcome @ estimate, biases, start)

    def __len__(self) -> int:
        return len(self.matrices)

    def first(self, steps: int) -> OutputFeedback:
        """Its first `steps` steps."""
        return OutputFeedback(self.matrices[:steps], self.biases[:steps], self.start)


def _biases(gains: Array, means: Array, feedforward: Array) -> Array:
    return feedforward - (gains @ means[: len(gains), :, None])[..., 0]
