"""Parse YAML into plain lists, mappings and text, within fixed limits.

Scalars stay text, because only the schema knows what each one is. YAML's own guesses would make
`1e-3` a word, `010` eight, and a joint called `no` false. No tag is ever constructed.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from ddcs_ros.errors import InputError

MAX_DEPTH = 16
MAX_ALIASES = 20_000
MAX_VALUES = 1_000_000

_NULLS = ("", "~", "null", "Null", "NULL")
_CORE_TAG = re.compile(r"!|tag:yaml\.org,2002:(str|int|float|bool|null|seq|map)")
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None})
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class Block(dict[str, Any]):
    """A mapping that remembers on which line each key stands."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}


def parse_yaml(text: str, source: str) -> Any:
    """The one document in `text`, or None. Errors name `source` and the line."""
    text = _tidy(text)
    if found := _NOT_TEXT.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{source}, line {line}: the character {found[0]!r} is not text; "
            "is this a YAML file? Save it as UTF-8."
        )
    try:
        return _Builder(yaml.parse(text, Loader=_LOADER), source).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, source)) from None
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source} is not valid YAML: {error}.") from None


def _tidy(text: str) -> str:
    """Undo what editors and web pages do to a file, where the meaning is beyond doubt."""
    text = text.translate(_TYPOGRAPHY).rstrip("\x1a")
    text = re.sub(r"(?m)^[ \t]+(?=#|$)|^```\w*[ \t]*$", "", text)
    if not re.search(r"(?m)^ ", text):
        text = re.sub(r"(?m)^\t+", lambda tabs: "  " * len(tabs[0]), text)
    return text


def _syntax_message(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    lines = text.split("\n")
    row = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    within = ""
    if error.context and error.context_mark and error.context_mark.line != row:
        within = f" {error.context} from line {error.context_mark.line + 1}"
    advice = (
        "Indent with spaces alone."
        if re.match(r" *\t", lines[row])
        else "Check the indentation and the brackets, and quote names that hold any of :,[]{}#."
    )
    return f"{source}, line {row + 1}: not valid YAML ({error.problem}{within}). {advice}"


class _Builder:
    """Builds values from the parser's events, counting an alias as all that it stands for."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self._events = events
        self._source = source
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = 0
        self._aliases = 0
        self._deepest = 0

    def document(self) -> Any:
        document = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._node(event, 0)
                if document is None:
                    document = value
                elif value is not None:
                    raise self._error(event, "a second YAML document starts; remove the '---'.")
        return document

    def _node(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        if event.tag and not _CORE_TAG.fullmatch(event.tag):
            raise self._error(event, f"the tag {event.tag} is not read; write a plain value.")
        values, deepest, self._deepest = self._values, self._deepest, 0
        self._count(event, 1, depth)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._node(item, depth + 1) for item in self._children()]
        else:
            value = self._block(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - values, self._deepest - depth)
        self._deepest = max(self._deepest, deepest)
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _block(self, depth: int) -> Block:
        block = Block()
        for event in self._children():
            key = self._node(event, depth)
            if not isinstance(key, str):
                raise self._error(event, "a key must be a word.")
            if key in block:
                first = block.lines[key]
                raise self._error(event, f"'{key}' is already set on line {first}; keep one.")
            block[key] = self._node(next(self._events), depth)
            block.lines[key] = event.start_mark.line + 1
        return block

    def _alias(self, event: Any, depth: int) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"*{event.anchor} needs a finished &{event.anchor} above it.")
        self._aliases += 1
        if self._aliases > MAX_ALIASES:
            raise self._error(event, f"more than {MAX_ALIASES:,} aliases, which is the limit.")
        value, size, height = self._anchors[event.anchor]
        self._count(event, size, depth + height)
        return value

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, f"nested deeper than {MAX_DEPTH} levels, which is the limit.")
        if self._values > MAX_VALUES:
            raise self._error(
                event, f"more than {MAX_VALUES:,} values with aliases expanded, which is the limit."
            )

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._source}, line {event.start_mark.line + 1}: {cause}")
