"""Linear plants for confidence.py whose measurements are not their whole state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from landing import Landing, PartlyMeasured, land_partly_measured
from scipy.linalg import block_diag, expm

from ddcs_ros.synthesis import Dataset, Problem, Schedule


@dataclass(frozen=True)
class HiddenSetting:
    """Unit masses on springs. The first `pushed` are driven, and only their positions measured.

    Noise levels are standard deviations. Every experiment and episode starts at rest. The mean
    goes from 1 to 0, and the standard deviation from 0.5 to at most `target`.
    """

    name: str
    stiffness: list[list[float]]
    damping: float
    step: float
    horizon: int
    samples: int
    process: float
    """Of the change that noise makes to each velocity in one step."""
    sensor: float
    target: float
    pushed: int = 1
    delay: float = 0.0
    """In steps."""
    dwell: int = 1
    """The input is drawn anew once in so many steps, on average."""

    @property
    def size(self) -> tuple[int, int, int]:
        return self.pushed, self.pushed, self.horizon

    @cached_property
    def plant(self) -> PartlyMeasured:
        """The state is the positions, the velocities, and the commands on their way."""
        masses, m = len(self.stiffness), self.pushed
        n, (whole, part) = 2 * masses, divmod(self.delay, 1)
        rates = np.zeros((n + m, n + m))
        rates[:masses, masses:n] = np.eye(masses)
        rates[masses:n] = np.hstack(
            [-np.array(self.stiffness), -self.damping * np.eye(masses), np.eye(masses, m)]
        )
        early, late = (expm(rates * self.step * share)[:n] for share in (part, 1 - part))
        queued = m * (int(whole) + 1)
        # The columns are the motion, then the commands from the oldest to the present one.
        joint = np.eye(n + queued, n + queued + m, k=m)
        joint[:n] = 0
        joint[:n, : n + 2 * m] = np.hstack([late[:, :n] @ early, late[:, n:]])
        a, b, c = joint[:, :-m], joint[:, -m:], np.eye(m, n + queued)
        balance = np.block([[a - np.eye(len(a)), b], [c, np.zeros((m, m))]])
        rest = np.linalg.inv(balance)[:-m, -m:]
        shaken = self.process**2 * np.eye(masses)
        process = block_diag(0 * shaken, shaken, np.zeros((queued, queued)))
        return PartlyMeasured(a, b, c, process, self.sensor**2 * np.eye(m), rest)

    @property
    def problem(self) -> Problem:
        return Problem(
            horizon=self.horizon,
            initial_mean=1.0,
            initial_covariance=0.25,
            target_mean=0.0,
            target_covariance=self.target**2,
            state_weight=0.01,
        )

    def record(self, samples: int, seed: list[int]) -> Dataset:
        """The experiment with this seed, under standard normal inputs."""
        plant, random = self.plant, np.random.default_rng(seed)
        draws = random.standard_normal((samples, self.pushed))
        inputs = draws[np.cumsum(random.random(samples) < 1 / self.dwell) - 1]
        noise = random.normal(0, np.sqrt(np.diag(plant.process)), (samples, len(plant.A)))
        states = [np.zeros(len(plant.A))]
        for u, w in zip(inputs, noise, strict=True):
            states.append(plant.A @ states[-1] + plant.B @ u + w)
        return Dataset.from_trajectory(random.normal(states @ plant.C.T, self.sensor), inputs)

    def land(self, schedule: Schedule) -> Landing:
        return land_partly_measured(self.plant, self.problem, schedule)


SPRING = [[1.0]]
THREE_MASSES = [[1.5, 0.0, -0.5], [0.0, 2.0, -1.0], [-0.5, -1.0, 1.5]]
"""The two driven masses are each tied to a wall, and to a third between them."""

HIDDEN_SETTINGS = (
    HiddenSetting("velocity hidden", SPRING, 0.2, 0.2, 30, 600, 0.01, 0.01, 0.04),
    HiddenSetting("a mass hidden", THREE_MASSES, 0.2, 0.3, 40, 1000, 0.01, 0.01, 0.05, pushed=2),
    HiddenSetting("delay of 0.4 steps", SPRING, 0.2, 0.2, 45, 600, 0.01, 0.01, 0.04, delay=0.4),
    HiddenSetting("delay of 8 steps", SPRING, 0.2, 0.2, 60, 1000, 0.005, 0.01, 0.04, delay=8),
    HiddenSetting("1 rad/s at 100 Hz", SPRING, 0.6, 0.01, 100, 2000, 0.001, 0.01, 0.04, dwell=50),
)
