import math

import numpy as np
import pytest

from ddcs_ros.control.guards import Guards
from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis import Limits
from ddcs_ros.synthesis.core.route import entries, read_regions

LIMITS = Limits(input_min=[-1, 0], input_max=[2, 3], state_min=[-5, -math.inf])
GUARDS = Guards(LIMITS.sized(2, 2), ("p", "v"))


def test_commands_are_cut_to_the_limits():
    assert GUARDS.clamp([-9.0, 9.0]) == [-1, 3]
    assert GUARDS.clamp([0.5, 0.25]) == [0.5, 0.25]


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_nothing_that_is_not_finite_passes(bad):
    with pytest.raises(DdcsError, match="not finite"):
        GUARDS.clamp([0.0, bad])
    assert "v is not finite" in GUARDS.fault([0.0, bad])


def test_a_passed_state_limit_is_named():
    assert GUARDS.fault([-5.0, -1e300]) is None
    assert GUARDS.fault([-5.5, 0.0]) == "The state p reads -5.5, past limits.state_min (-5)."


@pytest.mark.parametrize(
    "shape", [{"center": [0.2, 0], "radius": 0.6}, {"min": [-0.4, 0], "max": [0.5, 0.3]}]
)
def test_the_guard_of_a_region_agrees_with_its_geometry(shape):
    names = ("p", "v", "q")
    [region] = regions = read_regions(entries([shape | {"states": ["q", "p"]}], "keep_out"), names)
    guards = Guards(Limits().sized(3, 1), names, regions)
    starts, ends = np.random.default_rng(0).uniform(-1, 1, (2, 2000, 3))
    ends[::3, 0] = starts[::3, 0]
    inside = region.separation(ends[:, region.states])[0] < 0
    crossed = region.is_crossed(starts[:, region.states], ends[:, region.states])
    assert 0 < inside.sum() < crossed.sum() < len(ends)
    assert [guards.fault(end) is not None for end in ends.tolist()] == inside.tolist()
    faults = map(guards.fault, ends.tolist(), starts.tolist())
    assert [fault is not None for fault in faults] == crossed.tolist()
