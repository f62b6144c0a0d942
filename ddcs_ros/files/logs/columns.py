"""Find the configured names, and the time, among the labels of a log's columns or variables."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from difflib import get_close_matches

from ddcs_ros.files.logs.source import Source
from ddcs_ros.files.tables import unescape_name

NO_TIME = "none"

_UNIT = re.compile(r"(.+?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_JOINT = re.compile(r"\s+|(?<=[^\W_])[_/.-](?=[^\W_])")
_TIME_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "us": "us|\u03bcs|usec|micros|microseconds?",
    "ns": "ns|nsec|nanos|nanosec|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hr|hours?",
    "d": "d|days?",
}
_TIME_NAMES = (  # The likeliest first. LabVIEW writes X_Value.
    *("time", "timestamp", "datetime", "stamp", "headerstamp", "elapsedtime", "elapsed", "simtime"),
    *("unixtime", "epoch", "zeit", "temps", "tiempo", "tempo", "tout", "t", "xvalue", "date"),
)


def fold(label: str) -> str:
    """A label without what people vary: letter case, spaces, and the marks between words."""
    label = unicodedata.normalize("NFKC", label).casefold().strip().lstrip("'")
    return _JOINT.sub("", label)


def split_unit(label: str) -> tuple[str, str]:
    """'Speed (m/s)' as 'Speed' and 'm/s'. The index of 'x[0]' or 'P[0,1]' is no unit."""
    found = _UNIT.fullmatch(unicodedata.normalize("NFKC", label[:300]).strip())
    is_unit = found and not re.fullmatch(r"[\d,;]+", found[2])
    return (found[1], found[2].strip()) if found and is_unit else (label, "")


def unit_of_time(cell: str) -> str | None:
    """The unit that a cell such as '[msec]' spells, if it is one of time."""
    word = fold(cell).strip("()[]")
    return next((unit for unit, forms in _TIME_UNITS.items() if re.fullmatch(forms, word)), None)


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


def signal_matches(source: Source, labels: Sequence[str]) -> dict[str, list[int]]:
    """`matches` of the states and inputs that have any.

    A name may be FILE/LABEL too. A state with an input's name may be labelled state/NAME.
    """
    names, plant = source.names, source.config.plant
    in_full = matches(names, [f"{source.path.stem}/{label.strip()}" for label in labels])
    found = {n: a or b for n, a, b in zip(names, matches(names, labels), in_full, strict=True)}
    for name in plant.states:
        if name in plant.inputs and f"state/{name}" not in names:
            found[name] = found[name] + matches([f"state/{name}"], labels)[0]
    return {name: places for name, places in found.items() if places}


def find_signals(source: Source, labels: Sequence[str], row: int | None = None) -> dict[str, int]:
    """The place of each wanted signal. `row` is that of the labels, for messages."""
    if not source.names:
        names = [unescape_name(label.strip()) for label in labels]
        return {name: place for place, name in enumerate(names) if name}
    found, places = signal_matches(source, labels), dict[str, int]()
    plant, may_lack = source.config.plant, source.partial and bool(found)
    for name, label in zip(plant.inputs, source.names[len(plant.states) :], strict=True):
        counts = {len(found.get(each, [])) for each in (name, label)}
        if name != label and not counts <= ({0, 1} if may_lack else {1}):
            raise source.error(
                f"'{name}' is both a state and an input, so the log needs one '{name}' or "
                f"'state/{name}' for the state, and one '{label}' for the input. It has "
                f"{listing(labels)}.",
                row,
            )
    for name in source.names:
        key = "plant.states" if name in plant.states else "plant.inputs"
        if fault := _fault(name, key, found.get(name, []), labels):
            source.absent[name] = source.error(fault, row)
            if name in found or not may_lack:
                raise source.absent[name]
        elif twins := [other for other in places if found[other] == found[name]]:
            label = labels[found[name][0]]
            raise source.error(f"'{twins[0]}' and '{name}' both name {label!r}.", row)
        else:
            places[name] = found[name][0]
            if unit := split_unit(labels[places[name]])[1]:
                source.units[name] = unit
    return places


def find_time(source: Source, labels: Sequence[str], taken: Collection[int]) -> int | None:
    """The place of the time, if there is one. A configured signal, in `taken`, is not the time."""
    if (name := source.config.log.time_column) is not None:
        if name.lower() == NO_TIME:
            return None
        [found] = matches([name], labels)
        if fault := _fault(name, "log.time_column", found, labels):
            raise source.error(fault)
        return found[0]
    free = [i for i, label in enumerate(labels) if label.strip()]
    free = [i for i in free if i not in taken or not source.names]
    clocks = [i for i in free if is_time(labels[i])]
    if not clocks:
        spare = listing([labels[i] for i in free])
        advice = f" If one of {spare} is the time, name it in log.time_column. If not, set that to"
        source.note(
            "no time was found, so its rows are taken as one step apart, and gaps go unseen."
            + (f"{advice} {NO_TIME}." if free else ""),
            warn=bool(free),
        )
        return None
    ranks = {i: _TIME_NAMES.index(time_label(labels[i])[0]) for i in clocks}
    place = min(clocks, key=lambda i: (ranks[i], labels[i].strip() == "T"))
    if len(clocks) > 1:
        source.note(f"the time is read from {labels[place]!r}; log.time_column names another.")
    return place


def is_time(label: str) -> bool:
    """Whether this is one of the usual labels of a log's time."""
    return time_label(label)[0] in _TIME_NAMES


def time_label(label: str) -> tuple[str, str | None]:
    """The stem and unit of labels such as 'Time (ms)', 'time_ns', '%time' and 'seconds'."""
    name, unit = split_unit(label)
    stem, known = fold(name).lstrip("%_#"), unit_of_time(unit)
    if unit:
        return "" if stem == "t" and not known else stem, known or unit  # 'T (K)' is a temperature.
    *words, last = re.split(r"[\s_/.-]+|(?<=[a-z])(?=[A-Z])", name.strip())
    if words and unit_of_time(last):
        return fold("".join(words).removesuffix("in")), unit_of_time(last)
    if stem in ("seconds", "sec", "secs", "millis", "milliseconds", "micros", "nanoseconds"):
        return "elapsed", unit_of_time(stem)
    return stem, None


def listing(labels: Sequence[str], most: int = 20) -> str:
    """Labels as a message shows them."""
    shown = ", ".join(repr(label.strip()[:60]) for label in labels[:most])
    return shown + (f" and {len(labels) - most:,} more" if len(labels) > most else "")


def _fault(name: str, key: str, found: list[int], labels: Sequence[str]) -> str | None:
    """What is wrong with a name that was found in these places, unless it is just one."""
    if len(found) > 1:
        return (
            f"'{name}' of {key} could be any of {listing([labels[i] for i in found])}. "
            "Write the name in full, or rename one in the log."
        )
    if found:
        return None
    offered = {fold(split_unit(label)[0])[:100]: label.strip() for label in labels}
    near = get_close_matches(fold(name), offered, n=1)
    hint = f" Did you mean {offered[near[0]][:100]!r}?" if near else ""
    return f"nothing is called '{name}', which {key} names. The log has {listing(labels)}.{hint}"
