"""Plants that an experiment with no gain easily takes past a limit, and their configuration."""

import math

from support.bench import CONFIG, Spring, merged

AUTO = merged(
    CONFIG,
    {
        "experiment": {"amplitude": "auto", "samples": 400, "offset": 0},
        "problem": {"horizon": 50},
        "limits": {"state_min": [-0.3, -2], "state_max": [1.3, 2]},
    },
)


class Floating(Spring):
    """Nothing slows it, and a load pulls at it: left alone, it passes its limit in 5 s."""

    friction = 0.0

    def acceleration(self, position, velocity, applied):
        return applied - 0.02


class Rolling(Spring):
    """Only a little dry friction slows it, so it coasts far after a push."""

    def acceleration(self, position, velocity, applied):
        return applied


class Weightless(Spring):
    """An arm whose weight is compensated. Its many signals make a young fit forecast badly."""

    joints, friction = tuple("abcdef"), 0.2

    def acceleration(self, position, velocity, applied):
        return 4 * applied - 0.2 * velocity


class Sticking(Spring):
    """It takes four times the force to break loose that it takes to slide."""

    friction = 2.0

    def acceleration(self, position, velocity, applied):
        return applied - velocity + 1.5 * math.tanh(velocity / 0.005)


class Late(Spring):
    delay = 0.4

    def acceleration(self, position, velocity, applied):
        return applied - 2 * velocity


class Ringing(Spring):
    friction = 0.0

    def acceleration(self, position, velocity, applied):
        return applied - 9 * position


class Sluggish(Spring):
    def acceleration(self, position, velocity, applied):
        return applied - 8 * velocity


class Dead(Spring):
    def acceleration(self, position, velocity, applied):
        return 0.0
