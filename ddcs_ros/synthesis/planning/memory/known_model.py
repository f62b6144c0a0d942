"""A schedule with memory for a partly measured model that the user gives."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.ensemble import PlantEnsemble
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.model_parts import DYNAMICS_PARTS, OUTPUT_PARTS
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.check import verify
from ddcs_ros.synthesis.planning.memory.candidates import CandidateDesigner
from ddcs_ros.synthesis.planning.memory.design import no_design, require_at_most
from ddcs_ros.synthesis.planning.memory.search import cheapest, widest_margin
from ddcs_ros.synthesis.planning.memory.setting import DesignSetting

_LEAST_NOISE = 1e-6
"""On the outputs of a known model, as a share of the target covariance."""


def design_for_known_model(model: Model, problem: SizedProblem, *, check: bool) -> Schedule:
    """The cheapest schedule found for a partly measured model that is taken as true."""
    if model.horizon is not None:
        raise InputError("A model that is only partly measured may not vary in time.")
    require_at_most(problem)
    model = _with_some_noise(model, problem)
    candidate = None
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        setting, plant = DesignSetting(model, problem), PlantEnsemble.of(model)
        designer = CandidateDesigner(setting, cautious=False)
        candidate = cheapest(designer, plant, 1.0, 1.0)
        if candidate is None:
            designer = CandidateDesigner(setting, cautious=True)
            candidate = widest_margin(designer, plant, 1.0)
    if candidate is None:
        raise no_design()
    schedule = designer.schedule(candidate, None)
    if check:
        verify(schedule)
    return schedule


def _with_some_noise(model: Model, problem: SizedProblem) -> Model:
    """A Kalman filter needs noise on every output. One that has none gets a negligible trace."""
    noise = model.output_covariance + model.sensor_covariance
    trace = _LEAST_NOISE * problem.target_covariance
    if np.linalg.eigvalsh(noise - trace).min() >= 0:
        return model
    parts = {name: getattr(model, name) for name in DYNAMICS_PARTS + OUTPUT_PARTS}
    parts["sensor_covariance"] = model.sensor_covariance + trace
    return Model(**parts, state_names=model.state_names, input_names=model.input_names)
