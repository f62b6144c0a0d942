"""Where one feedback law lands each of many plants, for any mean plan."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import largest_eigenvalues
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.problem import SizedProblem

_DIVERGED = 1e30


@dataclass(frozen=True, eq=False)
class FinalError:
    """The error from the target after `law`, on each plant, in the units that `white` gives.

    The closed loop is linear. So its covariance depends on the gains alone, and its mean is affine
    in the start, the target and the planned inputs.

    Attributes:
        by_start, by_estimate: the derivatives of `mean` by `initial_mean`, and by `law.start`.
        by_input: the same by the planned inputs of all steps, side by side.
    """

    law: OutputFeedback
    problem: SizedProblem
    white: Array
    mean: Array
    covariance: Array
    by_start: Array
    by_estimate: Array
    by_input: Array

    def misses(self, law: OutputFeedback, problem: SizedProblem) -> Array:
        """`PlantEnsemble.misses`, for a law and a problem that differ from these only in means."""
        inputs = (law.biases - self.law.biases)[:, len(law.start) :]
        with np.errstate(over="ignore", invalid="ignore"):
            mean = (
                self.mean
                + np.tensordot(self.by_input, inputs.ravel(), 1)
                + self.by_start @ (problem.initial_mean - self.problem.initial_mean)
                + self.by_estimate @ (law.start - self.law.start)
                - self.white @ (problem.target_mean - self.problem.target_mean)
            )
            return largest_eigenvalues(second_moments(mean, self.covariance), 1.0)


def second_moments(mean: Array, covariance: Array) -> Array:
    """E[e e'] on each plant. One on which the loop diverges gets a huge multiple of I."""
    moments = covariance + mean[:, :, None] * mean[:, None, :]
    moments[~(np.abs(moments).max(axis=(1, 2)) < _DIVERGED)] = _DIVERGED * np.eye(mean.shape[1])
    return np.asarray(moments)
