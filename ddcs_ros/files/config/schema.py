"""The whole configuration, and what can be asked of it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, get_args

import numpy as np
import yaml
from numpy.typing import ArrayLike
from pydantic import ValidationInfo, field_validator, model_validator
from pydantic.fields import FieldInfo

from ddcs_ros.errors import InputError
from ddcs_ros.files.config import defaults, live, sections, values
from ddcs_ros.files.config.log import LogSection
from ddcs_ros.files.config.sections import Section, key
from ddcs_ros.files.config.simulator import SimulatorSection
from ddcs_ros.files.config.view import ViewSection
from ddcs_ros.synthesis.core import route
from ddcs_ros.synthesis.core.arrays import Array, vector
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.options import MAX_CONFIDENCE
from ddcs_ros.synthesis.core.problem import Limits, Problem, SizedLimits
from ddcs_ros.synthesis.planning.robust_method import require_memory_fits


def _path(value: Any, name: str) -> Path:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"{name} must be the path of a schedule.json.")
    return Path(value).absolute()


class Basics(Section):
    """The keys by which all others are sized."""

    sample_time: Annotated[float | None, values.real(0, 1e9)] = key(
        "Seconds between control steps. The nodes need it; unset, a log's own is used.", None
    )
    schedule: Annotated[Path | None, values.checked(_path)] = key(
        "A schedule.json to run with no experiment, relative to this file.", None
    )
    plant: sections.PlantSection

    @property
    def n_states(self) -> int:
        """The paper's n."""
        return len(self.plant.states)

    @property
    def n_inputs(self) -> int:
        """The paper's m."""
        return len(self.plant.inputs)


