"""Real node processes on real DDS, with a plant and an observer that share no code with them."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from pathlib import Path

import psutil
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger
from support.bench import merged
from support.forking import ForkedNode
from support.tables import read_rows

from ddcs_ros.action import Steer, SteerRoute
from ddcs_ros.msg import Status

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
NODES = ("watchdog", "controller", "collector", "synthesizer")
PATIENCE = 90

os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
os.environ.setdefault(
    "FASTDDS_DEFAULT_PROFILES_FILE", str(Path(__file__).with_name("udp_only.xml"))
)


class Rig:
    """One run, in a namespace of its own. As a context manager it ends all that it started.

    Attributes:
        forks_ddcs: whether `ddcs run` and its nodes are forked, or each start an interpreter.
        terminal: the path of a device to which what is forked writes, in place of its log.
    """

    def __init__(self, folder, prefix="rig", *, forks_ddcs=False):
        self.forks_ddcs, self.terminal = forks_ddcs, None
        self.folder = Path(folder)
        self.output = self.folder / "run"
        self.config = self.folder / "config.yaml"
        self.namespace = f"/{prefix}_{uuid.uuid4().hex[:8]}"
        self.domain = 1 + os.getpid() % 100
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(self.domain),
            "ROS_LOG_DIR": str(self.folder / "ros_log"),
        }
        self.processes = {}
        self.statuses = []
        self.diagnostics = []
        self._started = []

    def __enter__(self):
        self.context = rclpy.Context()
        rclpy.init(
            context=self.context,
            domain_id=self.domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node(
            "rig",
            namespace=self.namespace,
            context=self.context,
            start_parameter_services=False,  # the executor would look at each for every message
        )
        self.node.create_subscription(Status, "status", lambda m: self.statuses.append(m), LATCHED)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        self.clients = {name: self.node.create_client(Trigger, name) for name in ("start", "stop")}
        self.steering = ActionClient(self.node, Steer, "steer")
        self.routing = ActionClient(self.node, SteerRoute, "steer_route")
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)
        self._spinning = True
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        for process in self._started:  # gently, as a killed node leaves its shared memory behind
            process.send_signal(signal.SIGCONT)
            process.terminate()
        for process in self._started:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(30)
            process.kill()
            process.wait()
        self._spinning = False
        self._executor.wake()
        self._thread.join()
        self.steering.destroy()
        self.routing.destroy()
        self.node.destroy_node()
        self.context.shutdown()

    def _spin(self):
        while self._spinning:
            self._executor.spin_once(0.1)

    def _on_diagnostics(self, message):
        self.diagnostics += [s for s in message.status if self.namespace in s.name]

    def configure(self, config, **changes):
        self.config.write_text(yaml.safe_dump(merged(config, changes)))

    def spawn(self, name, command, environment=None):
        with (self.folder / f"{name}.log").open("a") as log:
            process = subprocess.Popen(
                command,
                env=self.environment | (environment or {}),
                cwd=self.folder,
                stdout=log,
                stderr=log,
            )
        self.processes[name] = process
        self._started.append(process)
        return process

    def fork(self, name, command):
        """The same for a `node_command` or for `ddcs`, but sooner."""
        (log := self.folder / f"{name}.log").touch()
        process = ForkedNode(command, self.environment, self.folder, self.terminal or log)
        self.processes[name] = process
        self._started.append(process)
        return process

    def node_command(self, module, parameters=None):
        command = [sys.executable, "-m", f"ddcs_ros.nodes.{module}"]
        command += ["--ros-args", "-r", f"__ns:={self.namespace}"]
        for name, value in {
            "config": self.config,
            "output": self.output,
            **(parameters or {}),
        }.items():
            command += ["-p", f"{name}:={value}"]
        return command

    def start(self, *roles, parameters=None):
        for role in roles or NODES:
            self.fork(role, self.node_command(role, parameters))

    def ddcs_run(self, *options):
        command = [sys.executable, "-m", "ddcs_ros.cli", "run", str(self.config)]
        command += ["--output", str(self.output), "--namespace", self.namespace, *options]
        return (self.fork if self.forks_ddcs else self.spawn)("ddcs", command)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def until(self, condition, what="the condition", patience=PATIENCE):
        """Wait until `condition()` is true, and return it."""
        deadline = time.monotonic() + patience
        while not (result := condition()):
            if time.monotonic() > deadline:
                logs = "\n".join(f"--- {name}\n{self.log(name)[-2000:]}" for name in self.processes)
                raise TimeoutError(f"Waited in vain for {what}.\n{self.statuses[-1:]}\n{logs}")
            time.sleep(0.01)
        return result

    def status(self, phase, saying=""):
        """Wait for a status. An abort that was not expected ends the wait."""

        def found():
            statuses = list(self.statuses)
            matches = [s for s in statuses if s.phase == phase and saying in s.reason]
            aborts = [s.reason for s in statuses if s.phase == "aborted"]
            assert matches or not aborts, f"Aborted before {phase} {saying}: {aborts[0]}"
            return matches[0] if matches else None

        return self.until(found, f"{phase} {saying}")

    def exits(self, *names):
        """Wait for these processes, or all, to end, and return their exit statuses."""
        waited = {name: self.processes[name] for name in names or self.processes}
        self.until(lambda: all(p.poll() is not None for p in waited.values()), "the exits")
        return {name: process.returncode for name, process in waited.items()}

    def call(self, service):
        client = self.clients[service]
        self.until(client.service_is_ready, f"the {service} service")
        return self.result(client.call_async(Trigger.Request()))

    def result(self, future):
        self.until(future.done, "an answer")
        return future.result()

    def send_goal(self, target, feedback=None, **fields):
        self.until(self.steering.server_is_ready, "the steer action")
        goal = Steer.Goal(target_mean=[float(value) for value in target], **fields)
        listen = None if feedback is None else lambda message: feedback.append(message.feedback)
        return self.result(self.steering.send_goal_async(goal, listen))

    def steer(self, target, feedback=None, **fields):
        """Send a goal, and wait for its result."""
        return self.result(self.send_goal(target, feedback, **fields).get_result_async()).result

    def steer_route(self, target, **fields):
        """The same by the action that takes a route."""
        self.until(self.routing.server_is_ready, "the steer_route action")
        goal = SteerRoute.Goal(target_mean=[float(value) for value in target], **fields)
        return self.result(
            self.result(self.routing.send_goal_async(goal)).get_result_async()
        ).result

    def solver(self):
        """The synthesizer's solver process."""
        return self.until(psutil.Process(self.processes["synthesizer"].pid).children)[0]

    def freeze_solver(self):
        """Make the next synthesis last until the returned process is resumed."""
        solver = self.solver()
        solver.send_signal(signal.SIGSTOP)
        return solver

    def json(self, name):
        return json.loads((self.output / name).read_text())

    def table(self, name):
        return read_rows(self.output / name)
