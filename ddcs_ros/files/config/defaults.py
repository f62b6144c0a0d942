"""The defaults that depend on what kind of quantity each input is. NaN stands for a key's word."""

import numpy as np

from ddcs_ros.control.fields import JOINT_TRAJECTORY
from ddcs_ros.control.inputs import POSITION, VELOCITY, quantity
from ddcs_ros.files.config.sections import PlantSection
from ddcs_ros.synthesis.core.arrays import Array, frozen


def default_offset(plant: PlantSection) -> Array:
    """`measured` for a position's setpoint, as zero would send it to the origin; else zero."""
    positions = plant.positions
    trajectory = plant.command_type == JOINT_TRAJECTORY
    return _word_where([trajectory or i in positions for i in range(len(plant.inputs))])


def default_input_reference(plant: PlantSection) -> Array:
    """`target` for a position's setpoint, which the cost would pull to the origin; else zero."""
    positions = plant.positions
    if not positions:
        return frozen(np.array(0.0))
    return _word_where([i in positions for i in range(len(plant.inputs))])


def safe_input(plant: PlantSection, offset: Array, given: Array | None) -> Array:
    """The given one, or else `hold` where the commands seem to be positions and zero elsewhere.

    A velocity that holds the plant where it is, is zero. And a plant of which only velocities are
    measured does not rest at an offset: it runs.
    """
    kinds = np.array([quantity(name, plant.command_topic) for name in plant.inputs])
    if given is None:
        runs = all(quantity(name) == VELOCITY for name in plant.states)
        rests_away = (offset != 0) & (not runs)
        seem_positions = (kinds == POSITION) | np.isnan(default_offset(plant)) | rests_away
        given = _word_where(seem_positions.tolist())
    return frozen(np.where(np.isnan(given) & (kinds == VELOCITY), 0.0, given))


def _word_where(chosen: list[bool]) -> Array:
    return frozen(np.where(chosen, np.nan, 0.0))
