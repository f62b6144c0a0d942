"""A whole run in simulated time: the package's roles, a plant, and whatever may befall them.

The roles are plain objects, so there is no ROS here. test/graph runs them as nodes over DDS.
"""

import hashlib
import heapq
import json
import math
import pickle
from collections import deque
from concurrent.futures import Future
from copy import copy, deepcopy
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
from support.bench import CONFIG, SAFE_INPUT, Spring, merged
from support.tables import read_rows

from ddcs_ros.control.fields import JointFields
from ddcs_ros.control.goals import GoalRequest
from ddcs_ros.control.practice.without_resets import PracticeWithoutResets
from ddcs_ros.control.roles.collector import CollectorRole
from ddcs_ros.control.roles.controller import ControllerRole
from ddcs_ros.control.roles.synthesizer import SynthesizerRole
from ddcs_ros.control.roles.watchdog import WatchdogRole
from ddcs_ros.errors import DdcsError
from ddcs_ros.files.config import load_config
from ddcs_ros.files.deployment import admit
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.run_setup import ConfiguredRun
from ddcs_ros.files.simulator_setup import simulated_plant
from ddcs_ros.simulation.role import SimulatorRole
from ddcs_ros.synthesis.planning.goal_planner import GoalPlanner

NODES = ("watchdog", "controller", "collector", "synthesizer")
WALL_CLOCK = 1_800_000_000 * 10**9
QUEUE_DEPTH = 10

_datasets, _answers, _practised = {}, {}, {}


class CachedPlanner:
    """A `GoalPlanner` that works once for each series of questions: most tests ask the same."""

    def __init__(self, data):
        arrays = (data.states, data.inputs, data.next_states, data.starts)
        self._asked = (*(array.tobytes() for array in arrays), data.state_names, data.input_names)
        self._planner = GoalPlanner(_datasets.setdefault(self._asked, data))  # with its one fit

    def schedule(self, problem, **options):
        asked = (*self._asked, repr(problem), repr(options))
        if asked not in _answers:
            planner = copy(self._planner)
            _answers[asked] = planner.schedule(problem, **options), planner
        self._asked, (schedule, self._planner) = asked, _answers[asked]
        return schedule


class SharedPractice:
    """A `PracticeWithoutResets` that works once for each series of requests: many begin alike."""

    def __init__(self):
        self._asked, self._practice = hashlib.sha256(), PracticeWithoutResets()

    def answer(self, request):
        self._asked.update(pickle.dumps(request))
        if (key := self._asked.digest()) not in _practised:
            self._practice = deepcopy(self._practice)  # other runs may go on from the original
            _practised[key] = self._practice, self._practice.answer(request)
        self._practice, answer = _practised[key]
        return answer


def finish(future, job):
    try:
        future.set_result(job())
    except DdcsError as error:
        future.set_exception(error)
    return future


def header(stamp, frame=""):
    sec, nanosec = divmod(stamp, 10**9)
    return SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame)


def joint_state(plant, values, stamp):
    joints = len(plant.joints)
    return SimpleNamespace(
        header=header(stamp),
        name=plant.joints,
        position=values[:joints],
        velocity=values[joints:],
        effort=[],
    )


