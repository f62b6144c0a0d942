"""When the confidence is out of reach, find out what is within it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import ceil, floor, log10, sqrt

import numpy as np

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis.design import design
from ddcs_ros.synthesis.noise.attempt import EXACT_BAND, Attempt, Planner
from ddcs_ros.synthesis.noise.parameters import inverse_root
from ddcs_ros.synthesis.noise.posterior import Posterior
from ddcs_ros.synthesis.problem import SizedProblem

_DATA_FACTORS = (2, 4, 16, 100)
_LOOSEST = 1e12
_NEAR_ENOUGH = 1.1


def refusal(
    planner: Planner, posterior: Posterior, problem: SizedProblem, failed: Attempt | InfeasibleError
) -> InfeasibleError:
    """The error for a `failed` attempt. Every target that it suggests has been designed for."""
    more_data, advice = _data_advice(planner, posterior, problem)
    if problem.terminal == "exact":
        return InfeasibleError(f"{_inexact(planner, failed)} {advice}", more_data=more_data)

    looser = _tightest_target(planner, problem, failed.ratio if isinstance(failed, Attempt) else 2)
    reached = failed.confidence if isinstance(failed, Attempt) else 0.0
    sentences = [
        f"The target cannot be met with confidence {_percent(planner.confidence)}: "
        f"the best schedule found reaches {_percent(reached)}."
    ]
    if isinstance(failed, InfeasibleError):
        sentences.append(f"Even the fitted model falls short. {failed}")
    if looser is None:
        sentences.append("No larger target_covariance would do.")
    else:
        sentences.append(
            f"The tightest target that would do is {looser:g} times target_covariance."
        )
    return InfeasibleError(" ".join([*sentences, advice]), more_data=more_data)


def _inexact(planner: Planner, failed: Attempt | InfeasibleError) -> str:
    if isinstance(failed, InfeasibleError):
        return str(failed)
    return (
        f"terminal: exact asks the real plant to end within {_percent(EXACT_BAND)} of "
        f"target_covariance with confidence {_percent(planner.confidence)}, and these noisy data "
        f"give {_percent(failed.confidence)}: it may be {failed.ratio * EXACT_BAND:.0%} off. Use "
        "terminal: at_most, or method: certainty_equivalence, which states no confidence."
    )


def _succeeds(planner: Planner, problem: SizedProblem) -> bool:
    try:
        return planner.attempt(problem).confidence >= planner.confidence
    except (InfeasibleError, VerificationError):
        return False


def _tightest_target(planner: Planner, problem: SizedProblem, guess: float) -> float | None:
    """About the smallest multiple of the target for which the same request succeeds."""

    def enough(multiple: float) -> bool:
        target = multiple * problem.target_covariance
        return _succeeds(planner, replace(problem, target_covariance=target))

    low, high, stride = 1.0, _round_up(min(max(guess, 1.01), _LOOSEST)), _NEAR_ENOUGH
    while not enough(high):
        if high >= _LOOSEST:
            return None
        low, high, stride = high, _round_up(min(high * stride, _LOOSEST)), stride**3
    while high > _NEAR_ENOUGH * low:
        middle = _round_up(sqrt(low * high))
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def _data_advice(planner: Planner, posterior: Posterior, problem: SizedProblem) -> tuple[bool, str]:
    """Whether more data would help, from designs for the uncertainty that they would leave."""

    def enough(factor: int) -> bool:
        draw = partial(posterior.draw, data_factor=factor)
        return _succeeds(replace(planner, draw=draw), problem)

    if enough(_DATA_FACTORS[-1]):
        samples = posterior.samples * next(filter(enough, _DATA_FACTORS))
        return True, f"More data would help: about {samples:,} samples, or a stronger excitation."
    if _some_plant_could(planner, problem):
        return True, "More data may help: the target is near the limit of what this plant can do."
    return False, "More data would not help: the plant's own noise or the limits are the obstacle."


def _some_plant_could(planner: Planner, problem: SizedProblem) -> bool:
    """Whether one of the most favourable plants that the data allow could meet the target."""
    plants = planner.draw(20, 0)
    white = inverse_root(problem.target_covariance)
    noise = np.linalg.eigvalsh(white @ plants.process_covariance @ white.T)[:, -1]
    authority = np.linalg.norm(white @ plants.B, axis=(1, 2))
    for index in {*np.argsort(noise)[:2], np.argmax(authority)}:
        with suppress(InfeasibleError, VerificationError):
            design(plants.model(int(index)), problem)
            return True
    return False


def _round_up(value: float) -> float:
    """To three significant digits, so that the number printed is the number tried."""
    digits = 2 - floor(log10(value))
    return round(ceil(value * 10.0**digits) / 10.0**digits, digits)


def _percent(share: float) -> str:
    return f"{floor(1000 * share + 1e-6) / 10:g}%"
