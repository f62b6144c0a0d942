"""What the data say about a plant whose measurement is not its whole state."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.linalg import unit_rows
from ddcs_ros.synthesis.core.memory import Findings
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.identification.memory.family import Departures, draw_plants
from ddcs_ros.synthesis.identification.memory.misfit import Misfit, misfit_of, with_held_back
from ddcs_ros.synthesis.identification.memory.posterior import ChangePosterior
from ddcs_ros.synthesis.identification.memory.prediction_error import Linearization
from ddcs_ros.synthesis.identification.memory.realization import DelayLine, plant_arrays
from ddcs_ros.synthesis.identification.memory.runs import Runs
from ddcs_ros.synthesis.identification.memory.selection import select
from ddcs_ros.synthesis.identification.memory.sensors import rounding_variances, sensor_variances

_MOST_SAMPLES = 20_000
_MOST_JACOBIAN_ENTRIES = 5e7
_HINT = 0.02
"""A misfit that chance gives this often is not counted, but is reason enough for caution."""
_COARSE = 0.2
"""The share of a prediction error's variance from which a sensor's rounding is no white noise."""
_MOST_GAIN_ERROR = 0.2
_WITHIN_THE_DATA = 3.0
_STRESS_GAIN, _STRESS_LATENESS, _STRESS_LOAD = 0.4, 0.75, 0.05


@dataclass(frozen=True, eq=False)
class MemoryEstimate:
    """The best model with memory, and the family of plants about it.

    Attributes:
        needs_memory: whether it is clearly better than any model of the measured state alone.
        rounding: for each output, the variance that the sensor's steps cause, in standard units.
    """

    posterior: ChangePosterior
    misfit: Misfit
    needs_memory: bool
    rounding: Array
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]

    @property
    def looks_linear(self) -> bool:
        """Whether the data give not even a hint of friction, drift, curvature or coarse sensors."""
        coarse = self.rounding > _COARSE * self.posterior.prediction.covariance.diagonal()
        return self.misfit.chance > _HINT and not coarse.any()

    @cached_property
    def model(self) -> Model:
        """The likeliest plant. Its state has the predictor's, then the delay line."""
        prediction, fit = self.posterior.prediction, self.posterior.predictor
        (n, order), line = fit.C.shape, DelayLine(fit.delays)
        x, q, u, e, one = unit_rows(order, len(line), len(fit.delays), n, 1)
        y = fit.C @ x + e
        next_x = fit.F @ x + fit.B @ line.tap(fit.delays, q, u) + fit.K @ y
        next_state = np.vstack([next_x + fit.offset[:, None] * one, line.shifted(q, u)])
        scale = prediction.runs.output_units.scale
        units, sensor = self.posterior.inflation * np.outer(scale, scale), np.diag(self._sensor)
        return Model(
            sensor_covariance=units * sensor,
            output_covariance=units * (prediction.covariance - sensor),
            state_names=self.state_names,
            input_names=self.input_names,
            **plant_arrays(prediction, next_state, y),
        )

    @cached_property
    def findings(self) -> Findings:
        """What was learned, in the user's units."""
        prediction, held_back = self.posterior.prediction, self.posterior.held_back
        runs, fit = prediction.runs, prediction.predictor

        def size(errors: Any) -> Array:
            return np.sqrt((errors**2).mean(axis=0)) * runs.output_units.scale

        return Findings(
            delays=tuple(fit.delays.tolist()),
            hidden_states=fit.order - len(fit.C),
            misfit=self.misfit.size * runs.input_units.scale,
            held_back_samples=len(held_back),
            held_back_errors=size(held_back),
            fitted_errors=size(prediction.errors[: -len(held_back)]),
        )

    def resting_at_target(self, problem: SizedProblem) -> MemoryEstimate:
        """The same, with the target taken for a resting point if the data allow that."""
        units = self.posterior.prediction.runs.output_units
        covariance = problem.target_covariance / np.outer(units.scale, units.scale)
        tolerance = 2.0 if self.misfit.size.any() else 1.0
        output = units.standard(problem.target_mean)
        return replace(self, posterior=self.posterior.resting_at(output, covariance, tolerance))

    def distance(self, problem: SizedProblem) -> float:
        """How far the start or the target is from the middle of the data, in their deviations."""
        units = self.posterior.prediction.runs.output_units
        return float(
            np.abs(units.standard(np.array([problem.initial_mean, problem.target_mean]))).max()
        )

    def is_within_data(self, problem: SizedProblem) -> bool:
        """Whether the experiment has been where the start and the target are."""
        return self.distance(problem) < _WITHIN_THE_DATA

    def covers(self, one: SizedProblem, other: SizedProblem) -> bool:
        """Whether a design for `one` allows for as much error of the model as `other` needs."""
        if self.is_within_data(one) and not self.is_within_data(other):
            return False
        return bool((self._departures(other).gain <= self._departures(one).gain).all())

    def draw(
        self, problem: SizedProblem, count: int, seed: int, *, data_factor: float = 1.0
    ) -> PlantEnsemble:
        """The plants that a promise is about: those that the data allow, with the misfit shown."""
        return draw_plants(
            self.posterior, self._departures(problem), self._sensor, count, seed, data_factor
        )

    def draw_harsher(self, problem: SizedProblem, count: int, stress: float) -> PlantEnsemble:
        """Plants further off than the data suggest, by which to choose a design with margins.

        A `stress` of 0 adds nothing. At 1 the misfit is doubled, and there are errors of gain and
        delay and a load that the data need not show at all.
        """
        shown = self._departures(problem)
        harsher = replace(
            shown,
            wandering=np.maximum((1 + stress) * shown.wandering, stress * self._unnoticed_load()),
            linear=(1 + stress) * shown.linear,
            gain=np.maximum(shown.gain, stress * _STRESS_GAIN),
            lateness=np.maximum(shown.lateness, stress * _STRESS_LATENESS),
        )
        return draw_plants(self.posterior, harsher, self._sensor, count, 0)

    def _departures(self, problem: SizedProblem) -> Departures:
        size = self.misfit.size
        gain = np.minimum(size * (1 + self.distance(problem)), _MOST_GAIN_ERROR)
        return Departures(self.misfit.rough, problem.horizon, size, gain, lateness=gain)

    def _unnoticed_load(self) -> Array:
        """On each input, a steady load that shifts the prediction errors by half their size."""
        return np.minimum(0.5 / self.posterior.prediction.load_effects(), _STRESS_LOAD)

    @cached_property
    def _sensor(self) -> Array:
        return sensor_variances(self.posterior.prediction, self.rounding)


def identify_memory(data: Dataset, hidden_states: int | None = None) -> MemoryEstimate | None:
    """Fit a model with memory, and with as many `hidden_states` as given or as the data ask for.

    Long data are cut to the part in which the inputs vary most. None if the unbroken runs are too
    short for such a model, or the signals too many.
    """
    n, m = data.n_states, data.n_inputs
    most = min(_MOST_SAMPLES, int(_MOST_JACOBIAN_ENTRIES / (2 * n * n * (2 * n + 2 * m))))
    runs = Runs.of(data, most)
    try:
        with np.errstate(all="ignore"):
            selection = select(runs, None if hidden_states is None else n + hidden_states)
            if selection is None:
                return None
            linear = Linearization(selection.prediction, late_input=True)
            jacobian = linear.jacobian()
            posterior = ChangePosterior.of(selection.prediction, linear, jacobian)
            misfit = misfit_of(posterior, jacobian)
            misfit = with_held_back(misfit, posterior) if selection.needs_memory else misfit
    except np.linalg.LinAlgError:
        return None
    rounding = rounding_variances(runs.all_outputs)
    return MemoryEstimate(
        posterior, misfit, selection.needs_memory, rounding, data.state_names, data.input_names
    )
