"""The arithmetic and the checks behind `Model.from_statespace` and `Model.to_statespace`."""

from collections.abc import Sequence
from math import isclose
from types import ModuleType
from typing import Any

import numpy as np

from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.synthesis.core.arrays import Array, covariance, numbers, seconds

_UNSEEN = 1e-13
"""A coupling below this share of the size of A is rounding."""


def python_control() -> ModuleType:
    """The package `control`. Raises `DdcsError`, naming the extra, if it is not installed."""
    try:
        import control
    except ImportError:
        raise DdcsError(
            "This needs python-control, which is not installed. "
            "Install the extra 'control': pip install 'ddcs_ros[control]'"
        ) from None
    return control


def model_arguments(system: Any, sample_time: Any, process_covariance: Any) -> dict[str, Any]:
    """The arguments of the `Model` whose measured states are the outputs of `system`."""
    if not isinstance(system, python_control().StateSpace):
        raise InputError(
            f"system must be a StateSpace of python-control; got {type(system).__name__}. "
            "control.ss makes one from a transfer function, or from A, B, C and D."
        )
    if not (system.nstates and system.ninputs and system.noutputs):
        raise InputError("The system needs at least one state, one input and one output.")
    if np.any(system.D):
        raise InputError(
            "The system's D is not zero, but a Model's measurement comes before the input that "
            "answers it. Leave out the outputs that depend directly on an input, or add the "
            "sensor's lag to the system."
        )
    sampled = _in_discrete_time(system, sample_time)
    A, B, C = (numbers(getattr(sampled, name), f"The system's {name}") for name in "ABC")
    n, order = C.shape
    noise = covariance(process_covariance, order, "process_covariance", definite=False)
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.matrix_rank(C / lengths) < n:
        raise InputError(
            "Some outputs of the system are zero or follow from the others, so they cannot be "
            "steered each to its own target. Keep only independent rows of C."
        )
    names = {"state_names": _output_names(system, C), "input_names": system.input_labels}
    if (seen := _observable(A, C / lengths)).shape[1] < order:
        # Such a state need not come to rest, as the angle of a motor whose speed is held does not.
        A, B, C, noise = seen.T @ A @ seen, seen.T @ B, C @ seen, seen.T @ noise @ seen
    if n < len(A):
        return dict(names, A=A, B=B, process_covariance=noise, C=C, rest=_rest(A, B, C))
    on_outputs = np.linalg.solve(C.T, (C @ A).T).T
    return dict(names, A=on_outputs, B=C @ B, process_covariance=C @ noise @ C.T)


def signal_names(names: Sequence[str]) -> list[str]:
    """As python-control allows them: it keeps the dot for naming a signal of a subsystem."""
    return [name.replace(".", "_") for name in names]


def _in_discrete_time(system: Any, sample_time: Any) -> Any:
    step, dt = None if sample_time is None else seconds(sample_time, "sample_time"), system.dt
    if dt is None:
        raise InputError(
            "The system has dt=None, so it could be in continuous or in discrete time. "
            "Build it with dt=0 if it is continuous, or with its sample time as dt."
        )
    if not dt:
        if step is None:
            raise InputError(
                "The system is in continuous time, and a Model is in discrete time. "
                "Give sample_time in seconds, to sample it with a zero-order hold."
            )
        return system.sample(step, method="zoh")
    if dt is not True and step is not None and not isclose(dt, step, rel_tol=1e-6):
        raise InputError(
            f"The system has a sample time of {dt:g} s, but sample_time is {step:g}. "
            "Leave sample_time out, or give the system in continuous time."
        )
    return system


def _output_names(system: Any, C: Array) -> Sequence[str] | None:
    """An output that was given no name, and that is one of the states, takes that state's name."""
    if system.output_labels != [f"y[{i}]" for i in range(len(C))]:
        return system.output_labels
    picked = C.argmax(axis=1)
    if np.array_equal(C, np.eye(C.shape[1])[picked]):
        return [system.state_labels[i] for i in picked]
    return None


def _observable(A: Array, C: Array) -> Array:
    """Orthonormal columns that span the observable states, by the block Arnoldi iteration.

    The rows of C are independent.
    """
    basis = newest = np.linalg.qr(C.T)[0]
    while newest.size and basis.shape[1] < len(A):
        further = A.T @ newest
        for _pass in range(2):  # The second pass removes the rounding of the first.
            further -= basis @ (basis.T @ further)
        directions, sizes, _ = np.linalg.svd(further, full_matrices=False)
        newest = directions[:, sizes > _UNSEEN * np.linalg.norm(A)]
        basis = np.hstack([basis, newest])
    return basis


def _rest(A: Array, B: Array, C: Array) -> Array:
    """The map from [y; 1] to the x with C x = y that a constant input comes nearest to holding."""
    n, order = C.shape
    shown, hidden = np.linalg.pinv(C), np.linalg.svd(C)[2][n:].T
    change = A - np.eye(order)
    unknowns = np.linalg.lstsq(np.hstack([change @ hidden, B]), -change @ shown, rcond=None)[0]
    return np.column_stack([shown + hidden @ unknowns[: order - n], np.zeros(order)])
