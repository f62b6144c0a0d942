"""The one estimator: a Kalman filter for a plant's state and for the loads on it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, frozen
from ddcs_ros.synthesis.core.linalg import symmetrized
from ddcs_ros.synthesis.core.model import Model

_TRACE_OF_NOISE = 1e-4
_SETTLED = 1e-9


def with_innovation_as_state(model: Model) -> Model:
    """The same measurements from the state (x, r + e), whose noises are independent.

    That is the form which the textbook's Kalman filter and LQR take.
    """
    n, order = model.n_states, model.order
    innovation = model.output_covariance + model.sensor_covariance
    A, noise = _widened(model.A, n, n), _widened(model.process_covariance, n, n)
    A[..., :order, order:], noise[..., order:, order:] = model.innovation_gain, innovation
    return Model(
        A,
        _widened(model.B, n, 0),
        offset=_widened(model.offset, n),
        process_covariance=noise,
        sensor_covariance=_TRACE_OF_NOISE * innovation,
        C=np.hstack([model.C, np.eye(n)]),
        output_offset=model.output_offset,
        rest=np.vstack([model.rest, np.zeros((n, n + 1))]),
    )


@dataclass(frozen=True, eq=False)
class Loads:
    """n unknown loads d, which add `on_state` d to the next state and `on_output` d to the output.

    They drift: each step adds white noise of the covariance `drift`. With as many loads as outputs,
    the estimate of a plant at rest is exact, whatever the model gets wrong.
    """

    on_state: Array
    on_output: Array
    drift: Array


@dataclass(frozen=True, eq=False)
class Estimator:
    """The design of a Kalman filter for z = (x, d): the state of `plant`, then the loads.

    Before the first sample, z has `start_mean` and `start_covariance`.
    """

    plant: Model
    loads: Loads
    start_mean: Array
    start_covariance: Array

    @cached_property
    def model(self) -> Model:
        """The dynamics of z."""
        return with_loads(self.plant, self.loads)

    def corrections(self, steps: int) -> Array:
        """The filter's gains L_k when no sample is lost, of shape (steps, size of z, n).

        The longest run so far is kept, as a search asks for the same gains for many designs.
        """
        gains = vars(self).get("_corrections")
        if gains is None or len(gains) < steps:
            gains = vars(self)["_corrections"] = frozen(np.array(self._run(steps)))
        return gains[:steps]

    def starting_at(self, mean: Array) -> Estimator:
        """The same with another `start_mean`. It shares `model` and the gains, which are slow."""
        moved = replace(self, start_mean=mean)
        vars(moved).update(model=self.model, _corrections=vars(self).get("_corrections"))
        return moved

    def _run(self, steps: int) -> list[Array]:
        kalman, model = KalmanFilter(self), self.model
        gains = []
        for k in range(steps):
            kalman.correct(np.zeros(model.n_states))
            gains.append(kalman.gain)
            kalman.predict(np.zeros(model.n_inputs), k)
            kalman.mean = self.start_mean
        return gains


def with_loads(plant: Model, loads: Loads) -> Model:
    """The plant with its loads as further states."""
    order, count = loads.on_state.shape
    A, noise = _widened(plant.A, count, count), _widened(plant.process_covariance, count, count)
    A[..., order:] = np.vstack([loads.on_state, np.eye(count)])
    noise[..., order:, order:] = loads.drift
    return Model(
        A,
        _widened(plant.B, count, 0),
        offset=_widened(plant.offset, count),
        process_covariance=noise,
        sensor_covariance=plant.sensor_covariance,
        C=np.hstack([plant.C, loads.on_output]),
        output_offset=plant.output_offset,
        rest=_widened(plant.rest, count, 0),
    )


def _widened(part: Array, *extra: int) -> Array:
    """With that many zeros after each of its last axes."""
    return np.pad(part, [(0, 0)] * (part.ndim - len(extra)) + [(0, each) for each in extra])


class KalmanFilter:
    """For each sample, `correct` by the measurement if it came, then `predict` with the input.

    Once the covariance has settled it is no longer updated, until a sample is lost.

    Attributes:
        mean, covariance: of z.
        gain: the L of the latest correction, or of the one that has been prepared.
    """

    def __init__(self, estimator: Estimator) -> None:
        self.model = estimator.model
        self.mean, self.covariance = estimator.start_mean, estimator.start_covariance
        self.gain: Array = np.zeros(self.model.C.T.shape)
        self._before = self._after = self.covariance  # the latest correction
        self._corrected = self._settled = self._prepared = False

    def prepare(self) -> None:
        """Do the slow part of the next correction, which needs no measurement."""
        model, P = self.model, self.covariance
        if not (self._settled or self._prepared):
            seen = model.C @ P
            innovation = seen @ model.C.T + model.sensor_covariance
            self.gain = np.asarray(np.linalg.solve(innovation, seen).T, dtype=float)
            kept = np.eye(len(P)) - self.gain @ model.C
            noise = self.gain @ model.sensor_covariance @ self.gain.T
            self._before, self._after = P, symmetrized(kept @ P @ kept.T + noise)
            self._prepared = True

    def correct(self, measured: Array) -> None:
        """Take in this sample's measurement."""
        self.prepare()
        self.mean = self.mean + self.gain @ (measured - self.model.output(self.mean))
        self.covariance, self._corrected, self._prepared = self._after, True, False

    def predict(self, applied: Array, k: int = 0) -> None:
        """Move on by one step under this input. `k` matters if the model varies in time."""
        A, B, offset, noise = self.model.dynamics(k)
        self.mean = A.dot(self.mean) + B.dot(applied) + offset
        if self._settled and self._corrected:
            self.covariance = self._before
        else:
            self.covariance = P = A @ self.covariance @ A.T + noise
            sizes = np.sqrt(np.abs(P.diagonal()))
            unchanged = np.abs(P - self._before) <= _SETTLED * sizes * sizes[:, None]
            varies = k < (self.model.horizon or 0)
            self._settled = self._corrected and not varies and bool(unchanged.all())
        self._corrected = self._prepared = False

    def restart(self, mean: Array, covariance: Array) -> None:
        """Go on from this estimate, made before the present sample's measurement."""
        self.mean, self.covariance = mean, covariance
        self._corrected = self._settled = self._prepared = False
