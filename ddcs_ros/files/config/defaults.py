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


def safe_input(plant: PlantSection, offset: Array, given: Array | None) -> Array | None:
    """The given one, or else `hold` where the commands seem to be positions and zero elsewhere.

    An input seems to be a position if its name says so, or if the plant rests at an offset of it
    other than zero. Inputs of unknown kind are judged together, since zero is also a position. A
    plant that measures only velocities runs at its offset, and does not rest there. For an input
    that is a velocity, `hold` means zero.

    Returns:
        None, which leaves the key unset, if there are `unclear_setpoints`.
    """
    kinds = np.array(plant.kinds)
    if given is None:
        if unclear_setpoints(plant):
            return None
        runs = all(quantity(name) == VELOCITY for name in plant.states)
        rests_away = (np.nan_to_num(offset) != 0) & (not runs)
        unknown = np.array([kind is None for kind in kinds])
        rests_away[unknown] = rests_away[unknown].any()
        measured = np.isnan(default_offset(plant)) | np.isnan(offset)
        given = _word_where(((kinds == POSITION) | measured | rests_away).tolist())
    return frozen(np.where(np.isnan(given) & (kinds == VELOCITY), 0.0, given))


def unclear_setpoints(plant: PlantSection) -> list[str]:
    """Inputs with a state's name and no known kind. Zero stops a speed, and moves a position."""
    kinds = plant.kinds
    return [plant.inputs[i] for i in plant.positions if kinds[i] is None]


def _word_where(chosen: list[bool]) -> Array:
    return frozen(np.where(chosen, np.nan, 0.0))
