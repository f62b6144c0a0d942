"""Tell a plant that has jammed or run away from one that is taking up a load.

The tube is five standard deviations about the planned mean, or about the point that is held. Each
test looks at the means of four blocks of the latest samples, so noise neither causes nor hides a
fault. The windows grow with the horizon, since a slow plant needs long to come back. But a plant
that stands still at full effort is given only as long as its model needs to move.
"""

from math import ceil

import numpy as np

from ddcs_ros.control.authority import Authority, Flags
from ddcs_ros.control.block_means import BLOCKS, BlockMeans, Window
from ddcs_ros.control.inputs import follows_load, quantity
from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.schedule import Schedule

_WIDTH = 5.0  # standard deviations
_SHORTEST = 2.0  # seconds of any window
_FEWEST = 3  # samples of any block
_SATURATED, _STUCK, _ASTRAY = 0.2, 0.5, 5.0  # each test's window, in horizons
_UNPLANNED = 1.0  # the last of these, once replanning has failed
_EVERY = 0.1  # seconds between tests
_LEAST_MOVE = 0.25  # of a target deviation
_LEAST_PUSH, _CHATTER = 0.01, 0.1  # of an input's range
_AT_LIMIT = 0.45  # of the samples: against a jam, a controller with memory may chatter
_FAR = 4.0  # radii by which full effort must move the model, for a window to be cut short
_ON_TARGET = 3.0  # target deviations


def tube_radii(schedule: Schedule) -> Array:
    """The half-width of the tube in each state at steps 0 to N. The last serves the hold too.

    A measured effort or current has no tube, since it must follow the load.
    """
    spread = schedule.model.sensor_covariance + schedule.problem.target_covariance
    radii = _WIDTH * np.sqrt(np.diagonal(schedule.covariances + spread, axis1=1, axis2=2))
    efforts = [follows_load(name) for name in schedule.model.state_names]
    return radii if all(efforts) else np.where(efforts, np.inf, radii)


