"""Quick designs for one target covariance after another, each started from the last."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.errors import VerificationError
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.propagation import propagate
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.feedback import Feedback, optimal_feedback
from ddcs_ros.synthesis.planning.normalization import mean_problem, normalize
from ddcs_ros.synthesis.solvers.mean import solve_mean
from ddcs_ros.synthesis.solvers.riccati.sweep import Sweep, steady_sweep


@dataclass(eq=False)
class Drafts:
    """Designs by Riccati sweeps, without limits and unchecked.

    The problems may differ only in their target covariance. So they share the mean plan, and the
    sweep from which the search for the gains starts.
    """

    model: Model

    def __post_init__(self) -> None:
        self._first: Sweep | None = None
        self._last: Feedback | None = None

    def __call__(self, problem: SizedProblem, tolerance: float) -> Schedule:
        """The schedule for `problem`, whose final covariance may be off by the share `tolerance`.

        Raises:
            InfeasibleError, VerificationError: if none is found.
        """
        try:
            with np.errstate(all="ignore"):
                return self._design(problem, tolerance)
        except (np.linalg.LinAlgError, ArithmeticError):
            raise VerificationError("The numbers outgrew double precision.") from None

    def _design(self, problem: SizedProblem, tolerance: float) -> Schedule:
        model, task = self.model, normalize(self.model, problem)
        if self._first is None:
            first = self._first = steady_sweep(task)
            self._mean_plan = solve_mean(first, mean_problem(model, problem))
        else:
            first = self._first.in_coordinates_of(task)
        found = optimal_feedback(model, problem, start=self._last, first=first, tolerance=tolerance)
        feedforward, means = self._mean_plan
        schedule = propagate(
            model,
            problem,
            found.gains,
            feedforward,
            means=means,
            method="model_based",
            solver="riccati",
            duality_gap=found.duality_gap,
        )
        if not np.isfinite(schedule.covariances[-1]).all():
            raise FloatingPointError
        self._last = found
        return schedule
