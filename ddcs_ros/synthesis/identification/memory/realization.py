"""From predictors to plants in the user's units, with their delays as states."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import transposed
from ddcs_ros.synthesis.identification.memory.predictor import Prediction
from ddcs_ros.synthesis.identification.memory.runs import Indices

_FARTHEST_REST = 100.0
"""The input that holds a plant at rest is taken to be within this many deviations of the data's."""


@dataclass(frozen=True, eq=False)
class DelayLine:
    """The states q that hold the last `lengths`[i] values of input i, the newest first."""

    lengths: Indices

    def __len__(self) -> int:
        return int(self.lengths.sum())

    def tap(self, delays: Indices, q: Array, u: Array) -> Array:
        """The rows of `q` and `u` that hold each input as it was `delays` steps ago."""
        newest = np.cumsum(self.lengths) - self.lengths
        rows = np.where(delays > 0, newest + delays - 1, len(self) + np.arange(len(delays)))
        return np.vstack([q, u])[rows]

    def shifted(self, q: Array, u: Array) -> Array:
        """The rows of `q` and `u` that make the next q."""
        rows, used = np.arange(len(self)) - 1, np.flatnonzero(self.lengths)
        rows[(np.cumsum(self.lengths) - self.lengths)[used]] = len(self) + used
        return np.vstack([q, u])[rows]


def unit_rows(*sizes: int) -> list[Array]:
    """For variables of these sizes, end to end, the matrix that picks out each.

    A linear equation in the variables can then be written as it reads, and gives its own matrix.
    """
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])


def plant_arrays(prediction: Prediction, next_state: Array, output: Array) -> dict[str, Array]:
    """The arrays of a `Model` other than its noise, for one plant or for a stack.

    Args:
        prediction: gives the units. Its states are the first of the plant's.
        next_state, output: in standard units, as matrices on [state; input; innovation; 1].
    """
    of_outputs, of_inputs = prediction.runs.output_units, prediction.runs.input_units
    order, m = next_state.shape[-2], len(of_inputs.scale)
    A, B, K, offset = np.split(next_state, [order, order + m, -1], axis=-1)
    C = output[..., :order]
    rest = _rest(prediction, A - K @ C, np.concatenate([B, K, offset], axis=-1), C)
    B, by_output = B / of_inputs.scale, rest[..., :-1] / of_outputs.scale
    at_zero = rest[..., -1] - by_output @ of_outputs.center
    return {
        "A": A,
        "B": B,
        "offset": offset[..., 0] - B @ of_inputs.center,
        "C": of_outputs.scale[:, None] * C,
        "output_offset": np.broadcast_to(of_outputs.center, C.shape[:-1]),
        "innovation_gain": K / of_outputs.scale,
        "rest": np.concatenate([by_output, at_zero[..., None]], axis=-1),
    }


def _rest(prediction: Prediction, F: Array, pushes: Array, C: Array) -> Array:
    """The map from [y; 1] to the state at rest, for the predictor x+ = F x + `pushes` [u; y; 1].

    It is where the predictor settles after seeing y for a long time, under the input that explains
    y best. If the plant cannot rest at y, that state is then moved to show y, along the directions
    in which the states moved with the outputs in the data.
    """
    n, order = C.shape[-2:]
    settled = np.linalg.solve(np.eye(order) - F, pushes)
    by_input, unforced, shown = settled[..., : -n - 1], settled[..., -n - 1 :], np.eye(n, n + 1)
    effect = prediction.whitener @ C @ by_input
    weights = transposed(effect) @ effect + np.eye(effect.shape[-1]) / _FARTHEST_REST**2
    error = prediction.whitener @ (shown - C @ unforced)
    state = unforced + by_input @ np.linalg.solve(weights, transposed(effect) @ error)

    directions = np.zeros((order, n))
    centered = prediction.states - prediction.states.mean(axis=0)
    directions[: centered.shape[1]] = centered.T @ centered @ prediction.predictor.C.T
    return state + directions @ np.linalg.solve(C @ directions, shown - C @ state)
