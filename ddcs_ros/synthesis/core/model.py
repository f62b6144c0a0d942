"""Linear dynamics, known or fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import (
    MAX_INPUTS,
    MAX_STATES,
    Array,
    covariance,
    names,
    numbers,
    vector,
)


@dataclass(frozen=True, eq=False, init=False)
class Model:
    """x+ = A x + B u + offset + w, measured as x + e.

    w and e are white, with covariances `process_covariance` and `sensor_covariance`. Names serve in
    messages.
    """

    A: Array
    B: Array
    offset: Array
    process_covariance: Array
    sensor_covariance: Array
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        *,
        offset: ArrayLike = 0.0,
        process_covariance: ArrayLike = 0.0,
        sensor_covariance: ArrayLike = 0.0,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> None:
        a, b = numbers(A, "A"), numbers(B, "B")
        if b.ndim != 2 or b.size == 0 or a.shape != (len(b), len(b)):
            raise InputError(f"A must be n by n and B n by m; got shapes {a.shape} and {b.shape}.")
        n, m = b.shape
        if n > MAX_STATES or m > MAX_INPUTS:
            raise InputError(
                f"The model has {n} states and {m} inputs; "
                f"the limits are {MAX_STATES} and {MAX_INPUTS}."
            )
        vars(self).update(
            A=a,
            B=b,
            offset=vector(offset, n, "offset"),
            process_covariance=covariance(
                process_covariance, n, "process_covariance", definite=False
            ),
            sensor_covariance=covariance(sensor_covariance, n, "sensor_covariance", definite=False),
            state_names=names(state_names, n, "state_names", "x"),
            input_names=names(input_names, m, "input_names", "u"),
        )

    @property
    def n_states(self) -> int:
        """The paper's n."""
        return int(self.B.shape[0])

    @property
    def n_inputs(self) -> int:
        """The paper's m."""
        return int(self.B.shape[1])

    def step(self, states: Array, inputs: Array) -> Array:
        """The expected next state, for one state and input or for rows of them."""
        return states @ self.A.T + inputs @ self.B.T + self.offset
