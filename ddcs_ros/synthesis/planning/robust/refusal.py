"""When the confidence is out of reach, find out what is within it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count, takewhile
from math import ceil, floor, log10, sqrt

import numpy as np

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.identification.estimate import fewest_noisy_samples
from ddcs_ros.synthesis.identification.posterior import Posterior
from ddcs_ros.synthesis.planning.design import design
from ddcs_ros.synthesis.planning.robust.designer import EXACT_BAND, RobustDesign, RobustDesigner
from ddcs_ros.synthesis.planning.robust.nominal import NominalDesigner

_DATA_FACTORS = (2, 4, 16)
_AMPLE_DATA = 100
_LOOSEST = 1e9
_NEAR_ENOUGH = 1.1
_PATIENCE = 10
"""After this much of `NominalDesigner.effort`, advice is no longer refined."""
_PLANTS_PATIENCE = 3


def refusal(
    designer: RobustDesigner,
    posterior: Posterior,
    problem: SizedProblem,
    failed: RobustDesign | None,
) -> InfeasibleError:
    """The error for a `failed` attempt, or for None where even the model has no schedule.

    Every target that it suggests has been designed for.
    """
    designer = replace(designer, backs_off=False)
    limited = failed is None and designer.nominal.effort > 0
    more_data, advice = _data_advice(designer, posterior, problem, failed)
    if failed and problem.terminal == "exact":
        return InfeasibleError(f"{_inexact(designer, failed)} {advice}", more_data=more_data)

    sentences = [
        f"The target cannot be met with confidence {_percent(designer.confidence)}:",
        f"the best schedule found reaches {_percent(failed.confidence)}."
        if failed
        else f"the confidence reached is 0%, since {_obstacle(designer, problem)}",
    ]
    if problem.terminal == "at_most" and not limited:  # Limits say for themselves what would do.
        multiple = _tightest_target(designer, problem, failed)
        sentences.append(
            f"The tightest target that would do is {multiple:g} times target_covariance."
            if multiple
            else "No larger target_covariance would do."
        )
    return InfeasibleError(" ".join([*sentences, advice]), more_data=more_data)


def _obstacle(designer: RobustDesigner, problem: SizedProblem) -> str:
    """Why the fitted model has no schedule, less any advice that ignores uncertainty."""
    if designer.nominal.explain:  # The first design was for a target tightened by that uncertainty.
        with np.errstate(all="ignore"):
            return f"even the fitted model has no schedule. {designer.nominal.explain()}"
    reason = ""
    try:
        design(designer.nominal.model, problem, solver=designer.solver)
    except (InfeasibleError, VerificationError) as error:
        reason = str(error).partition(" Multiply target_covariance")[0]
    return f"even the fitted model has no schedule. {reason}"


def _inexact(designer: RobustDesigner, failed: RobustDesign) -> str:
    return (
        f"terminal: exact asks the real plant to end within {_percent(EXACT_BAND)} of "
        f"target_covariance with confidence {_percent(designer.confidence)}, and these noisy data "
        f"give {_percent(failed.confidence)}: it may be {failed.ratio * EXACT_BAND:.0%} off. Use "
        "terminal: at_most, or method: certainty_equivalence, which states no confidence."
    )


def _outcome(designer: RobustDesigner, problem: SizedProblem) -> RobustDesign | None:
    try:
        return designer.attempt(problem)
    except (InfeasibleError, VerificationError):
        return None


def _succeeded(designer: RobustDesigner, attempt: RobustDesign | None) -> bool:
    return attempt is not None and attempt.confidence >= designer.confidence


def _tightest_target(
    designer: RobustDesigner, problem: SizedProblem, failed: RobustDesign | None
) -> float | None:
    """About the smallest multiple of the target for which the same request succeeds.

    Step up by as much as each attempt missed, or blindly where there was none; then bisect.
    """

    def outcome(multiple: float) -> RobustDesign | None:
        target = multiple * problem.target_covariance
        return _outcome(designer, replace(problem, target_covariance=target))

    high, latest = 1.0, failed
    for turn in count():
        if high >= _LOOSEST:
            return None
        step = max(latest.ratio, 1 + 0.02 * 2**turn) if latest else 2.0 ** (2**turn)
        low, high = high, _round_up(min(high * step, _LOOSEST))
        if _succeeded(designer, latest := outcome(high)):
            break
    while high > 1.01 * _NEAR_ENOUGH * low and designer.nominal.effort < _PATIENCE:
        middle = _round_up(sqrt(low * high))
        low, high = (low, middle) if _succeeded(designer, outcome(middle)) else (middle, high)
    return high


def _data_advice(
    designer: RobustDesigner,
    posterior: Posterior,
    problem: SizedProblem,
    failed: RobustDesign | None,
) -> tuple[bool, str]:
    """Whether more data would help, from designs for the uncertainty that they would leave."""

    def enough(factor: int) -> bool:
        draw = partial(posterior.draw, data_factor=factor)
        return _succeeded(designer, _outcome(replace(designer, draw=draw), problem))

    if failed and designer.nominal.effort >= _PATIENCE:
        return True, "More data may help: the fitted model meets the target, but is uncertain."
    if failed and enough(_AMPLE_DATA):
        factors = takewhile(lambda _: designer.nominal.effort < _PATIENCE, _DATA_FACTORS)
        samples = posterior.samples * next(filter(enough, factors), _AMPLE_DATA)
        return True, f"More data would help: {samples:,} samples should do, or more excitation."
    if posterior.samples < 4 * fewest_noisy_samples(*designer.nominal.model.B.shape):
        return True, "More data may help: so few samples say little of what the plant can do."
    if _some_plant_could(designer, problem):
        return True, "More data may help: the target is near the limit of what this plant can do."
    return False, "More data would not help: the plant's own noise or the limits are the obstacle."


def _some_plant_could(designer: RobustDesigner, problem: SizedProblem) -> bool:
    """Whether one of the most favourable plants that the data allow could meet the target."""
    plants = designer.draw(20, 0)
    white = inverse_root(problem.target_covariance)
    noise = np.linalg.eigvalsh(white @ plants.process_covariance @ white.T)[:, -1]
    authority = np.linalg.norm(white @ plants.B, axis=(1, 2))
    effort = 0
    for index in dict.fromkeys([np.argmax(authority), *np.argsort(noise)[:2]]):
        nominal = NominalDesigner(plants.model(int(index)))
        with suppress(InfeasibleError, VerificationError):
            nominal(problem, "auto")
            return True
        if (effort := effort + nominal.effort) >= _PLANTS_PATIENCE:
            break
    return False


def _round_up(value: float) -> float:
    """To three significant digits, so that the number printed is the number tried."""
    digits = 2 - floor(log10(value))
    return round(ceil(value * 10.0**digits) / 10.0**digits, digits)


def _percent(share: float) -> str:
    return f"{floor(1000 * share + 1e-6) / 10:g}%"
