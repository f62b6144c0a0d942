"""A route in the configuration, in schedule.json and in the report."""

import numpy as np
import pytest
from support.noisy import dataset
from support.runs import simulate, write_run
from support.vehicles import NAMES, PLANE, ball, box, inside, mean_square, trip, vehicle

from ddcs_ros.errors import InputError
from ddcs_ros.files.config import load_config
from ddcs_ros.files.record import read_record
from ddcs_ros.files.report import write_report
from ddcs_ros.files.report.route import route_figure
from ddcs_ros.files.schedule_file import StoredSchedule, from_document, to_document
from ddcs_ros.files.shipped import shipped_config
from ddcs_ros.files.verdict import judge_run
from ddcs_ros.synthesis import Limits, Model, synthesize, synthesize_from_model

EXAMPLE = shipped_config("vehicle.yaml")
ROUTE = {
    "waypoints": [
        {"step": 6, "states": PLANE, "mean": [2, 0.5], "covariance": 0.01},
        {"step": 20, "states": "vy", "mean": 0, "covariance": 0.01},
    ],
    "keep_out": [ball(5, -0.5, 1), box([7, 1], [8, 2]), {"states": NAMES[:3], "min": 3, "max": 4}],
}


@pytest.fixture(scope="module")
def stored():
    schedule = synthesize_from_model(vehicle(), trip(limits=Limits(risk=1e-4), **ROUTE))
    return StoredSchedule(schedule, tuple(NAMES), ("fx", "fy"), 0.4)


def test_a_configuration_with_a_route_reads_back_as_it_was(tmp_path):
    config = load_config(EXAMPLE)
    (tmp_path / "again.yaml").write_text(config.to_yaml())
    assert load_config(tmp_path / "again.yaml").flat() == config.flat()
    assert [region.radius for region in config.keep_out] == [0, 0, 0.8, 0.6, 0.7]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("step: 32", "step: 61", r"problem.waypoints\[0\].step must be"),
        ("radius: 0.8", "radius: 3.2", r"problem.target_mean is inside keep_out\[2\]"),
        ("radius: 0.8", "radius: wide", r"line \d+: problem.keep_out\[2\].radius holds 'wide'"),
        ("y/position], mean", "y/postion], mean", "Did you mean 'y/position'"),
    ],
)
def test_a_wrong_route_in_a_file_is_named(tmp_path, old, new, words):
    (tmp_path / "wrong.yaml").write_text(EXAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        load_config(tmp_path / "wrong.yaml")


def test_a_schedule_with_a_route_takes_the_format_that_older_releases_refuse(stored):
    document = to_document(stored)
    assert document["format"] == 2
    assert to_document(from_document(document)) == document
    plain = synthesize_from_model(vehicle(), trip())
    assert to_document(StoredSchedule(plain, tuple(NAMES), ("fx", "fy"), 0.4))["format"] == 1


def test_the_report_draws_the_route_and_lists_its_parts(stored, tmp_path):
    write_run(tmp_path, stored, episodes=30, samples=20)
    page = write_report(tmp_path).read_text()
    assert "<h1>Consistent with the target</h1>" in page
    assert all(name in page for name in ("keep_out[2] (the box", "waypoints[1] (at step 20)"))
    plane, speed = route_figure(read_record(tmp_path).targets[0]).axes
    assert (plane.get_xlabel(), speed.get_ylabel(), len(plane.patches)) == ("x", "vy", 4)


def test_a_run_that_lands_but_leaves_its_route_is_called_bad(stored, tmp_path):
    gust = np.zeros((25, 4))
    gust[5, 1], gust[11, 1] = 0.5, -1
    folder = write_run(tmp_path, stored, episodes=0, samples=20)
    writer = folder.episode_writer(stored.state_names, stored.input_names)
    for episode in range(10):
        for step, mean in enumerate(stored.schedule.means):
            writer.add(episode, step, 0.4 * step, mean + gust[step - 1], np.zeros(2))
    writer.close()
    verdict = judge_run(read_record(tmp_path))
    assert (verdict.level, verdict.headline) == ("bad", "Route not kept")
    assert "keep_out[0]" in verdict.reasons[1]
    assert "waypoints[0]" in verdict.reasons[2]


def test_the_shipped_vehicle_is_learned_and_keeps_its_route():
    config = load_config(EXAMPLE)
    simulated, experiment = config.simulator, config.experiment
    noise = {
        f"{kind}_covariance": getattr(simulated, f"{kind}_noise") ** 2
        for kind in ("process", "sensor")
    }
    plant = Model(simulated.A, simulated.B, **noise)
    data = dataset(plant, experiment.samples, gain=experiment.gain, amplitude=experiment.amplitude)
    paths = simulate(synthesize(data, config.to_problem()), 1000, plant=plant)[0]
    assert not inside(paths, config.problem.keep_out).any()
    assert mean_square(paths[:, 32, :2], [6.5, -1.2], 0.01) < 1
    assert mean_square(paths[:, -1], [12, 0, 0, 0], 0.04) < 1
