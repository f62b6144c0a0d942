"""Experiments in which some commands reach the plant late, integrated in continuous time."""

import sys
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from ddcs_ros.synthesis import Dataset, Model

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))

from landing import PartlyMeasured, land_partly_measured

_PARTS = 4
_RATES = np.array([[0, 1, 0], [-1, -0.3, 1], [0, 0, 0]])
_STEP = 0.2


def spring(process=0.0, sensor=0.0):
    """The true plant, with commands on time. The noise levels are standard deviations."""
    step = expm(_RATES * _STEP)
    noise = {"process_covariance": process**2, "sensor_covariance": sensor**2}
    return Model(step[:2, :2], step[:2, 2:], **noise)


def position_ratio(plant, problem, schedule):
    """The true final mean square error over the target, if only the position is measured."""
    seen, sensor = np.eye(1, 2), plant.sensor_covariance[:1, :1]
    truth = PartlyMeasured(plant.A, plant.B, seen, plant.process_covariance, sensor, seen.T)
    return land_partly_measured(truth, problem, schedule).moment.item() / problem.target_covariance


def lateness(samples, share, seed, choices=(0.25, 0.5, 0.75, 1, 2)):
    """By how many steps that `share` of the commands are late, by their index."""
    random = np.random.default_rng([seed, 1])
    rows = random.choice(samples, round(share * samples), replace=False)
    return dict(zip(rows.tolist(), random.choice(choices, len(rows)).tolist(), strict=True))


def record(samples, seed, late=None, *, process=0.0, sensor=0.0, **options):
    """One run of `spring`. A command that is late holds up those behind it.

    Options: `seen` states, a constant `delay` in steps, the mean `dwell` of a binary input, and
    `force(u, x, t)`, which is what really acts.
    """
    random, part = np.random.default_rng(seed), expm(_RATES * _STEP / _PARTS)[:2]
    inputs = random.standard_normal(samples)
    if dwell := options.get("dwell"):
        inputs = (-1.0) ** np.cumsum(random.random(samples) < 1 / dwell)
    arrivals = [t + (late or {}).get(t, 0) + options.get("delay", 0) for t in range(samples)]
    times = np.arange(samples * _PARTS) / _PARTS
    acting = np.append(0, inputs)[np.searchsorted(np.maximum.accumulate(arrivals), times, "right")]
    force, states = options.get("force", lambda u, x, t: u), [np.zeros(2)]
    for t, w in enumerate(random.normal(0, process, (samples, 2))):
        state = states[-1]
        for u in acting[t * _PARTS : (t + 1) * _PARTS]:
            state = part @ [*state, force(u, state, t)]
        states.append(state + w)
    measured = random.normal(states, sensor)[:, options.get("seen", slice(None))]
    return Dataset.from_trajectory(measured, inputs)
