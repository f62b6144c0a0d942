"""Routes with memory and with practice, on plants that share no code with the package."""

import numpy as np
import pytest
from support.vehicles import PLANE, Gantry, Unicycle, ball, box, errand, flown, inside, mean_square

from ddcs_ros.errors import InfeasibleError
from ddcs_ros.files.schedule_file import StoredSchedule, from_document, to_document
from ddcs_ros.learning import learn
from ddcs_ros.synthesis.planning.check import check

PASSING = {"step": 20, "states": PLANE, "mean": [0.6, -0.2], "covariance": 9e-4}
GATE = [box([1, 0.35], [1.2, 3]), box([1, -3], [1.2, 0.05])]


@pytest.mark.parametrize(
    ("kind", "regions"), [(Gantry, GATE), (Unicycle, [ball(1.25, -0.1, 0.15)])]
)
def test_a_route_is_kept_in_every_trial_and_episode(kind, regions):
    plant = kind()
    schedule = learn(plant, errand(kind, waypoints=[PASSING], keep_out=regions))
    paths = flown(schedule, kind(1), 40)

    assert schedule.memory is not None
    assert schedule.evidence == ("trials" if kind is Unicycle else "model")
    assert mean_square(paths[:, 20, :2], PASSING["mean"], PASSING["covariance"]) < 1
    assert mean_square(paths[:, -1, :2], [2, 0], 4e-4) < 1
    assert inside(paths, regions).sum(axis=0).max() <= 1
    assert not any(inside(np.array([each]), regions).any() for each in plant.episodes)

    stored = StoredSchedule(schedule, schedule.model.state_names, ("first", "second"), 0.1)
    again = check(from_document(to_document(stored)).schedule)
    assert again.problem.route_entries() == schedule.problem.route_entries()


@pytest.mark.parametrize("kind", [Gantry, Unicycle])
def test_a_wall_with_no_way_past_is_named_before_any_trial(kind):
    plant = kind()
    with pytest.raises(InfeasibleError, match=r"No way was found past keep_out\[0\]"):
        learn(plant, errand(kind, keep_out=[{"states": "x", "min": 1, "max": 1.1}]))
    assert len(plant.episodes) == 1


def test_trials_that_miss_a_waypoint_prove_nothing():
    """The base is knocked just before the waypoint, and has long to recover."""

    class Knocked(Unicycle):
        def step(self, command):
            if len(self.episodes) > 1 and len(self.episodes[-1]) == PASSING["step"]:
                self.pose = self.pose + 0.05 * (-1) ** len(self.episodes) * np.eye(3)[0]
            return super().step(command)

    config = errand(Unicycle, waypoints=[PASSING])
    config["practice"]["trials"] = 9
    with pytest.raises(InfeasibleError):
        learn(Knocked(), config)


def test_a_target_that_is_held_beside_a_region_is_warned_of():
    config = errand(Gantry, keep_out=[box([1.9, 0.04], [3, 1])]) | {"safety": {"on_finish": "hold"}}
    assert any("reaches into keep_out[0]" in each for each in learn(Gantry(), config).warnings)
