"""All that a run has seen of its plant, and the nonlinear model of it."""

from collections import deque

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.linalg import deviations
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.region import Box
from ddcs_ros.synthesis.identification.nonlinear.fitting import fit_nonlinear
from ddcs_ros.synthesis.identification.nonlinear.model import NonlinearModel
from ddcs_ros.synthesis.planning.nonlinear.rest import nearest_rest

MOST_KEPT = 50_000
"""Transitions beside the experiment. Beyond that, the oldest moves are dropped."""


class Experience:
    """The experiment, and every move since.

    Attributes:
        explored: the box of the experiment's states.
        visited: the box of all states.
    """

    def __init__(self, experiment: Dataset) -> None:
        self.experiment = experiment
        self.explored = self.visited = Box.around(experiment.states, experiment.next_states)
        self._later: deque[Dataset] = deque()
        self._model: NonlinearModel | None = None
        self._stale = True

    def add(self, data: Dataset) -> None:
        """Take in further transitions."""
        self.visited = Box.around(self.visited.low, self.visited.high, data.next_states)
        self._later.append(data)
        while sum(map(len, self._later)) > MOST_KEPT and len(self._later) > 1:
            self._later.popleft()
        self._stale = True

    def data(self) -> Dataset:
        """All that is kept, in its order."""
        return Dataset.joined([self.experiment, *self._later])

    def model(self, *, fresh: bool = True) -> NonlinearModel:
        """Fitted to all the data; or, unless it must be `fresh`, the latest that was fitted.

        Raises:
            NotExcitingError: if the data are too few for it.
        """
        if self._model is None or (fresh and self._stale):
            self._model, self._stale = fit_nonlinear(self.data()), False
        return self._model

    def rest_near(self, state: Array, problem: SizedProblem) -> Array:
        """Where the plant would come to rest if it were stopped in this state."""
        spread = np.maximum(self.visited.width, deviations(problem.target_covariance))
        return nearest_rest(self.model(), state, spread)[0]
