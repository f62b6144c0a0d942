"""Write a configuration with a comment above each key."""

import json
import math
import re
import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

import yaml

_WIDTH = 100


class Setting(NamedTuple):
    """A dotted key, its value, and what the reader should know of it."""

    key: str
    value: Any
    comment: str = ""


def commented_yaml(heading: Iterable[str], settings: Iterable[Setting]) -> str:
    """The text of the file. `heading` has paragraphs, and a section's keys must be adjacent."""
    lines = [line for paragraph in heading for line in _comment(paragraph, "")]
    current = None
    for key, value, comment in settings:
        section, _, name = key.rpartition(".")
        if section != current:
            lines += ["", f"{section}:"] if section else [""]
            current = section
        indent = "  " if section else ""
        lines += [*_comment(comment, indent), f"{indent}{name}: {_written(value)}"]
    return "\n".join([*lines, ""])


def _comment(text: str, indent: str) -> list[str]:
    """Wrapped between words, but not inside a short list."""
    text = re.sub(r"\[[^]]{,70}\]", lambda row: row[0].replace(" ", "\0"), " ".join(text.split()))
    lines = textwrap.wrap(text, _WIDTH - 2 - len(indent), break_on_hyphens=False)
    return [f"{indent}# {line}".replace("\0", " ") for line in lines]


def _written(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, float) and math.isfinite(value):
        return f"{value + 0.0:.12g}"
    if isinstance(value, str) and not re.match(r"[^\W\d]|/", value):
        return json.dumps(value, ensure_ascii=False)  # or a name such as 1e3 would be a number
    row = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=math.inf)
    return row.strip()[1:-1]
