"""Bags that are compressed, cut, out of order, or from ROS 1."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from mcap.writer import CompressionType, Writer
from rosbags import rosbag1
from rosbags.typesys import Stores, get_typestore
from support.bags import STORAGES, hardware, serialized, write_bag
from support.logs import ROWS, assert_steps, configure

from ddcs_ros.errors import InputError
from ddcs_ros.files.logs import read_logs

EVENTS = hardware(ROWS, 5)


def read(folder, path):
    """Read a bag, which must stay as it is."""
    config = configure(folder)
    before = {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    logs = read_logs([path], config)
    assert before == {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    return logs


def write_mcap(path, events, **options):
    """In the order given, with a topic that has no schema."""
    with path.open("wb") as file:
        writer, channels = Writer(file, **options), {}
        writer.start()
        writer.add_message(writer.register_channel("/vendor", "json", 0), 1, b"{}", 1)
        for received, topic, kind, data in serialized(events):
            if topic not in channels:
                schema = writer.register_schema(kind, "ros2msg", b"")
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            writer.add_message(channels[topic], received, bytes(data), received)
        writer.finish()
    return path


@pytest.mark.parametrize("has_metadata", [True, False])
@pytest.mark.parametrize("compression", ["FILE", "MESSAGE"])
@pytest.mark.parametrize("storage", STORAGES)
def test_a_compressed_bag_gives_every_step(tmp_path, storage, compression, has_metadata):
    bag = write_bag(tmp_path / "bag", EVENTS, storage, compression).rename(tmp_path / "run#2?")
    if not has_metadata:
        (bag / "metadata.yaml").unlink()
    for path in (bag, *bag.glob("bag*")):
        logs = read(tmp_path, path)
        assert_steps(logs.data)
        assert logs.warnings == ()


@pytest.mark.parametrize("use_chunking", [True, False])
def test_messages_may_be_stored_out_of_order(tmp_path, use_chunking):
    order = np.argsort(np.arange(len(EVENTS)) + np.random.default_rng(0).normal(0, 4, len(EVENTS)))
    bag = write_mcap(tmp_path / "bag.dat", [EVENTS[i] for i in order], use_chunking=use_chunking)
    assert_steps(read(tmp_path, bag).data)


WRITERS = {
    "one chunk": lambda path: write_mcap(path, EVENTS, compression=CompressionType.NONE),
    "packed chunks": lambda path: write_mcap(path, EVENTS, chunk_size=2000),
    "no chunks": lambda path: write_mcap(path, EVENTS, use_chunking=False),
    "sqlite": lambda path: next(write_bag(path, hardware(ROWS, 50), "sqlite").glob("*.db3")),
}


@pytest.mark.parametrize("storage", WRITERS)
def test_a_cut_bag_gives_the_steps_before_the_cut_with_a_warning(tmp_path, storage):
    path = WRITERS[storage](tmp_path / "bag")
    intact = path.read_bytes()
    for end in range(len(intact) // 2, len(intact) // 2 + 150, 37):
        path.write_bytes(intact[:end])
        logs = read(tmp_path, path)
        assert 12 < len(logs.data) < 40
        assert_steps(logs.data, ROWS[: len(logs.data) + 1])
        assert "is cut short" in logs.warnings[0]


def test_a_bag_with_nothing_before_the_cut_is_refused(tmp_path):
    (tmp_path / "bag.mcap").write_bytes(write_mcap(tmp_path / "whole", EVENTS).read_bytes()[:90])
    with pytest.raises(InputError, match=r"bag\.mcap cannot be read"):
        read(tmp_path, tmp_path / "bag.mcap")


def test_messages_in_the_write_ahead_log_are_read(tmp_path):
    path = next(write_bag(tmp_path / "live", EVENTS, "sqlite").glob("*.db3"))
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        late = database.execute("SELECT * FROM messages WHERE id > 99").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 99; PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        killed = shutil.copytree(path.parent, tmp_path / "killed")
    assert_steps(read(tmp_path, killed).data)
    assert_steps(read(tmp_path, killed / path.name).data)
    journal = killed / f"{path.name}-wal"
    journal.write_bytes(journal.read_bytes()[:5000])
    assert "never closed" in " ".join(read(tmp_path, killed).notes)


def test_a_topic_of_unknown_type_does_no_harm(tmp_path):
    bag = write_bag(tmp_path / "bag", EVENTS, "sqlite")
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database:
        database.executescript(
            "INSERT INTO topics VALUES (9, '/vendor', 'acme/msg/Odd', 'cdr', '', '');"
            "INSERT INTO message_definitions VALUES (9, 'acme/msg/Odd', 'unknown', '', '');"
            "INSERT INTO messages VALUES (9999, 9, 1, 'odd')"
        )
    assert_steps(read(tmp_path, bag).data)


def test_the_parts_of_a_split_bag_are_all_read_or_missed_aloud(tmp_path):
    (bag := tmp_path / "bag").mkdir()
    for part, events in ((9, EVENTS[:100]), (10, EVENTS[100:])):
        write_mcap(bag / f"bag_{part}.mcap", events)
    assert_steps(read(tmp_path, bag).data)
    listed = "rosbag2_bagfile_information: {relative_file_paths: [bag_8.mcap, bag_9.mcap]}"
    (bag / "metadata.yaml").write_text(listed)
    missing, unlisted = read(tmp_path, bag).warnings
    assert "bag_8.mcap is missing" in missing
    assert "bag_10.mcap is not in metadata.yaml" in unlisted


def write_ros1(path):
    store, connections = get_typestore(Stores.ROS1_NOETIC), {}
    with rosbag1.Writer(path) as writer:
        for at, topic, message in hardware(ROWS, 5):
            kind = message.__msgtype__
            if hasattr(message, "header"):
                message.header = store.types["std_msgs/msg/Header"](0, message.header.stamp, "")
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], round(at * 1e9), store.serialize_ros1(message, kind))
    return path


def test_a_ros_1_bag(tmp_path):
    assert_steps(read(tmp_path, write_ros1(tmp_path / "run.bag")).data)


@pytest.mark.parametrize("fault", ["cut", "never closed"])
def test_a_ros_1_bag_without_its_index_names_the_cure(tmp_path, fault):
    (bag := tmp_path / "bag").mkdir()
    whole = write_ros1(bag / "run_0.bag").read_bytes()
    at = whole.index(b"index_pos=") + len(b"index_pos=")
    content = whole if fault == "cut" else whole[:at] + bytes(8) + whole[at + 8 :]
    (bag / "run_1.bag.active").write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=r"cut short.*index at its end: run 'rosbag reindex'"):
        read(tmp_path, bag / "run_1.bag.active")
    logs = read(tmp_path, bag)
    assert_steps(logs.data)
    assert "run_1.bag.active is cut short" in logs.warnings[0]
    assert "rosbag reindex" in logs.warnings[0]
