"""The Kalman filter of a schedule with memory, for any speed at which it is to learn loads."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.estimator import Estimator, Loads, with_loads
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.planning.memory.setting import DesignSetting
from ddcs_ros.synthesis.solvers.riccati.doubling import long_run_cost

_LONG_RUN = 4096


class FilterDesigner:
    """Gives the model n loads: on the inputs, and as biases of the outputs that those cannot move.

    Attributes:
        loads: their directions, and the drift at which each is learned at a rate of 1.
    """

    def __init__(self, setting: DesignSetting) -> None:
        self._setting = setting
        plant = setting.plant
        n, m = plant.n_states, plant.n_inputs
        count = min(n, m)
        scale = 1 / np.sqrt(setting.authority.diagonal())
        strongest = np.linalg.eigh(setting.authority * np.outer(scale, scale))[1][:, -count:]
        pushes = plant.B * scale @ (np.eye(m) if m <= n else strongest)
        unmoved = np.linalg.svd(setting.white @ setting.equilibria.resting_outputs)[0][:, count:]
        on_state = np.hstack([pushes, np.zeros((plant.order, n - count))])
        on_output = np.hstack([np.zeros((n, count)), np.linalg.solve(setting.white, unmoved)])
        seen = self._visibility(on_state, on_output)
        drift = block_diag(
            np.linalg.inv(seen[:count, :count]), np.diag(1 / seen.diagonal()[count:])
        )
        self.loads = Loads(on_state, on_output, drift)

    def estimator(self, rate: float) -> Estimator:
        """The filter that learns about `rate` of a load each step, if that is small."""
        plant, problem = self._setting.plant, self._setting.problem
        loads = replace(self.loads, drift=rate**2 * self.loads.drift)
        model = with_loads(plant, loads)
        by_start = model.rest[:, :-1]
        covariance = _steady_covariance(model) + by_start @ problem.initial_covariance @ by_start.T
        return Estimator(plant, loads, model.at_rest(problem.initial_mean), covariance)

    def _visibility(self, on_state: Array, on_output: Array) -> Array:
        """The mean products of the white innovations that follow a step of each load."""
        setting, plant = self._setting, self._setting.plant
        P = _steady_covariance(plant)
        precision = np.linalg.inv(plant.C @ P @ plant.C.T + plant.sensor_covariance)
        gain = plant.A @ P @ plant.C.T @ precision
        steps = setting.dead_time + max(setting.problem.horizon // 2, 3)
        error, total = np.zeros_like(on_state), np.zeros_like(on_output)
        for _ in range(steps):
            innovation = plant.C @ error + on_output
            total += innovation.T @ precision @ innovation
            error = plant.A @ error + on_state - gain @ innovation
        return total / steps


def _steady_covariance(model: Model) -> Array:
    noises = model.process_covariance, model.sensor_covariance
    return long_run_cost(model.A.T, model.C.T, *noises, _LONG_RUN)