class Config(Basics):
    """A validated configuration, as `load_config` returns it."""

    experiment: sections.ExperimentSection
    problem: sections.ProblemSection | None = None
    synthesis: sections.SynthesisSection
    practice: sections.PracticeSection
    limits: sections.LimitsSection
    safety: sections.SafetySection
    simulator: SimulatorSection | None = None
    log: LogSection
    view: ViewSection

    @field_validator("experiment", "problem", "safety")
    @classmethod
    def _fill_in_by_kind_of_input(cls, section: Any, info: ValidationInfo) -> Any:
        plant, experiment = info.data["plant"], info.data.get("experiment")
        filled: dict[str, Array | None] = {}
        if info.field_name == "experiment" and section.offset is None:
            filled["offset"] = defaults.default_offset(plant)
        elif info.field_name == "problem" and section and section.input_reference is None:
            filled["input_reference"] = defaults.default_input_reference(plant)
        elif info.field_name == "safety" and experiment is not None:
            filled["safe_input"] = defaults.safe_input(plant, experiment.offset, section.safe_input)
        return section and section.model_copy(update=filled)

    @model_validator(mode="after")
    def _fits_the_plant(self) -> "Config":
        section = "limits"
        try:
            _ = self.sized_limits
            section, synthesis = "synthesis", self.synthesis
            require_memory_fits(synthesis.memory, synthesis.method, self.n_states, self.n_inputs)
            section = "practice"
            if self.practice.trials:
                self._require_practicable()
            section = "simulator"
            if self.simulator is not None:
                self.simulator.require_fits(self.plant.states, self.sample_time)
            section = "view"
            self.view.require_fits(self.plant.states)
            section = "problem"
            if self.problem is not None:
                self.to_problem(self.any_start).sized(self.n_states, self.n_inputs)
        except InputError as error:
            raise InputError(f"{section}.{error}") from None
        if self.problem is None and self.schedule is None:
            raise InputError("problem is missing; add that section, or name a schedule to run.")
        return self

    def _require_practicable(self) -> None:
        if self.synthesis.method not in ("auto", "robust"):
            raise InputError("trials needs synthesis.method: auto or robust.")
        if self.synthesis.confidence > MAX_CONFIDENCE:
            raise InputError(f"trials needs a synthesis.confidence of {MAX_CONFIDENCE} at most.")
        if self.problem is not None and self.problem.terminal == "exact":
            raise InputError("trials needs problem.terminal: at_most.")

    @property
    def sized_limits(self) -> SizedLimits:
        """The limits as full vectors."""
        return Limits(**dict(self.limits)).sized(self.n_states, self.n_inputs)

    @property
    def keep_out(self) -> tuple[Region, ...]:
        """The regions that the plant must stay out of, throughout a run."""
        written = None if self.problem is None else self.problem.keep_out
        return route.read_regions(route.entries(written, "keep_out"), self.plant.states)

    @property
    def any_start(self) -> Array | None:
        """For `to_problem`, where the start is yet to be measured: a state outside all regions."""
        if self.problem is None or not self.problem.measured:
            return None
        return vector(self.problem.target_mean, self.n_states, "target_mean")

    def to_problem(self, start: Array | None = None, target: ArrayLike | None = None) -> Problem:
        """The problem with its limits.

        `start` replaces `initial_mean`, as `measured` needs, and `target` replaces `target_mean`.
        The route has its states by index, so the problem can be sized without their names.
        """
        if self.problem is None:
            raise InputError("problem is missing; add that section to design a schedule.")
        arguments = dict(self.problem)
        if start is not None:
            arguments["initial_mean"] = start
        elif self.problem.measured:
            raise InputError("problem.initial_mean is measured, but no state has been measured.")
        if target is not None:
            arguments["target_mean"] = target
        arguments["input_reference"] = self._about_target(
            arguments["input_reference"], arguments["target_mean"]
        )
        written = route.entries(self.problem.waypoints, "waypoints")
        waypoints = route.read_waypoints(written, self.plant.states, self.problem.horizon)
        for name, parts in (("waypoints", waypoints), ("keep_out", self.keep_out)):
            arguments[name] = [route.as_entry(part) for part in parts]
        return Problem(**arguments, limits=Limits(**dict(self.limits)))

    def _about_target(self, reference: Array, target: ArrayLike) -> Array:
        """`input_reference`, with each position's target where it has the word for that."""
        if not np.isnan(reference).any():
            return reference
        reference, target = reference.copy(), vector(target, self.n_states, "target_mean")
        positions = self.plant.positions
        live.require_positions("input_reference", "target", reference, self.plant)
        for i in np.flatnonzero(np.isnan(reference)):
            reference[i] = target[positions[int(i)]]
        return reference

    def without_simulator(self) -> "Config":
        """The same, for a real plant."""
        return self.model_copy(update={"simulator": None})

    def require_live(self) -> None:
        """Raise `InputError` unless the nodes can run on this configuration."""
        live.require_live(self)

    def flat(self) -> dict[str, Any]:
        """Every dotted key with its plain value, or None where it is unset."""
        result = {}
        for name in FIELDS:
            value: Any = self
            for part in name.split("."):
                value = getattr(value, part, None)
            result[name] = values.plain(value)
        for name, word in sections.WORDS.items():
            result[name] = values.with_word(result[name], word)
        return result

    def to_yaml(self) -> str:
        """The text of a file that loads back to this configuration, defaults filled in."""
        tree = nested({name: value for name, value in self.flat().items() if value is not None})
        return yaml.dump(tree, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


class _Dumper(yaml.SafeDumper):
    """Writes sections as blocks and each row on one line, as people do."""

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        is_row = not isinstance(data[0], list | dict)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=is_row)


_Dumper.add_representer(list, _Dumper.represent_list)


def nested(flat: dict[str, Any]) -> dict[str, Any]:
    """Values by dotted key, regrouped into sections."""
    tree: dict[str, Any] = {}
    for name, value in flat.items():
        section, _, last = name.rpartition(".")
        (tree.setdefault(section, {}) if section else tree)[last] = value
    return tree


def _fields(model: type[Section], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    for name, field in model.model_fields.items():
        if field.description:
            yield prefix + name, field
        else:
            section: Any = (*get_args(field.annotation), field.annotation)[0]
            yield from _fields(section, f"{name}.")


FIELDS = dict(_fields(Config))
KEYS = {name: str(field.description) for name, field in FIELDS.items()}
"""Every dotted key, with its meaning."""
