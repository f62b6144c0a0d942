"""From a file or a mapping to a `Config`, or to one error that names the key and its line."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from reprlib import repr as brief
from typing import Any

from pydantic import ValidationError

from ddcs_ros.errors import InputError
from ddcs_ros.files.config.schema import KEYS, Basics, Config, nested
from ddcs_ros.files.config.values import plain
from ddcs_ros.files.config.yaml_tree import Block, parse_yaml
from ddcs_ros.files.text import read_text
from ddcs_ros.synthesis.core.arrays import suggestion

MAX_BYTES = 16_000_000
FILL_IN = "FILL_IN"
"""What `ddcs init` writes in place of a value that only the user can know."""

_SECTIONS = tuple(dict.fromkeys(name.partition(".")[0] for name in KEYS if "." in name))
_SPELLINGS = {name.lower(): name for name in (*KEYS, *_SECTIONS)}


def load_config(
    path: Path | str | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Config:
    """Read and validate a configuration: the path of a file, or a mapping with the file's keys.

    A mapping may be nested or have dotted keys, and may hold tuples and NumPy arrays. It is not
    changed, and its `schedule` is relative to the working directory.

    `overrides` replace its values, by dotted key. Each is a scalar, a list, or a list
    written as YAML, such as "[[1, 1], [0, 1]]"; None restores the default.

    Raises:
        InputError: naming the file, the line, the key and what to do.
    """
    document, origin, folder = _open(path)
    settings: dict[str, Any] = {}
    places: dict[str, str] = {}
    for name, value, place in _entries(document, origin, "", {}):
        settings[name], places[name] = value, place
    if isinstance(stored := settings.get("schedule"), str) and stored.strip():
        settings["schedule"] = str(folder / os.path.expanduser(stored))  # noqa: PTH111
    for written, value in (overrides or {}).items():
        name = _known(written, "overrides")
        if name not in KEYS:
            raise InputError(f"overrides: {name} is a section; name one of its keys.")
        settings[name], places[name] = _override(name, value), "overrides"
    if unknown := [f"  {places[n]}: {n}" for n, value in settings.items() if _is_open(value)]:
        raise InputError(f"Replace each {FILL_IN} with your own value:", notes=unknown)
    try:
        return _validate(settings)
    except ValidationError as error:
        message = _message(error)
        name = re.split(r"[^\w.]", message)[0]
        raise InputError(f"{places.get(name, origin)}: {message}") from None


def _open(source: Path | str | Mapping[str, Any]) -> tuple[Mapping[str, Any], str, Path]:
    """The keys and values, what messages call their source, and the folder that paths start at."""
    if isinstance(source, Mapping):
        return source, "config", Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"config must be the path of a file, or a mapping; got {brief(source)}.")
    path = Path(source)
    document = parse_yaml(read_text(path, MAX_BYTES), str(path))
    if not isinstance(document, Block):
        raise InputError(f"{path} holds no keys; it needs at least the sections plant and problem.")
    return document, str(path), path.parent


def _entries(
    block: Mapping[str, Any], origin: str, prefix: str, lines: dict[str, int | None]
) -> Iterator[tuple[str, Any, str]]:
    """Each dotted key with its value and place. `lines` gathers those seen so far."""
    for written, value in block.items():
        line = block.lines[written] if isinstance(block, Block) else None
        place = f"{origin}, line {line}" if line else origin
        name = _known(f"{prefix}{written}", place)
        if name in lines:
            where = f" on line {lines[name]}" if line else ""
            raise InputError(f"{place}: '{name}' is already set{where}; keep one.")
        lines[name] = line
        if name in KEYS:
            yield name, value if line else plain(value), place
        elif isinstance(value, Mapping):
            yield from _entries(value, origin, f"{name}.", lines)
        elif value is not None:
            needs = "indented lines of 'key: value' under it" if line else "a mapping of its keys"
            raise InputError(
                f"{place}: {name} is a section, and needs {needs}; got {brief(value)}."
            )


def _known(written: str, place: str) -> str:
    """The key or section that `written` spells, in any letter case."""
    spelling = written.strip().lower()[:100]
    if spelling in _SPELLINGS:
        return _SPELLINGS[spelling]
    section, _, last = spelling.rpartition(".")
    siblings = [
        name.rpartition(".")[2]
        for name in _SPELLINGS.values()
        if name.rpartition(".")[0] == section
    ]
    homes = [name for lower, name in _SPELLINGS.items() if lower.rpartition(".")[2] == last]
    if homes:
        advice = f" Did you mean '{' or '.join(homes)}'? Check its section and indentation."
    elif "ros__parameters" in spelling or "*" in spelling:
        advice = " This is a plain YAML file, with no node name and no ros__parameters."
    else:
        advice = suggestion(last, siblings) or suggestion(spelling, list(KEYS))
    choices = f" Choose from {', '.join(siblings)}." if siblings else ""
    raise InputError(f"{place}: unknown key {written[:100]!r}.{advice or choices}")


def _override(name: str, value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith("["):
        return parse_yaml(value, f"the override of {name}")
    return plain(value)


def _is_open(value: Any) -> bool:
    entries = value if isinstance(value, list) else [value]
    return any(isinstance(entry, str) and entry == FILL_IN for entry in entries)


def _validate(settings: dict[str, Any]) -> Config:
    tree = nested({name: value for name, value in settings.items() if value is not None})
    for section in _SECTIONS:
        if Config.model_fields[section].is_required():
            tree.setdefault(section, {})
    basics = Basics.model_validate({k: v for k, v in tree.items() if k in Basics.model_fields})
    sizes = {"states": basics.n_states, "inputs": basics.n_inputs}
    return Config.model_validate(tree, context={**sizes, "sample_time": basics.sample_time})


def _message(error: ValidationError) -> str:
    """The first fault, starting with its dotted key."""
    faults = error.errors()
    place = [str(part) for part in faults[0]["loc"]]
    if faults[0]["type"] == "missing":
        first, *others = (".".join(map(str, f["loc"])) for f in faults if f["type"] == "missing")
        also = f" Also missing: {', '.join(others)}." if others else ""
        return f"{first} is missing; add it. {KEYS[first]}{also}"
    section = f"{place[0]}." if place and place[0] in _SECTIONS else ""
    return section + str(faults[0].get("ctx", {}).get("error", faults[0]["msg"]))
