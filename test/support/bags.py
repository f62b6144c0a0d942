"""Write rosbag2 recordings of the plant in `support.logs`."""

import numpy as np
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from support.logs import STEP, record

TYPES = get_typestore(Stores.ROS2_JAZZY)
STORAGES = {"mcap": StoragePlugin.MCAP, "sqlite": StoragePlugin.SQLITE3}
EPOCH = 1_790_000_000


def message(kind, *fields):
    return TYPES.types[kind.replace("/", "/msg/")](*fields)


def header(seconds):
    stamp = message("builtin_interfaces/Time", *divmod(round(seconds * 1e9), 10**9))
    return message("std_msgs/Header", stamp, "")


def joint_state(stamp, state, joint="cart"):
    position, velocity = (np.array([np.nan, value]) for value in state)
    names = ["idler", joint]
    return message("sensor_msgs/JointState", header(stamp), names, position, velocity, np.empty(0))


def array(values):
    layout = message("std_msgs/MultiArrayLayout", [], 0)
    return message("std_msgs/Float64MultiArray", layout, np.array(values, dtype=float))


def write_raw(path, events, storage="mcap", compression=None):
    """Events are (nanoseconds, topic, type, bytes)."""
    writer = Writer(path, version=8, storage_plugin=STORAGES[storage])
    if compression:
        writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for received, topic, kind, data in sorted(events, key=lambda event: event[0]):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=TYPES)
            writer.write(connections[topic], received, data)
    return path


def write_bag(path, events, storage="mcap", compression=None):
    """Events are (seconds, topic, message)."""
    return write_raw(path, serialized(events), storage, compression)


def serialized(events):
    return [
        (
            EPOCH * 10**9 + round(at * 1e9),
            topic,
            m.__msgtype__,
            TYPES.serialize_cdr(m, m.__msgtype__),
        )
        for at, topic, m in events
    ]


def lock_step(lengths, namespace="/sim"):
    """Episodes of a simulator that steps on each command, a millisecond apart."""
    events, now, stamp = [], 0.0, 5.0
    for seed, length in enumerate(lengths):
        for k, row in enumerate(record(length, seed)):
            for _ in range(3 if k == 0 else 1):
                now += 5e-4
                events.append((now, f"{namespace}/joint_states", joint_state(stamp, row[1:3])))
            if k < length:
                now += 5e-4
                events.append((now, f"{namespace}/command", array(row[3:])))
            stamp += STEP
        stamp += 4 * STEP
    return events + [(now + 0.01 * i, f"{namespace}/command", array([0])) for i in (1, 2)]


def hardware(rows, per_step=10, lead=3):
    """A sensor on its own clock, whose every tenth state is answered a millisecond later."""
    period, events = STEP / per_step, []
    for tick in range(-lead, per_step * (len(rows) - 1) + 1):
        k, phase = divmod(tick, per_step)
        state = rows[k, 1:3] if phase == 0 else [tick, -tick]
        events.append((1 + tick * period, "/joint_states", joint_state(700 + tick * period, state)))
        if phase == 0 and k >= 0:
            events.append((1.001 + tick * period, "/command", array(rows[k, 3:])))
    return events
