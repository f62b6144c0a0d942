"""Weak feedback that keeps the plant near its place, and what the plant will do under it."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ddcs_ros.control.auto.rough_model import RoughModel
from ddcs_ros.synthesis.core.arrays import Array

_LONGEST_RESPONSE = 200  # steps
_FORECASTS = 16  # the steps ahead that are looked at, spaced geometrically
_PARKED_HORIZONS = 8
_WORTH_PARKING = 3.0  # the factor by which a parking gain must lessen the drift
_LARGE_MODEL = 100  # entries of z, with which one doubling of the horizon is a sample's work


@dataclass(frozen=True, eq=False)
class Tether:
    """The feedback v = gain z on a `RoughModel`. Its forecasts are those of the closed loop.

    Attributes:
        free: from z to the outputs at some steps ahead: (steps, outputs, z).
        forced: from an input that is added now to the same: (steps, outputs, inputs).
        held, loose: the step responses with the feedback, and without it.
    """

    gain: Array
    free: Array
    forced: Array
    held: StepResponses
    loose: StepResponses


@dataclass(frozen=True, eq=False)
class StepResponses:
    """`values` has one matrix for each step ahead, with the outputs as rows."""

    values: Array

    def effects(self, dwells: Array) -> Array:
        """The RMS of each output (row) under a unit signal on each input, held for its dwell."""
        pulses = self.values.copy()
        widths = np.rint(dwells).astype(int)
        for j, width in enumerate(widths):
            pulses[width:, :, j] -= self.values[:-width, :, j]
        return np.asarray(np.sqrt((pulses**2).sum(axis=0) * dwells) / widths)

    def rise_times(self) -> Array:
        """The steps in which each output (row) goes from a tenth to two thirds of its peak."""
        sizes = np.abs(self.values)
        low, high = ((sizes >= share * sizes.max(axis=0)).argmax(axis=0) for share in (0.1, 2 / 3))
        return np.asarray(high - low + 1.0)


def design_tether(
    model: RoughModel, centre: Array, spreads: Array, efforts: Array, horizon: int
) -> Generator[None, None, Tether | None]:
    """LQR for the cost |(y - centre) / spreads|^2 + |v / efforts|^2 over the horizon.

    It yields between pieces of the work, so that a control loop can do one in each sample. An input
    whose effort is 0 gets no feedback. The result is None if the model is too wild to compute with.
    """
    n, size = len(centre), len(model.A)
    errors = np.eye(n, size)
    errors[:, -1] = -centre
    errors /= spreads[:, None]
    b = model.B * efforts
    # The doubling algorithm: after k rounds, `cost` is the cost to go of 2^k steps.
    a, reach, cost = model.A, b @ b.T, errors.T @ errors
    try:
        for rounds in range(1, horizon.bit_length() + 1):
            with np.errstate(all="ignore"):
                solved = np.linalg.solve(np.eye(size) + reach @ cost, np.hstack([a, reach]))
                cost = cost + a.T @ cost @ solved[:, :size]
                a, reach = a @ solved[:, :size], reach + a @ solved[:, size:] @ a.T
            if rounds % max(_LARGE_MODEL**3 // size**3, 1) == 0:
                yield
        yield
        with np.errstate(all="ignore"):
            gain = np.linalg.solve(np.eye(len(efforts)) + b.T @ cost @ b, b.T @ cost @ model.A)
            return _closed_loop(model, -efforts[:, None] * gain, min(horizon, _LONGEST_RESPONSE))
    except np.linalg.LinAlgError:
        return None


def parking_gain(model: RoughModel, tether: Tether, spreads: Array, horizon: int) -> Array:
    """A gain on the outputs alone that stops the plant from drifting; zero if it does not drift.

    The candidates are shares of what the tether does when all is steady. Each is judged on the
    model, by how far a step in the inputs moves the outputs over many horizons.
    """
    n, m = model.direct.shape
    on_inputs, on_outputs = tether.gain @ model.steady_inputs, tether.gain @ model.steady_outputs
    steady = np.linalg.lstsq(np.eye(m) - on_inputs, on_outputs, rcond=None)[0]

    def drift(share: float) -> float:
        power, response = model.A + share * model.B @ steady @ np.eye(n, len(model.A)), model.B
        sizes = []
        with np.errstate(all="ignore"):
            for _ in range((_PARKED_HORIZONS * horizon).bit_length()):
                power, response = power @ power, response + power @ response
                sizes.append(np.linalg.norm(response[:n] / spreads[:, None]))
        return float(np.nan_to_num(np.max(sizes), nan=np.inf))

    drifts = {share: drift(share) for share in (1.0, 0.3, 0.1, 0.03)}
    drifts[0.0] = drift(0.0) / _WORTH_PARKING
    return np.asarray(min(drifts, key=drifts.__getitem__) * steady)


def _closed_loop(model: RoughModel, gain: Array, steps: int) -> Tether | None:
    loops = np.array([model.A + model.B @ gain, model.A])
    powers = [np.array([np.eye(len(model.noise), len(model.A))] * 2)]
    for _ in range(steps):
        powers.append(powers[-1] @ loops)
    free, unheld = np.swapaxes(powers, 0, 1)
    if not np.abs(powers).max() < 1e12:
        return None
    impulses = free[:-1] @ model.B
    held, loose = (StepResponses(each.cumsum(0)) for each in (impulses, unheld[:-1] @ model.B))
    ahead = np.unique(np.geomspace(1, steps, _FORECASTS).round().astype(int))
    return Tether(gain, free[ahead], impulses[ahead - 1], held, loose)
