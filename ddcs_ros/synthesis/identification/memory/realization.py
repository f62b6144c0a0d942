"""From predictors to plants in the user's units, with their delays as states."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.identification.memory.predictor import Prediction

_FORGOTTEN, _LONGEST_PAST = 1e-5, 400
_PRICES = (1e-6, 1e-3)
"""Of the input and of a change of the output, in the search for an equilibrium, against a white
error of prediction. They keep it finite where the data leave it open."""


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


def plant_arrays(prediction: Prediction, next_state: Array, output: Array) -> dict[str, Array]:
    """The arrays of a `Model` other than its noise, for one plant or for a stack.

    Args:
        prediction: gives the data, and their units.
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

    The predictor first settles at the equilibrium nearest to y. If the plant cannot rest at y
    itself, as a tilted pendulum cannot, it is then brought there by the kind of past that led to
    such outputs in the data. So the state is one that the plant can really be in.
    """
    (n, order), runs = C.shape[-2:], prediction.runs
    m, shown = pushes.shape[-1] - n - 1, np.eye(n, n + 1)
    settled = np.linalg.solve(np.eye(order) - F, pushes)
    # The unknowns are u, and the change of y. Both are affine in y.
    errors = prediction.whitener @ (np.eye(n, m + n + 1, m) - C @ settled)
    prices = np.diag(np.sqrt(np.repeat(_PRICES, [m, n])))
    prices = np.broadcast_to(prices, (*errors.shape[:-2], *prices.shape))
    effect = np.concatenate([errors[..., :-1], prices], axis=-2)
    unknowns = -np.linalg.pinv(effect)[..., :n] @ errors[..., m:]
    state = settled[..., m:] + settled[..., :-1] @ unknowns

    # Cutting the past short would be a jolt, which a keen predictor remembers.
    forgotten = prediction.predictor.order + np.log(_FORGOTTEN) / np.log(
        max(prediction.predictor.radius, 0.1)
    )
    directions = np.zeros_like(state[..., :n])
    for product in runs.lag_products(int(min(forgotten, _LONGEST_PAST, len(runs.ages) - 1)))[::-1]:
        directions = F @ directions + pushes[..., :-1] @ product
    return state + directions @ np.linalg.solve(C @ directions, shown - C @ state)
