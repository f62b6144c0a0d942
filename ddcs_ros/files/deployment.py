"""Whether a stored or received schedule may run under a configuration."""

import math
from dataclasses import replace

from numpy.linalg import LinAlgError

from ddcs_ros.control.plan import Plan
from ddcs_ros.errors import DdcsError, InputError, VerificationError
from ddcs_ros.files.config import Config
from ddcs_ros.files.schedule_file import SAMPLE_TIME_TOLERANCE, StoredSchedule, read_schedule
from ddcs_ros.synthesis.core import route
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.planning.check import check


def admit(stored: StoredSchedule, config: Config) -> Schedule:
    """The schedule under the configuration's limits and regions, predicted afresh and checked.

    The regions that it was designed for hold too.

    Raises:
        InputError: if its names or sample time are not the configuration's, or if it begins
            or ends inside a region.
        VerificationError: if it misses its own target, passes the limits, or enters a region.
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
    if not math.isclose(stored.sample_time, config.sample_time or 0, rel_tol=SAMPLE_TIME_TOLERANCE):
        raise InputError(
            f"The schedule is for a sample time of {stored.sample_time:g} s, but sample_time is "
            f"{config.sample_time}. They must match."
        )
    own = stored.schedule.problem.keep_out
    added = route.other_regions(config.keep_out, own)
    regions = (*own, *(replace(region, name=f"problem.{region.name}") for region in added))
    if len(regions) > route.MAX_REGIONS:
        raise InputError(
            f"The schedule and problem.keep_out have {len(regions)} regions between them, and "
            f"{route.MAX_REGIONS} is the most. Design it again under this configuration."
        )
    problem = replace(stored.schedule.problem, limits=config.sized_limits, keep_out=regions)
    for key in ("initial_mean", "target_mean"):
        route.require_outside(regions, getattr(problem, key), f"The schedule's {key}")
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
