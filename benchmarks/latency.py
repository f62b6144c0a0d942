"""State-to-command latency of the controller beside a bare rclpy echo node, and its memory.

The same plant times both from its side: from publishing a state to DDS receiving the command.
A sample is missed if no command comes before the next state. They take turns, so that they see
the same computer. `stolen` is the share of the time that a virtual machine's host kept from it.
The controller runs three times: with the whole state measured; the same with the viewer running
and another process subscribed to `markers`; and with memory, on the position alone.
"""

import argparse
import json
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

import numpy as np
import psutil
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from reporting import header, row
from scipy.linalg import expm
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support.bench import CONFIG, merged
from support.rig import NODES, Rig
from support.runs import designed_from_log
from support.screen import Screen
from visualization_msgs.msg import MarkerArray

MOST_RATIO = {100: 1.2, 500: 1.5}
MOST_MISSED = 0.01  # share of the samples, over the echo's
MOST_GROWTH = 1.01
RATES = np.array([[0, 1, 0, 0], [-4, -2, 4, -1], [0, 0, 0, 0], [0, 0, 0, 0]])
NODES_TIMED = ("echo", "controller", "controller with markers", "controller with memory")


class TimedPlant:
    """A mass on a spring, stamped by the clock as hardware is. Times are in nanoseconds."""

    def __init__(self, node: Node, rate: int) -> None:
        self.sent: list[int] = []
        self.received: list[int] = []
        self._step = expm(RATES / rate)[:2]
        self._values = np.array([0.0, 0.0, 0.25, 1.0])  # position, velocity, input, 1
        self._period = 10**9 // rate
        self._publisher = node.create_publisher(JointState, "joint_states", qos_profile_sensor_data)
        node.create_subscription(Float64MultiArray, "command", self._on_command, 100)
        self._time = time.time_ns()
        node.create_timer(1 / rate, self._tick)

    def _on_command(self, message: Float64MultiArray, info: dict[str, int]) -> None:
        self.received.append(info["received_timestamp"])
        self._values[2] = message.data[0]

    def _tick(self) -> None:
        if not (steps := (time.time_ns() - self._time) // self._period):
            return  # a late tick has made this step already
        for _ in range(steps):
            self._values[:2] = self._step @ self._values
            self._time += self._period
        position, velocity = self._values[:2].tolist()
        message = JointState(name=["mass"], position=[position], velocity=[velocity])
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(self._time, 10**9)
        self.sent.append(time.time_ns())
        self._publisher.publish(message)


def echo(namespace: str) -> None:
    """The least that an rclpy node can do to answer a state."""
    rclpy.init()
    node = rclpy.create_node("echo", namespace=namespace)
    publisher = node.create_publisher(Float64MultiArray, "command", 10)
    command = Float64MultiArray(data=[0.0])
    node.create_subscription(
        JointState, "joint_states", lambda _: publisher.publish(command), qos_profile_sensor_data
    )
    rclpy.spin(node)


def watch(namespace: str) -> None:
    """Subscribe to the markers, and say when all are there.

    From then on they are received but not decoded: the subscriber's own work is not to be timed.
    """
    rclpy.init()
    node = rclpy.create_node("screen", namespace=namespace)
    screen = Screen(node)
    while not {"plan", "tube", "target", "plant"} <= screen.layers:
        rclpy.spin_once(node)
    node.create_subscription(MarkerArray, "markers", lambda _: None, 10, raw=True)
    node.destroy_subscription(screen.subscription)
    print("shown", flush=True)
    rclpy.spin(node)


def configuration(rate: int) -> dict[str, Any]:
    changes = {
        "sample_time": 1 / rate,
        "experiment": {"samples": 4 * rate, "signal": "gaussian", "amplitude": 3},
        "problem": {"horizon": rate, "target_mean": [0.2, 0]},
        "safety": {"timeout": 0.25},
    }
    return merged(CONFIG, changes)


def position_only(rate: int) -> dict[str, Any]:
    changes = {
        "plant": {"states": ["mass/position"]},
        "problem": {"target_mean": [0.2], "target_covariance": 0.001},
        "limits": {"state_min": -5, "state_max": 5},
    }
    return merged(configuration(rate), changes)


@cache
def schedule_with_memory(rate: int) -> str:
    """From a log, as too few samples of a live experiment at 500 Hz are on time to learn memory."""
    random, step = np.random.default_rng(0), expm(RATES / rate)
    values, lines = np.array([0.0, 0.0, 0.0, 1.0]), ["t,mass/position,force"]
    for k in range(8 * rate):
        values[2] = 3 * random.standard_normal()
        lines.append(f"{k / rate},{values[0] + 1e-5 * random.standard_normal()},{values[2]}")
        values = step @ values
    with tempfile.TemporaryDirectory() as name:
        text = designed_from_log(Path(name), position_only(rate), lines).read_text()
    assert json.loads(text)["memory"]
    return text


@contextmanager
def answered_by(who: str, rate: int) -> Iterator[tuple[Rig, TimedPlant]]:
    """A plant under the echo node, or under the controller in its hold."""
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        # A bare node and an executor of its own, so that the plant adds as little as it can.
        node = rclpy.create_node(
            "plant", namespace=rig.namespace, context=rig.context, start_parameter_services=False
        )
        plant = TimedPlant(node, rate)
        executor = SingleThreadedExecutor(context=rig.context)
        executor.add_node(node)
        threading.Thread(target=executor.spin, daemon=True).start()
        this_file = [sys.executable, str(Path(__file__).resolve())]
        if who == "echo":
            rig.spawn("echo", [*this_file, "--echo", rig.namespace])
            rig.until(lambda: plant.received)
        elif who != "controller with memory":
            rig.configure(configuration(rate), synthesis={"method": "certainty_equivalence"})
            if who == "controller with markers":
                rig.spawn("viewer", rig.node_command("viewer"))
                rig.spawn("screen", [*this_file, "--watch", rig.namespace])
            for role in NODES:
                rig.spawn(role, rig.node_command(role))
            rig.status("holding")
            rig.until(lambda: "screen" not in rig.processes or "shown" in rig.log("screen"))
        else:
            (rig.folder / "schedule.json").write_text(schedule_with_memory(rate))
            rig.configure(position_only(rate), schedule="schedule.json")
            for role in ("watchdog", "controller"):
                rig.spawn(role, rig.node_command(role))
            rig.status("holding")
        try:
            yield rig, plant
            assert rig.statuses == [] or rig.statuses[-1].phase == "holding", rig.statuses[-1]
            assert all(process.poll() is None for process in rig.processes.values())
        finally:
            executor.shutdown()


def latencies(who: str, rate: int, seconds: float) -> np.ndarray:
    """One for each state; NaN where it was missed."""
    with answered_by(who, rate) as (_, plant):
        first = len(plant.sent) + rate // 2
        time.sleep(seconds + 0.5)
        sent = np.array(plant.sent[first:])
        received = np.array([*plant.received, 2**62])
    answers = received[np.searchsorted(received, sent[:-1])]
    return np.where(answers < sent[1:], (answers - sent[:-1]) / 1e9, np.nan)


def compare(nodes: tuple[str, ...], rounds: int, seconds: float) -> bool:
    header("rate", "node", "median", "99th percentile", "missed", "median over echo's", "stolen")
    met = True
    for rate in (100, 500):
        psutil.cpu_times_percent()
        runs = [[latencies(who, rate, seconds) for who in nodes] for _ in range(rounds)]
        stolen = f"{psutil.cpu_times_percent().steal:.1f}%"
        timed = dict(zip(nodes, map(np.concatenate, zip(*runs, strict=True)), strict=True))
        for name, values in timed.items():
            times = (f"{each:.3f} ms" for each in np.nanpercentile(1e3 * values, [50, 99]))
            missed = np.isnan(values).mean()
            ratio = np.nanmedian(values) / np.nanmedian(timed["echo"])
            row(f"{rate} Hz", name, *times, f"{missed:.2%}", f"{ratio:.2f}", stolen)
            met &= ratio <= MOST_RATIO[rate]
            met &= missed - np.isnan(timed["echo"]).mean() <= MOST_MISSED
    return met


def memory(seconds: float) -> bool:
    header("node", "memory early in a hold at 100 Hz", f"{seconds:.0f} s later", "ratio")
    with answered_by("controller", 100) as (rig, _):
        nodes = {role: psutil.Process(process.pid) for role, process in rig.processes.items()}
        time.sleep(10)
        before = {role: node.memory_info().rss for role, node in nodes.items()}
        time.sleep(seconds)
        after = {role: node.memory_info().rss for role, node in nodes.items()}
    for role in nodes:
        sizes = (f"{size[role] / 1e6:.1f} MB" for size in (before, after))
        row(role, *sizes, f"{after[role] / before[role]:.3f}")
    return all(after[role] <= MOST_GROWTH * before[role] for role in nodes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="seconds in place of minutes")
    parser.add_argument("--only", choices=("latency", "markers", "memory"))
    parser.add_argument("--rounds", type=int, help="turns that each node takes; default: 6")
    parser.add_argument("--watch", help=argparse.SUPPRESS)
    parser.add_argument("--echo", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.echo:
        echo(options.echo)
    if options.watch:
        watch(options.watch)
    met = True
    if options.only != "memory":
        nodes = NODES_TIMED[:3] if options.only == "markers" else NODES_TIMED
        met &= compare(nodes, options.rounds or (1 if options.quick else 6), 5)
    if options.only in (None, "memory"):
        met &= memory(20 if options.quick else 600)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
