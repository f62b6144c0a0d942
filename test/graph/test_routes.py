"""A goal with a route, and the guard of its region, over DDS."""

import pytest

from ddcs_ros.msg import Region, Waypoint

POSITION = ["mass/position"]


def test_a_goal_takes_its_route_and_its_region_is_guarded(rig, plant):
    rig.start()
    rig.status("holding")
    assert "either center and radius" in rig.steer_route([0, 0], keep_out=[Region()]).message
    assert "waypoints[0].step" in rig.steer_route([0, 0], waypoints=[Waypoint(mean=[0.0])]).message

    detour = Waypoint(states=POSITION, step=20, mean=[1.5], covariance=[0.01])
    regions = [
        Region(center=[-4.0, 0.0], radius=0.5),
        Region(states=POSITION, min=[3.0], max=[4.0]),
    ]
    result = rig.steer_route([0, 0], horizon=40, waypoints=[detour], keep_out=regions)
    assert result.success, result.message

    plant.reading = [3.5, 0]
    assert "inside the goal's keep_out[1]" in rig.status("aborted").reason
    assert set(rig.exits().values()) == {1}
    rig.until(lambda: plant.is_safe, "the safe input")
    rows = rig.table("episodes.csv")
    assert rows[(rows[:, 0] == 1) & (rows[:, 1] >= 20)][0, 3] == pytest.approx(1.5, abs=0.3)
