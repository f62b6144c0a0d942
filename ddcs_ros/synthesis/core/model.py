"""Linear dynamics, known or fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core import statespace
from ddcs_ros.synthesis.core.arrays import (
    MAX_INPUTS,
    MAX_STATES,
    Array,
    Indices,
    covariance,
    names,
    numbers,
    seconds,
)
from ddcs_ros.synthesis.core.keywords import suggests_keywords
from ddcs_ros.synthesis.core.model_parts import (
    OUTPUT_PARTS,
    common_horizon,
    offsets,
    output_parts,
    process_covariances,
)

if TYPE_CHECKING:
    from control import StateSpace


@suggests_keywords
@dataclass(frozen=True, eq=False, init=False)
class Model:
    """A plant in discrete time: x+ = A x + B u + offset + w, measured as x + e.

    A model that is only partly measured, such as one learned with memory, also has `C`:

        x+ = A x + B u + offset + w + innovation_gain (r + e),
        y = C x + output_offset + r, measured as y + e.

    Then x has p entries, and y holds the n signals that a `Problem` calls states. Otherwise p = n.
    w, e and r are white noise. The arguments are also attributes, as full read-only arrays.

    `A`, `B`, `offset` and `process_covariance` may each vary in time: give a stack with one entry
    for each of the N steps. Those that are constant have no such axis.

    Args:
        A: Of shape (p, p), or (N, p, p).
        B: Of shape (p, m), or (N, p, m).
        offset: Of shape (p,) or (N, p), or one number for all.
        process_covariance: Of w in one step: a matrix, its diagonal, or a multiple of the identity.
        sensor_covariance: Of e, n by n, in the same forms.
        state_names: n names. The default is `x[0]`, `x[1]` and so on.
        input_names: m names. The default is `u[0]`, `u[1]` and so on.
        C: Of shape (n, p). It needs `rest`, and the arguments below need it.
        output_offset: Of shape (n,). The default is zero.
        output_covariance: Of r, the part of y that the past does not predict. The default is zero.
        innovation_gain: Of shape (p, n). The default is zero.
        rest: Of shape (p, n+1). `rest` [y; 1] is the x that shows y and is otherwise at rest.

    Attributes:
        horizon: N if the model varies in time, and None if it is constant.

    Raises:
        InputError: If a shape is wrong, or a covariance is not positive semidefinite.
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
        c, w = offsets(offset, order), process_covariances(process_covariance, order)
        outputs = output_parts(n, order, C, output_offset, output_covariance, innovation_gain, rest)
        vars(self).update(zip(OUTPUT_PARTS, outputs, strict=True), partly_measured=C is not None)
        vars(self).update(
            A=a,
            B=b,
            offset=c,
            process_covariance=w,
            sensor_covariance=covariance(sensor_covariance, n, "sensor_covariance", definite=False),
            state_names=names(state_names, n, "state_names", "x"),
            input_names=names(input_names, m, "input_names", "u"),
            horizon=common_horizon(A=a, B=b, offset=c[..., None], process_covariance=w),
        )

    @classmethod
    @suggests_keywords
    def from_statespace(
        cls,
        system: StateSpace,
        sample_time: float | None = None,
        *,
        process_covariance: ArrayLike = 0.0,
        sensor_covariance: ArrayLike = 0.0,
    ) -> Model:
        """The model of a python-control system. Its outputs become the measured states.

        With as many outputs as states, the outputs are the model's x. With fewer, the model is
        partly measured, and starts at rest. States that never show in an output are left out. The
        signals keep their names.

        Args:
            system: A `control.StateSpace` with D = 0.
            sample_time: In seconds. A continuous system needs it, and is sampled with a zero-order
                hold. A discrete system is taken as it is, and its `dt` must agree or be True.
            process_covariance: Of the noise that is added to the system's state in one step.
            sensor_covariance: Of the noise on its outputs.

        Raises:
            InputError: If D is not zero, the outputs are not independent, `dt` is None, or
                `sample_time` is missing or does not agree with `dt`.
            DdcsError: If python-control, the extra `control`, is not installed.
        """
        arguments = statespace.model_arguments(system, sample_time, process_covariance)
        return cls(**arguments, sensor_covariance=sensor_covariance)

    @suggests_keywords
    def to_statespace(self, sample_time: float, *, offset_input: bool = False) -> StateSpace:
        """This model as a discrete python-control system, from the inputs to the measured states.

        The noise is left out. So are the offsets, unless `offset_input` is set: the system then
        describes deviations from an operating point. A dot in a name becomes an underscore.

        Args:
            sample_time: The seconds that one step of the model takes.
            offset_input: Whether to add a last input, `offset`. While that is held at 1, the system
                gives the measured states themselves.

        Raises:
            InputError: If the model varies in time. Convert `model.at(k)` instead.
            DdcsError: If python-control, the extra `control`, is not installed.
        """
        if self.horizon is not None:
            raise InputError(
                "The model varies in time, and a StateSpace cannot. Convert model.at(k), which is "
                "the model of step k."
            )
        B, D, inputs = self.B, np.zeros((self.n_states, self.n_inputs)), self.input_names
        if offset_input:
            B, D = np.column_stack([B, self.offset]), np.column_stack([D, self.output_offset])
            inputs += ("offset",)
        outputs = statespace.signal_names(self.state_names)
        return statespace.python_control().ss(
            *map(np.array, (self.A, B, self.C, D)),
            seconds(sample_time, "sample_time"),
            inputs=statespace.signal_names(inputs),
            outputs=outputs,
            states=self.order if self.partly_measured else outputs,
        )

    @property
    def n_states(self) -> int:
        """The number of measured states, n."""
        return len(self.C)

    @property
    def order(self) -> int:
        """The size of x, p."""
        return int(self.B.shape[-2])

    @property
    def n_inputs(self) -> int:
        """The number of inputs, m."""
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

    @suggests_keywords
    def at(self, k: int) -> Model:
        """The constant model that holds at step `k`, from 0. After N - 1 it is the last one."""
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
