"""A plant that shows only its position, and answers late."""

from collections import deque

import numpy as np
import pytest
from support.bench_plant import CONFIG, BenchPlant

from ddcs_ros.files.record import read_record

POSITION_ONLY = {
    "plant": {"states": ["mass/position"]},
    "experiment": {"samples": 300, "signal": "prbs", "amplitude": 2, "gain": [[-0.5]]},
    "problem": {"horizon": 40, "target_mean": [1], "target_covariance": 1e-4},
    "limits": {"state_min": -5, "state_max": 5},
}


class LatePlant(BenchPlant):
    """Commands act a sample and a half late, and the position is noisy."""

    def __init__(self, rig):
        self._underway, self._noise = deque([[0.25]] * 3), np.random.default_rng(1)
        super().__init__(rig)

    def acting(self, command):
        self._underway.append(command)
        return self._underway.popleft()

    def encode(self, state):
        return super().encode([state[0] + 2e-4 * self._noise.standard_normal(), np.nan])


def rests_at(rig, plant, position):
    rig.until(lambda: np.abs(plant.state - [position, 0]).max() < 0.005, f"rest at {position}")


def test_it_lands_holds_takes_a_goal_under_load_and_runs_again_from_its_file(rig):
    plant = LatePlant(rig)
    rig.configure(CONFIG, **POSITION_ONLY)
    rig.ddcs_run()
    rig.status("holding")
    plant.load = -0.2
    rig.until(lambda: plant.inputs[-1, 0] > 1.44, "the load to be cancelled")
    rests_at(rig, plant, 1)
    result = rig.steer([0.2])
    assert result.success, result.message
    rests_at(rig, plant, 0.2)
    rig.call("stop")
    rig.exits()

    record = read_record(rig.output)
    assert not record.faults
    assert rig.json("schedule.json")["format"] == 2
    first, second = record.targets
    for target, goal in ((first, 1), (second, 0.2)):
        planned = target.stored.schedule.means
        assert planned[0] == pytest.approx(target.states[0, 0], abs=1e-5)
        assert planned[-1] == pytest.approx(goal, abs=0.01)
        assert np.nanmax(np.abs(target.states[0] - planned)) < 0.03
    waited = rig.table("episodes.csv")[0, 2] - rig.table("experiment.csv")[-1, 0]
    assert waited / 0.05 == pytest.approx(round(waited / 0.05), abs=0.01), "the grid moved"

    stored, rig.output = rig.output / "schedule.json", rig.folder / "again"
    plant.load = 0
    rests_at(rig, plant, plant.inputs[-1, 0] - 0.25)
    rig.statuses.clear()
    rig.ddcs_run("--schedule", str(stored))
    rig.status("holding")
    rests_at(rig, plant, 1)
    rig.call("stop")
    rig.exits()
    again = read_record(rig.output)
    assert not again.faults
    assert np.nanmax(np.abs(again.targets[0].states[0, -3:] - 1)) < 0.03
