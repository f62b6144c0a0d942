"""What users may write for a route, and the geometry of its regions."""

import numpy as np
import pytest
from support.vehicles import NAMES, ball, box, inside, trip

from ddcs_ros.errors import InputError
from ddcs_ros.synthesis.core.clearance import tangent_planes
from ddcs_ros.synthesis.core.route import MAX_REGIONS, MAX_WAYPOINTS

PASSING = {"step": 5, "mean": 1, "covariance": 0.1}


def sized(**route):
    return trip(**route).sized(4, 2, NAMES)


@pytest.mark.parametrize(
    ("route", "words"),
    [
        ({"keep_out": [ball(0, 0.1, 1)]}, r"initial_mean is inside keep_out\[0\] \(the ball"),
        ({"keep_out": [ball(5, 0, 1), box([9, -1], [11, 1])]}, r"target_mean .* keep_out\[1\]"),
        ({"keep_out": [ball(1, 1, 0.5)], "waypoints": [PASSING]}, r"waypoints\[0\].mean is inside"),
        ({"keep_out": [ball(5, 9, 1)] * (MAX_REGIONS + 1)}, f"{MAX_REGIONS} entries at most"),
        ({"waypoints": [PASSING] * (MAX_WAYPOINTS + 1)}, f"{MAX_WAYPOINTS} entries at most"),
        ({"keep_out": ball(5, 0, 1)}, "must be a list of mappings"),
        ({"keep_out": [[5, 0, 1]]}, r"keep_out\[0\] must be a mapping"),
        ({"keep_out": [{"centre": 5, "radius": 1}]}, "Did you mean 'center'"),
        ({"keep_out": [{"center": 5}]}, "lacks radius"),
        ({"keep_out": [{"center": 5, "radius": 1, "min": 0}]}, "either center and radius, or min"),
        ({"keep_out": [ball(5, 0, 0)]}, "radius must be one number of 1e-12 or more"),
        ({"keep_out": [box([4, -1e20], [6, 1])]}, "min holds a number beyond 1e"),
        ({"keep_out": [ball(5, 0, 1) | {"states": [np.arange(2)]}]}, "which is no state"),
        (
            {
                "keep_out": [ball(1, 1, 0.5)],
                "waypoints": [PASSING | {"states": name} for name in "xy"],
            },
            "mean is inside",
        ),
        ({"keep_out": [ball(5, np.nan, 1)]}, r"center holds nan"),
        ({"keep_out": [box([5, 1], [6, 1])]}, "min must be below its max"),
        ({"keep_out": [box([5, 1, 0], [6, 2, 1])]}, "needs one number or a list of 2"),
        ({"keep_out": [ball(5, 0, 1) | {"states": ["x", "vz"]}]}, "'vz', which is no state"),
        ({"keep_out": [ball(5, 0, 1) | {"states": [0, 4]}]}, "4, which is no state"),
        ({"keep_out": [ball(5, 0, 1) | {"states": ["x", 0]}]}, "each only once"),
        ({"waypoints": [PASSING | {"step": 26}]}, "below the horizon, which is 25"),
        ({"waypoints": [PASSING | {"step": 0}]}, "whole number above 0"),
        ({"waypoints": [PASSING | {"step": 2.5}]}, "whole number"),
        ({"waypoints": [PASSING | {"covariance": 0}]}, "not positive definite"),
        ({"waypoints": [PASSING, PASSING | {"states": "y"}]}, "one state at one step"),
    ],
)
def test_a_wrong_route_is_refused_by_name(route, words):
    with pytest.raises(InputError, match=words):
        sized(**route)


def test_states_go_by_name_or_index_in_any_order_and_are_copied():
    written = {"step": 3, "states": ["vy", 0], "mean": [1, 2], "covariance": [0.1, 0.2]}
    problem = trip(waypoints=[written])
    written["states"].clear()
    (waypoint,) = problem.sized(4, 2, NAMES).unsized().sized(4, 2).waypoints
    assert waypoint.states.tolist() == [3, 0]
    assert waypoint.ratio(np.array([2, 9, 9, 1.0]), np.diag([0.1, 9, 9, 0.02])) == pytest.approx(
        0.5
    )


@pytest.mark.parametrize("written", [ball(5, 0, 1), box([4.9, -1], [5.1, 1])])
def test_a_line_crosses_a_region_where_points_on_it_are_inside(written):
    (region,) = sized(keep_out=[written]).keep_out
    lines = np.random.default_rng(0).uniform([3, -2], [7, 2], (300, 2, 2))
    lines[:20, 1, 0], lines[20:40, 1] = lines[:20, 0, 0], lines[20:40, 0]
    expected = inside(lines, [written], 2000).any(axis=(1, 2))
    assert 50 < expected.sum() < 250
    np.testing.assert_array_equal(region.is_crossed(lines[:, 0], lines[:, 1]), expected)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("shape", [{"center": 5, "radius": 1}, {"min": 4, "max": 6}])
def test_no_plane_is_much_better_than_the_one_found(shape, size):
    (region,) = sized(keep_out=[shape | {"states": NAMES[:size]}]).keep_out
    random = np.random.default_rng(size)
    means = 5 + 2 * np.column_stack([f(np.linspace(0, 3, 12)) for f in (np.cos, np.sin, np.tanh)])
    roots = random.standard_normal((12, 3, 3)) * [0.4, 0.1, 0.3]
    covariances = roots @ roots.swapaxes(1, 2)

    def distances(normals):
        edges = 5 * normals.sum(axis=1) + np.linalg.norm(normals, 2 if "radius" in shape else 1, 1)
        spreads = np.einsum("ai,kij,aj->ka", normals, covariances[:, :size, :size], normals) ** 0.5
        each = (means[:, :size] @ normals.T - edges) / spreads
        return np.minimum(each[:-1], each[1:])

    planes = tangent_planes(region, means, covariances)
    np.testing.assert_allclose(planes.distances, distances(planes.normals).diagonal())
    tried = distances(random.standard_normal((20_000, size))).max(axis=1)
    assert (planes.distances > np.minimum(tried, 12) - 1e-3).all()
