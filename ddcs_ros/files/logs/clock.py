"""A log's time in seconds, from numbers in any unit or from dates."""

import math
import re
from contextlib import suppress
from datetime import datetime, timezone

import numpy as np
import polars as pl

from ddcs_ros.files.config.log import SECONDS_PER
from ddcs_ros.files.logs.source import Source
from ddcs_ros.synthesis.core.arrays import Array

TOLERANCE = 0.201
"""The share by which a step may differ from the sample time: the collector's, and rounding."""

_DAY = 86_400
_SINCE_1970 = (9e8, 4e9)  # Seconds, from 1998 to 2096.
_DAY_NUMBERS = ((36_526, 73_050), (730_486, 767_010))  # 2000 to 2099: in spreadsheets, in MATLAB.
_DOUBTFUL_STEP = 1.5  # With no unit, steps from here on are as often milliseconds as seconds.
_UNREADABLE_STEPS = (800, 800_000)  # These are as likely in any unit, and longer ones are in ns.
_MOMENT = re.compile(
    r"(?:(?P<date>.{5,30}?)(?:T|,? +\+?|_))??(?P<hour>\d{1,4}):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?\s?(?P<half>[AP]M)?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_STOPWATCH = re.compile(r"(\d{1,4}):([0-5]\d[.,]\d+)")  # The fraction shows that it is no hour.
_DATE = re.compile(r"\w{1,9}[-/., ]{1,2}\w{1,9}[-/., ]{1,2}\d{1,4}")
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d"),
)


def roundest(value: float, slack: float) -> float:
    """The number with the fewest digits that lies within `slack` of the value."""
    roundings = (float(f"{value:.{digits}g}") for digits in range(1, 17))
    return next((each for each in roundings if abs(each - value) <= slack), value)


def typical_step(times: Array) -> float:
    """The median of the steps forward, or NaN if there is none."""
    stride = len(times) // 50_000 * 2 + 1  # Of many steps, a sample will do.
    steps = times[1::stride] - times[:-1:stride]
    steps = steps if (steps > 0).any() else np.diff(times)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else math.nan


def in_seconds(source: Source, times: Array, stated: str | None) -> Array:
    """Numeric times as seconds. The unit is the configured, the stated or the evident one."""
    unit = source.config.log.time_unit or stated or ""
    if stated in SECONDS_PER and stated != unit:
        source.note(f"its time is in {stated}, but is read as log.time_unit, {unit}.", warn=True)
    if unit not in SECONDS_PER:
        unit = _evident_unit(source, times[np.isfinite(times)], stated)
    return times * SECONDS_PER[unit]


