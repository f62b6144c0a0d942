"""A log's time in seconds, from numbers in any unit or from dates."""

import math
import re
from array import array
from collections.abc import Sequence
from datetime import datetime, timezone

import numpy as np

from ddcs_ros.files.config.log import SECONDS_PER
from ddcs_ros.files.logs.source import Source
from ddcs_ros.synthesis.core.arrays import Array

TOLERANCE = 0.201
"""The share by which a step may differ from the sample time: the collector's, and rounding."""

_DAY = 86_400
_SINCE_1970 = (9e8, 4e9)  # Seconds, from 1998 to 2096.
_DAY_NUMBERS = ((36_526, 73_050), (730_486, 767_010))  # 2000 to 2099: in spreadsheets, in MATLAB.
_DOUBTFUL_STEP = 10  # With no unit, steps from here on are as often milliseconds as seconds.
_MOMENT = re.compile(
    r"(?:(?P<date>.{6,30}?)(?:T|,? +|_))??(?P<hour>\d{1,4}):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-6]\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_STOPWATCH = re.compile(r"(\d{1,4}):([0-5]\d[.,]\d+)")  # The fraction shows that it is no hour.
_DATE = re.compile(r"\w{1,9}[-/., ]{1,2}\w{1,9}[-/., ]{1,2}\d{1,4}")
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d"),
)


def typical_step(times: Array) -> float:
    """The median of the steps forward, or NaN if there is none."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    return float(np.median(steps[:: len(steps) // 50_000 * 2 + 1])) if len(steps) else math.nan


def in_seconds(source: Source, times: Array, stated: str | None) -> Array:
    """Numeric times as seconds. The unit is the configured, the stated or the evident one."""
    unit = source.config.log.time_unit or stated
    if stated in SECONDS_PER and stated != unit:
        source.note(f"its time is in {stated}, but is read as log.time_unit, {unit}.", warn=True)
    if unit not in SECONDS_PER:
        unit = _evident_unit(source, times)
        if stated:
            source.note(
                f"its time is in {stated!r}, which is no known unit, and is read as {unit}. "
                "Set log.time_unit to say for certain.",
                warn=True,
            )
    return times if unit == "s" else times * SECONDS_PER[unit]


def _evident_unit(source: Source, times: Array) -> str:
    known = times[np.isfinite(times)]
    step = typical_step(known if len(known) and known[0] < known[-1] else -known)
    if math.isnan(step):
        return "s"
    for unit in ("s", "ms", "us", "ns"):
        scale = SECONDS_PER[unit]
        if _SINCE_1970[0] < known[len(known) // 2] * scale < _SINCE_1970[1] and step * scale < 1e5:
            if unit != "s":
                source.note(f"the time is read as {unit} since 1970.")
            return unit
    wanted = source.config.sample_time
    fitting = [
        unit
        for unit in ("s", "ms", "us", "ns")
        if wanted and abs(step * SECONDS_PER[unit] / wanted - 1) <= TOLERANCE
    ]
    if not fitting and _counts_days(known[len(known) // 2], step, wanted):
        fitting = ["d"]
    unit = fitting[0] if fitting else "ns" if step >= 1e5 else "s"
    if unit != "s" or (step >= _DOUBTFUL_STEP and not fitting):
        source.note(
            f"the time states no unit and steps by {step:g}, which is read as {unit}. "
            "Set log.time_unit to say for certain.",
            warn=not (fitting and unit == "ns"),
        )
    return unit


def _counts_days(time: float, step: float, sample_time: float | None) -> bool:
    """Whether these are dates as day numbers, a sample time or else a minute apart at most."""
    is_date = any(first <= time <= last for first, last in _DAY_NUMBERS)
    return is_date and step * _DAY <= (1 + TOLERANCE) * (sample_time or 60)


def is_moment(cell: str) -> bool:
    """Whether the cell looks like a date, a time of day, or both."""
    return any(form.fullmatch(cell.strip()) for form in (_MOMENT, _STOPWATCH, _DATE))


class Calendar:
    """Reads the dates of one file. What 01/02/2024 means is settled once all have been seen."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._dates: dict[str, int] = {}
        self._first_rows: list[int] = []
        self._days = array("q")
        self._lacks_seconds = False

    def read(self, cells: Sequence[str], rows: Sequence[int]) -> tuple[Array, list[int]]:
        """Seconds into each one's day; and the places of the cells that make no sense."""
        split = self._as_stated if self._source.config.log.time_format else self._as_evident
        seconds, senseless = [], []
        for index, cell in enumerate(cells):
            date, second = split(cell.strip()) or ("", math.nan)
            if math.isnan(second) and cell.strip():
                senseless.append(index)
            if date not in self._dates:
                self._dates[date] = len(self._dates)
                self._first_rows.append(rows[index])
            self._days.append(self._dates[date])
            seconds.append(second)
        return np.array(seconds, dtype=np.float64), senseless

    def times(self, seconds: Array) -> Array:
        """All that `read` returned, in order, as seconds from the start of the first day."""
        if self._lacks_seconds:
            raise self._source.error(
                "times such as 12:30 may be hours and minutes, or minutes and seconds. "
                "Set log.time_format to '%H:%M' or '%M:%S'."
            )
        if not any(self._dates):
            midnights = np.diff(seconds, prepend=seconds[:1]) < -0.95 * _DAY
            return np.asarray(seconds + _DAY * np.cumsum(midnights))
        days = self._day_numbers()
        return np.asarray(seconds + _DAY * (days - np.nanmin(days))[np.asarray(self._days)])

    def _day_numbers(self) -> Array:
        """By the format that fits all dates; of several, that which keeps them closest together."""
        readings: dict[str, list[float]] = {form: [] for form in _DATE_FORMATS}
        for date, row in zip(self._dates, self._first_rows, strict=True):
            words = re.sub(r"[-/., ]+", " ", date)
            for form in list(readings):
                try:
                    day = datetime.strptime(words, form).toordinal() if date else math.nan
                    readings[form].append(day)
                except ValueError:
                    del readings[form]
            if not readings:
                raise self._source.error(
                    f"the date {date!r} is in no known form, or not in that of the rows above. "
                    "Correct it, or set log.time_format.",
                    row,
                )
        return min(map(np.array, readings.values()), key=lambda d: np.nanmax(d) - np.nanmin(d))

    def _as_stated(self, cell: str) -> tuple[str, float] | None:
        try:
            moment = datetime.strptime(cell, str(self._source.config.log.time_format))
            moment = moment.astimezone(timezone.utc) if moment.tzinfo else moment
        except (ValueError, OverflowError, re.error):
            return None
        second = moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6
        return moment.date().isoformat(), second

    def _as_evident(self, cell: str) -> tuple[str, float] | None:
        found = _MOMENT.fullmatch(cell)
        if found is None:
            if lap := _STOPWATCH.fullmatch(cell):
                return "", 60 * int(lap[1]) + float(lap[2].replace(",", "."))
            return (cell, 0.0) if _DATE.fullmatch(cell) else None
        date, hour, minute, second, half, sign, hours, minutes = found.groups("")
        self._lacks_seconds |= not (date or second or half)
        clock = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
        zone = int(sign + hours) * 60 + int(sign + (minutes or "0")) if sign else 0
        return date, (clock * 60 + int(minute) - zone) * 60 + float(second.replace(",", ".") or 0)
