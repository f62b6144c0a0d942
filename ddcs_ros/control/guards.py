"""The last checks on what comes from the plant and what goes to it.

They run on every message, on plain lists: at these sizes that is faster than NumPy.
"""

from collections.abc import Sequence
from math import dist, isfinite

from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis.core.keep_out import Region
from ddcs_ros.synthesis.core.problem import SizedLimits


class Guards:
    """Keeps states and commands within the limits, and states out of the regions."""

    def __init__(
        self, limits: SizedLimits, state_names: Sequence[str], regions: Sequence[Region] = ()
    ) -> None:
        self._states = list(
            zip(state_names, limits.state_min.tolist(), limits.state_max.tolist(), strict=True)
        )
        self._inputs = list(zip(limits.input_min.tolist(), limits.input_max.tolist(), strict=True))
        self._names = state_names
        self._lasting = self._regions = [_RegionGuard(each, "problem.") for each in regions]

    def keep_out_too(self, regions: Sequence[Region], whose: str) -> None:
        """Guard these besides the first regions, in place of any others. `whose` names them."""
        self._regions = self._lasting + [_RegionGuard(each, f"{whose} ") for each in regions]

    def fault(self, state: Sequence[float], before: Sequence[float] | None = None) -> str | None:
        """Why the plant must not be driven from this state, if so.

        `before` is the state a sample time earlier at most, if that is known and had no fault. The
        straight line from there must not cross a region either.
        """
        for value, (name, low, high) in zip(state, self._states, strict=True):
            if not isfinite(value):
                return f"The state {name} is not finite: it reads {value}."
            if not low <= value <= high:
                key, bound = ("state_min", low) if value < low else ("state_max", high)
                return f"The state {name} reads {value:.6g}, past limits.{key} ({bound:g})."
        for region in self._regions:
            if region.is_met(before or state, state):
                where = ", ".join(f"{self._names[i]} reads {state[i]:.6g}" for i in region.states)
                if region.is_met(state, state):
                    return f"The plant is inside {region.name}: {where}."
                return f"The plant has crossed {region.name} since its last state: {where}."
        return None

    def clamp(self, command: list[float]) -> list[float]:
        """The command, cut to the input limits.

        Raises:
            DdcsError: if it is not finite, as no nearest command exists then.
        """
        if not all(map(isfinite, command)):
            raise DdcsError("The control law gave an input that is not finite; it was not sent.")
        return [
            low if value < low else high if value > high else value
            for value, (low, high) in zip(command, self._inputs, strict=True)
        ]


class _RegionGuard:
    """`Region.is_crossed` for one line. Most are far off, which one comparison shows."""

    def __init__(self, region: Region, prefix: str) -> None:
        self.name, self.states = f"{prefix}{region}", region.states.tolist()
        low, high = region.bounds.low.tolist(), region.bounds.high.tolist()
        self._bounds = list(zip(self.states, low, high, strict=True))
        self._center, self._radius = region.center.tolist(), region.radius

    def is_met(self, start: Sequence[float], end: Sequence[float]) -> bool:
        """Whether any of the line is inside. Its two ends may be the same point."""
        enters, leaves = 0.0, 1.0
        for i, low, high in self._bounds:
            a, b = start[i], end[i]
            if (a <= low and b <= low) or (a >= high and b >= high):
                return False
            if a != b:
                first, second = sorted(((low - a) / (b - a), (high - a) / (b - a)))
                enters, leaves = max(enters, first), min(leaves, second)
        if not self._radius:
            return enters < leaves
        offsets = [middle - start[i] for i, middle in zip(self.states, self._center, strict=True)]
        way = [end[i] - start[i] for i in self.states]
        ahead = sum(offset * part for offset, part in zip(offsets, way, strict=True))
        share = min(max(ahead / (sum(part * part for part in way) or 1.0), 0.0), 1.0)
        return dist(offsets, [share * part for part in way]) < self._radius
