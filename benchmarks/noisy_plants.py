"""Noisy plants and experiments for confidence.py: some fit the assumptions, and some do not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from landing import Landing, PartlyMeasured, land, land_partly_measured
from plants import chain

from ddcs_ros.synthesis import Dataset, Model, Problem, Schedule


@dataclass(frozen=True)
class Setting:
    """A chain of masses, an experiment on it, and a target that binds.

    Noise levels are standard deviations; the target's is 0.14.
    """

    name: str
    size: tuple[int, int, int]
    samples: int
    process: float = 0.0
    sensor: float = 0.0
    center: float = 0.0
    """Where the positions rest without input."""
    damping: float = 0.05
    feedback: float = 0.0
    """The gain on the pushed masses' measured velocities during the experiment."""
    lost: float = 0.0
    heavy_tails: bool = False
    doubling: bool = False
    """Whether `samples` is only a start, doubled after each refusal that asks for more."""
    comfortable: bool = True

    @property
    def rest(self) -> np.ndarray:
        return np.repeat([self.center, 0.0], self.size[0] // 2)

    @property
    def plant(self) -> Model:
        ideal = chain(*self.size[:2], damping=self.damping, step=0.6)
        return Model(
            ideal.A,
            ideal.B,
            offset=self.rest - ideal.A @ self.rest,
            process_covariance=self.process**2,
            sensor_covariance=self.sensor**2,
        )

    @property
    def problem(self) -> Problem:
        return Problem(
            horizon=self.size[2],
            initial_mean=self.rest + 1,
            initial_covariance=1.0,
            target_mean=self.rest,
            target_covariance=0.02,
            state_weight=0.01,
            state_reference=self.rest,
        )

    def record(self, samples: int, seed: list[int]) -> Dataset:
        """The first `samples` steps of the experiment with this seed, less those that are lost."""
        plant, (n, m, _) = self.plant, self.size
        streams = [np.random.default_rng([*seed, stream]) for stream in range(4)]
        process, sensor = (
            stream.standard_t(5, (samples + 1, n)) * np.sqrt(0.6)
            if self.heavy_tails
            else stream.standard_normal((samples + 1, n))
            for stream in streams[:2]
        )
        inputs = streams[2].standard_normal((samples, m))
        pushed = n // 2 + np.abs(plant.B[n // 2 :]).argmax(axis=0)
        state, measured = self.rest, self.sensor * sensor
        for t in range(samples):
            measured[t] += state
            inputs[t] -= self.feedback * measured[t, pushed]
            state = plant.step(state, inputs[t]) + self.process * process[t]
        measured[-1] += state
        arrived = streams[3].random(samples + 1) >= self.lost
        kept = arrived[:-1] & arrived[1:]
        return Dataset(measured[:-1][kept], inputs[kept], measured[1:][kept])

    def land(self, schedule: Schedule) -> Landing:
        if schedule.memory is None:
            return land(self.plant, self.problem, schedule)
        plant, identity = self.plant, np.eye(self.size[0])
        noise = plant.process_covariance, plant.sensor_covariance
        whole = PartlyMeasured(plant.A, plant.B, identity, *noise, identity, plant.offset)
        return land_partly_measured(whole, self.problem, schedule)


SETTINGS = (
    Setting("process noise", (2, 1, 6), 200, process=0.04),
    Setting("sensor noise", (2, 1, 6), 200, sensor=0.06),
    Setting("offset, rest at 1000", (2, 1, 6), 200, process=0.03, sensor=0.03, center=1000),
    Setting("unstable, feedback", (2, 1, 6), 200, 0.03, 0.03, damping=-0.3, feedback=1),
    Setting("heavy tails", (2, 1, 6), 200, process=0.04, sensor=0.02, heavy_tails=True),
    Setting("near the noise floor", (2, 1, 6), 400, process=0.08, comfortable=False),
    Setting("doubled until accepted", (2, 1, 6), 5, 0.03, 0.02, doubling=True, comfortable=False),
    Setting("process and sensor noise", (4, 2, 6), 400, process=0.03, sensor=0.03),
    Setting("30% of messages lost", (4, 2, 6), 800, process=0.03, sensor=0.03, lost=0.3),
    Setting("offset, feedback", (6, 3, 6), 400, 0.03, 0.02, center=20, feedback=0.5),
    Setting("process noise", (12, 6, 4), 500, process=0.03),
)


def flawed(
    seed: int,
    *,
    acts: Callable[[np.ndarray, np.ndarray, int], float] = lambda x, u, t: u[t],
    command: Callable[[np.ndarray, float], float] = lambda x, noise: noise,
    seen: tuple[int, ...] = (0, 1),
) -> Dataset:
    """400 noisy samples of one mass, whose force is `acts(state, inputs, t)`."""
    random, plant = np.random.default_rng(seed), chain(2, 1, damping=0.3, step=0.3)
    states, inputs = np.zeros((401, 2)), np.zeros(400)
    sensor = 0.01 * random.standard_normal(states.shape)
    for t in range(400):
        inputs[t] = command(states[t] + sensor[t], random.standard_normal())
        force = np.array([acts(states[t], inputs, t)])
        states[t + 1] = plant.step(states[t], force) + 0.02 * random.standard_normal(2)
    return Dataset.from_trajectory((states + sensor)[:, seen], inputs)


FLAWS = {
    "velocity not measured": ("hidden state", {"seen": (0,)}),
    "input a fifth of a step late": (
        "a delay",
        {"acts": lambda x, u, t: 0.8 * u[t] + 0.2 * u[t - 1]},
    ),
    "input three steps late": ("a delay", {"acts": lambda x, u, t: u[t - 3]}),
    "spring with a cubic term of 0.3": (
        "nonlinearity",
        {"acts": lambda x, u, t: u[t] - 0.3 * x[0] ** 3},
    ),
    "input saturates at 2 sigma": ("nonlinearity", {"acts": lambda x, u, t: np.clip(u[t], -2, 2)}),
    "input varies by 0.5% of its level": (
        "barely varies",
        {"command": lambda x, noise: 1 + noise / 200},
    ),
    "feedback with almost no excitation": (
        "only follows",
        {"command": lambda x, noise: noise / 200 - x[1]},
    ),
    "one knock of 30 times the input": (
        "wild sample",
        {"acts": lambda x, u, t: u[t] + 30 * (t == 200)},
    ),
    "gain falls by 20% in the last quarter": (
        "held back",
        {"acts": lambda x, u, t: u[t] * (0.8 if t >= 300 else 1)},
    ),
}
"""For each flaw, the words of the warning that should name it, and the arguments of `flawed`."""
