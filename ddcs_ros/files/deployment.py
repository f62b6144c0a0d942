"""Whether a stored or received schedule may run under a configuration."""

import math
from dataclasses import replace

from numpy.linalg import LinAlgError

from ddcs_ros.control.plan import Plan
from ddcs_ros.errors import DdcsError, InputError, VerificationError
from ddcs_ros.files.config import Config
from ddcs_ros.files.schedule_file import StoredSchedule, read_schedule
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.check import check

_SAMPLE_TIME_TOLERANCE = 0.01  # a log's own sample time is an estimate


def admit(stored: StoredSchedule, config: Config) -> Schedule:
    """The schedule under the configuration's limits, with its predictions made afresh and checked.

    Raises:
        InputError: if its names or sample time are not the configuration's.
        VerificationError: if it misses its own target, or passes the limits.
    """
    plant = config.plant
    for key, made_for in (("states", stored.state_names), ("inputs", stored.input_names)):
        if made_for != getattr(plant, key):
            raise InputError(
                f"The schedule is for the {key} {', '.join(made_for)}, but plant.{key} lists "
                f"{', '.join(getattr(plant, key))}. Names and order must match."
            )
    if stored.sample_time is None:
        raise InputError("The schedule states no sample time; set sample_time and design it again.")
    if not math.isclose(
        stored.sample_time, config.sample_time or 0, rel_tol=_SAMPLE_TIME_TOLERANCE
    ):
        raise InputError(
            f"The schedule is for a sample time of {stored.sample_time:g} s, but sample_time is "
            f"{config.sample_time}. They must match."
        )
    problem = replace(stored.schedule.problem, limits=config.sized_limits)
    return check(replace(stored.schedule, problem=problem))


def deployed_plan(config: Config) -> Plan | None:
    """The plan for the file that the key `schedule` names, if it is set."""
    if config.schedule is None:
        return None
    stored = read_schedule(config.schedule)
    measured = config.problem is not None and config.problem.measured
    try:
        return Plan(
            admit(stored, config), anchored=measured, hold=config.safety.on_finish == "hold"
        )
    except DdcsError as error:
        raise type(error)(f"{config.schedule}: {error}") from None
    except LinAlgError:
        raise VerificationError(f"{config.schedule}: its numbers overflow.") from None
