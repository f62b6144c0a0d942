import math

import pytest

from ddcs_ros.control.guards import Guards
from ddcs_ros.errors import DdcsError
from ddcs_ros.synthesis import Limits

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
