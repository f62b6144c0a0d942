"""Many plants at once, and what one schedule does on each."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import inverse_root, transposed
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.propagation import next_covariance, next_mean
from ddcs_ros.synthesis.core.schedule import Schedule

_DIVERGED = 1e30


class StateMoments(NamedTuple):
    """The state's mean (plants, n) and covariance (plants, n, n) at one step."""

    mean: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class PlantEnsemble:
    """The attributes of a `Model`, each with a leading axis of one entry a plant."""

    A: Array
    B: Array
    offset: Array
    process_covariance: Array
    sensor_covariance: Array

    def __len__(self) -> int:
        return len(self.A)

    def model(self, index: int) -> Model:
        """One of these plants."""
        return Model(**{name: values[index] for name, values in vars(self).items()})

    def follow(self, schedule: Schedule) -> Iterator[StateMoments]:
        """The state's distribution at steps 0 to N, with the control law on the measured state."""
        problem = schedule.problem
        mean = np.broadcast_to(problem.initial_mean, self.offset.shape)
        covariance = np.broadcast_to(problem.initial_covariance, self.A.shape)
        yield StateMoments(mean, covariance)
        # Stored transposed, because NumPy multiplies stacks fastest as X' Y.
        A, B = (np.ascontiguousarray(transposed(matrices)) for matrices in (self.A, self.B))
        for k, gain in enumerate(schedule.gains):
            feedback = gain.T @ B
            loop = transposed(A + feedback)
            push = (schedule.feedforward[k] - gain @ schedule.means[k]) @ B + self.offset
            noise = next_covariance(
                transposed(feedback), self.sensor_covariance, self.process_covariance
            )
            mean = next_mean(loop, mean[..., None], push[..., None])[..., 0]
            covariance = next_covariance(loop, covariance, noise)
            yield StateMoments(mean, covariance)

    def terminal_moments(self, schedule: Schedule) -> Array:
        """E[(x_N - target_mean)(x_N - target_mean)'] on each plant, where the target is I."""
        white = inverse_root(schedule.problem.target_covariance)
        with np.errstate(over="ignore", invalid="ignore"):
            (last,) = deque(self.follow(schedule), maxlen=1)
            miss = last.mean - schedule.problem.target_mean
            moments = white @ (last.covariance + miss[:, :, None] * miss[:, None, :]) @ white.T
        moments[~(np.abs(moments).max(axis=(1, 2)) < _DIVERGED)] = _DIVERGED * np.eye(len(white))
        return np.asarray(moments)

    def share_on_target(self, schedule: Schedule) -> float:
        """The share of these plants on which `schedule` meets its target."""
        return float(np.mean(np.linalg.eigvalsh(self.terminal_moments(schedule))[:, -1] <= 1))
