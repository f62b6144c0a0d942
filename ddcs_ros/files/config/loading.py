"""From a file and its overrides to a `Config`, or to one error that names the key and its line."""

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
from ddcs_ros.synthesis.arrays import suggestion

MAX_BYTES = 16_000_000

_SECTIONS = tuple(dict.fromkeys(name.partition(".")[0] for name in KEYS if "." in name))
_SPELLINGS = {name.lower(): name for name in (*KEYS, *_SECTIONS)}


def load_config(path: Path | str, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read and validate a configuration file.

    `overrides` replace the file's values, by dotted key. Each is a scalar, a list, or a list
    written as YAML, such as "[[1, 1], [0, 1]]"; None restores the default.

    Raises:
        InputError: naming the file, the line, the key and what to do.
    """
    path = Path(path)
    document = parse_yaml(read_text(path, MAX_BYTES), str(path))
    if not isinstance(document, Block):
        raise InputError(f"{path} holds no keys; it needs at least the sections plant and problem.")
    settings: dict[str, Any] = {}
    places: dict[str, str] = {}
    for name, value, line in _entries(document, path, "", {}):
        settings[name], places[name] = value, f"{path}, line {line}"
    if isinstance(stored := settings.get("schedule"), str) and stored.strip():
        settings["schedule"] = str(path.parent / os.path.expanduser(stored))  # noqa: PTH111
    for written, value in (overrides or {}).items():
        name = _known(written, "overrides")
        if name not in KEYS:
            raise InputError(f"overrides: {name} is a section; name one of its keys.")
        settings[name], places[name] = _override(name, value), "overrides"
    try:
        return _validate(settings)
    except ValidationError as error:
        message = _message(error)
        name = re.split(r"[^\w.]", message)[0]
        raise InputError(f"{places.get(name, path)}: {message}") from None


def _entries(
    block: Block, path: Path, prefix: str, lines: dict[str, int]
) -> Iterator[tuple[str, Any, int]]:
    """Each dotted key with its value and line. `lines` gathers those seen so far."""
    for written, value in block.items():
        line = block.lines[written]
        place = f"{path}, line {line}"
        name = _known(prefix + written, place)
        if name in lines:
            raise InputError(f"{place}: '{name}' is already set on line {lines[name]}; keep one.")
        lines[name] = line
        if name in KEYS:
            yield name, value, line
        elif isinstance(value, Block):
            yield from _entries(value, path, f"{name}.", lines)
        elif value is not None:
            raise InputError(
                f"{place}: {name} is a section, and needs indented lines of 'key: value' under "
                f"it; got {brief(value)}."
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
