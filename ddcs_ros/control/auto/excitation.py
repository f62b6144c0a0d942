"""The excitation that sets its own amplitude and speed, and steers clear of the state limits."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ddcs_ros.control.auto.levels import Levels
from ddcs_ros.control.auto.outliers import OutlierGate
from ddcs_ros.control.auto.release import ReleaseGuard
from ddcs_ros.control.auto.review import Reviewer
from ddcs_ros.control.auto.room import Room
from ddcs_ros.control.auto.rough_model import RoughModel, RunningFit
from ddcs_ros.control.auto.tether import Tether, design_tether, parking_gain
from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.linalg import deviations
from ddcs_ros.synthesis.core.problem import SizedProblem

_GREATEST = 0.25  # amplitude, as a share of the input's range
_FEEDBACK = 0.2  # share of the amplitude that the tether spends on a state at its usual spread
_TURN_BACK = 0.6  # share of the room beyond which no input may push a forecast further
_FALL_SILENT = 0.8  # share of the room beyond which a state that moves outwards stops the signal
_FITS_TO_TRUST = 6  # over which the feedback on an input gains its full authority
_FITS_TO_CENTRE = 30  # over which the plant is drawn away from a limit that it starts close to
_FIRST_BALANCE = 2.0  # the bound on the recent sum of an input's values, until it has a model
_YOUNG_GROWTH = 1.15  # the most in one review, for an input whose model is young
_LEAST_ROOM = 4.0  # times the noise
_RAMP_REVIEWS = 14  # in which an input that shows no effect gets to its largest and slowest signal


def planned_samples(problem: SizedProblem) -> int:
    """A length of experiment that leaves enough after the probing."""
    signals = len(problem.target_mean) + len(problem.limits.input_min)
    return 8 * problem.horizon + 50 * signals


def ramp_samples(problem: SizedProblem, samples: int) -> int:
    """The samples after which a plant that has not responded has had the strongest signal."""
    return _RAMP_REVIEWS * _review_period(problem, samples)


def _review_period(problem: SizedProblem, samples: int) -> int:
    """A fifth of the horizon outlasts the delay of any plant that can make the move in time."""
    return max(min(problem.horizon // 5, samples // 30), 8)


class AutoExcitation:
    """Call `begin` with the first state, and then `input` for each sample.

    Inside, states are taken from the start and in units of the target's standard deviations, and
    inputs from the resting input and in units of their greatest amplitude.

    Args:
        signal: with unit RMS in each input.
        problem: for its target, horizon, regions and limits. The input limits must be finite.
        samples: the planned length of the experiment.
        positions: from each input that is the setpoint of a measured position, to that state.

    Attributes:
        has_restarted: whether the last call of `input` found a brake released, and began the
            search again. The samples before it are those of another plant.
    """

    def __init__(
        self,
        signal: Iterator[Array],
        problem: SizedProblem,
        *,
        samples: int,
        state_names: Sequence[str],
        input_names: Sequence[str],
        positions: dict[int, int],
        seed: int,
    ) -> None:
        self._signal, self._problem = signal, problem
        self._state_names, self._input_names = state_names, input_names
        n = len(state_names)
        self._low, self._high = problem.limits.input_min, problem.limits.input_max
        self._unit = deviations(problem.target_covariance)
        self._greatest = _GREATEST * (self._high - self._low)
        self._positions = positions
        self._period = _review_period(problem, samples)
        self._gate, self._release = OutlierGate(n), ReleaseGuard(n, lag=self._period)
        self._settling = min(problem.horizon // 2, samples // 12)
        self._random = np.random.default_rng([seed, 2])
        self._trend, self._last = np.zeros(n), np.zeros(n)
        self._running_out = np.zeros(n, bool)
        self.has_restarted = False

    def begin(self, start: Array) -> None:
        """Take in the first state.

        Raises:
            DdcsError: if it lies on a state limit.
        """
        self._start = start
        self._room = Room.about(start, self._problem, self._unit)
        self._require_room(np.zeros(len(start)))
        self._start_small()
        # A position's range says nothing of the jumps that its drive can take.
        farthest = self._reviewer.most_for_task() * self._unit
        for j, i in self._positions.items():
            self._greatest[j] = min(self._greatest[j], farthest[i])

    def _start_small(self) -> None:
        """Begin the search for the amplitudes, knowing nothing of the plant."""
        n, m, horizon = len(self._state_names), len(self._input_names), self._problem.horizon
        move = np.abs(self._problem.target_mean - self._start) / self._unit
        self._reviewer = Reviewer(self._room, move, self._state_names, m)
        self._levels = Levels(m, longest_dwell=max(horizon / 8, 1.0))
        self._fit = RunningFit(n, m, reach=max(horizon // 5, 8), memory=6.0 * horizon)
        self._values, self._hold, self._sum = np.zeros(m), np.zeros(m), np.zeros(m)
        self._recent: list[Array] = []
        self._model: RoughModel | None = None
        self._tether: Tether | None = None
        self._since_fit, self._ages = 0, np.zeros(m)  # fits since each input showed an effect
        self._work: Iterator[None] = iter(())

    def input(self, state: Array, resting: Array, *, follows: bool, left: float) -> Array:
        """The next input, within the limits.

        Args:
            resting: the input about which to excite.
            follows: whether the last input acted for just one sample time, and led to `state`.
            left: the samples to go. In the last few, the plant is brought to rest.

        Raises:
            DdcsError: if the noise leaves no room inside the state limits.
        """
        doubted = self._gate.doubts((state - self._start) / self._unit, follows=follows)
        outputs = self._gate.trusted
        self.has_restarted = self._release.trips(outputs, self._levels.in_vain)
        if self.has_restarted:
            self._start_small()
            self._fit.wait_out_earlier_inputs()
        self._fit.observe(outputs, follows=follows and not doubted)
        self._recent.append(outputs)
        self._since_fit += 1
        is_idle = next(self._work, True)  # else this has done a piece of the review
        if is_idle and self._is_fit_due():
            self._work, self._since_fit = self._review(), 0
            next(self._work, None)
        added = self._next_values() * self._levels.amplitudes
        if self._is_running_out(outputs) or doubted or left <= self._settling:
            added[:] = 0.0
        added = self._release.to_send(added)
        if self._tether is not None:
            added = self._tethered(added, self._tether)
        command = np.clip(resting + self._greatest * added, self._low, self._high)
        self._fit.applied((command - resting) / self._greatest)
        return np.asarray(command)

    def parking_gain(self) -> Array:
        """On the state less the start, to keep a drifting plant in place after the experiment."""
        if self._model is None or self._tether is None:
            return np.zeros((len(self._greatest), len(self._unit)))
        spreads, horizon = self._reviewer.spreads(), self._problem.horizon
        gain = parking_gain(self._model, self._tether, spreads, horizon)
        return np.asarray(self._greatest[:, None] * gain / self._unit)

    def summary(self) -> str:
        """What it has settled on, and whether it had to begin again."""
        levels, parts = self._levels, []
        for j, name in enumerate(self._input_names):
            dwell = round(levels.dwells[j], 1)
            speed = f"values held for about {dwell:g} steps; " if dwell > 1 else ""
            amplitude = levels.amplitudes[j] * self._greatest[j]
            parts.append(f"{amplitude:.3g} for {name} ({speed}{levels.reasons[j]})")
        text = f"The automatic amplitude is {', '.join(parts)}."
        if (i := self._release.released) is not None:
            text += (
                f" The experiment began again when {self._state_names[i]} took off from a "
                "standstill, as if a brake had been released."
            )
        return text

    def _next_values(self) -> Array:
        """The signal, with each value held for a random time, which leaves no frequency out.

        A long run of one sign gives a plant more momentum than a young model can foresee. So a
        value is reversed if it would take the recent sum past a bound, which grows with the model.
        """
        self._hold -= 1
        due = self._hold <= 0
        values = next(self._signal)
        bound = _FIRST_BALANCE + self._ages / _FITS_TO_TRUST
        unbalanced = (np.abs(self._sum + values) > bound) & (self._sum * values > 0)
        self._values = np.where(due, np.where(unbalanced, -values, values), self._values)
        self._sum += (self._values - self._sum / self._period) / self._levels.dwells
        self._hold += due * (1 + 2 * (self._levels.dwells - 1) * self._random.random(len(due)))
        return self._values

    def _is_running_out(self, outputs: Array) -> bool:
        """The guard that needs no model.

        A state that no model explains yet is extrapolated further, and must turn before the signal
        goes on.
        """
        change, self._last = outputs - self._last, outputs
        self._trend += (change - self._trend) / max(self._period / 4, 2)
        ahead = outputs + np.where(self._reviewer.explained, 1.0, self._period) * self._trend
        beyond = np.abs(self._room.used(ahead)) > _FALL_SILENT
        beyond |= self._running_out & ~self._reviewer.explained
        self._running_out = beyond & (ahead * change > 0)
        return bool(self._running_out.any())

    def _tethered(self, signal: Array, tether: Tether) -> Array:
        """Add the feedback, and drop each input that would push a forecast on towards a limit."""
        past = self._fit.past
        used = self._room.used(tether.free @ past + tether.forced @ signal)
        excess = used - used.clip(-_TURN_BACK, _TURN_BACK)
        if excess.any():
            outwards = np.tensordot(excess / self._room.nearest(), tether.forced)
            signal = np.where(self._reviewer.seen & (outwards * signal > 0), 0.0, signal)
        most = self._levels.highest * np.minimum(self._ages / _FITS_TO_TRUST, 1)
        return np.asarray(signal + (tether.gain @ past).clip(-most, most))

    def _is_fit_due(self) -> bool:
        """A young model is wrong, and its feedback shows how. So it is fitted again soon."""
        youngest = self._ages.min(where=self._ages > 0, initial=np.inf)
        return self._since_fit >= 3 + youngest / 4 or len(self._recent) >= self._period

    def _review(self) -> Generator[None, None, None]:
        """Fit the model, design the tether and set the levels, over a few samples."""
        reviewer, levels = self._reviewer, self._levels
        if adjusts := len(self._recent) >= self._period:
            reviewer.motion.take_in(np.array(self._recent))
            self._recent = []
        self._model = model = self._fit.model(reviewer.motion.least_noise)
        if model is not None:
            if not reviewer.has_model:
                self._require_room(model.noise)
            reviewer.take_model(model)
        if model is not None and reviewer.seen.any():
            self._ages += reviewer.seen
            yield
            efforts = _FEEDBACK * levels.highest * reviewer.seen
            centre = reviewer.centre * min(self._ages.max() / _FITS_TO_CENTRE, 1)
            self._tether = yield from design_tether(
                model, centre, reviewer.spreads(), efforts, self._problem.horizon
            )
            yield
        if adjusts:
            for j, adjustment in enumerate(reviewer.adjustments(self._tether, levels)):
                if reviewer.seen[j] and self._fit.is_young:
                    adjustment = replace(adjustment, factor=min(adjustment.factor, _YOUNG_GROWTH))
                levels.follow(j, adjustment)

    def _require_room(self, noise: Array) -> None:
        room = self._room.nearest()
        for i in np.flatnonzero(room <= _LEAST_ROOM * noise).tolist():
            noisy = f", and its noise is {noise[i] * self._unit[i]:.3g}" if noise[i] else ""
            raise DdcsError(
                f"There is no room for an experiment: {self._state_names[i]} starts "
                f"{room[i] * self._unit[i]:.3g} from a limit or a region{noisy}.",
                remedies=["Start the plant further inside its state limits, or widen them."],
            )
