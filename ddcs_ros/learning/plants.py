"""The user's plant or Gymnasium environment, behind one interface that checks what it returns."""

from collections.abc import Callable
from contextlib import suppress
from reprlib import repr as brief
from typing import Any, Protocol

import numpy as np

from ddcs_ros.control.guards import Guards
from ddcs_ros.control.output import fill_hold
from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.files.config import Config
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.labels import in_order


class Plant(Protocol):
    """What `learn` drives. Each method returns the measured `plant.states`, in that order."""

    def reset(self) -> Any:
        """Come to rest near the start."""

    def step(self, command: Array, /) -> Any:
        """Apply the inputs for one sample time. Return None if the sample is lost."""


class PlantAdapter:
    """Turns a plant's answers into vectors, and its failures into a `DdcsError`.

    Attributes:
        input_min, input_max: the inputs that the plant itself accepts.
        episode_over: whether it must be reset before its next step.
    """

    def __init__(self, plant: Any, config: Config) -> None:
        methods = (getattr(plant, name, None) for name in ("reset", "step"))
        if isinstance(plant, type) or not all(map(callable, methods)):
            raise InputError(
                f"plant must be an object with the methods reset() and step(u); got {brief(plant)}."
            )
        self._plant, self._states = plant, config.plant.states
        self.input_min = np.full(config.n_inputs, -np.inf)
        self.input_max = np.full(config.n_inputs, np.inf)
        self.episode_over = False

    def reset(self) -> Array:
        """The first reading of an episode."""
        return self._vector(_call("reset", self._plant.reset), "reset")

    def step(self, command: Array) -> tuple[Array, Array | None]:
        """The input as the plant got it, and the reading, or None if that is lost."""
        answer = _call("step", self._plant.step, command.copy())
        return command, None if answer is None else self._vector(answer, "step")

    def _vector(self, answer: Any, method: str) -> Array:
        """A copy, as a plant may reuse its array. Whether it is finite is for the guards to say."""
        answer = in_order(answer, self._states, f"The plant's {method}()")
        try:
            reading = np.asarray(answer)
        except (TypeError, ValueError):
            reading = np.empty(0)
        if reading.dtype.kind not in "fiu" or reading.size != len(self._states):
            raise InputError(
                f"The plant's {method}() returned {brief(answer)}, but must return one number for "
                f"each of plant.states: {', '.join(self._states)}."
            )
        return reading.astype(float).ravel()


class GymnasiumAdapter(PlantAdapter):
    """An environment with box spaces. Its first reset gets `experiment.seed`."""

    def __init__(self, environment: Any, config: Config) -> None:
        super().__init__(environment, config)
        _require_box(environment.observation_space, "observation", "states", config.n_states)
        _require_box(environment.action_space, "action", "inputs", config.n_inputs)
        space = environment.action_space
        self._shape, self._dtype = space.shape, np.dtype(space.dtype)
        if self._dtype.kind != "f":
            raise InputError(f"The environment's actions must be real numbers, not {self._dtype}.")
        self.input_min, self.input_max = (
            np.array(bound, float).ravel() for bound in (space.low, space.high)
        )
        self._limits = config.sized_limits
        self._seed: int | None = config.experiment.seed

    def reset(self) -> Array:
        """The first observation of an episode."""
        answer = _call("reset", self._plant.reset, seed=self._seed)
        self._seed, self.episode_over = None, False
        return self._vector(_unpacked(answer, "reset", ("observation", "info"))[0], "reset")

    def step(self, command: Array) -> tuple[Array, Array | None]:
        """The action as rounded to the space's type, and the observation."""
        action = command.astype(self._dtype)
        outside = (action < self._limits.input_min) | (action > self._limits.input_max)
        inward = np.where(action > command, -np.inf, np.inf).astype(self._dtype)
        action = np.where(outside, np.nextafter(action, inward), action)
        applied = action.astype(float)
        answer = _call("step", self._plant.step, action.reshape(self._shape))
        parts = ("observation", "reward", "terminated", "truncated", "info")
        observation, _, terminated, truncated, _ = _unpacked(answer, "step", parts)
        self.episode_over = bool(terminated or truncated)
        return applied, None if observation is None else self._vector(observation, "step")


def adapt(plant: Any, config: Config) -> PlantAdapter:
    """The adapter for `plant`, which is an environment if it has Gymnasium's two spaces.

    Raises:
        InputError: if it is no plant, or its spaces do not fit the configuration.
    """
    has_spaces = hasattr(plant, "observation_space") and hasattr(plant, "action_space")
    return (GymnasiumAdapter if has_spaces else PlantAdapter)(plant, config)


def send_safe_input(plant: PlantAdapter, config: Config, resting: Array, state: Array) -> None:
    """After a failure. `resting` and the latest `state` stand in for `hold`."""
    safe = fill_hold(config.safety.safe_input, resting, config.plant.positions, state.tolist())
    if not plant.episode_over:
        with suppress(DdcsError):  # The first failure is the one to report.
            plant.step(np.array(Guards(config.sized_limits, config.plant.states).clamp(safe)))


def _call(name: str, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    try:
        return method(*arguments, **keywords)
    except Exception as error:
        raise DdcsError(f"The plant's {name}() raised {type(error).__name__}: {error}") from error


def _require_box(space: Any, kind: str, key: str, size: int) -> None:
    if not all(hasattr(space, name) for name in ("low", "high", "shape", "dtype")):
        raise InputError(
            f"The environment's {kind}_space must be a Box; got {brief(space)}. Wrap it, so that "
            f"each {kind} is a vector of real numbers."
        )
    if (count := int(np.prod(space.shape))) != size:
        raise InputError(
            f"The environment's {kind} has {count} number(s), but plant.{key} lists {size}. "
            "Give one name for each."
        )


def _unpacked(answer: Any, method: str, parts: tuple[str, ...]) -> tuple[Any, ...]:
    if not isinstance(answer, tuple) or len(answer) != len(parts):
        raise InputError(
            f"The environment's {method}() returned {brief(answer)}, but Gymnasium's returns "
            f"({', '.join(parts)})."
        )
    return answer
