"""What came of a robust design."""

from dataclasses import dataclass

from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.posterior import Posterior
from ddcs_ros.synthesis.planning.robust.designer import RobustDesign, RobustDesigner


@dataclass(frozen=True, eq=False)
class RobustOutcome:
    """The best schedule that was found, if any, and all that it takes to explain a refusal.

    Attributes:
        best: the schedule with its confidence, or None if even the fitted model has no schedule.
        error: in that case, why not.
        problem, designer, posterior: what was asked, and of which plants. On exact data there is
            no posterior.
    """

    best: RobustDesign | None
    error: DdcsError | None
    problem: SizedProblem
    designer: RobustDesigner
    posterior: Posterior | None

    @property
    def schedule(self) -> Schedule | None:
        """The best schedule found, even if it has less confidence than was asked for."""
        return self.best.schedule if self.best else None

    @property
    def confidence(self) -> float:
        """The confidence reached: 0 if there is no schedule."""
        return self.best.confidence if self.best else 0.0

    @property
    def met(self) -> bool:
        """Whether `schedule` has the confidence that was asked for."""
        return self.confidence >= self.designer.confidence
