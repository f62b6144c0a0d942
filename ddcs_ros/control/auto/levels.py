"""The amplitude and the dwell of each input, and the rules by which they change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_FIRST_AMPLITUDE = 1 / 256  # of the greatest
_DWELLS_IN_A_RISE = 3.0

UNSEEN, ENOUGH, GROWING = "showed no effect", "its effect is clear", "still growing"
_CAPPED = "the most that auto gives"


@dataclass(frozen=True)
class Adjustment:
    """What a review found for one input.

    Attributes:
        factor: by which its effect should change.
        reason: why it should grow no more than that, for the user.
        rise_time: of the quickest state that it moves, in steps. None unless the input's direct
            effect stands clear of the noise and the friction.
        may_slow: False while the plant moves and no model says why. Longer pushes are a risk then.
    """

    factor: float
    reason: str
    rise_time: float | None = None
    may_slow: bool = True


class Levels:
    """An input's effect grows with its amplitude, and with the root of its dwell.

    Amplitude comes first, as only that overcomes dry friction. Then the signal slows to suit the
    plant, and then the amplitude grows on. At the greatest amplitude it slows further. To back off,
    it first speeds up, if its amplitude is not yet clear of the friction.

    Attributes:
        amplitudes: each as a share of its greatest.
        dwells: the mean number of steps for which each value of the signal is held.
        highest: the greatest of `amplitudes` so far.
        reasons: the latest of each input's adjustment.
        in_vain: whether each has had its greatest amplitude from one review to the next, and has
            still shown no effect.
    """

    def __init__(self, m: int, longest_dwell: float) -> None:
        self.amplitudes, self.dwells = np.full(m, _FIRST_AMPLITUDE), np.ones(m)
        self.highest, self.reasons = self.amplitudes.copy(), [UNSEEN] * m
        self.in_vain = np.zeros(m, bool)
        self._longest_dwell = longest_dwell

    def follow(self, j: int, adjustment: Adjustment) -> None:
        """Change input `j`."""
        amplitude, dwell, factor = self.amplitudes[j], self.dwells[j], adjustment.factor
        self.in_vain[j] = amplitude >= 1 and adjustment.reason == UNSEEN
        suited = max((adjustment.rise_time or 0.0) / _DWELLS_IN_A_RISE, 1.0)
        if factor >= 1:
            longest = self._longest_dwell if amplitude >= 1 and adjustment.may_slow else suited
            slower = max(dwell, min(dwell * min(factor**2, 2), longest, self._longest_dwell))
        else:
            slower = max(dwell * factor**2, min(dwell, suited))
        self.dwells[j] = slower
        self.amplitudes[j] = min(amplitude * factor / np.sqrt(slower / dwell), 1.0)
        self.highest[j] = max(self.highest[j], self.amplitudes[j])
        capped = self.amplitudes[j] >= 1 and factor > 1 and adjustment.reason != UNSEEN
        self.reasons[j] = _CAPPED if capped else adjustment.reason
