"""Find the configured names, and the time, among the labels of a log's columns or variables."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from ddcs_ros.files.logs.source import Source
from ddcs_ros.files.tables import unescape_name

NO_TIME = "none"
STATE_PREFIX = "state/"

_UNIT = re.compile(r"(.+?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_JOINT = re.compile(r"\s+|(?<=[^\W_])[_/.-](?=[^\W_])")
_TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "s": "s sec secs second seconds",
        "ms": "ms msec millis millisecond milliseconds",
        "us": "us \u03bcs usec micros microsecond microseconds",
        "ns": "ns nsec nanos nanosec nanosecond nanoseconds",
        "min": "min mins minute minutes",
        "h": "h hr hour hours",
        "d": "d day days",
    }.items()
    for spelling in spellings.split()
}
_TIME_NAMES = (  # The likeliest first.
    *("time", "timestamp", "datetime", "stamp", "headerstamp", "elapsedtime", "elapsed"),
    *("simtime", "unixtime", "epoch", "zeit", "temps", "tiempo", "tempo", "tout", "t", "date"),
)


@dataclass(frozen=True)
class Columns:
    """Where the states and inputs are, in order; where the time is, and its stated unit."""

    values: list[int]
    time: int | None
    time_unit: str | None


def fold(label: str) -> str:
    """A label without what people vary: letter case, spaces, and the marks between words."""
    label = unicodedata.normalize("NFKC", label).casefold().strip().lstrip("'")
    return _JOINT.sub("", label)


def split_unit(label: str) -> tuple[str, str]:
    """'Speed (m/s)' as 'Speed' and 'm/s'. The index of 'x[0]' is no unit."""
    found = _UNIT.fullmatch(unicodedata.normalize("NFKC", label[:300]).strip())
    return (found[1], found[2].strip()) if found and not found[2].isdigit() else (label, "")


def unit_of_time(cell: str) -> str | None:
    """The unit that a cell such as '[msec]' spells, if it is one of time."""
    return _TIME_UNITS.get(fold(cell).strip("()[]"))


def matches(names: Sequence[str], labels: Sequence[str]) -> list[list[int]]:
    """For each name, the places of the labels that fit it best."""
    exact: dict[str, list[int]] = {}
    folded: dict[str, list[int]] = {}
    bare: dict[str, list[int]] = {}
    for place, label in enumerate(labels):
        exact.setdefault(unescape_name(label.strip()), []).append(place)
        folded.setdefault(fold(label), []).append(place)
        bare.setdefault(fold(split_unit(label)[0]), []).append(place)
    return [
        exact.get(name)
        or folded.get(fold(name))
        or bare.get(fold(name))
        or folded.get(fold(split_unit(name)[0]), [])
        for name in names
    ]


def signal_matches(source: Source, labels: Sequence[str]) -> list[list[int]]:
    """`matches` of the states and inputs. A state with an input's name may be state/NAME too."""
    plant = source.config.plant
    aliases = {
        i: STATE_PREFIX + name
        for i, name in enumerate(plant.states)
        if name in plant.inputs and STATE_PREFIX + name not in source.names
    }
    found = matches([*source.names, *aliases.values()], labels)
    for i, places in zip(aliases, found[len(source.names) :], strict=True):
        found[i] = found[i] + places
    return found[: len(source.names)]


def find_columns(
    source: Source, labels: Sequence[str], row: int | None = None, units: Sequence[str] = ()
) -> Columns:
    """Place every configured name. `units` are those that a row under the labels gives."""
    places: list[int] = []
    candidates = signal_matches(source, labels)
    _require_two_columns(source, candidates, labels, row)
    for name, found in zip(source.names, candidates, strict=True):
        key = "plant.states" if name in source.config.plant.states else "plant.inputs"
        place = _only(source, name, key, found, labels, row)
        if place in places:
            other = source.names[places.index(place)]
            raise source.error(f"'{other}' and '{name}' both name {labels[place]!r}.", row)
        places.append(place)
        if unit := split_unit(labels[place])[1] or "".join(units[place : place + 1]):
            source.units[name] = unit.strip("()[] ")
    time, time_unit = find_time(source, labels, places, row)
    if time is not None and time_unit is None and time < len(units):
        time_unit = unit_of_time(units[time])
    return Columns(places, time, time_unit)


