"""`practice.json`: the moves of practice, each with its tube and how it went."""

import json
from collections.abc import Sequence
from pathlib import Path

from ddcs_ros.control.practice.moves import KINDS, MoveRecord
from ddcs_ros.errors import InputError
from ddcs_ros.files.json_document import JsonObject, read_json, require_format
from ddcs_ros.synthesis.core.arrays import choice, numbers

FORMAT = 1

_MOST_MOVES = 10**9


def moves_text(moves: Sequence[MoveRecord]) -> str:
    """The text of the file: strict JSON, one move a line."""
    entries = (
        vars(move) | {"means": move.means.tolist(), "radii": move.radii.tolist()} for move in moves
    )
    lines = ",\n".join(json.dumps(entry, allow_nan=False) for entry in entries)
    return f'{{"format": {FORMAT}, "moves": [\n{lines}\n]}}\n'


def read_moves(path: Path) -> tuple[MoveRecord, ...]:
    """The inverse of `moves_text`. Raises `InputError`, naming the key at fault."""
    top = JsonObject(read_json(path))
    require_format(top["format"], FORMAT)
    moves = tuple(_move(JsonObject(entry, "moves.")) for entry in top.items("moves"))
    if len({move.means.shape[1] for move in moves}) > 1:
        raise InputError("moves.means must have the same states in every move.")
    return moves


def _move(entry: JsonObject) -> MoveRecord:
    means = numbers(entry["means"], "moves.means")
    if means.ndim != 2 or not means.size:
        raise InputError("moves.means must have a row for each sample.")
    return MoveRecord(
        number=entry.counts("number", most=_MOST_MOVES),
        kind=choice(entry["kind"], KINDS, "moves.kind"),
        trial=entry.counts("trial", most=_MOST_MOVES),
        reach=float(entry.array("reach")),
        miss=entry.optional_number("miss"),
        stray=None if entry["stray"] is None else entry.text("stray"),
        means=means,
        radii=entry.array("radii", *means.shape),
    )
