"""The axes, the scale and the shapes of the live view."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.stats import norm

from ddcs_ros.control.running_plan import RunningPlan
from ddcs_ros.errors import InputError
from ddcs_ros.files.config import load_config
from ddcs_ros.files.run_setup import ConfiguredRun
from ddcs_ros.files.shipped import shipped_config
from ddcs_ros.view.picture import Picture

SIGMAS = norm.isf(0.01)


def settings(states, view=None, **problem):
    given = {"horizon": 10, "initial_mean": -9, "initial_covariance": 1}
    return {
        "sample_time": 0.5,
        "plant": {"states": states, "inputs": ["u"]},
        "problem": given | {"target_mean": 5, "target_covariance": 0.01} | problem,
        "limits": {"risk": 0.01},
        "view": view,
    }


def picture_of(states, view=None, start=None, **problem):
    """With a `start`, the plan is a straight line from there, with the target's covariance."""
    config = load_config(settings(states, view, **problem))
    goal = RunningPlan.awaited(ConfiguredRun(config).first_problem())
    picture = Picture(config, goal)
    if start is not None:
        means = np.linspace(start, goal.target_mean, 11)
        tube = np.array([goal.target_covariance] * 11)
        picture.follow(replace(goal, means=means, covariances=tube, began_at=10**9))
    return picture


def drawn(picture):
    shapes = [*picture.backdrop(), *picture.plant()]
    return {(each.layer, each.number): each for each in shapes}


def points(picture, layer, number=0):
    return drawn(picture)[layer, number].points[:, :2]


def ball(*states):
    return {"states": list(states), "center": 1, "radius": 0.5}


@pytest.mark.parametrize(
    ("states", "changes", "axes"),
    [
        ("a b c", {}, "a b"),
        ("a", {}, "seconds a"),
        ("linear/x position/y position/x", {"keep_out": [ball(0, 1)]}, "position/x position/y"),
        ("a b c d", {"keep_out": [ball("a"), ball("c", "d")]}, "c d"),
        ("a b c", {"keep_out": [ball("c")]}, "c a"),
        ("a b c", {"view": {"states": ["c", "b"]}}, "c b"),
        ("a b c", {"view": {"states": "b"}}, "seconds b"),
    ],
)
def test_the_axes(states, changes, axes):
    assert picture_of(states.split(), **changes).names == axes.split()


@pytest.mark.parametrize(
    ("view", "saying"),
    [
        ({"states": ["a", "sped"]}, r"view\.states lists 'sped'.*Did you mean 'speed'"),
        ({"states": ["a", "speed", "c"]}, r"view\.states must list from 1 to 2"),
        ({"scale": 0}, r"view\.scale must be one number above"),
        ({"frame": ["odom"]}, r"view\.frame must be one line"),
    ],
)
def test_a_bad_view_is_refused(view, saying):
    with pytest.raises(InputError, match=saying):
        load_config(settings(["a", "speed", "c"], view))


@pytest.mark.parametrize(
    ("start", "target"),
    [([0, 0], [2e-6, 5e-7]), ([293, 1e5], [350, 4e5]), ([1e6, 0], [1e6 + 3, 1e-4])],
)
def test_any_units_give_a_picture_of_a_handy_size_whose_labels_read_true(start, target):
    deviations = np.subtract(target, start) / 100
    problem = {"target_mean": target, "target_covariance": (deviations**2).tolist()}
    picture = picture_of(["a", "b"], start=start, **problem)
    shapes, box = drawn(picture), points(picture, "axes")
    np.testing.assert_allclose(np.abs(box), 10)
    low, high = ([float(shapes["axes", i].text) for i in pair] for pair in ((1, 4), (3, 6)))

    def read(layer):
        shares = (points(picture, layer) - box.min(axis=0)) / np.ptp(box, axis=0)
        return low + shares * np.subtract(high, low)

    np.testing.assert_allclose((read("plan")[0] - start) / deviations, 0, atol=1e-5)
    radii = np.linalg.norm((read("target") - target) / deviations, axis=1)
    np.testing.assert_allclose(radii, SIGMAS, rtol=1e-5)


@pytest.mark.parametrize(
    ("states", "view", "target", "factor"),
    [
        (["position/x", "position/y"], None, [900, 0.01], 1),
        (["a", "b"], None, [12, 5], 1),
        (["a", "b"], {"scale": 0.001}, [900, 0.01], 0.001),
    ],
)
def test_a_base_a_handy_size_and_a_set_scale_are_not_shifted(states, view, target, factor):
    picture = picture_of(states, view, start=[0, 0], target_mean=target)
    np.testing.assert_allclose(points(picture, "plan")[-1], np.multiply(factor, target))