def find_time(
    source: Source, labels: Sequence[str], taken: Collection[int], row: int | None = None
) -> tuple[int | None, str | None]:
    """The place of the time, if there is one, and the unit that its label states."""
    name = source.config.log.time_column
    if name is not None:
        if name.lower() == NO_TIME:
            return None, None
        place = _only(source, name, "log.time_column", matches([name], labels)[0], labels, row)
        return place, _time_label(labels[place])[1]
    clocks = [
        (_TIME_NAMES.index(stem), label.strip() == "T", place, unit)
        for place, label in enumerate(labels)
        for stem, unit in [_time_label(label)]
        if stem in _TIME_NAMES and place not in taken
    ]
    spare = [label for place, label in enumerate(labels) if place not in taken and label.strip()]
    if not clocks:
        advice = f" If one of {listing(spare)} is the time, name it in log.time_column."
        source.note(
            "no time was found, so its rows are taken as one step apart, and gaps go unseen."
            + (f"{advice} If not, set that to {NO_TIME}." if spare else ""),
            warn=bool(spare),
        )
        return None, None
    *_, place, unit = min(clocks)
    if len(clocks) > 1:
        source.note(f"the time is read from {labels[place]!r}; log.time_column names another.")
    return place, unit


def listing(labels: Sequence[str], most: int = 20) -> str:
    """Labels as a message shows them."""
    shown = ", ".join(repr(label.strip()[:60]) for label in labels[:most])
    return shown + (f" and {len(labels) - most:,} more" if len(labels) > most else "")


def _time_label(label: str) -> tuple[str, str | None]:
    """The stem and unit of labels such as 'Time (ms)', 'time_ns', '%time' and 'seconds'."""
    name, unit = split_unit(label)
    stem = fold(name).lstrip("%_#")
    if unit:
        known = _TIME_UNITS.get(fold(unit))
        return (
            "" if stem == "t" and not known else stem
        ), known or unit  # 'T (K)' is a temperature.
    *words, last = re.split(r"[\s_/.-]+|(?<=[a-z])(?=[A-Z])", name.strip())
    if words and fold(last) in _TIME_UNITS:
        return fold("".join(words).removesuffix("in")), _TIME_UNITS[fold(last)]
    if stem in ("seconds", "sec", "secs", "millis", "milliseconds", "micros", "nanoseconds"):
        return "elapsed", _TIME_UNITS[stem]
    return stem, None


def _require_two_columns(
    source: Source, found: list[list[int]], labels: Sequence[str], row: int | None
) -> None:
    """Where a state and an input share a name, neither order nor likeness may tell them apart."""
    plant = source.config.plant
    for i, name in enumerate(plant.inputs, len(plant.states)):
        if name in plant.states and not len(found[plant.states.index(name)]) == len(found[i]) == 1:
            raise source.error(
                f"'{name}' is both a state and an input, so the log needs one '{name}' or "
                f"'{STATE_PREFIX}{name}' for the state, and one '{source.names[i]}' for the "
                f"input. It has {listing(labels)}.",
                row,
            )


def _only(
    source: Source, name: str, key: str, found: list[int], labels: Sequence[str], row: int | None
) -> int:
    if len(found) > 1:
        raise source.error(
            f"'{name}' of {key} could be any of {listing([labels[i] for i in found])}. "
            "Write the name in full, or rename one in the log.",
            row,
        )
    if not found:
        offered = {fold(split_unit(label)[0])[:100]: label.strip() for label in labels}
        near = get_close_matches(fold(name), offered, n=1)
        raise source.error(
            f"nothing is called '{name}', which {key} names. The log has {listing(labels)}."
            + (f" Did you mean {offered[near[0]][:100]!r}?" if near else ""),
            row,
        )
    return found[0]
