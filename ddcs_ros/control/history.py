"""The samples of the recent past, and a controller that is fed such samples."""

from collections import deque

from ddcs_ros.control.sampler import Sample
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.controller import Controller

_LENGTH = 200
PUSH_SAMPLES = 2
"""The samples in a row that must be off the plan, so that one bad reading is no push."""
PUSH_SPAN = 12
"""The samples for which a push may go on unseen, or after it is seen."""


class History:
    """The latest samples of one grid, each with the input that answered it.

    One thread may read it while another adds to it.
    """

    def __init__(self) -> None:
        self._entries: deque[tuple[Sample, Array]] = deque(maxlen=_LENGTH)
        self._pushes: tuple[int, ...] = ()

    def add(self, sample: Sample, applied: Array) -> None:
        """Note a sample. One that is on another grid, or long after the last, starts afresh."""
        if self._entries and not 0 < sample.step - self._entries[-1][0].step <= _LENGTH:
            self.clear()
        self._entries.append((sample, applied))

    def clear(self) -> None:
        """Forget all, as when the plant gets inputs that are not known."""
        self._entries.clear()
        self._pushes = ()

    def note_push(self) -> None:
        """The latest sample shows that the plant has been pushed."""
        if self._entries:
            step = self._entries[-1][0].step
            self._pushes = (*(each for each in self._pushes if each > step - _LENGTH), step)

    def is_near_push(self, step: int) -> bool:
        """Whether a push may have been under way at that step."""
        return any(abs(step - each) <= PUSH_SPAN for each in self._pushes)

    def has_push_since(self, step: int) -> bool:
        """Whether one of the samples that are kept shows a push, from that step on."""
        pushes, kept = self._pushes, self._entries.copy()
        return bool(pushes and kept) and pushes[-1] >= max(step, kept[0][0].step)

    def since(self, step: int) -> list[tuple[Sample, Array]]:
        """The entries from `step` on, oldest first."""
        return [entry for entry in self._entries.copy() if entry[0].step >= step]


class SampledController:
    """Keeps a `Controller` in step with a grid from which samples may be missing.

    Attributes:
        due: the step of the grid that the controller has reached; 0 before its first sample.
    """

    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        self.due = 0
        self._applied: Array | None = None

    def bridge(self, step: int) -> None:
        """Predict up to `step`. No sample was answered meanwhile, so the last input stayed."""
        while self._applied is not None and self.due < step:
            self.controller.advance(self._applied)
            self.due += 1

    def observe(self, sample: Sample) -> None:
        """Take in a sample, after bridging those that were lost before it."""
        self.bridge(sample.step)
        self.controller.observe(sample.state, on_time=sample.follows)

    def advance(self, sample: Sample, applied: Array) -> None:
        """Go on from that sample, with this input on the plant."""
        self.controller.advance(applied)
        self.controller.filter.prepare()  # now, when no sample waits for its answer
        self.due, self._applied = sample.step + 1, applied
