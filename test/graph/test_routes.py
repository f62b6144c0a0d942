"""A goal with a route, the guard of its region, and the markers that show both, over DDS."""

from signal import SIGSTOP

import numpy as np
import pytest
from scipy.stats import norm
from support.bench_plant import CONFIG
from support.rig import NODES
from support.screen import Screen

from ddcs_ros.msg import Region, Waypoint

POSITION = ["mass/position"]


def assert_shows(rig, screen, file):
    """The plan, the tube and the target of that file, which is returned."""
    rig.until((rig.output / file).exists, file)

    def shown():
        means = np.array(rig.json(file)["means"])
        return "plan" in screen.layers and np.array_equal(screen.points("plan"), means)

    rig.until(shown, f"the means of {file}")
    schedule = rig.json(file)
    problem, sensor = schedule["problem"], np.array(schedule["model"]["sensor_covariance"])
    sigmas = norm.isf(problem["limits"]["risk"])

    def on_ellipse(points, mean, covariance):
        errors = points - mean
        return np.isclose((errors @ np.linalg.inv(covariance) * errors).sum(axis=1), sigmas**2)

    target = screen.points("target")
    assert on_ellipse(target, problem["target_mean"], problem["target_covariance"]).all()
    steps = zip(schedule["means"], schedule["covariances"], strict=True)
    tube = screen.points("tube")
    sections = np.array([on_ellipse(tube, mean, sensor + own) for mean, own in steps])
    assert sections.any(axis=0).all()  # each point is on the ellipse of a step
    assert (sections.sum(axis=1) >= len(target)).all()  # and each step has its ellipse
    assert not screen.faults
    return schedule


def test_a_goal_takes_its_route_and_is_shown_and_its_region_is_guarded(rig, plant):
    rig.configure(CONFIG, view={"scale": 1})
    rig.start(*NODES, "viewer")
    rig.status("holding")
    rig.until(lambda: rig.node.count_publishers("markers"), "the viewer")
    assert not rig.node.count_subscribers("running_plan")  # it is idle, until somebody looks
    screen = Screen(rig.node)
    assert_shows(rig, screen, "schedule.json")
    assert not {"waypoints", "regions"} & screen.layers
    rig.until(lambda: "plant" in screen.layers, "the plant's marker")
    rig.until(lambda: np.allclose(screen.position("plant"), [1, 0], atol=0.1), "it at the target")
    assert "either center and radius" in rig.steer_route([0, 0], keep_out=[Region()]).message
    assert "waypoints[0].step" in rig.steer_route([0, 0], waypoints=[Waypoint(mean=[0.0])]).message

    detour = Waypoint(states=POSITION, step=20, mean=[1.5], covariance=[0.01])
    regions = [
        Region(center=[-4.0, 0.0], radius=0.5),
        Region(states=POSITION, min=[3.0], max=[4.0]),
    ]
    result = rig.steer_route([0, 0], horizon=40, waypoints=[detour], keep_out=regions)
    assert result.success, result.message
    schedule = assert_shows(rig, screen, "schedule-1.json")
    [waypoint] = screen.points("waypoints").reshape(-1, 2, 2)
    reach, speed = 0.1 * norm.isf(schedule["problem"]["limits"]["risk"]), schedule["means"][20][1]
    np.testing.assert_allclose(waypoint, [[1.5 - reach, speed], [1.5 + reach, speed]])
    corners = screen.points("regions")
    ball, band = corners[corners[:, 0] < 0], corners[corners[:, 0] > 0]
    np.testing.assert_allclose(np.linalg.norm(ball - [-4, 0], axis=1), 0.5)
    assert set(band[:, 0]) == {3, 4}
    assert set(band[:, 1]) == set(screen.points("axes")[:, 1])

    assert rig.steer([0.5, 0]).success
    assert_shows(rig, screen, "schedule-2.json")
    assert not {"waypoints", "regions"} & screen.layers

    viewer = rig.processes.pop("viewer")
    viewer.send_signal(SIGSTOP)  # the controller's next plan is never acknowledged
    assert rig.steer_route([0, 0], keep_out=regions).success
    plant.reading = [3.5, 0]
    assert "inside the goal's keep_out[1]" in rig.status("aborted").reason
    assert set(rig.exits().values()) == {1}
    rig.until(lambda: plant.is_safe, "the safe input")
    rows = rig.table("episodes.csv")
    assert rows[(rows[:, 0] == 1) & (rows[:, 1] >= 20)][0, 3] == pytest.approx(1.5, abs=0.3)
