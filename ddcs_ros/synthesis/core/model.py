"""Linear dynamics, known or fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.arrays import (
    MAX_INPUTS,
    MAX_STATES,
    Array,
    covariance,
    names,
    numbers,
    symmetric,
    vector,
)


@dataclass(frozen=True, eq=False, init=False)
class Model:
    """x+ = A x + B u + offset + w, measured as x + e.

    w and e are white, with covariances `process_covariance` and `sensor_covariance`. Names serve in
    messages.

    `A`, `B`, `offset` and `process_covariance` may each vary in time: give a stack with one entry
    for each of the N steps, of shape (N, n, n), (N, n, m), (N, n) or (N, n, n). Those that are
    constant have no such axis, so each broadcasts against a stack of gains.

    Attributes:
        horizon: N if the model varies in time, and None if it is constant.
    """

    A: Array
    B: Array
    offset: Array
    process_covariance: Array
    sensor_covariance: Array
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    horizon: int | None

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
        if not ({a.ndim, b.ndim} <= {2, 3} and b.size and a.shape[-2:] == (b.shape[-2],) * 2):
            raise InputError(
                "A must be n by n and B n by m, or a stack of one such matrix a step; "
                f"got shapes {a.shape} and {b.shape}."
            )
        n, m = b.shape[-2:]
        if n > MAX_STATES or m > MAX_INPUTS:
            raise InputError(
                f"The model has {n} states and {m} inputs; "
                f"the limits are {MAX_STATES} and {MAX_INPUTS}."
            )
        c, w = _offset(offset, n), _process_covariance(process_covariance, n)
        vars(self).update(
            A=a,
            B=b,
            offset=c,
            process_covariance=w,
            sensor_covariance=covariance(sensor_covariance, n, "sensor_covariance", definite=False),
            state_names=names(state_names, n, "state_names", "x"),
            input_names=names(input_names, m, "input_names", "u"),
            horizon=_common_horizon(A=a, B=b, offset=c[..., None], process_covariance=w),
        )

    @property
    def n_states(self) -> int:
        """The paper's n."""
        return int(self.B.shape[-2])

    @property
    def n_inputs(self) -> int:
        """The paper's m."""
        return int(self.B.shape[-1])

    def step(self, states: Array, inputs: Array) -> Array:
        """The expected next state, for one state and input or for rows of them.

        A time-varying model gives N rows, of which row k has been through step k. For one step
        alone, use `at(k).step`.
        """
        if self.horizon is None:
            return states @ self.A.T + inputs @ self.B.T + self.offset
        moved = self.A @ np.asarray(states)[..., None] + self.B @ np.asarray(inputs)[..., None]
        return moved[..., 0] + self.offset + np.zeros((self.horizon, 1))

    def at(self, k: int) -> Model:
        """The constant model that holds at step `k`."""
        if self.horizon is None:
            return self
        A, B, offset, process = (
            part[k] if part.ndim == 3 else part
            for part in (self.A, self.B, self.offset[..., None], self.process_covariance)
        )
        return Model(
            A,
            B,
            offset=offset,
            process_covariance=process,
            sensor_covariance=self.sensor_covariance,
            state_names=self.state_names,
            input_names=self.input_names,
        )

    def require_horizon(self, horizon: int) -> None:
        """Raise `InputError` if the model varies over another number of steps than `horizon`."""
        if self.horizon not in (None, horizon):
            raise InputError(
                f"horizon is {horizon}, but the model varies over {self.horizon} step(s). "
                f"Set horizon to {self.horizon}, or give the model one entry for each step."
            )


def _offset(value: ArrayLike, n: int) -> Array:
    """One vector, or a row a step. What can be read as one vector is read so."""
    array = numbers(value, "offset")
    if array.ndim == 2 and array.shape[1] == n and array.shape != (n, 1):
        return array
    return vector(array, n, "offset")


def _process_covariance(value: ArrayLike, n: int) -> Array:
    array = numbers(value, "process_covariance")
    if array.ndim != 3:
        return covariance(array, n, "process_covariance", definite=False)
    if array.shape[1:] != (n, n) or not len(array):
        raise InputError(
            f"process_covariance needs one {n} by {n} matrix a step; got shape {array.shape}."
        )
    return symmetric(array, "process_covariance", definite=False)


def _common_horizon(**parts: Array) -> int | None:
    """The length of those `parts` that are stacks of matrices, or None if none is."""
    lengths = {name: len(part) for name, part in parts.items() if part.ndim == 3}
    if len(set(lengths.values())) > 1 or 0 in lengths.values():
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"What varies in time needs one entry for each step, but {found}.")
    return next(iter(lengths.values()), None)
