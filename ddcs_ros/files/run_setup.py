"""From a configuration to the objects of a run, the same for the nodes and for `learn`."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.control.auto.excitation import AutoExcitation, planned_samples, ramp_samples
from ddcs_ros.control.experiment import ExperimentLaw, Recorder, Recording
from ddcs_ros.control.fields import TWIST_STAMPED
from ddcs_ros.control.goals import GoalRequest
from ddcs_ros.control.heartbeat import COLLECTOR, CONTROLLER, SIMULATOR, SYNTHESIZER, WATCHDOG
from ddcs_ros.control.plan import Plan
from ddcs_ros.control.practice.moves import MoveRecord
from ddcs_ros.control.practice.session import PracticeOptions
from ddcs_ros.control.response import ResponseTest
from ddcs_ros.control.settings import RunSettings
from ddcs_ros.control.signals import excitation
from ddcs_ros.errors import InputError
from ddcs_ros.files.config import Config
from ddcs_ros.files.deployment import deployed_plan
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.schedule_file import StoredSchedule
from ddcs_ros.files.tables import EpisodeWriter, ExperimentWriter
from ddcs_ros.synthesis import Problem, Schedule, synthesize
from ddcs_ros.synthesis.core import route
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.problem import SizedProblem

_SHARED = ("plant.", "problem.", "practice.", "limits.", "safety.")


def roles(config: Config) -> tuple[str, ...]:
    """The nodes that take part."""
    learners = (COLLECTOR, SYNTHESIZER) if config.schedule is None else ()
    simulator = (SIMULATOR,) if config.simulator is not None else ()
    return (WATCHDOG, CONTROLLER, *learners, *simulator)


class ConfiguredRun:
    """The `RunSetup` of a configuration. `sim_time` says that the ROS time comes from /clock."""

    def __init__(self, config: Config, *, sim_time: bool = False) -> None:
        self.config, self._sim_time = config, sim_time

    @cached_property
    def settings(self) -> RunSettings:
        """For a configuration that has passed `require_live`."""
        config = self.config
        plant, safety, simulator = config.plant, config.safety, config.simulator
        shared = [value for key, value in config.flat().items() if key.startswith(_SHARED)]
        summary = repr((config.sample_time, shared, roles(config)))
        return RunSettings(
            roles=roles(config),
            fingerprint=hashlib.sha256(summary.encode()).hexdigest()[:16],
            sample_time=float(config.sample_time or 0),
            timeout=float(safety.timeout or 0),
            connect_timeout=safety.connect_timeout,
            autostart=config.experiment.autostart,
            simulated=simulator is not None,
            lock_step=simulator is not None and not simulator.real_time,
            sim_time=self._sim_time,
            episodes=simulator.episodes if simulator is not None else 1,
            states=plant.states,
            inputs=plant.inputs,
            state_type=plant.state_type,
            stamped_commands=plant.command_type == TWIST_STAMPED,
            limits=config.sized_limits,
            keep_out=config.keep_out,
            safe_input=safety.safe_input,
            kinds=plant.kinds,
            positions=plant.positions,
            measured_start=config.problem is not None and config.problem.measured,
            hold=safety.on_finish == "hold",
            trials=(config.schedule is None and config.practice.trials) or 0,
        )

    def experiment_law(self) -> ExperimentLaw:
        """What the collector applies. Each call gives the same object."""
        return self._law

    @cached_property
    def _law(self) -> ExperimentLaw:
        config, section, plant = self.config, self.config.experiment, self.config.plant
        signal = excitation(section.signal, config.n_states, config.n_inputs, section.seed)
        law = ExperimentLaw(
            signal,
            section.amplitude,
            section.offset,
            section.gain,
            section.setpoint,
            plant.positions,
        )
        if section.automatic and config.schedule is None:
            law.auto = AutoExcitation(
                signal,
                self.first_problem(),
                samples=self._automatic_samples(),
                state_names=plant.states,
                input_names=plant.inputs,
                positions=plant.positions,
                seed=section.seed,
            )
        return law

    def _automatic_samples(self) -> int:
        section = self.config.experiment
        return section.samples or min(planned_samples(self.first_problem()), section.max_samples)

    def recording(self, record: Recorder = lambda *_: None) -> Recording:
        """An empty recording of the configured length, which also hands each sample to `record`."""
        config, section = self.config, self.config.experiment
        # With no length set, the data are tried long before they reach the maximum.
        planned = section.samples or section.max_samples // 5
        problem, first_goal, ramp = self.first_problem(), 0, 0
        if section.automatic:
            planned = first_goal = self._automatic_samples()
            ramp = ramp_samples(problem, planned)
        on_clock = " Set use_sim_time if the plant runs on a simulated clock."
        return Recording(
            config.plant.states,
            config.plant.inputs,
            samples=section.samples,
            max_samples=section.max_samples,
            record=record,
            response=ResponseTest.suiting(problem, planned, ramp),
            timing_advice="" if self._sim_time else on_clock,
            sample_time=config.sample_time or 1.0,
            first_goal=first_goal,
        )

    def practice_signal(self) -> Iterator[Array]:
        """The experiment's excitation, for the trials, at the amplitude that its law then has."""
        config, section = self.config, self.config.experiment
        signal = excitation(section.signal, config.n_states, config.n_inputs, section.seed + 1)
        return (self._law.amplitude * each for each in signal)

    def practice_options(self) -> PracticeOptions | None:
        """None, unless the run is to practise."""
        config = self.config
        if not config.practice.trials or config.schedule is not None:
            return None
        return PracticeOptions(
            trials=config.practice.trials,
            confidence=config.synthesis.confidence,
            amplitude=config.experiment.amplitude,
            hold=config.safety.on_finish == "hold",
            linear_design=partial(synthesize, **dict(config.synthesis)),
        )

    def more_data_advice(self) -> str:
        """What to add to a refusal that asks for more data than the configuration allows."""
        key = "max_samples" if self.config.experiment.samples is None else "samples"
        return f"To collect more, raise experiment.{key}."

    def problem(self, start: ArrayLike | None) -> Problem:
        """The configured problem: from `start`, if that is given."""
        return self.config.to_problem(None if start is None else np.asarray(start))

    def first_problem(self) -> SizedProblem:
        """The same. Any state stands in for a start that is yet to be measured."""
        config = self.config
        return self.problem(config.any_start).sized(config.n_states, config.n_inputs)

    def goal_problem(self, start: Array, request: GoalRequest) -> SizedProblem:
        """The problem of a goal: with its own waypoints, and its regions before the configured.

        Raises:
            InputError: if the goal is malformed, or the plant is inside one of its regions.
        """
        config = self.config
        own = route.entries(request.keep_out, "keep_out")
        route.require_outside(route.read_regions(own, config.plant.states), start, "The plant")
        problem = config.to_problem(start, request.target_mean)
        if len(own) > (room := route.MAX_REGIONS - len(problem.keep_out)):
            raise InputError(
                f"keep_out may list {room} regions at most besides the {len(problem.keep_out)} "
                f"of the configuration; got {len(own)}."
            )
        spread = request.target_covariance
        return replace(
            problem,
            target_covariance=np.squeeze(spread) if np.size(spread) else problem.target_covariance,
            horizon=request.horizon or problem.horizon,
            waypoints=request.waypoints,
            keep_out=(*own, *problem.keep_out),
        ).sized(config.n_states, config.n_inputs, config.plant.states)

    def deployed_plan(self) -> Plan | None:
        """The plan of the stored schedule, if the run has one."""
        return deployed_plan(self.config)

    def experiment_writer(self, folder: str) -> ExperimentWriter:
        """Start `experiment.csv`."""
        plant = self.config.plant
        return RunFolder(folder).experiment_writer(plant.states, plant.inputs)

    def episode_writer(self, folder: str) -> EpisodeWriter:
        """Start `episodes.csv`."""
        plant = self.config.plant
        return RunFolder(folder).episode_writer(plant.states, plant.inputs)

    def practice_writer(self, folder: str) -> EpisodeWriter:
        """Start `practice.csv`."""
        plant = self.config.plant
        return RunFolder(folder).practice_writer(plant.states, plant.inputs)

    def write_practice(self, folder: str, moves: Sequence[MoveRecord]) -> None:
        """Record these moves, in place of any before."""
        RunFolder(folder).write_moves(moves)

    def stored(self, schedule: Schedule) -> StoredSchedule:
        """The schedule with the plant's names and sample time."""
        plant = self.config.plant
        return StoredSchedule(schedule, plant.states, plant.inputs, self.config.sample_time)

    def write_schedule(self, folder: str, schedule: Schedule, episode: int) -> None:
        """Record the schedule that serves the episodes from `episode` on."""
        RunFolder(folder).write_schedule(self.stored(schedule), episode)
