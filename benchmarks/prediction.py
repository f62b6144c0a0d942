"""Are held-back data of real plants predicted as well as N4SID predicts them?

    python benchmarks/prediction.py FOLDER [--quick] [--only ours|rival]

FOLDER holds tclab_mimo/steps_1s.csv, two heaters, from github.com/APMonitor/arduino, and
qube_servo/qube_150615.csv, a rotary pendulum under feedback, from
github.com/decargroup/closed_loop_koopman. Each model is fitted to the first 70% of a log, and a
Kalman filter on it predicts the rest. An error is the root mean square over the outputs, each in
its own standard deviations.

Ours is the estimator that a controller runs: the model, with loads. Their rate, like N4SID's order
and block size, is chosen for each distance ahead on the first 70% alone. N4SID's best
in hindsight is chosen on the held-back data, which no user could do. It needs sippy_unipi.
"""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from reporting import exit_status, header, row
from subspace import FITTED_SHARE, StateSpace, Structure, n4sid, prediction_errors, validated

from ddcs_ros.synthesis import Dataset, Model, Problem
from ddcs_ros.synthesis.identification.memory.estimate import identify_memory
from ddcs_ros.synthesis.planning.memory.filters import FilterDesigner
from ddcs_ros.synthesis.planning.memory.search import RATES
from ddcs_ros.synthesis.planning.memory.setting import DesignSetting

AHEAD = (1, 10, 30, 100)
QUICK_SAMPLES = 2000


class Log(NamedTuple):
    """A file, and the places of its columns."""

    file: str
    outputs: list[int]
    inputs: list[int]


LOGS = {
    "heaters": Log("tclab_mimo/steps_1s.csv", outputs=[3, 4], inputs=[1, 2]),
    "servo": Log("qube_servo/qube_150615.csv", outputs=[3, 4], inputs=[7]),
}


def fitted_model(outputs: np.ndarray, inputs: np.ndarray) -> Model:
    return identify_memory(Dataset.from_trajectory(outputs, inputs[:-1])).model


def as_state_space(model: Model) -> StateSpace:
    by_innovation = np.vstack([model.innovation_gain, np.eye(model.n_states)])
    noise = by_innovation @ (model.output_covariance + model.sensor_covariance) @ by_innovation.T
    noise[: model.order, : model.order] += model.process_covariance
    return StateSpace(model.A, model.B, model.C, model.offset, model.output_offset, noise)


def estimators(model: Model, outputs: np.ndarray) -> list[StateSpace]:
    """What a controller would estimate with, at each rate of learning loads that it can have."""
    spread = {"initial_covariance": outputs.var(axis=0), "target_covariance": outputs.var(axis=0)}
    problem = Problem(horizon=max(AHEAD), initial_mean=0, target_mean=0, **spread)
    filters = FilterDesigner(DesignSetting(model, problem.sized(model.n_states, model.n_inputs)))
    return [as_state_space(filters.estimator(rate).model) for rate in RATES]


def validated_rates(outputs: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """For each distance ahead, the place in `RATES`, chosen just as the rival's structure is."""
    split = int(FITTED_SHARE * len(outputs))
    each = estimators(fitted_model(outputs[:split], inputs[:split]), outputs[:split])
    return np.argmin(
        [prediction_errors(one, outputs, inputs, split, AHEAD) for one in each], axis=0
    )


def cell(error: float, structure: Structure) -> str:
    return f"{error:.4g} ({structure.order}, {structure.block})"


def compare(name: str, outputs: np.ndarray, inputs: np.ndarray, only: str | None) -> Iterable[str]:
    """Print a row for each distance ahead, and yield those at which ours is worse."""
    split = int(FITTED_SHARE * len(outputs))
    fitted = outputs[:split], inputs[:split]
    if only != "rival":
        model, rates = fitted_model(*fitted), validated_rates(*fitted)
        alone = prediction_errors(as_state_space(model), outputs, inputs, split, AHEAD)
        filters = estimators(model, fitted[0])
        by_rate = [prediction_errors(one, outputs, inputs, split, AHEAD) for one in filters]
        own = [by_rate[rate][i] for i, rate in enumerate(rates)]
    if only != "ours":
        chosen = validated(*fitted, AHEAD)
        errors = {
            structure: prediction_errors(rival, outputs, inputs, split, AHEAD)
            for structure, rival in n4sid(*fitted).items()
        }
    for i, steps in enumerate(AHEAD):
        cells = [""] * 4
        if only != "rival":
            cells[:2] = f"{own[i]:.4g} ({RATES[rates[i]]:g})", f"{alone[i]:.4g} ({model.order})"
        if only != "ours":
            best = min((error[i], structure) for structure, error in errors.items())
            cells[2:] = cell(errors[chosen[i]][i], chosen[i]), cell(*best)
        row(name, steps, *cells)
        if only is None and not own[i] <= errors[chosen[i]][i]:
            yield f"{name}, {steps} ahead: {own[i]:.4g} against {errors[chosen[i]][i]:.4g}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--quick", action="store_true", help=f"the first {QUICK_SAMPLES} samples")
    parser.add_argument("--only", choices=("ours", "rival"))
    options = parser.parse_args()
    if absent := [log.file for log in LOGS.values() if not (options.folder / log.file).is_file()]:
        parser.error(f"{options.folder} has no {' or '.join(absent)}")
    ours = ("ours (rate)", "ours without loads (order)")
    header("log", "steps ahead", *ours, "N4SID (order, block)", "N4SID in hindsight")
    missed: list[str] = []
    for name, log in LOGS.items():
        rows = QUICK_SAMPLES if options.quick else None
        table = np.loadtxt(options.folder / log.file, delimiter=",", skiprows=1, max_rows=rows)
        missed += compare(name, table[:, log.outputs], table[:, log.inputs], options.only)
    return exit_status(missed)


if __name__ == "__main__":
    sys.exit(main())
