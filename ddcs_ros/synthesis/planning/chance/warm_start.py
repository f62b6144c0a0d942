"""Where Newton's method ended on earlier problems, so that it can start there on the next."""

from dataclasses import dataclass

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.planning.chance.newton import Weights
from ddcs_ros.synthesis.planning.feedback import Feedback


@dataclass(frozen=True, eq=False)
class PriceIterate:
    """Weights, the gains that are optimal for them at `target`, and the price of slack."""

    target: Array
    weights: Weights
    feedback: Feedback
    price: float


class WarmStarts:
    """For problems that differ only in their target covariance and in the values of bounds."""

    def __init__(self) -> None:
        self._ends: list[PriceIterate] = []

    def add(self, end: PriceIterate) -> None:
        """Keep the last iterate of a search that settled."""
        self._ends.append(end)

    def nearest(self, target: Array) -> PriceIterate | None:
        """The end with the nearest target covariance, and of several such the latest."""
        white = inverse_root(target)

        def distance(end: PriceIterate) -> float:
            return float(np.linalg.norm(white @ (end.target - target) @ white.T))

        return min(reversed(self._ends), key=distance, default=None)