def _evident_unit(source: Source, times: Array, stated: str | None) -> str:
    """The unit that the size of the times shows, or else their step. A guess is remarked on."""
    step = typical_step(times if len(times) and times[0] < times[-1] else -times)
    if math.isnan(step):
        return "s"
    middle, wanted = times[len(times) // 2], source.config.sample_time
    scales = {unit: SECONDS_PER[unit] for unit in ("s", "ms", "us", "ns")}
    for unit, scale in scales.items():
        if _SINCE_1970[0] < middle * scale < _SINCE_1970[1] and step * scale < 1e5 and not stated:
            if unit != "s":
                source.note(f"the time is read as {unit} since 1970.")
            return unit
    fitting = [u for u, s in scales.items() if wanted and abs(step * s / wanted - 1) <= TOLERANCE]
    is_day_number = any(first <= middle <= last for first, last in _DAY_NUMBERS)
    if is_day_number and step * _DAY <= (1 + TOLERANCE) * (wanted or 60):
        fitting.append("d")
    said = f"is in {stated!r}, which is no known unit," if stated else "states no unit"
    found, advice = f"the time {said} and steps by {step:g}", "Set log.time_unit"
    whole_minutes = step % 60 == 0 and step % 500 != 0 and step <= _DAY  # as in an hourly log
    if not (fitting or whole_minutes) and _UNREADABLE_STEPS[0] <= step < _UNREADABLE_STEPS[1]:
        raise source.error(
            f"{found}, which may be s, ms, us (as PX4 writes) or ns. {advice}, or put the unit "
            "in the label, as in 'timestamp (us)'."
        )
    unit = fitting[0] if fitting else "ns" if step >= _UNREADABLE_STEPS[1] else "s"
    if stated or fitting[:1] != ["s"]:
        is_likely = unit == "ns" if fitting else step < _DOUBTFUL_STEP
        sentence = f"{found}, which is read as {unit}. {advice} to say for certain."
        source.note(sentence, warn=bool(stated) or not is_likely)
    return unit


def is_moment(cell: str) -> bool:
    """Whether the cell looks like a date, a time of day, both, or a duration."""
    return any(form.fullmatch(cell.strip()) for form in (_MOMENT, _STOPWATCH, _DATE))


def read_moments(source: Source, cells: pl.Series, rows: pl.Series) -> Array:
    """Such cells as seconds, since 1970 if they have dates. NaN for those that make no sense.

    Of a run of cells that differ in their seconds alone, only the first is parsed.
    """
    if form := source.config.log.time_format:
        return np.array([_as_stated(cell.strip(), form) for cell in cells.to_list()])
    hour, minute, rest = cells.str.splitn(":", 3).struct.unnest()
    same = (hour == hour.shift()) & (minute == minute.shift())
    if (seconds := rest.cast(pl.Float64, strict=False)).has_nulls():
        zone = rest.str.strip_chars_start("0123456789.,")
        digits = rest.str.strip_suffix(zone).str.replace(",", ".", literal=True)
        seconds, same = digits.cast(pl.Float64, strict=False), same & (zone == zone.shift())
    same &= (is_valid := seconds.is_between(0, 61)) & is_valid.shift()
    firsts = (~same.fill_null(False)).arg_true().to_numpy()
    dates, clocks = zip(*(_split(source, cell.strip()) for cell in cells[firsts]), strict=True)
    days = _day_numbers(list(dict.fromkeys(dates)))
    if unknown := [i for i, date in enumerate(dates) if date and math.isnan(days[date])]:
        raise source.error(
            f"the date {dates[unknown[0]]!r} is in no known form, or not in that of the other "
            "rows. Correct it, or set log.time_format.",
            rows[int(firsts[unknown[0]])],
        )
    starts = np.array(clocks) + _DAY * np.array([days[date] for date in dates])
    if not any(dates):
        starts += _DAY * np.cumsum(np.diff(starts, prepend=starts[0]) < -0.95 * _DAY)
    within = np.nan_to_num(seconds.to_numpy())
    return np.repeat(starts - within[firsts], np.diff(firsts, append=len(cells))) + within


def _as_stated(cell: str, form: str) -> float:
    with suppress(ValueError, OverflowError, re.error):
        moment = datetime.strptime(cell, form)
        return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
    return math.nan


def _split(source: Source, cell: str) -> tuple[str, float]:
    """The date as it is written, and the seconds into that day in UTC."""
    if lap := _STOPWATCH.fullmatch(cell):
        return "", 60 * int(lap[1]) + float(lap[2].replace(",", "."))
    if not (found := _MOMENT.fullmatch(cell)):
        return (cell, 0.0) if _DATE.fullmatch(cell) else ("", math.nan)
    date, hour, minute, second, half, sign, hours, minutes = found.groups("")
    if not (date or second or half):
        raise source.error(
            f"times such as {cell} may be hours and minutes, or minutes and seconds. "
            "Set log.time_format to '%H:%M' or '%M:%S'."
        )
    clock = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    zone = int(sign + hours) * 60 + int(sign + (minutes or "0")) if sign else 0
    return date, (clock * 60 + int(minute) - zone) * 60 + float(second.replace(",", ".") or 0)


def _day_numbers(dates: list[str]) -> dict[str, float]:
    """By the format that fits most dates; of several, that which keeps them closest together."""
    if all(re.fullmatch(r"|-?\d+ days?", date) for date in dates):  # These are durations.
        return {date: float(date.partition(" ")[0] or 0) for date in dates}
    words = pl.Series(dates).str.replace_all("[-/., ]+", " ")
    readings = [words.str.to_date(form, strict=False) for form in _DATE_FORMATS]
    readings = [days.cast(pl.Float64).set(days.dt.year() < 1000, None) for days in readings]
    best = min(readings, key=lambda days: (days.null_count(), np.ptp(days.fill_null(0).to_numpy())))
    return dict(zip(dates, best.to_numpy(), strict=True))
