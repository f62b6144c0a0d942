"""Everything that one data set says about its plant, as one value that is passed on."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ddcs_ros.errors import DdcsError, NotExcitingError
from ddcs_ros.synthesis.core.arrays import Indices
from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.identification.diagnostics import (
    Diagnostic,
    examine,
    extrapolation,
    omitted_offset,
)
from ddcs_ros.synthesis.identification.estimate import Estimate, estimate
from ddcs_ros.synthesis.identification.excitation import require_exciting
from ddcs_ros.synthesis.identification.late_commands import late_commands, subset
from ddcs_ros.synthesis.identification.least_squares import LeastSquaresFit, fit
from ddcs_ros.synthesis.identification.memory.diagnostics import (
    examine_with_memory,
    missing_memory,
)
from ddcs_ros.synthesis.identification.memory.estimate import MemoryEstimate, identify_memory
from ddcs_ros.synthesis.identification.recording.faults import causes_first, recording_faults
from ddcs_ros.synthesis.identification.regression import Regression, regress

_MOST_SAMPLES = 50_000
_EXCERPT_RUN = 500
_MEMORY_KINDS = ("hidden state", "delay")
_TESTED_WITH_MEMORY = (
    "The stated confidence allows for this, because the schedule was tested on a model with memory."
)
_NO_MEMORY_TRIED = (
    "The stated confidence does not allow for this. Set memory: auto, and record unbroken runs of "
    "more than a dozen samples. Or add what is missing to the states, such as a velocity."
)
_ON_TIME, _DRAW = "on_time.", "draw."


def identify(data: Dataset) -> Identification:
    """The one `Identification` that `data` holds, so that further targets cost only the design."""
    return data.derived(Identification)


@dataclass(frozen=True, eq=False)
class Identification:
    """The data, and what follows from them. Each part is computed when first asked for."""

    data: Dataset

    @cached_property
    def regression(self) -> Regression:
        """The QR factorisation of the data."""
        return regress(self.data)

    @cached_property
    def fit(self) -> LeastSquaresFit:
        """The paper's least-squares model.

        Raises:
            NotExcitingError: if the data do not determine a model.
        """
        require_exciting(self.data, self.regression)
        return fit(self.data, self.regression)

    @cached_property
    def late(self) -> Indices:
        """The transitions that late commands made false, if the others determine a model."""
        if not self.is_exact and (found := late_commands(self.data)).size:
            with suppress(NotExcitingError):
                require_exciting(self._without(found))
                return found
        return np.empty(0, dtype=np.intp)

    @property
    def on_time(self) -> Identification:
        """That of the data without the `late` transitions: this one, if there are none."""
        return self._on_time if self.late.size else self

    @cached_property
    def estimate(self) -> Estimate:
        """The maximum-likelihood model with its posterior; on exact data, `fit` with none.

        Raises:
            NotExcitingError: if the data are too few to say how uncertain the model is.
            InputError: if they are noisy, and have too many states.
        """
        if self.fit.exact_to_rounding:
            return Estimate(self.fit.model, None)
        return estimate(self.data, self.regression)

    @cached_property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """Why the data may not support any schedule. Data too poor to fit at all raise none."""
        with suppress(DdcsError):
            if not self.is_exact:
                part = self._excerpt or self
                found = list(examine(part.data, part.estimate, len(self.data)))
                # Those look a few steps back. In a fast log, a hidden state shows only over many.
                named = any(each.kind in _MEMORY_KINDS for each in found)
                if not named and self.memory and self.memory.needs_memory:
                    found.append(missing_memory(self.memory))
                return tuple(each for each in found if not (named and self._only_delayed(each)))
        return ()

    @cached_property
    def recording_faults(self) -> tuple[Diagnostic, ...]:
        """Faults of the recording, such as an angle that wraps. Exact data have none."""
        return () if self.is_exact else recording_faults(self.data)

    @cached_property
    def memory(self) -> MemoryEstimate | None:
        """The best model with memory; None if the data are too short or too wide for one."""
        return identify_memory(self.data)

    @property
    def lacks_memory(self) -> bool:
        """Whether the `diagnostics` point to a hidden state or a delay."""
        return any(each.kind in _MEMORY_KINDS for each in self.diagnostics)

    def with_hidden_states(self, count: int) -> MemoryEstimate | None:
        """The same, for a given number of hidden states."""
        name = f"memory_{count}"  # Kept beside the other parts, so that it travels with them.
        if name not in vars(self):
            vars(self)[name] = identify_memory(self.data, count)
        return vars(self)[name]

    def flaws(self, memory: MemoryEstimate | None) -> tuple[Diagnostic, ...]:
        """The `recording_faults`, then the `diagnostics` that they and this `memory` leave."""
        of_fit = self.diagnostics if memory is None else examine_with_memory(self.data, memory)
        return causes_first(self.recording_faults, of_fit)

    def computed(self) -> dict[str, Any]:
        """The parts that have been computed so far, by name, without the data."""
        parts = {name: part for name, part in vars(self).items() if name != "data"}
        if "estimate" in parts and (posterior := self.estimate.posterior):
            parts |= {f"{_DRAW}{key}": (key, arrays) for key, arrays in posterior.kept.items()}
        if on_time := parts.pop("_on_time", None):
            parts |= {_ON_TIME + name: part for name, part in on_time.computed().items()}
        return parts

    def adopt(self, parts: Mapping[str, Any]) -> None:
        """Take over parts that a copy in another process has `computed`."""
        for name, part in parts.items():
            if name.startswith(_ON_TIME):
                self._on_time.adopt({name.removeprefix(_ON_TIME): part})
            elif not name.startswith(_DRAW):
                vars(self)[name] = part
            elif posterior := self.estimate.posterior:
                posterior.kept.update([part])

    def warnings(self, schedule: Schedule, memory: MemoryEstimate | None) -> tuple[str, ...]:
        """Sentences on why the data may not support `schedule`. Exact data raise none."""
        if schedule.memory is not None:
            return tuple(map(str, [*self.flaws(memory), *extrapolation(self.data, schedule)]))
        if self.is_exact:
            return ()
        found = list(self.flaws(None))
        if schedule.method == "robust":
            remedy = _TESTED_WITH_MEMORY if memory else _NO_MEMORY_TRIED
            found = [
                replace(each, remedy=remedy) if each.kind in _MEMORY_KINDS else each
                for each in found
            ]
        with suppress(DdcsError):
            found += omitted_offset((self._excerpt or self).estimate, schedule)
        return tuple(map(str, [*found, *extrapolation(self.data, schedule)]))

    @property
    def is_exact(self) -> bool:
        """Whether the fit leaves only rounding, even when set against how far the states move."""
        if self.fit.exact_to_rounding or not self.fit.exact:
            return self.fit.exact
        errors = np.hypot.reduce(np.abs(self.fit.residuals), axis=1) / np.sqrt(len(self.data))
        return bool((errors < 3e-5 * np.ptp(self.data.states, axis=0)).all())

    @cached_property
    def _on_time(self) -> Identification:
        return Identification(self._without(self.late))

    def _only_delayed(self, flaw: Diagnostic) -> bool:
        """Whether it is a wild sample that a model with memory predicts, as after a rare step."""
        if flaw.kind != "wild sample" or self.memory is None:
            return False
        return all(each.kind != flaw.kind for each in examine_with_memory(self.data, self.memory))

    def _without(self, rows: Indices) -> Dataset:
        return subset(self.data, np.delete(np.arange(len(self.data)), rows))

    @cached_property
    def _excerpt(self) -> Identification | None:
        """Runs spread evenly over long data: a flaw that these do not show is too small to name."""
        data = self.data
        if len(data) <= _MOST_SAMPLES:
            return None
        stride = -(-len(data) // _MOST_SAMPLES)
        kept = np.arange(len(data)) // _EXCERPT_RUN % stride == 0
        return Identification(subset(data, np.flatnonzero(kept)))