def odometry(plant, values, stamp):
    x, yaw, speed, turning = values
    turn = SimpleNamespace(x=0.0, y=0.0, z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    pose = SimpleNamespace(position=SimpleNamespace(x=x), orientation=turn)
    twist = SimpleNamespace(linear=SimpleNamespace(x=speed), angular=SimpleNamespace(z=turning))
    return SimpleNamespace(
        header=header(stamp), pose=SimpleNamespace(pose=pose), twist=SimpleNamespace(twist=twist)
    )


class Goal:
    """A client's goal, with what it was told."""

    def __init__(self):
        self.cancelled, self.feedback, self.message = False, [], None

    def report(self, phase, step, horizon, state):
        self.feedback.append((phase, step))

    def finish(self, message, state, *, success=False):
        assert self.message is None, "finished twice"
        self.message, self.final_state, self.success = message, state, success


class Process:
    """One role, and its link to the run. It can be killed, or stalled with its queues filling."""

    state_topic = "/joint_states"

    def __init__(self, run, name, config):
        self.run, self.name, self.setup = run, name, ConfiguredRun(config, sim_time=run.sim_time)
        self.running, self.listening, self.stalled_until = True, True, 0
        self.sent, self._queues, self._planner = [], {}, None
        self._practice = SharedPractice()
        if name == "watchdog":
            self.role = WatchdogRole(self.setup.settings, self, str(run.folder.path))
        elif name == "simulator":
            self.role = SimulatorRole(self.setup, self, simulated_plant(config))
            if not self.setup.settings.lock_step:
                run.every(config.sample_time, lambda: self.take("step", self.role.on_sample_time))
        else:
            roles = {"collector": CollectorRole, "controller": ControllerRole}
            self.role = roles.get(name, SynthesizerRole)(self.setup, self)
        run.after(self.role.tick_period, self._tick)

    def _tick(self):
        self.run.after(self.role.tick_period, self._tick)
        self.take("tick", self.role.on_tick)

    def take(self, topic, callback, *arguments):
        """Run a callback as the node's process would: now, later or never."""
        if not self.running:
            return
        if self.run.time < self.stalled_until:
            depth = 1 if topic in ("tick", "step") else QUEUE_DEPTH
            self._queues.setdefault(topic, deque(maxlen=depth)).append((callback, *arguments))
            return
        try:
            callback(*arguments)
        except DdcsError as error:
            self.role.fail(error)
        self.running = not self.role.may_leave

    def stall(self, seconds):
        self.stalled_until = self.run.time + round(1e9 * seconds)
        self.run.after(seconds, self._wake)

    def hang(self, seconds):
        """The same from inside a callback, which then goes on."""
        self.stall(seconds)
        self.run.wait(seconds - 1e-6)

    def _wake(self):
        """The timer comes before any news, which is the worst order."""
        queues, self._queues = self._queues, {}
        for topic in sorted(queues, key=lambda topic: topic != "tick"):
            for call in queues[topic]:
                self.take(topic, *call)

    def steady_time(self):
        return self.run.time / 1e9

    def ros_time(self):
        return self.run.ros_time()

    def log(self, text, *, error=False):
        self.run.log.append((self.run.time, text))

    def send_status(self, beat):
        self.run.statuses.append(beat.copy())

    def send_heartbeat(self, beat):
        beat = beat.copy()
        for other in self.run.processes.values():
            if other is not self and not self.run.loses(beat, other.name):
                self.run.after(0, other.take, "heartbeat", other.role.on_heartbeat, beat)

    def send_command(self, values, stamp):
        self.sent.append((self.run.time, stamp))
        self.run.command(list(values))

    def command_doubt(self):
        return None

    def stop_listening(self):
        self.listening = False

    def _future(self):
        future, tell = Future(), (self.take, "job", self.role.on_job_done)
        future.add_done_callback(lambda _: self.run.after(0, *tell))
        return future

    def in_background(self, job):
        future = self._future()
        self.run.after(0.001, finish, future, job)
        return future

    def show_plan(self, plan):
        self.run.shown.append(plan)

    def on_disk(self, job):
        job()

    def send_dataset(self, data):
        self.run.datasets.append((self.run.time, data))
        self.run.tell("synthesizer", lambda role: role.on_dataset(data))

    def send_request(self, request_id, problem, report):
        self.run.problems.append(problem)
        self.run.tell("synthesizer", lambda r: r.on_request(request_id, problem.unsized(), report))

    def solve(self, data, problem):
        self._planner = planner = CachedPlanner(data) if data else self._planner
        return self._start(lambda: planner.schedule(problem, **dict(self.setup.config.synthesis)))

    def practise(self, request):
        self.run.requests.append(request)
        return self._start(lambda: self._practice.answer(request))

    def _start(self, job):
        future = self._future()
        self.run.solutions.append((future, job))
        self.run.after(self.run.solving_time, self.run.solve)
        return future

    def send_schedule(self, request_id, schedule):
        self._answer(request_id, lambda: self._admitted(schedule))

    def send_move(self, request_id, move):
        self._answer(request_id, lambda: replace(move, schedule=self._admitted(move.schedule)))

    def _admitted(self, schedule):
        return admit(self.setup.stored(schedule), self.setup.config)

    def _answer(self, request_id, read):
        run_id = self.role.beat.run_id
        self.run.tell("controller", lambda r: r.requests.on_schedule(run_id, request_id, read))

    def send_refusal(self, refusal):
        self.run.tell("collector", lambda role: role.on_refusal(refusal))
        self.run.tell("controller", lambda role: role.requests.on_refusal(refusal))

    def send_state(self, values, stamp, frame):
        message = SimpleNamespace(header=header(stamp, frame))
        JointFields(self.setup.settings.states).write(message, values)
        self.run.after(0.001, self.run.deliver, message)

    def shared_topic(self):
        return None


class SimulatedRun:
    """Keyword arguments change sections of `config`. Times are in nanoseconds, unless in seconds.

    Attributes:
        silent, reading, loss, repeats: the sensor sends nothing; sends this in place of the state;
            loses, or repeats, that share of its messages.
        state_delay, command_delay: seconds that the link adds to each from now on.
        robot_clock: how far the plant's clock is ahead of the steady one.
        clock_step: with `sim_time`, the seconds between the steps of /clock.
        frozen: whether the solver keeps everyone waiting.
        solving_time: the seconds that it takes otherwise.
        problems: those that the controller has asked for.
        shown: the plans that it has told the viewer of.
        loses: given a heartbeat and who should hear it, whether it is lost.
    """

    def __init__(
        self, folder, plant=None, config=CONFIG, *, period=0.025, sim_time=False, **changes
    ):
        changes["plant"] = changes.pop("signals", {})
        self.config = load_config(merged(config, changes))
        self.config.require_live()
        self.folder = RunFolder.create(folder / f"run{len(list(folder.iterdir()))}")
        self.time, self._events, self._order = 10**12, [], count()
        self.processes, self.statuses, self.log, self.datasets = {}, [], [], []
        self.requests, self.problems, self.shown, self.solving_time = [], [], [], 0.3
        self.solutions, self.frozen, self.loses = deque(), False, lambda beat, hearer: False
        self.silent, self.reading, self.loss, self.repeats = False, None, 0, 0
        self.state_delay = self.command_delay = self.clock_step = 0.0
        self.sim_time, self.robot_clock = sim_time, 0 if sim_time else WALL_CLOCK
        self.encode = odometry if "Odometry" in self.config.plant.state_type else joint_state
        self._rng, self._arrivals = np.random.default_rng(0), {}
        if self.config.simulator is None:
            self.plant = plant or Spring()
            self.every(period, self._sense)

    def start(self, *names, config=None):
        for name in names or ConfiguredRun(self.config).settings.roles:
            self.processes[name] = Process(self, name.removeprefix("late "), config or self.config)
        return self

    def __getitem__(self, name):
        return self.processes[name]

    def after(self, seconds, callback, *arguments):
        event = (self.time + round(1e9 * seconds), next(self._order), callback, arguments)
        heapq.heappush(self._events, event)

    def every(self, seconds, callback):
        self.after(seconds, lambda: (self.every(seconds, callback), callback()))

    def ros_time(self):
        if not self.sim_time:
            return WALL_CLOCK + self.time
        time = self.time + self.robot_clock
        return time - time % max(round(1e9 * self.clock_step), 1)

    def tell(self, name, action):
        """Reliably."""
        if process := self.processes.get(name):
            self.after(0, process.take, "reliable", action, process.role)

    def solve(self):
        while self.solutions and not self.frozen:
            future, job = self.solutions.popleft()
            if not future.cancelled():
                finish(future, job)

    def command(self, values):
        if self.config.simulator is not None:
            self.tell("simulator", lambda role: role.on_command(values))
        else:
            self._in_order(
                "command", self.command_delay, lambda: self.plant.command(values, self.time)
            )

    def deliver(self, message):
        for process in self.processes.values():
            deaf = process.name == "watchdog" and not process.role.output.needs_states
            if hasattr(process.role, "on_state") and process.listening and not deaf:
                process.take("state", process.role.on_state, message)

    def _in_order(self, topic, seconds, callback):
        self._arrivals[topic] = max(self._arrivals.get(topic, 0), self.time + round(1e9 * seconds))
        self.after((self._arrivals[topic] - self.time) / 1e9, callback)

    def _sense(self):
        self.plant.advance(self.time)
        values = self.reading or self.plant.read()
        message = self.encode(self.plant, values, self.time + self.robot_clock)
        if not (self.silent or self._rng.random() < self.loss):
            for _ in range(1 + (self._rng.random() < self.repeats)):
                self._in_order("state", self.state_delay, lambda: self.deliver(message))

    def wait(self, seconds):
        end = self.time + round(1e9 * seconds)
        while self._events and self._events[0][0] <= end:
            self._next_event()
        self.time = max(self.time, end)

    def until(self, condition, seconds=300):
        """Run until `condition()` is true. Returns the seconds that it took."""
        began = self.time
        while not condition():
            assert self.time - began < 1e9 * seconds, f"Waited in vain. {self.statuses[-1:]}"
            self._next_event()
        return (self.time - began) / 1e9

    def _next_event(self):
        self.time, _, callback, arguments = heapq.heappop(self._events)
        callback(*arguments)

    def reach(self, phase, saying=""):
        """Run until the status says so. An abort that was not expected is a failure."""

        def reached():
            status = self.statuses[-1] if self.statuses else None
            if status and status.phase == phase and saying in status.reason:
                return True
            assert not (status and status.phase == "aborted"), status.reason
            return False

        self.until(reached)
        return self

    def end(self):
        """Run until every process has ended, and give their exit statuses."""
        self.until(lambda: not any(process.running for process in self.processes.values()))
        return {p.role.beat.exit_status for p in self.processes.values() if p.role.may_leave}

    def stop(self):
        self.tell("watchdog", lambda role: role.abort("Stopped by the stop service."))
        return self.end()

    def send_goal(self, target, covariance=(), horizon=0, **route):
        goal, request = Goal(), GoalRequest(target, covariance, horizon, **route)
        self.tell("controller", lambda role: role.on_goal(goal, request))
        return goal

    def steer(self, target, **fields):
        goal = self.send_goal(target, **fields)
        self.until(lambda: goal.message is not None)
        return goal

    def goes_on(self, seconds):
        """Commands keep coming for that long, and none is the safe input."""
        before = len(self.plant.commands)
        self.wait(seconds)
        assert self.statuses[-1].phase != "aborted", self.statuses[-1].reason
        assert len(self.plant.commands) - before >= seconds / self.config.sample_time - 1
        assert SAFE_INPUT not in self.plant.inputs

    def table(self, name):
        """Once the run is over."""
        return read_rows(self.folder.path / name)

    def json(self, name):
        return json.loads((self.folder.path / name).read_text())
