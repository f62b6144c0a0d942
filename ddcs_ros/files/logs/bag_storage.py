"""The messages in a ROS 2 or ROS 1 bag, also in one that is cut or compressed. No file is changed.

They are decoded by the standard definitions of their types, never by those in the bag.
"""

import re
import shutil
import sqlite3
import struct
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import yaml
import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import EndOfFile
from mcap.stream_reader import StreamReader

from ddcs_ros.files.logs.source import Source, counted

Wanted = Callable[[str, str], bool]
"""Is asked about each topic and its type, before the first of its messages."""

_Stored = Iterator[tuple[str, str, int, bytes, float]]  # Topic, type, time, data, share read.
_STORAGE = re.compile(r".*\.(mcap|db3|bag)(\.zstd?|\.active)?")
_MCAP, _SQLITE, _ROS1, _ZSTD = b"\x89MCAP", b"SQLite format", b"#ROSBAG", b"\x28\xb5\x2f\xfd"
_ROS1_REPAIR = "A ROS 1 bag needs the index at its end: run 'rosbag reindex' on a copy."
_ROS2_REPAIR = "Try 'mcap recover' or 'ros2 bag reindex' on a copy."


def is_bag(path: Path) -> bool:
    """Whether this is a folder, or a file that by its name or its first bytes stores a bag."""
    if not path.is_file():
        return path.is_dir()
    return bool(_STORAGE.fullmatch(path.name)) or _start(path).startswith((_MCAP, _SQLITE, _ROS1))


def messages(source: Source, wanted: Wanted) -> Iterator[tuple[str, str, int, Any]]:
    """The topic, type, nanosecond of arrival and content of each wanted message, as stored."""
    from rosbags.typesys import Stores, get_typestore

    files, count = _files(source), 0
    for done, path in enumerate(files):
        if _start(path).startswith(_ROS1):
            decode, repair = get_typestore(Stores.ROS1_NOETIC).deserialize_ros1, _ROS1_REPAIR
        else:  # These types are the same in every later release.
            decode, repair = get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr, _ROS2_REPAIR
        before = count
        if (journal := Path(f"{path}-wal")).is_file() and journal.stat().st_size:
            source.note(f"{path.name} was never closed, so its last messages may be missing.")
        try:
            for topic, kind, received, data, share in _stored(path, wanted):
                if data[:4] == _ZSTD:
                    data = zstandard.ZstdDecompressor().stream_reader(data).read(1 << 24)
                yield topic, kind, received, decode(data, kind)
                if (count := count + 1) % 4096 == 0:
                    source.advance((done + share) / len(files))
        except Exception as error:  # Damage surfaces as the errors of several parsers.
            if not count:
                cause = f"{path.name} cannot be read, and seems cut short or damaged ({error})."
                raise source.error(f"{cause} {repair}") from None
            read = f"Only the {counted(count - before, 'message')} before that place were read."
            source.note(f"{path.name} is cut short or damaged. {read} {repair}", warn=True)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _files(source: Source) -> list[Path]:
    """The storage files in order. Of one that is there both packed and unpacked, the packed one."""
    if (folder := source.path).is_file():
        return [folder]
    found = sorted(path for path in folder.iterdir() if _STORAGE.fullmatch(path.name))
    files = {re.sub(r"\.zstd?$", "", path.name): path for path in found if path.is_file()}
    if not files:
        raise source.error("this folder is no bag and no run folder; name the logs in it.")
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, yaml.YAMLError):
        [about] = yaml.safe_load((folder / "metadata.yaml").read_text()).values()
        listed = {Path(name).name.removesuffix(".zstd") for name in about["relative_file_paths"]}
        for name in sorted(listed - files.keys()):
            source.note(f"{name} is missing, so a part of the recording is lost.", warn=True)
        for name in sorted(files.keys() - listed) if listed & files.keys() else ():
            source.note(f"{name} is not in metadata.yaml, and was not read.", warn=True)
            del files[name]
    return [files[name] for name in sorted(files, key=lambda name: (len(name), name))]


def _stored(path: Path, wanted: Wanted) -> _Stored:
    with TemporaryDirectory() as folder:
        copy, journal = Path(folder, "bag"), Path(f"{path}-wal")
        if _start(path).startswith(_ZSTD):
            with path.open("rb") as packed, copy.open("wb") as unpacked:
                zstandard.ZstdDecompressor().copy_stream(packed, unpacked)
        elif journal.is_file():  # SQLite reads its journal only where it may write.
            shutil.copyfile(path, copy)
            shutil.copyfile(journal, f"{copy}-wal")
        path = copy if copy.exists() else path
        if _start(path).startswith(_SQLITE):
            yield from _sqlite(f"{path.absolute().as_uri()}?immutable={int(path != copy)}", wanted)
        else:
            yield from (_ros1 if _start(path).startswith(_ROS1) else _mcap)(path, wanted)


def _sqlite(address: str, wanted: Wanted) -> _Stored:
    with closing(sqlite3.connect(address, uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # Without it, a cut file does not open.
        offered = database.execute("SELECT id, name, type FROM topics").fetchall()
        topics = {number: (topic, kind) for number, topic, kind in offered if wanted(topic, kind)}
        last, marks = 1e18, ",".join("?" * len(topics))
        with suppress(sqlite3.DatabaseError):
            [last] = database.execute("SELECT max(id) FROM messages").fetchone()
        query = f"SELECT id, topic_id, timestamp, data FROM messages WHERE topic_id IN ({marks})"
        for number, topic, received, data in database.execute(query, list(topics)):
            yield *topics[topic], int(received), data, number / last


def _ros1(path: Path, wanted: Wanted) -> _Stored:
    from rosbags.rosbag1 import Reader

    with Reader(path) as bag:
        chosen = [each for each in bag.connections if wanted(each.topic, each.msgtype)]
        for each, received, data in bag.messages(chosen) if chosen else ():
            share = (received - bag.start_time) / bag.duration
            yield each.topic, each.msgtype, received, data, share


def _mcap(path: Path, wanted: Wanted) -> _Stored:
    kinds, topics, size = dict[int, str](), dict[int, tuple[str, str]](), path.stat().st_size
    with path.open("rb") as file:
        for record in _mcap_records(file):
            if isinstance(record, records.Schema):
                kinds[record.id] = record.name
            elif isinstance(record, records.Channel):
                if wanted(record.topic, kind := kinds.get(record.schema_id, "an unknown type")):
                    topics[record.id] = record.topic, kind
            elif isinstance(record, records.Message) and record.channel_id in topics:
                yield *topics[record.channel_id], record.log_time, record.data, file.tell() / size


def _mcap_records(file: BinaryIO) -> Iterator[records.McapRecord]:
    """In the order of the file, with no use of its index. Of a cut chunk, what is left of it."""
    intact = 0
    try:
        for record in StreamReader(file, validate_crcs=True).records:
            intact = file.tell()
            yield record
    except (EndOfFile, struct.error):
        file.seek(intact)
        if file.read(9)[:1] == b"\x06":  # A chunk, and its length.
            chunk = records.Chunk.read(ReadDataStream(file))
            if not chunk.compression:
                yield from StreamReader(BytesIO(chunk.data), skip_magic=True).records
        raise
