"""Feedback on the measured state, on many plants at once.

With x+ = A x + B u + offset + w and u = K (x + e) + b, the closed loop is

    x+ = [A + B K, B] [x; K e + b] + offset + w,

and the two parts of that vector are independent. NumPy's time on a stack of small matrices goes by
the number of products, so a step takes two for each plant, and does the rest for all plants in one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import transposed
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.problem import SizedProblem


class Moments(NamedTuple):
    """A signal's mean (plants, size) and covariance (plants, size, size) at one step."""

    mean: Array
    covariance: Array


def state_moments(
    dynamics: list[Array], law: OutputFeedback, problem: SizedProblem
) -> Iterator[Moments]:
    """The true state at steps 0 to N, under a `law` that has no state of its own.

    `dynamics` holds stacks of A, B, the offset, and the process and sensor covariances.
    """
    A, B, offset, process, sensor = dynamics
    count, n, m = B.shape
    columns = np.concatenate([A, B], axis=2).transpose(2, 0, 1).reshape(n + m, count * n)
    added = np.concatenate([process, offset[..., None]], axis=2)
    closing, spread = np.eye(n + m), np.zeros((count, n + m, n + m))
    halfway = np.empty((count, n + m, n + 1))  # Its last column is the mean of the vector.
    state = Moments(
        np.broadcast_to(problem.initial_mean, offset.shape),
        np.broadcast_to(problem.initial_covariance, A.shape),
    )
    for gain, bias in zip(law.matrices, law.biases, strict=True):
        yield state
        closing[:n, n:] = gain.T
        loop_transposed = closing.dot(columns).reshape(n + m, count, n).swapaxes(0, 1)
        spread[:, :n, :n], spread[:, n:, n:] = state.covariance, _through(gain, sensor)
        halfway[:, :n, n], halfway[:, n:, n] = state.mean, bias
        np.matmul(spread, loop_transposed, out=halfway[..., :n])
        both = transposed(loop_transposed) @ halfway
        both += added
        state = Moments(both[..., n], both[..., :n])
    yield state


def input_moments(state: Moments, sensor: Array, gain: Array, bias: Array) -> Moments:
    """Those of u = `gain` (x + e) + `bias`, where e has the covariances `sensor`."""
    return Moments(state.mean @ gain.T + bias, _through(gain, state.covariance + sensor))


def _through(gain: Array, covariances: Array) -> Array:
    """K S K' for each S."""
    m, n = gain.shape
    if m * n > 100:  # The Kronecker product would be more work than a product for each plant.
        return np.asarray(gain @ covariances @ gain.T)
    kronecker = (gain[:, None, :, None] * gain[:, None]).reshape(m * m, n * n)
    return np.asarray(covariances.reshape(-1, n * n).dot(kronecker.T).reshape(-1, m, m))
