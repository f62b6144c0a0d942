"""One attempt at a confidence: tune a design on some plants, and test it on others."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil, sqrt

import numpy as np

from ddcs_ros.errors import InfeasibleError, VerificationError
from ddcs_ros.synthesis.chance.margins import worst_breach
from ddcs_ros.synthesis.noise.backoff import backed_off, overruns
from ddcs_ros.synthesis.noise.plants import Plants
from ddcs_ros.synthesis.noise.probe import Prober, unlimited
from ddcs_ros.synthesis.noise.tightening import Tightener, Trial
from ddcs_ros.synthesis.problem import SizedProblem
from ddcs_ros.synthesis.schedule import Schedule

EXACT_BAND = 0.05
"""A noisy plant meets `terminal: exact` if it is this near the target, in every direction."""

_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Attempt:
    """A schedule, whether or not it has the confidence asked for."""

    schedule: Schedule
    confidence: float
    ratio: float
    """About the multiple of the target that it would meet with the confidence asked for."""


@dataclass(frozen=True, eq=False)
class Planner:
    """Designs for the plants that `draw(count, seed)` gives."""

    probe: Prober
    draw: Callable[[int, int], Plants]
    confidence: float
    solver: str
    backs_off: bool = True
    """Whether to make room inside the limits, which has no bearing on success."""

    def attempt(self, problem: SizedProblem) -> Attempt:
        """The cheapest schedule found with the confidence, or else the nearest to it.

        Raises:
            InfeasibleError, VerificationError: if there is no design even for the model.
        """
        count = max(1000, ceil(20 / (1 - self.confidence)))
        if problem.terminal == "exact":
            return self._attempt_exact(problem, self.draw(2 * count, 1))
        # Aim higher by the sampling error, so that the test seldom sends a design back.
        share = self.confidence + 1.8 * sqrt(self.confidence * (1 - self.confidence) / count)
        tuning = self.draw(count, 0)
        for seed in range(1, 1 + _ROUNDS):
            tightener = Tightener(self.probe, problem, tuning, share)
            trial = self._within_limits(tightener, self._tune(tightener))
            reached = self.draw(2 * count, seed).share_on_target(trial.schedule)
            if reached >= self.confidence or not trial.met:
                break
            share += (1 - share) / 3
        return Attempt(trial.schedule, reached, trial.ratio)

    def _attempt_exact(self, problem: SizedProblem, plants: Plants) -> Attempt:
        """Equality leaves no margin to tune, so this only tests the model's own design."""
        schedule = self.probe(problem, self.solver)
        errors = np.abs(np.linalg.eigvalsh(plants.landings(schedule)) - 1).max(axis=1)
        ratio = float(np.quantile(errors, self.confidence)) / EXACT_BAND
        return Attempt(schedule, float(np.mean(errors <= EXACT_BAND)), ratio)

    def _tune(self, tightener: Tightener) -> Trial:
        """Search by Riccati sweeps without limits, to leave little to a slower solver."""
        problem = tightener.problem
        try:
            quick = tightener.search(unlimited(problem), "riccati")
        except VerificationError:
            return tightener.search(problem, self.solver)
        asked = replace(quick.asked, limits=problem.limits)
        final = self.solver in ("auto", "riccati") or not quick.met
        if final and worst_breach(quick.schedule) is None:
            return replace(quick, asked=asked)
        if quick.met:
            with suppress(InfeasibleError, VerificationError):
                return tightener.search(asked, self.solver)
        return tightener.search(problem, self.solver)

    def _within_limits(self, tightener: Tightener, trial: Trial) -> Trial:
        """Move the limits in until the plants keep them too; warn of those where that fails."""
        if not (trial.met and self.backs_off):
            return trial
        found = overruns(trial.schedule, tightener.plants, self.confidence)
        for _ in range(_ROUNDS):
            if not found or (limits := backed_off(trial.asked.limits, found)) is None:
                break
            try:
                safer = tightener.search(replace(trial.asked, limits=limits), self.solver)
            except (InfeasibleError, VerificationError):
                break
            if not safer.met:
                break
            trial, found = safer, overruns(safer.schedule, tightener.plants, self.confidence)
        warnings = tuple(
            f"The limit {limit} is kept on the fitted model, but the real plant may come "
            f"{stray:.2g} nearer and pass it more often than the risk allows. Widen the limit, "
            "lengthen the horizon or record more data."
            for limit, stray in found
        )
        return replace(trial, schedule=replace(trial.schedule, warnings=warnings))
