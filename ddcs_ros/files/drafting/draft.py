"""From an observed plant to the keys of its first configuration, each with its reason."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ddcs_ros.control.fields import ARRAY, ODOMETRY
from ddcs_ros.control.inputs import (
    EFFORT,
    POSITION,
    VELOCITY,
    input_kinds,
    measured_positions,
    quantity,
)
from ddcs_ros.errors import DdcsError
from ddcs_ros.files.config.loading import FILL_IN
from ddcs_ros.files.config.sections import MEASURED
from ddcs_ros.files.drafting import estimates
from ddcs_ros.files.drafting.commented_yaml import Setting, commented_yaml
from ddcs_ros.files.drafting.description import joint_limits
from ddcs_ros.files.drafting.estimates import rounded
from ddcs_ros.files.drafting.observations import ObservedPlant
from ddcs_ros.files.preview import place_text

_MOVE_SECONDS = 3.0
_LEAST_HORIZON = 30
_TARGET_IN_NOISES = 5.0
_JOINT_TOLERANCE, _BASE_TOLERANCE = 0.01, 0.03  # in rad or m
_SHARE_OF_LOGGED_SPREAD = 0.05

_SAFE_INPUTS = {
    POSITION: ("hold", "hold keeps a joint where it is."),
    VELOCITY: (0, "A velocity of zero stops the plant."),
    EFFORT: (0, "CHECK: zero effort drops an arm that does not hang and has no brakes."),
    None: (0, "CHECK: zero suits a force, a speed or a heater. For a position, give hold."),
}


class Draft:
    """A first configuration of a plant.

    Attributes:
        settings: its keys, in the order of the file.
    """

    def __init__(self, plant: ObservedPlant) -> None:
        self._plant = plant
        self._logged = plant.commands is not None
        topic = plant.connection.get("command_topic", "")
        self._kinds = input_kinds(plant.inputs, plant.states, topic)
        self._positions = measured_positions(plant.inputs, plant.states, topic)
        kinds = [quantity(name) for name in plant.states]
        # A plant that measures only velocities is sent to a speed, and does not come to rest.
        self._rests = [kind == VELOCITY and set(kinds) != {VELOCITY} for kind in kinds]
        self._sample_time, timing = self._timing()
        keys = (
            self._signals(),
            self._experiment(),
            self._problem(),
            self._limits(),
            self._safety(),
        )
        self.settings = [*timing, *(setting for section in keys for setting in section)]

    def text(self, source: str) -> str:
        """The file, with a heading that names the `source` of its numbers."""
        heading = (
            f"Written by ddcs init, from {source}.",
            f"Replace each {FILL_IN}: only you can know those values. A comment with CHECK marks a "
            "guess that you should confirm.",
            "Lists follow the order of plant.states, or of plant.inputs.",
        )
        return commented_yaml(heading, self.settings)

    def open_keys(self) -> list[str]:
        """The keys that have a value left for the user to fill in."""
        lists = (each for each in self.settings if isinstance(each.value, list | tuple))
        return [each.key for each in lists if FILL_IN in each.value]

    def _timing(self) -> tuple[float | None, list[Setting]]:
        stamps, arrivals = self._plant.stamps, self._plant.arrivals
        if stamps is None:
            return None, []
        if (period := estimates.sensor_period(stamps)) is None:
            raise DdcsError(
                "The time of the states does not advance, so their rate is unknown.",
                remedies=["Give each state a stamp of its own. If it is a simulation, unpause it."],
            )
        if arrivals is None:
            reason = (
                "The log's own. A whole multiple of it works too. CHECK before a live run: it must "
                "keep this pace, so a quick sensor needs a multiple, and a horizon to suit."
            )
            return period, [Setting("sample_time", period, reason)]
        jitter = estimates.jitter(stamps, arrivals, period)
        step = estimates.live_sample_time(period, jitter)
        reason = (
            f"The sensor runs at {1 / period:.4g} Hz, with {1e3 * jitter:.2g} ms of jitter. Keep "
            f"this a whole multiple of {period:g} s. CHECK: the plant's quickest swing should take "
            "ten steps or more. A slow plant, such as a heater, needs a far longer step."
        )
        return step, [Setting("sample_time", step, reason)]

    def _signals(self) -> Iterator[Setting]:
        plant = self._plant
        for key, names, usual in (
            ("plant.states", plant.states, "What is measured. It need not be the whole state."),
            ("plant.inputs", plant.inputs, "What is commanded, in the order of the message."),
        ):
            yield Setting(key, names, plant.remarks.get(key, usual))
        for key, value in plant.connection.items():
            yield Setting(f"plant.{key}", value, plant.remarks.get(f"plant.{key}", ""))
        if not plant.connection:
            reason = "CHECK before a live run: the log does not say which topics the plant uses."
            yield Setting("plant.state_topic", "joint_states", reason)
            yield Setting("plant.command_topic", "command")

    def _experiment(self) -> Iterator[Setting]:
        reason = "The shaking starts small, and grows until its effect stands clear of the noise."
        yield Setting("experiment.amplitude", "auto", reason)
        yield Setting("experiment.signal", "prbs")
        offsets = [self._offset(i) for i in range(len(self._kinds))]
        if any(o != MEASURED and k != VELOCITY for o, k in zip(offsets, self._kinds, strict=True)):
            reason = (
                "CHECK: the input that keeps the plant where it is. A plant that would fall over "
                "also needs experiment.gain."
            )
            yield Setting("experiment.offset", offsets, reason)
        yield Setting("experiment.autostart", False, "Nothing moves until you call `ddcs start`.")

    def _offset(self, i: int) -> float | str:
        """Zero would send a position to the origin."""
        commands = self._plant.commands
        if i in self._positions:
            return MEASURED
        if self._suits_zero(i):
            return 0
        return FILL_IN if commands is None else float(f"{commands[-1, i]:.9g}")

    def _suits_zero(self, i: int) -> bool:
        """An input of unknown kind may be a position, unless a log shows it passing zero."""
        kind, commands = self._kinds[i], self._plant.commands
        if kind is not None:
            return kind != POSITION
        if commands is None or i in self._positions:
            return False
        return bool(commands[:, i].min() <= 0 <= commands[:, i].max())

    def _problem(self) -> Iterator[Setting]:
        plant, step = self._plant, self._sample_time
        if self._logged or step is None:
            horizon = estimates.logged_horizon(plant.readings)
        else:
            horizon = max(round(_MOVE_SECONDS / step), _LEAST_HORIZON)
        duration = f", which is {horizon * step:.3g} s" if step else ""
        yield Setting("problem.horizon", horizon, f"CHECK: the steps for the move{duration}.")
        start = "where the log ends" if self._logged else "wherever the plant is"
        yield Setting("problem.initial_mean", MEASURED, f"The move starts from {start}.")

        noise = estimates.noise(plant.readings, plant.commands)
        tolerance = np.maximum(_TARGET_IN_NOISES * noise, self._least_tolerance())
        reason = (
            f"Variances. The noise has the standard deviations {_listed(noise)}. A sensor that "
            "shows little or none is given a fifth of the target's."
        )
        yield Setting(
            "problem.initial_covariance", _variances(tolerance / _TARGET_IN_NOISES), reason
        )
        reason = f"Where the plant shall go. It was last at {_places(plant.readings[-1])}."
        if any(self._rests):
            reason += " CHECK: each velocity is given 0, so that the plant comes to rest."
        reason += " " + plant.remarks.get("problem.target_mean", "")
        yield Setting("problem.target_mean", [0 if r else FILL_IN for r in self._rests], reason)
        reason = (
            f"CHECK: how closely it must arrive, as variances. These are the squares of "
            f"{_listed(tolerance)}. Keep each standard deviation well above the noise."
        )
        yield Setting("problem.target_covariance", _variances(tolerance), reason)
        if any(self._rests):
            reason = "A cost on the velocities makes the move gentle."
            yield Setting("problem.state_weight", [int(each) for each in self._rests], reason)

    def _least_tolerance(self) -> list[float]:
        """A floor for the target's standard deviations, since an encoder at rest shows no noise.

        A velocity may be as large as would cross a position's tolerance in one step.
        """
        plant = self._plant
        if self._logged:
            return (_SHARE_OF_LOGGED_SPREAD * plant.readings.std(axis=0)).tolist()
        state_type = plant.connection["state_type"]
        least = {ODOMETRY: _BASE_TOLERANCE, ARRAY: 0.0}.get(state_type, _JOINT_TOLERANCE)
        step = self._sample_time or 1.0
        return [least / step if quantity(name) == VELOCITY else least for name in plant.states]

    def _limits(self) -> Iterator[Setting]:
        plant, described = self._plant, joint_limits(self._plant.description)
        for group, names, logged, meaning in (
            ("input", plant.inputs, plant.commands, "No command is ever outside these."),
            (
                "state",
                plant.states,
                plant.readings if self._logged else None,
                "A run stops at these, so leave room to brake. -.inf and .inf mean no limit.",
            ),
        ):
            if logged is not None:
                low, high = _places(logged.min(axis=0)), _places(logged.max(axis=0))
                meaning += f" The log goes from {low} to {high}."
            bounds = [described.get(name, (math.nan, math.nan)) for name in names]
            if any(name in described for name in names):
                meaning += (
                    " CHECK: the numbers are from robot_description, and are the most that the "
                    "machine can do. Narrow them to what is safe where it stands."
                )
            usable = math.isfinite if group == "input" else lambda value: not math.isnan(value)
            for side, end in enumerate(("min", "max")):
                values = [each[side] if usable(each[side]) else FILL_IN for each in bounds]
                yield Setting(f"limits.{group}_{end}", values, "" if side else meaning)

    def _safety(self) -> Iterator[Setting]:
        choices = [_SAFE_INPUTS[kind] for kind in self._kinds]
        values = [
            FILL_IN if kind is None and not self._suits_zero(i) else value
            for i, (kind, (value, _)) in enumerate(zip(self._kinds, choices, strict=True))
        ]
        reasons = dict.fromkeys(reason for _, reason in choices)
        reason = " ".join(["Sent after any fault, and when you stop the run.", *reasons])
        yield Setting("safety.safe_input", values, reason)
        times = self._plant.stamps if self._logged else self._plant.arrivals
        if self._sample_time and times is not None:
            steps = np.diff(times)
            # A log's longest gaps are usually pauses of the recording, and not of the sensor.
            gap = float(np.quantile(steps, 0.99) if self._logged else steps.max())
            reason = (
                f"Seconds of silence that end the run. The states came up to {gap:.2g} s apart. "
                "CHECK: the plant must be safe for this long under its last command."
            )
            yield Setting("safety.timeout", estimates.timeout(self._sample_time, gap), reason)
        yield Setting("safety.on_finish", "hold", "Stay at the target, and take new ones.")


def _variances(deviations: Iterable[float]) -> list[float | str]:
    return [rounded(each**2) or FILL_IN for each in deviations]


def _listed(sizes: Iterable[float]) -> str:
    return f"[{', '.join(f'{rounded(each) + 0.0:g}' for each in sizes)}]"


def _places(values: Iterable[float]) -> str:
    return f"[{', '.join(map(place_text, values))}]"