class TubeMonitor:
    """Watches a plant from one reset to the next, through all its plans and holds.

    Call `follow` for each plan, and `observe` for each sample that is answered.

    Attributes:
        distance: of the latest sample from where it should be, in radii, in the worst state.
        samples_outside: how many of the latest, in a row, are outside the tube.
        failure: why the plant gets no new plan, if so. A hold then has less time to regain it.
    """

    def __init__(self, n_states: int, n_inputs: int, sample_time: float) -> None:
        n, m = n_states, n_inputs
        self._states, self._distances = slice(n), slice(n, 2 * n)
        self._inputs, self._at_limit = slice(2 * n, 2 * n + m), slice(2 * n + m, None)
        self._shortest = max(ceil(_SHORTEST / sample_time / BLOCKS), _FEWEST)
        self._blocks: dict[float, int] = {}
        self._earlier: dict[float, int] = {}
        self._history = BlockMeans(2 * (n + m), sample_time)
        self._period = max(round(_EVERY / sample_time), 1)
        self._count = self._due = self._began = self._held = 0
        self.distance, self.samples_outside, self.failure = 0.0, 0, ""

    def follow(self, schedule: Schedule, radii: Array, resting_input: Array) -> None:
        """Judge by this plan from now on. What was seen so far still counts.

        Args:
            radii: from `tube_radii`.
            resting_input: the input that holds the target with no load.
        """
        model, limits = schedule.model, schedule.problem.limits
        self._names, self._input_names = model.state_names, model.input_names
        self._schedule, self._radii = schedule, radii
        self._tubeless = np.isinf(radii[-1])
        self._deviation = np.sqrt(schedule.problem.target_covariance.diagonal())
        self._least_move = _LEAST_MOVE * self._deviation
        self._authority = authority = Authority(schedule)
        low, high = limits.input_min, limits.input_max
        self._low = np.where(authority.is_effort(low, resting_input), low, -np.inf)
        self._high = np.where(authority.is_effort(high, resting_input), high, np.inf)
        self._earlier = {share: self._block(share) for share in self._blocks}
        self._began, self.failure = self._count, ""
        self._blocks = {
            share: max(ceil(share * schedule.horizon / BLOCKS), self._shortest)
            for share in (_SATURATED, _STUCK, _UNPLANNED, _ASTRAY)
        }
        self._history.keep(self._blocks[_ASTRAY])

    def observe(
        self, step: int, state: Array, mean: Array, command: Array, *, holding: bool
    ) -> None:
        """Take in a state, where it should be, and the input that was sent.

        Raises:
            DdcsError: if the plant is jammed, overloaded or lost.
        """
        distance = np.abs(state - mean) / self._radii[-1 if holding else step]
        at_limit = (command <= self._low) | (command >= self._high)
        self._history.add(np.concatenate([state, distance, command, at_limit], dtype=float))
        self._count += 1
        self._held = self._held + 1 if holding else 0
        self.distance = distance.max()
        self.samples_outside = self.samples_outside + 1 if self.distance > 1 else 0
        if self._count >= self._due and (self.distance > 1 or at_limit.any()):
            self._due = self._count + self._period
            goal = mean if holding else self._schedule.problem.target_mean
            fault = self._saturated(goal, holding) or self._stuck() or self._astray()
            if fault:
                i = int(distance.argmax())
                name = self._names[i]
                advice = (
                    " If it is an effort or a current, which must follow the load, end its name "
                    "with that word: it then has no tube."
                )
                raise DdcsError(
                    f"{fault} The state {name} reads {state[i]:.4g}, and should be {mean[i]:.4g}."
                    + advice * (quantity(name) is None and len(state) > 1 and not at_limit.any())
                    + f" {self.failure}".rstrip()
                )

    def _saturated(self, goal: Array, holding: bool) -> str | None:
        """An input is at full effort, to no effect."""
        if (window := self._stalled(holding) or self._overloaded(holding)) is None:
            return None
        full = self._full(window)
        finding = (
            f"the input {self._input_names[full.argmax()]} has been at its limit for "
            f"{window.seconds:.3g} s"
        )
        near = np.abs(window.means[:, self._states] - goal) <= _ON_TARGET * self._deviation
        on_target, under_way = (near | self._tubeless).all(), self._held < window.samples
        if (on_target or under_way) and self._authority.are_spare(full, self._radii[-1]):
            return None
        if not on_target:
            effect = "come back" if holding else "follow its plan"
            return f"The plant is jammed or overloaded: {finding}, and the plant does not {effect}."
        return (
            f"The plant is at its target, but {finding}. It is jammed there, or its load leaves "
            "nothing in reserve."
        )

    def _overloaded(self, holding: bool) -> Window | None:
        """The window, if at full effort a state stands outside the tube or a hold gains nothing."""
        window = self._history.window(self._block(_SATURATED))
        if window is None or not self._full(window).any():
            return None
        stuck = (self._outside(window) & self._still(window)).any()
        return window if stuck or (holding and not self._returning(window).any()) else None

    def _stalled(self, holding: bool) -> Window | None:
        """The shortest window in which full effort would have moved a plant that stands still.

        It need not be outside the tube, since each new plan starts from where the plant is. In a
        hold, one state that stands outside will do, unless another comes back from there.
        """
        block = self._shortest
        while (window := self._history.window(block)) is not None and self._full(window).any():
            still, outside = self._still(window), self._outside(window)
            if not (still | self._tubeless).all():
                still &= outside & (holding and not (outside & self._returning(window)).any())
            if not still.any():
                return None
            far = _FAR if block < self._blocks[_SATURATED] else 1.0
            if (self._reach(window, block)[still] > far).any():
                return window
            block *= 2
        return None

    def _reach(self, window: Window, block: int) -> Array:
        """By how many radii full effort moves each state, before the window's last block.

        A move that the noise could hide does not count.
        """
        latest, steps = window.means[-1], range(block, BLOCKS * block, block)
        state, command = latest[self._states], latest[self._inputs]
        moves = self._authority.reach(state, command, self._full(window), steps)
        return np.asarray((moves - _FAR * window.noise[self._states]) / self._radii[-1])

    def _stuck(self) -> str | None:
        """A state stands still outside the tube, although the inputs change."""
        if (window := self._history.window(self._block(_STUCK))) is None:
            return None
        trend, jitter = np.ptp(window.means[:, self._inputs], axis=0), window.noise[self._inputs]
        span = self._authority.span
        pushing = ((trend > _LEAST_PUSH * span + jitter) | (jitter > _CHATTER * span)).any()
        stuck = self._outside(window) & self._still(window)
        if not (pushing and stuck.any()):
            return None
        return (
            f"The plant is jammed or does not respond: {self._names[stuck.argmax()]} has stood "
            f"still outside its predicted tube for {window.seconds:.3g} s, while the input changed."
        )

    def _astray(self) -> str | None:
        """A state has long been outside the tube, and comes no nearer."""
        block = self._block(_UNPLANNED)
        if not self.failure or self._held < BLOCKS * block:  # Only a hold cancels every load.
            block = self._block(_ASTRAY)
        if (window := self._history.window(block)) is None:
            return None
        if not (self._outside(window) & ~self._returning(window, ever=False)).any():
            return None
        return (
            f"The plant has been outside its predicted tube for {window.seconds:.3g} s, and does "
            "not come back."
        )

    def _block(self, horizons: float) -> int:
        """The samples of a test's block. Those of an earlier, slower plan are given its time."""
        block = self._blocks[horizons]
        if self._count - self._began >= BLOCKS * block:
            return block
        return max(block, self._earlier.get(horizons, 0))

    def _full(self, window: Window) -> Flags:
        return window.means[:, self._at_limit].min(axis=0) >= _AT_LIMIT

    def _outside(self, window: Window) -> Flags:
        return window.means[:, self._distances].min(axis=0) > 1

    def _still(self, window: Window) -> Flags:
        moved = np.ptp(window.means[:, self._states], axis=0)
        return moved <= self._least_move + window.noise[self._states]

    def _returning(self, window: Window, *, ever: bool = True) -> Flags:
        """Whether the last block is nearer than any before it, or else than the one before it."""
        distances = window.means[:, self._distances]
        gained = (distances.max(axis=0) if ever else distances[-2]) - distances[-1]
        return gained > self._least_move / self._radii[-1] + window.noise[self._distances]
