"""Many plants at once, and what one controller does on each."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ddcs_ros.synthesis.core.arrays import Array, Indices
from ddcs_ros.synthesis.core.final_error import FinalError, second_moments
from ddcs_ros.synthesis.core.linalg import inverse_root, largest_eigenvalues, transposed
from ddcs_ros.synthesis.core.model import Model
from ddcs_ros.synthesis.core.model_parts import DYNAMICS_PARTS, OUTPUT_PARTS
from ddcs_ros.synthesis.core.output_feedback import OutputFeedback
from ddcs_ros.synthesis.core.problem import SizedProblem
from ddcs_ros.synthesis.core.propagation import next_covariance, next_mean
from ddcs_ros.synthesis.core.state_feedback import Moments, input_moments, state_moments


@dataclass(frozen=True, eq=False)
class PlantEnsemble:
    """The arrays of a `Model`, each with a leading axis of one entry a plant.

    Only `follow` and `covariances` take plants that vary in time.

    Attributes:
        plain: whether the plants are known to be constant and fully measured. A law without a
            state of its own is then followed several times faster.
    """

    A: Array
    B: Array
    offset: Array
    process_covariance: Array
    sensor_covariance: Array
    C: Array
    output_offset: Array
    output_covariance: Array
    innovation_gain: Array
    rest: Array
    plain: bool = field(default=False, kw_only=True)

    @classmethod
    def fully_measured(cls, *dynamics: Array) -> PlantEnsemble:
        """From stacks of A, B, the offset, and the process and sensor covariances."""
        first = Model(dynamics[0][0] * 0, dynamics[1][0] * 0)
        outputs = (getattr(first, name) for name in OUTPUT_PARTS)
        shared = (np.broadcast_to(part, (len(dynamics[0]), *part.shape)) for part in outputs)
        return cls(*dynamics, *shared, plain=dynamics[0].ndim == 3)

    @classmethod
    def of(cls, model: Model) -> PlantEnsemble:
        """That one plant."""
        return cls(*(getattr(model, name)[None] for name in DYNAMICS_PARTS + OUTPUT_PARTS))

    def __len__(self) -> int:
        return len(self.A)

    def subset(self, indices: Indices) -> PlantEnsemble:
        """Those of these plants."""
        parts = (getattr(self, name)[indices] for name in DYNAMICS_PARTS + OUTPUT_PARTS)
        return PlantEnsemble(*parts, plain=self.plain)

    def exaggerated(self, center: Model, factor: float) -> PlantEnsemble:
        """Fully measured plants that are `factor` times as far from `center` as these."""
        pairs = ((getattr(center, name), getattr(self, name)) for name in DYNAMICS_PARTS)
        return PlantEnsemble.fully_measured(*(mid + factor * (own - mid) for mid, own in pairs))

    def model(self, index: int) -> Model:
        """One of these plants, if they are fully measured."""
        return Model(**{name: getattr(self, name)[index] for name in DYNAMICS_PARTS})

    def follow(
        self, law: OutputFeedback, problem: SizedProblem
    ) -> Iterator[tuple[Moments, Moments | None]]:
        """The true output and the input at each step of `law`, then the last output by itself."""
        if not self.plain or law.start.size:
            yield from self._follow_jointly(law, problem)
            return
        states = self._state_moments(law, problem)
        for gain, bias, state in zip(law.matrices, law.biases, states, strict=False):
            yield state, input_moments(state, self.sensor_covariance, gain, bias)
        yield next(states), None

    def _state_moments(self, law: OutputFeedback, problem: SizedProblem) -> Iterator[Moments]:
        return state_moments([getattr(self, name) for name in DYNAMICS_PARTS], law, problem)

    def _follow_jointly(
        self, law: OutputFeedback, problem: SizedProblem
    ) -> Iterator[tuple[Moments, Moments | None]]:
        (count, _, order), size = self.C.shape, len(law.start)
        M, innovation = self.rest[..., :-1], self.output_covariance + self.sensor_covariance

        def joint(of_plant: Array, rows: int = size, columns: int = size) -> Array:
            return np.pad(of_plant, [(0, 0)] * (of_plant.ndim - 2) + [(0, rows), (0, columns)])

        def moved(of_plant: Array, B: Array, outcome: Array) -> Array:
            """The rows of (x+, z+), from what moves x by itself and the rows of [z+; u]."""
            outcome = np.broadcast_to(outcome, (count, *outcome.shape[-2:]))
            return np.concatenate([of_plant + B @ outcome[:, size:], outcome[:, :size]], 1)

        # The joint state is (x, z).
        noise = joint(self.process_covariance)
        dynamics = (joint(self.A, 0), self.B, self.offset[..., None], noise)
        C, output_offset = joint(self.C, 0), self.output_offset[..., None]
        mean = joint(self.rest @ np.append(problem.initial_mean, 1)[:, None], size, 0)
        mean[:, order:, 0] = law.start
        covariance = joint(M @ problem.initial_covariance @ transposed(M))

        def output() -> Moments:
            expected = next_mean(C, mean, output_offset)[..., 0]
            return Moments(expected, next_covariance(C, covariance, self.output_covariance))

        for k, (matrix, bias) in enumerate(zip(law.matrices, law.biases, strict=True)):
            A, B, offset, noise = (
                part[:, min(k, part.shape[1] - 1)] if part.ndim == 4 else part for part in dynamics
            )
            by_noise = matrix[:, size:]
            by_state = np.empty((count, len(matrix), order + size))
            by_state[..., :order], by_state[..., order:] = by_noise @ self.C, matrix[:, :size]
            constant = by_noise @ output_offset + bias[:, None]
            fed_back = by_noise[size:] @ innovation @ by_noise[size:].T
            applied = Moments(
                next_mean(by_state[:, size:], mean, constant[:, size:])[..., 0],
                next_covariance(by_state[:, size:], covariance, fed_back),
            )
            yield output(), applied
            loop, added = moved(A, B, by_state), moved(self.innovation_gain, B, by_noise)
            mean = next_mean(loop, mean, moved(offset, B, constant))
            covariance = next_covariance(
                loop, covariance, next_covariance(added, innovation, noise)
            )
        yield output(), None

    def covariances(self, law: OutputFeedback, problem: SizedProblem) -> tuple[Array, Array]:
        """Those that `follow` gives for the outputs and the inputs, as (steps, plants, ., .)."""
        steps = list(self.follow(law, problem))
        of_inputs = np.array([applied.covariance for _, applied in steps if applied])
        return np.array([output.covariance for output, _ in steps]), of_inputs

    def terminal_moments(self, law: OutputFeedback, problem: SizedProblem) -> Array:
        """E[(y - target_mean)(y - target_mean)'] after `law`, on each plant, where the target is I.

        A plant on which the loop diverges gets a huge multiple of I.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            if self.plain and not law.start.size:
                white = inverse_root(problem.target_covariance)
                (last,) = deque(self._state_moments(law, problem), maxlen=1)
                mean = (last.mean - problem.target_mean) @ white.T
                return second_moments(mean, white @ last.covariance @ white.T.copy())
            error = self.final_error(law, problem, np.empty((law.biases.shape[1], 0)))
            return second_moments(error.mean, error.covariance)

    def misses(
        self, law: OutputFeedback, problem: SizedProblem, floor: float | Array | None = None
    ) -> Array:
        """On each plant, the multiple of the target that `law` meets. Up to 1 is on target.

        A multiple below `floor`, one number or one a plant, is given as that, which saves time.
        """
        return largest_eigenvalues(self.terminal_moments(law, problem), floor)

    def final_error(self, law: OutputFeedback, problem: SizedProblem, pushes: Array) -> FinalError:
        """Where `law` ends. `pushes` maps a change of a step's planned input to that of its bias.

        This carries the n rows of the final output backwards through the closed loop, which is far
        less work than carrying the covariance of a large state forwards.
        """
        (count, n, order), m, size = self.C.shape, self.B.shape[2], len(law.start)
        white = inverse_root(problem.target_covariance)
        innovation = self.output_covariance + self.sensor_covariance
        noisy = np.flatnonzero(self.process_covariance.any(axis=(0, 1)))
        noise = np.ascontiguousarray(self.process_covariance[:, noisy][:, :, noisy])

        on_state, on_outcome = white @ self.C, np.zeros((count, n, size + m))
        mean = (self.output_offset - problem.target_mean) @ white.T
        covariance = white @ self.output_covariance @ white.T
        by_input = []
        for matrix, bias in zip(law.matrices[::-1], law.biases[::-1], strict=True):
            covariance = next_covariance(on_state[..., noisy], noise, covariance)
            of_plant = on_state @ self._dynamics
            on_outcome[..., size:] = of_plant[..., order + 1 : order + 1 + m]
            flat = on_outcome.reshape(count * n, -1)
            of_law = (flat @ matrix).reshape(count, n, -1)
            both = of_plant[..., : order + 1] + of_law[..., size:] @ self._outputs
            mean = mean + both[..., order] + (flat @ bias).reshape(count, n)
            by_input.append(flat @ pushes)
            on_innovation = of_plant[..., -n:] + of_law[..., size:]
            covariance = next_covariance(on_innovation, innovation, covariance)
            on_state, on_outcome[..., :size] = both[..., :order], of_law[..., :size]
        on_start = on_state @ self.rest
        mean = mean + on_start @ np.append(problem.initial_mean, 1)
        mean = mean + on_outcome[..., :size] @ law.start
        covariance = next_covariance(on_start[..., :n], problem.initial_covariance, covariance)
        slopes = np.hstack(by_input[::-1]).reshape(count, n, len(law) * pushes.shape[1])
        return FinalError(
            law, problem, white, mean, covariance, on_start[..., :n], on_outcome[..., :size], slopes
        )

    @cached_property
    def _dynamics(self) -> Array:
        parts = [self.A, self.offset[..., None], self.B, self.innovation_gain]
        return np.concatenate(parts, axis=2)

    @cached_property
    def _outputs(self) -> Array:
        return np.concatenate([self.C, self.output_offset[..., None]], axis=2)
