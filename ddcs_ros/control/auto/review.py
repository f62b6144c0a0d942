"""From what the plant has done, to whether each input should grow, stay or back off."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ddcs_ros.control.auto.levels import ENOUGH, GROWING, UNSEEN, Adjustment, Levels
from ddcs_ros.control.auto.motion import ObservedMotion
from ddcs_ros.control.auto.room import Room
from ddcs_ros.control.auto.rough_model import RoughModel
from ddcs_ros.control.auto.tether import Tether
from ddcs_ros.synthesis.core.arrays import Array

Bools = NDArray[np.bool_]

# Root mean squares of a state: what is enough, and what is too much.
_ENOUGH_OF_MOVE, _MOST_OF_MOVE = 1 / 6, 1 / 4
_ENOUGH_DEVIATIONS, _MOST_DEVIATIONS = 10.0, 30.0  # of the target
_CLEAR_OF_NOISE = 50.0
_CLEAR_AT_ONCE = 10.0  # an input's direct effect over the noise, from which friction matters little
_MOST_OF_ROOM = 0.2

_SURPLUS = 1.3  # times enough, from which an input shrinks again
_SEARCH, _GROWTH, _CREEP, _BACK_OFF = 2.0, 1.5, 1.25, 0.7  # factors for one review
_MATERIAL = 0.3  # an input moves a state if it does that share of what the strongest does
_TRAVELS = 5.0  # target deviations, from which a state takes part in the move


class Reviewer:
    """Judges each input's effect against the noise, the move and the room.

    States are taken from the start, and in units of the target's standard deviations.

    Args:
        move: the distance from the start to the target in each state.

    Attributes:
        seen: whether each input has shown an effect.
        explained: whether each state has shown an effect of any input.
        has_model: whether `take_model` has been called.
        motion: to be given the states before each call of `adjustments`.
        centre: where to keep the plant: at the start, unless that is close to a limit.
    """

    def __init__(self, room: Room, move: Array, state_names: Sequence[str], m: int) -> None:
        self._room, self._move, self._names = room, move, state_names
        n = len(move)
        self.seen, self.explained = np.zeros(m, bool), np.zeros(n, bool)
        self.has_model, self._direct = False, np.zeros(m)
        self.centre = room.centre(move / 3)
        self.motion = ObservedMotion(room)
        self._noise, self._spread = np.zeros(n), np.zeros(n)  # both by the model
        self._clear_from = np.full(m, np.inf)  # the amplitude that is clear of the friction

    def take_model(self, model: RoughModel) -> None:
        """The latest fit."""
        self.has_model, self._noise = True, model.noise
        self._direct = (model.direct / model.noise[:, None]).max(axis=0)
        self.seen |= model.responds.any(axis=0)
        self.explained |= model.responds.any(axis=1)

    def spreads(self) -> Array:
        """How far from the centre each state usually is, or should be."""
        return np.asarray(np.minimum(2 * np.maximum(self._enough(), self._spread), self._most()))

    def adjustments(self, tether: Tether | None, levels: Levels) -> list[Adjustment]:
        """One for each input."""
        safe = np.where(self.motion.alarmed, _BACK_OFF, self.motion.headroom)
        if tether is None:
            factor = self._without_model(safe)
            return [
                Adjustment(factor, GROWING if seen else UNSEEN, may_slow=factor >= _SEARCH)
                for seen in self.seen
            ]
        held, loose = (
            each.effects(levels.dwells) * levels.amplitudes * self.seen
            for each in (tether.held, tether.loose)
        )
        spread = np.linalg.norm(held, axis=1).clip(1e-12)
        # A young model may forecast far more than the plant has ever done.
        self._spread = np.minimum(spread, 3 * self.motion.extent + 1e-12)
        held, loose = (each * (self._spread / spread)[:, None] for each in (held, loose))
        loose_spread, rise_times = np.linalg.norm(loose, axis=1), tether.held.rise_times()
        adjustments = [Adjustment(self._search(safe), UNSEEN)] * len(self.seen)
        for j in np.flatnonzero(self.seen):
            own = held[:, j].clip(1e-12)
            moved = (own >= _MATERIAL * held.max(axis=1)) & (own > self._noise)
            moved[(own / self._noise).argmax()] = True
            if self._direct[j] * levels.amplitudes[j] >= _CLEAR_AT_ONCE:
                self._clear_from[j] = min(self._clear_from[j], _CLEAR_AT_ONCE / self._direct[j])
            clear = levels.amplitudes[j] >= self._clear_from[j]
            # Once an input is clear of friction, it need not grow to make up for the tether.
            spread = np.maximum(self._spread, clear * np.sqrt(loose_spread * self._spread))
            factor, reason = self._factor(own, moved, spread, safe)
            rise_time = float(rise_times[moved, j].min()) if clear else None
            adjustments[j] = Adjustment(factor, reason, rise_time)
        return adjustments

    def _without_model(self, safe: Array) -> float:
        """Every input answers for all of the motion, unless a fit has cleared them all."""
        if self.has_model and not self.seen.any():
            return min(self._search(safe), _BACK_OFF if self.motion.alarmed.any() else np.inf)
        wanted = max((self._enough() / self.motion.spread.clip(1e-12)).min(), 1.0)
        return float(min(_CREEP if self.seen.any() else self._search(safe), wanted, safe.min()))

    def _search(self, safe: Array) -> float:
        """For an input that has shown no effect. Only by growing can it get hold of a drift."""
        if self.motion.alarmed.any():
            return 1.0
        first = self.motion.stirs and not self.seen.any()
        return _CREEP if first else float(np.clip(safe.min(), _CREEP, _SEARCH))

    def _factor(self, own: Array, moved: Bools, spread: Array, safe: Array) -> tuple[float, str]:
        """The factor for one input, and the reason for it. The arguments are by state.

        Args:
            own: the root mean square that this input causes.
            moved: whether that is a material part of the state's motion.
            spread: the root mean square that all inputs are held to account for.
            safe: the factor that the observed motion allows.
        """
        needed, travels = self._enough() / spread, moved & (self._move > _TRAVELS)
        wanted = needed[travels].max() if travels.any() else needed[moved].min()
        wanted = max(wanted, _CLEAR_AT_ONCE / (own / self._noise).max())
        wanted = max(wanted, min(_SURPLUS * wanted, 1.0))
        # Inputs share a state's allowance: the less that one adds, the more it may grow.
        allowed = self._most() / (spread * np.sqrt(own / self._spread))
        allowed = np.minimum(allowed, np.where(moved | (own > 0.1 * self._spread), safe, np.inf))
        i = int(allowed.argmin())
        factor = float(np.clip(min(wanted, allowed[i]), _BACK_OFF, _GROWTH))
        if factor > _CREEP:
            return factor, GROWING
        cramped = self._most()[i] < self.most_for_task()[i] or safe[i] <= 1
        if cramped and allowed[i] < wanted:
            return factor, f"limited by the room for {self._names[i]}"
        return factor, ENOUGH

    def _enough(self) -> Array:
        clear = np.clip(_CLEAR_OF_NOISE * self._noise, 1.0, _ENOUGH_DEVIATIONS)
        return np.asarray(np.maximum(_ENOUGH_OF_MOVE * self._move, clear))

    def most_for_task(self) -> Array:
        """The greatest root mean square of each state that the move gives any reason for."""
        return np.asarray(np.maximum(_MOST_OF_MOVE * self._move, _MOST_DEVIATIONS))

    def _most(self) -> Array:
        room = np.maximum(self._room.nearest(), self._room.nearest(self.motion.mean))
        return np.asarray(np.minimum(_MOST_OF_ROOM * room, self.most_for_task()))
