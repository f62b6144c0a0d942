"""What runs of a schedule on the plant itself say about its promise.

Unless an input is clamped, the landing is a weighted sum of the filter's innovations. So a run
gives more than its own landing: its innovations, shifted by some steps, give those that it might
have had. In each principal direction, the larger of the two mean squares is taken, and split in
two. What lasts through a run, such as a load or a joint that has stuck, is seen only once in each
run. What passes is seen several times. Each part is a chi-square estimate of its true size.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import chdtrc, chdtri

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.controller import ControlLaw
from ddcs_ros.synthesis.core.estimator import KalmanFilter
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.options import MAX_CONFIDENCE
from ddcs_ros.synthesis.core.propagation import transitions_to_end
from ddcs_ros.synthesis.core.route import Waypoint
from ddcs_ros.synthesis.core.schedule import Schedule

FEWEST_RUNS = 3

_LOOKS = 4
"""The independent looks that a run gives at the part that passes. Most give more."""
_LEVELS = (np.arange(2000) + 0.5) / 2000
_MOST_RUNS = 50


@dataclass(frozen=True, eq=False)
class Evidence:
    """Mean squares are over the target's, with an entry for each principal direction.

    Those of each waypoint follow, over its own covariance.

    Attributes:
        looks: at the part that passes, in each run.
        lasting, passing: the two parts of the landing's, apart from what the start causes.
        from_start: what the initial covariance adds, by the model.
        held: the mean square after step N, in the worst direction; 0 if the runs end there.
    """

    runs: int
    looks: int
    lasting: Array
    passing: Array
    from_start: Array
    held: float

    @property
    def miss(self) -> float:
        """The multiple of the target that the runs suggest."""
        return float((self.lasting + self.passing + self.from_start).max())

    def confidence(self, runs: int | None = None) -> float:
        """That the plant meets the target; or what it would be after that many such runs."""
        runs = runs or self.runs
        passing = np.outer(_inflations(self.looks * runs), self.passing)
        room = (1 - self.from_start - passing).clip(1e-300)
        with np.errstate(over="ignore"):
            chances = chdtrc(runs, runs * (self.lasting + 1e-12) / room).mean(axis=0)
        return min(float(chances.prod()), MAX_CONFIDENCE)

    def runs_needed(self, confidence: float) -> int | None:
        """How many such runs, in all, show that confidence. None if no sensible number does."""
        if self.confidence(_MOST_RUNS) < confidence:
            return None
        counts = range(max(self.runs, FEWEST_RUNS), _MOST_RUNS + 1)
        return next((runs for runs in counts if self.confidence(runs) >= confidence), None)


def weigh_runs(schedule: Schedule, runs: Sequence[tuple[Array, Array]]) -> Evidence:
    """From runs of N steps or more, as (states, inputs). A lost state is NaN."""
    problem, law = schedule.problem, _linear_law(schedule.law)
    filtered = [_innovations(law, states, inputs) for states, inputs in runs]
    everything = np.arange(len(problem.target_mean))
    target = Waypoint(
        "target", schedule.horizon, everything, problem.target_mean, problem.target_covariance
    )
    found = [_weigh_at(aim, schedule, law, filtered) for aim in (target, *problem.waypoints)]
    white = inverse_root(problem.target_covariance + schedule.model.sensor_covariance)
    held = np.concatenate([seen[schedule.horizon + 1 :] for _, seen in filtered]) - target.mean
    lasting, passing, from_start = np.hstack([parts for _, parts in found])
    return Evidence(
        runs=len(runs),
        looks=min(looks for looks, _ in found),
        lasting=lasting,
        passing=passing,
        from_start=from_start,
        held=float(np.linalg.eigvalsh(_moment(held @ white.T))[-1]),
    )


def _weigh_at(
    aim: Waypoint, schedule: Schedule, law: ControlLaw, runs: Sequence[tuple[Array, Array]]
) -> tuple[int, Array]:
    """The looks, and the three parts of `Evidence` as rows. `runs` are from `_innovations`."""
    step, states = aim.step, aim.states
    white = inverse_root(aim.covariance + schedule.model.sensor_covariance[np.ix_(states, states)])
    effects = white @ _innovation_effects(law, step)[:, states]
    beyond = min(len(seen) for _, seen in runs) - 1 - step
    shifts = range(-(step // 8), min(beyond, step // 2) + 1)
    landings, shifted = [], []
    for innovations, seen in runs:
        landings.append(white @ (seen[step, states] - aim.mean) - effects[0] @ innovations[0])
        padded = np.pad(innovations[1:], [(step, 0), (0, 0)])
        windows = [padded[step + shift :][:step] for shift in shifts]
        shifted.append(np.einsum("kij,skj->si", effects[1:], windows))
    start = effects[0] @ schedule.problem.initial_covariance @ effects[0].T
    landed, replayed = np.array(landings), np.array(shifted)
    axes = np.linalg.eigh(_moment(landed) + _moment(replayed) + start)[1]
    landed, replayed = landed @ axes, replayed @ axes
    squares = (replayed**2).mean(axis=(0, 1))
    lasting = (replayed.mean(axis=1) ** 2).mean(axis=0)
    excess = ((landed**2).mean(axis=0) - squares).clip(0)  # Only the real landings show this.
    parts = [lasting + excess, squares - lasting, (axes.T @ start @ axes).diagonal()]
    return min(max(len(shifts) - 1, 1), _LOOKS), np.array(parts)


@cache
def _inflations(freedom: int) -> Array:
    """Equally likely ratios of a true variance to its estimate."""
    return np.asarray(freedom / chdtri(freedom, _LEVELS))


def _linear_law(law: ControlLaw) -> ControlLaw:
    """A law that cancels only clear loads is taken to cancel none, so its filter learns none."""
    if law.load_test is None:
        return law
    estimator, order = law.estimator, law.estimator.plant.order
    known = np.pad(estimator.start_covariance[:order, :order], (0, order))
    loads = replace(estimator.loads, drift=0 * estimator.loads.drift)
    return replace(law, estimator=replace(estimator, loads=loads, start_covariance=known))


def _moment(errors: Array) -> Array:
    rows = errors.reshape(-1, errors.shape[-1])
    return rows.T @ rows / max(len(rows), 1)


def _innovations(law: ControlLaw, states: Array, inputs: Array) -> tuple[Array, Array]:
    """Those of the law's filter; and the states, with its prediction for each lost one."""
    kalman, expected = KalmanFilter(law.estimator), []
    for k, state in enumerate(states):
        expected.append(kalman.model.output(kalman.mean))
        if np.isfinite(state).all():
            kalman.correct(state)
        if k < len(inputs):
            kalman.predict(inputs[k], k)
    seen = np.where(np.isfinite(states), states, expected)
    return seen - expected, seen


def _innovation_effects(law: ControlLaw, step: int) -> Array:
    """H_k for k from 0 to `step`: the measurement there is its mean plus the sum of H_k e_k."""
    model = law.estimator.model
    A, B, _, _ = model.dynamics(np.arange(step))
    to_end = transitions_to_end(A + B @ law.gains[:step])
    effects = model.C @ to_end[:-1] @ law.estimator.corrections(step)
    return np.concatenate([effects, np.eye(model.n_states)[None]])
