"""Where a running controller will take the plant, by its own model."""

from collections import deque
from copy import copy

import numpy as np

from ddcs_ros.control.history import PUSH_SPAN
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.controller import Controller


class Forecaster:
    """Beside one controller. Call its methods after `advance`, when the next sample is expected.

    The filter takes a push for the beginning of a load. A plan that cancelled that load would throw
    the plant as far to the other side. So the loads from before a push are kept here. On a measured
    state, a true load shows in an estimate that goes on growing, and is not forgotten. With memory
    a push can look the same, and is forecast as one.
    """

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._undisturbed = deque([controller.filter.mean], maxlen=PUSH_SPAN)
        self._latest = deque([controller.filter.mean] * 2, maxlen=2)

    def note(self, *, in_tube: bool) -> None:
        """Call it for each sample."""
        self._latest.append(self._controller.filter.mean)
        if in_tube:
            self._undisturbed.append(self._latest[-1])

    def estimate(self, *, pushed: bool) -> Array:
        """Of z at the next sample. After a push that is over, with the loads from before it."""
        estimator, mean = self._controller.law.estimator, self._controller.filter.mean
        order = estimator.plant.order
        loads, drift = self._undisturbed[0][order:], estimator.loads.drift.diagonal()
        growth = (mean[order:] - loads) * (self._latest[1] - self._latest[0])[order:]
        if not pushed or (not estimator.plant.partly_measured and (growth / drift).sum() > 0):
            return mean
        bias = estimator.loads.on_output @ (mean[order:] - loads)
        return np.concatenate([mean[:order] + estimator.plant.rest[:, :-1] @ bias, loads])

    def states(self, steps: int, *, pushed: bool) -> Array:
        """The next samples, one a row, with no noise. Fewer, if the plant then cannot be held."""
        twin, state = copy(self._controller), self.estimate(pushed=pushed)
        twin.filter = copy(twin.filter)
        model, limits = twin.filter.model, twin.law.problem.limits
        outputs = [model.output(state)]
        while len(outputs) < steps and not (twin.holding and twin.law.hold.gain is None):
            twin.observe(outputs[-1])
            applied = twin.input().clip(limits.input_min, limits.input_max)
            A, B, offset, _ = model.dynamics(twin.k)
            twin.advance(applied)
            state = A @ state + B @ applied + offset
            outputs.append(model.output(state))
        return np.array(outputs)
