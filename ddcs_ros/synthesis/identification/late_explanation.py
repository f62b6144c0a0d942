"""Explain a burst of gross prediction errors by commands that were late."""

from typing import NamedTuple

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.identification.autoregression import RobustAutoregression

_EXPLAINED = 0.75
"""The share of a burst's squared errors that an explanation must remove."""
_LARGEST_SHARE = 1.15
"""Of a step. It is 1, with room for the error of the fit."""
_SHAPE_ERROR = 0.05
"""Part of a step does not act quite like a share of the whole step, however small the noise."""
_CLEAR = 3.0
_MOST_TERMS = 8
_PRICE = 0.1
"""Of each late command, as a share of the squared errors."""
_NO_EXPLANATION = 0.6
"""Its cost."""


class Explanation(NamedTuple):
    """The late `commands`, the clearest first. Of two explanations, the lower `cost` is better."""

    commands: list[int]
    cost: float


class _Term(NamedTuple):
    """The input `age` steps before `command` acts in its place, as felt for `lags` transitions."""

    command: int
    age: int
    lags: int


def explain(
    fit: RobustAutoregression, inputs: Array, burst: Indices, *, sign: float = 1.0
) -> Explanation:
    """The late commands that account for `sign` times the errors of `burst`; none if none do.

    They are chosen one at a time. Each gives a share of its step to the input before it or, if
    that was late too, to the one before that. `inputs` are in standard units.
    """
    from scipy.optimize import lsq_linear  # Slow to import, and clean data never need it.

    lags = len(fit.pulses)
    rows = np.arange(burst[0], min(burst[-1] + min(lags, 3), len(inputs)))
    rows = rows[fit.predicted[rows]]
    scale = np.hypot(fit.deviations, _SHAPE_ERROR * np.linalg.norm(fit.pulses, axis=(0, 2)))
    errors, noise = sign * (fit.errors[rows] / scale).ravel(), (fit.deviations / scale) ** 2

    def effects(command: int, age: int) -> dict[_Term, Array]:
        """Of the whole step, and of its beginning, which is felt only in the first transition."""
        change = (inputs[command - age] if command >= age else 0.0) - inputs[command]
        since = rows - command
        table = fit.pulses[np.clip(since, 0, lags - 1)] @ change / scale
        return {
            _Term(command, age, felt): (table * ((since >= 0) & (since < felt))[:, None]).ravel()
            for felt in (lags, fit.delay + 1)
        }

    offered: dict[_Term, Array] = {}
    for command in range(max(burst[0] - lags + 1, 0), burst[-1] + 1):
        offered |= effects(command, 1)
    chosen: dict[_Term, Array] = {}
    left, total = errors, errors @ errors
    for _ in range(_MOST_TERMS):
        table = np.array(list(offered.values()))
        scores, sizes = table @ left, (table**2).sum(axis=1) + 1e-300
        shares = np.clip(scores / sizes, 0, _LARGEST_SHARE) * [t not in chosen for t in offered]
        gains = shares * (2 * scores - shares * sizes)
        if gains.max() < max(_CLEAR**2 * noise.mean(), 0.01 * total):
            break
        term = list(offered)[int(np.argmax(gains))]
        chosen[term] = offered[term]
        if term.command < burst[-1]:
            offered |= effects(term.command + 1, 2)
        columns = np.array(list(chosen.values())).T
        left = errors - columns @ lsq_linear(columns, errors, (0, _LARGEST_SHARE), "bvls").x
    by_noise = len(rows) * noise.sum() + _CLEAR * np.sqrt(2 * len(rows) * noise @ noise)
    if not chosen or left @ left > by_noise + (1 - _EXPLAINED) * total:
        return Explanation([], _NO_EXPLANATION)
    commands = list(dict.fromkeys(term.command for term in chosen))
    return Explanation(commands, min(left @ left / total + _PRICE * len(commands), _NO_EXPLANATION))
