"""The keys of the simulator section."""

import math
from collections.abc import Sequence
from typing import Annotated

from ddcs_ros.errors import InputError
from ddcs_ros.files.config.sections import Section, key
from ddcs_ros.files.config.values import (
    STATE_VECTOR,
    Flag,
    GainMatrix,
    InputMatrix,
    InputSpread,
    Seed,
    StateMatrix,
    StateSpread,
    real,
    whole,
)
from ddcs_ros.synthesis.core.arrays import Array

MAX_EPISODES = 100_000
MAX_DELAY_SAMPLES = 10_000

Seconds = Annotated[float, real(0, math.inf, zero=True)]


class SimulatorSection(Section):
    """The simulated plant, x' = A x + B (u + gravity sin(x)) + offset + noise."""

    A: StateMatrix = key("State matrix of the simulated plant, in discrete time.")
    B: InputMatrix = key("Input matrix, states by inputs.")
    offset: Annotated[Array, STATE_VECTOR] = key("Constant added to the state at each step.", 0)
    gravity: GainMatrix = key("Adds gravity sin(x) to the input, as a pendulum's weight does.", 0)
    initial_state: Annotated[Array | None, STATE_VECTOR] = key(
        "The state in which the experiment starts. Unset: a standard normal draw.", None
    )
    episodes: Annotated[int, whole(1, MAX_EPISODES)] = key(
        "Runs from fresh draws of the initial distribution.", 1
    )
    real_time: Flag = key("Run freely, as hardware does; false steps on each command.", False)
    process_noise: StateSpread = key("Standard deviation of the noise added to each state.", 0)
    sensor_noise: StateSpread = key("Standard deviation of the noise on each measurement.", 0)
    seed: Seed = key("Seed of the draws and of the noise.", 0)
    delay: Seconds = key("Seconds until a command reaches the drive.", 0)
    lag: Seconds = key("Time constant, in seconds, with which the drive follows a command.", 0)
    friction: InputSpread = key(
        "Dry friction on each input, in its units. The k-th opposes the k-th velocity state.", 0
    )
    resolution: StateSpread = key("Size of one encoder count, for each measurement.", 0)
    differenced_velocities: Flag = key(
        "Measure each joint's velocity as the change in its measured position over a step.", False
    )

    def require_fits(self, states: Sequence[str], sample_time: float | None) -> None:
        """Raise `InputError`, naming the key, if the plant lacks what one of the keys needs."""
        for name in ("delay", "lag", "differenced_velocities"):
            if getattr(self, name) and sample_time is None:
                raise InputError(f"{name} needs a sample_time; give the seconds between steps.")
        if sample_time and self.delay > MAX_DELAY_SAMPLES * sample_time:
            raise InputError(
                f"delay is {self.delay:g} s; it can be {MAX_DELAY_SAMPLES:,} sample times at most."
            )
        velocities = velocity_states(states)
        for k in self.friction.nonzero()[0]:
            if k >= len(velocities):
                raise InputError(
                    f"friction on input {k + 1} has no velocity to oppose: plant.states has "
                    f"{len(velocities)} name(s) of the form joint/velocity. Set it to 0."
                )
            if not self.B[velocities[k], k]:
                raise InputError(
                    f"friction on input {k + 1} opposes '{states[velocities[k]]}', which that "
                    "input does not move; list the velocities in the order of their inputs."
                )
        if self.differenced_velocities and not joint_positions(states):
            raise InputError(
                "differenced_velocities needs a joint with both joint/position and joint/velocity "
                "in plant.states."
            )


def velocity_states(states: Sequence[str]) -> list[int]:
    """The indices of the states that are named joint/velocity."""
    return [i for i, name in enumerate(states) if name.endswith("/velocity")]


def joint_positions(states: Sequence[str]) -> dict[int, int]:
    """From the index of a joint's velocity to that of its position, where both are states."""
    names = {i: states[i].removesuffix("velocity") + "position" for i in velocity_states(states)}
    return {i: states.index(name) for i, name in names.items() if name in states}
