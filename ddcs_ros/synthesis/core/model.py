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
    Indices,
    covariance,
    frozen,
    listed,
    matrix,
    names,
    numbers,
    symmetric,
    vector,
)

DYNAMICS_PARTS = ("A", "B", "offset", "process_covariance", "sensor_covariance")
OUTPUT_PARTS = ("C", "output_offset", "output_covariance", "innovation_gain", "rest")
"""The arrays of every model, and those that only a partly measured one is given."""


@dataclass(frozen=True, eq=False, init=False)
class Model:
    """x+ = A x + B u + offset + w, measured as x + e.

    w and e are white, with covariances `process_covariance` and `sensor_covariance`. Names serve in
    messages.

    `A`, `B`, `offset` and `process_covariance` may each vary in time: give a stack with one entry
    for each of the N steps, of shape (N, n, n), (N, n, m), (N, n) or (N, n, n). Those that are
    constant have no such axis, so each broadcasts against a stack of gains.

    A model that was learned with memory is only partly measured, and `C` is given:

        x+ = A x + B u + offset + w + innovation_gain (r + e),
        y = C x + output_offset + r, measured as y + e.

    Then y holds the signals that the user calls states. r is white, of `output_covariance`: the
    part of their motion that no past foretells. With C = I and none of the rest, this is the above.

    Attributes:
        rest: `rest` [y; 1] is the x of a plant that shows y and is otherwise at rest. `C` needs it.
        horizon: N if the model varies in time, and None if it is constant.
    """

    A: Array
    B: Array
    offset: Array
    process_covariance: Array
    sensor_covariance: Array
    C: Array
    output_offset: Array
    output_covariance: Array
    innovation_gain: Array
    rest: Array
    partly_measured: bool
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
        C: ArrayLike | None = None,
        output_offset: ArrayLike | None = None,
        output_covariance: ArrayLike | None = None,
        innovation_gain: ArrayLike | None = None,
        rest: ArrayLike | None = None,
    ) -> None:
        a, b = numbers(A, "A"), numbers(B, "B")
        if not ({a.ndim, b.ndim} <= {2, 3} and b.size and a.shape[-2:] == (b.shape[-2],) * 2):
            raise InputError(
                "A must be n by n and B n by m, or a stack of one such matrix a step; "
                f"got shapes {a.shape} and {b.shape}."
            )
        order, m = b.shape[-2:]
        n = order if C is None else len(np.atleast_1d(numbers(C, "C")))
        if not 0 < n <= MAX_STATES or m > MAX_INPUTS:
            raise InputError(
                f"The model has {n} states and {m} inputs; "
                f"the limits are {MAX_STATES} and {MAX_INPUTS}."
            )
        c, w = _offset(offset, order), _process_covariance(process_covariance, order)
        outputs = _output_parts(
            n, order, C, output_offset, output_covariance, innovation_gain, rest
        )
        vars(self).update(zip(OUTPUT_PARTS, outputs, strict=True), partly_measured=C is not None)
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
        """The paper's n: the number of measured signals."""
        return len(self.C)

    @property
    def order(self) -> int:
        """The size of x."""
        return int(self.B.shape[-2])

    @property
    def n_inputs(self) -> int:
        """The paper's m."""
        return int(self.B.shape[-1])

    @property
    def linearized(self) -> bool:
        """Whether it is a nonlinear model along one plan, and so holds only near that plan."""
        return self.partly_measured and self.horizon is not None

    def step(self, states: Array, inputs: Array) -> Array:
        """The expected next state, for one state and input or for rows of them.

        A time-varying model gives N rows, of which row k has been through step k. For one step
        alone, use `at(k).step`.
        """
        if self.horizon is None:
            return states @ self.A.T + inputs @ self.B.T + self.offset
        moved = self.A @ np.asarray(states)[..., None] + self.B @ np.asarray(inputs)[..., None]
        return moved[..., 0] + self.offset + np.zeros((self.horizon, 1))

    def output(self, states: Array) -> Array:
        """The expected y, for one x or for rows of them."""
        return states @ self.C.T + self.output_offset

    def at_rest(self, output: Array) -> Array:
        """The x that shows `output`, with whatever is not measured at rest."""
        return self.rest[:, :-1] @ output + self.rest[:, -1]

    def dynamics(self, k: int | Indices) -> tuple[Array, Array, Array, Array]:
        """A, B, the offset and the process covariance at step `k`, or at each of several steps.

        From step N on they stay as they were last. What is constant gains no axis.
        """
        A, B, offset, noise = self.A, self.B, self.offset, self.process_covariance
        if self.horizon is None:
            return A, B, offset, noise
        k = np.minimum(k, self.horizon - 1)
        A, B, noise = (part[k] if part.ndim == 3 else part for part in (A, B, noise))
        return A, B, offset[k] if offset.ndim == 2 else offset, noise

    def at(self, k: int) -> Model:
        """The constant model that holds at step `k`."""
        if self.horizon is None:
            return self
        A, B, offset, process = self.dynamics(k)
        return Model(
            A,
            B,
            offset=offset,
            process_covariance=process,
            sensor_covariance=self.sensor_covariance,
            state_names=self.state_names,
            input_names=self.input_names,
            **{name: getattr(self, name) for name in OUTPUT_PARTS if self.partly_measured},
        )

    def require_horizon(self, horizon: int) -> None:
        """Raise `InputError` if the model varies over another number of steps than `horizon`."""
        if self.horizon not in (None, horizon):
            raise InputError(
                f"horizon is {horizon}, but the model varies over {self.horizon} step(s). "
                f"Set horizon to {self.horizon}, or give the model one entry for each step."
            )


def _output_parts(n: int, order: int, *parts: ArrayLike | None) -> tuple[Array, ...]:
    """The `OUTPUT_PARTS`, from those that were given and None for the others."""
    given = {name: part for name, part in zip(OUTPUT_PARTS, parts, strict=True) if part is not None}
    if not given:
        none = frozen(np.zeros((n, n)))
        return frozen(np.eye(n)), none[0], none, none, frozen(np.eye(n, n + 1))
    if "C" not in given:
        raise InputError(
            f"{listed(given)} can only be given with C, for a model that is partly measured. "
            "Give C and rest too, or leave that out."
        )
    C = matrix(given["C"], n, order, "C")
    if "rest" not in given:
        raise InputError(
            f"A model with C needs rest, which says where it starts: the {order} by {n + 1} matrix "
            "such that rest [y; 1] is the x that shows y and is otherwise at rest."
        )
    return (
        C,
        vector(given.get("output_offset", 0.0), n, "output_offset"),
        covariance(given.get("output_covariance", 0.0), n, "output_covariance", definite=False),
        matrix(given.get("innovation_gain", 0.0), order, n, "innovation_gain"),
        matrix(given["rest"], order, n + 1, "rest"),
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
