"""From a configuration to the plant that its simulator section describes."""

import numpy as np

from ddcs_ros.errors import InputError
from ddcs_ros.files.config import Config
from ddcs_ros.files.config.simulator import joint_positions, velocity_states
from ddcs_ros.simulation.linear import DryFriction, LinearPlant
from ddcs_ros.synthesis.core.model import Model


def simulated_plant(config: Config) -> LinearPlant:
    """The simulator's plant, in the state in which the experiment starts.

    Raises:
        InputError: if the configuration has no simulator section.
    """
    section, states = config.simulator, config.plant.states
    if section is None:
        raise InputError("The simulator needs a simulator section, and use_sim left true.")
    model = Model(
        section.A,
        section.B,
        offset=section.offset,
        process_covariance=np.diag(section.process_noise**2),
        sensor_covariance=np.diag(section.sensor_noise**2),
    )
    velocities, forces = velocity_states(states), section.friction.tolist()
    return LinearPlant(
        model,
        section.initial_state,
        section.seed,
        sample_time=config.sample_time or 1.0,  # unset only where no key is in seconds
        delay=section.delay,
        lag=section.lag,
        gravity=section.gravity if section.gravity.any() else None,
        friction=tuple(DryFriction(k, velocities[k], f) for k, f in enumerate(forces) if f),
        resolution=section.resolution,
        differenced=joint_positions(states) if section.differenced_velocities else None,
    )