def test_one_state_is_drawn_over_the_time_since_the_plan_began():
    route = {"waypoints": [{"step": 4, "mean": 2, "covariance": 0.04}], "keep_out": [ball("a")]}
    picture = picture_of(["a"], {"scale": 1}, start=[0], **route)
    np.testing.assert_allclose(points(picture, "plan"), np.linspace([0, 0], [5, 5], 11))
    bar = [[2, 2 - 0.2 * SIGMAS], [2, 2 + 0.2 * SIGMAS]]
    np.testing.assert_allclose(points(picture, "waypoints"), bar)
    np.testing.assert_allclose(np.abs(np.diff(points(picture, "tube"))), 0.1 * SIGMAS)
    assert set(points(picture, "regions")[:, 1]) == {0.5, 1.5}
    for seconds, shown in ((2.5, 1.5), (99, 5)):
        picture.move_plant(np.array([3.0]), round(1e9 * seconds))
        np.testing.assert_allclose(points(picture, "plant"), [[shown, 3]])


def test_a_region_that_depends_on_a_hidden_state_has_an_outline_alone():
    picture = picture_of(["a", "b", "c"], {"scale": 1}, [0, 0, 0], keep_out=[ball("a", "b", "c")])
    assert not len(points(picture, "regions"))
    np.testing.assert_allclose(np.linalg.norm(points(picture, "regions", 1) - 1, axis=1), 0.5)


def test_the_window_follows_the_plant_but_not_a_reading_that_is_no_number():
    picture = picture_of(["position/x", "position/y"], start=[0, 0])
    picture.backdrop()
    for state in ([1, 1], [np.nan, 0], [np.inf, 0], [0, 1e300]):
        picture.move_plant(np.array(state, dtype=float), 0)
    assert not picture.changed
    np.testing.assert_array_equal(points(picture, "plant"), [[1, 1]])
    picture.move_plant(np.array([80.0, 1]), 0)
    assert picture.changed
    assert points(picture, "axes")[:, 0].max() > 80


def test_the_trail_is_not_drawn_across_a_gap_in_time():
    picture = picture_of(["position/x", "position/y"], start=[0, 0])
    for seconds in (0, 0.5, 9, 9.5, 10):
        picture.move_plant(np.array([seconds, 0.0]), round(1e9 * seconds))
    assert points(picture, "trail")[:, 0].tolist() == [9, 9.5, 10]


def test_every_picture_has_the_same_shapes_so_that_none_is_left_over():
    full = picture_of(["a", "b"], start=[0, 0], keep_out=[ball("a", "b")])
    bare = drawn(picture_of(["a", "b"]))
    assert bare.keys() == drawn(full).keys()
    assert {layer for (layer, _), shape in bare.items() if len(shape.points)} == {"axes", "target"}


def test_the_rviz_configuration_listens_to_a_plant_and_to_a_simulation():
    manager = yaml.safe_load(shipped_config("ddcs.rviz").read_text())["Visualization Manager"]
    topics = [display["Topic"]["Value"] for display in manager["Displays"]]
    assert topics == ["markers", "/ddcs_sim/markers"]
    assert manager["Global Options"]["Fixed Frame"] == "map"


def test_x_and_y_share_a_scale_and_a_distant_region_does_not_shrink_them():
    far = {"states": ["x", "y"], "center": [300, 200], "radius": 1}
    picture = picture_of(["x", "y"], start=[5, -5], keep_out=[far])
    across, up = np.ptp(points(picture, "target"), axis=0)
    assert across == pytest.approx(up)
    assert np.ptp(points(picture, "plan")[:, 1]) > 0.6 * np.ptp(points(picture, "axes")[:, 1])


def test_the_edge_of_a_large_ball_is_drawn_where_it_is():
    large = {"states": ["a", "b"], "center": [-30, 0], "radius": 20}
    picture = picture_of(["a", "b"], {"scale": 1}, [0, 0], keep_out=[large])
    midpoints = points(picture, "regions", 1).reshape(-1, 2, 2).mean(axis=1)
    np.testing.assert_allclose(np.linalg.norm(midpoints - [-30, 0], axis=1), 20, atol=0.01)
