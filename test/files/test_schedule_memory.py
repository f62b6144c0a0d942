"""Format 2 of `schedule.json`, in a file and in a message."""

import copy
import json
import re
import shutil
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from support.lagging import Spring, fly, write_delayed_run
from support.runs import chain, stored_schedule

from ddcs_ros.errors import InputError, VerificationError
from ddcs_ros.files.config import load_config
from ddcs_ros.files.deployment import deployed_plan
from ddcs_ros.files.record import read_record
from ddcs_ros.files.report import write_report
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.schedule_file import dumps, from_document, read_schedule, to_document
from ddcs_ros.synthesis import Model
from ddcs_ros.synthesis.planning.check import check

HERE = Path(__file__).parent
SECTIONS = ("model", "memory", "memory.loads", "memory.findings")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """As it was designed, and not as it is read back."""
    written = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RunFolder, "write_schedule", lambda _, stored: written.append(stored))
        write_delayed_run(tmp_path_factory.mktemp("run"), n=2, episodes=0)
    return written[0]


def at(document, key):
    for part in key.split("."):
        document = document[part]
    return document


def edited(document, key, value):
    """A copy with `value` under the dotted key, or without the key if `value` is the ellipsis."""
    document = copy.deepcopy(document)
    parent, _, last = key.rpartition(".")
    section = at(document, parent) if parent else document
    section[last] = value
    if value is ...:
        del section[last]
    return document


def keys(document):
    return ["gains", "evidence", *(f"{s}.{key}" for s in SECTIONS for key in at(document, s))]


def flight(stored):
    return fly(stored.schedule, Spring(0.25, 0.002, delay=2, n=2, start=0.1))[1]


def test_what_is_read_back_gives_the_same_inputs(stored, tmp_path):
    (tmp_path / "s.json").write_text(dumps(stored))
    assert json.loads(dumps(stored), parse_constant=pytest.fail)["format"] == 2
    loaded = read_schedule(tmp_path / "s.json")
    check(loaded.schedule)
    assert dumps(loaded) == dumps(stored)
    np.testing.assert_allclose(flight(loaded), flight(stored), rtol=0, atol=1e-12)


def test_the_findings_may_be_null(stored):
    document = edited(to_document(stored), "memory.findings", None)
    assert to_document(from_document(document)) == document


def test_a_schedule_without_memory_is_written_as_released():
    file = HERE / "format_1" / "schedule.json"
    stored = read_schedule(file)
    assert (dumps(stored), stored.schedule.evidence) == (file.read_text(), "model")
    tried = to_document(replace(stored, schedule=replace(stored.schedule, evidence="trials")))
    assert (tried["format"], from_document(tried).schedule.evidence) == (1, "trials")


def test_a_model_that_varies_in_time_takes_format_2(tmp_path):
    constant, growth = chain(2), np.linspace(1, 1.1, 14)[:, None, None]
    model = Model(constant.A, constant.B * growth, offset=growth[:, 0] * [0, 0.1])
    document = to_document(stored := stored_schedule(model))
    assert (document["format"], document["memory"]) == (2, None)
    assert to_document(from_document(document)) == document
    with pytest.raises(InputError, match="varies"):
        from_document(edited(document, "problem.horizon", 13))
    RunFolder.create(tmp_path).write_schedule(stored)
    (tmp_path / "experiment.csv").write_text("time,a,b,u\n0,0,0,1\n1,1,1,\n")
    assert "<h1>Predicted to meet the target</h1>" in write_report(tmp_path).read_text("utf-8")


def test_damage_to_any_key_is_named(stored):
    document = to_document(stored)
    for key in keys(document):
        good = at(document, key)
        damage = [..., "x", True, [], [None], [[1], [1, 2]], {}, 10**400, [good, good]]
        if not isinstance(good, dict | str):
            damage += [None, (np.array(good) * np.nan).tolist()]
        for value in damage:
            with pytest.raises(InputError, match=re.escape(key)):
                from_document(edited(document, key, value))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("evidence", "hope", "evidence must be one of model, trials"),
        ("format", 1, "needs memory, and format 2"),
        ("memory", None, "needs memory, and format 2"),
        ("memory", ..., "memory is missing"),
        ("model.A", [[0.0]] * 2001, "model.A must have from 1 to 2,000 rows"),
        ("model.A", [[[0.0]]] * 16, "model.A varies in time"),
        ("memory.loads.drift", [[1, 1], [0, 1]], "memory.loads.drift is not symmetric"),
        ("memory.findings.delays", [1.5], "delays takes whole numbers"),
        ("memory.findings.hidden_states", 1e30, "hidden_states takes whole numbers"),
        ("memory.findings.misfit", [-1], "misfit must be zero or more"),
    ],
)
def test_a_wrong_value_is_explained(stored, key, value, message):
    with pytest.raises(InputError, match=message):
        from_document(edited(to_document(stored), key, value))


def test_every_covariance_must_be_one(stored):
    document = to_document(stored)
    for key in ["covariances", *(key for key in keys(document) if re.search("covar|drift", key))]:
        good = np.array(at(document, key))
        with pytest.raises(InputError, match=f"{key} is not positive semidefinite"):
            from_document(edited(document, key, (-good - np.eye(good.shape[-1])).tolist()))
    for key in ("model.output_covariance", "model.sensor_covariance"):
        document = edited(document, key, [[0, 0], [0, 0]])
    with pytest.raises(InputError, match="sensor_covariance is not positive definite"):
        from_document(document)


def test_no_extreme_number_breaks_the_reading_of_a_run(stored, tmp_path):
    document = to_document(stored)
    for key in keys(document):
        for factor in (0, 1e300) if isinstance(at(document, key), list) else ():
            value = (np.sign(at(document, key)) * factor).tolist()
            (tmp_path / "schedule.json").write_text(json.dumps(edited(document, key, value)))
            record = read_record(tmp_path)
            assert record.targets or record.faults


def deploy(document, folder):
    (folder / "s.json").write_text(json.dumps(document))
    plant = {"states": ["position", "velocity"], "inputs": ["force"]}
    keys = {"sample_time": 0.25, "schedule": str(folder / "s.json"), "plant": plant}
    return deployed_plan(load_config(keys)).schedule


def deployed(stored, folder, key, factor):
    document = to_document(stored)
    return deploy(edited(document, key, (factor * np.array(at(document, key))).tolist()), folder)


@pytest.mark.parametrize(
    ("key", "factor"),
    [("gains", -1), ("feedforward", 1.1), ("memory.means", 1.1), ("memory.hold_gain", -100)],
)
def test_an_edited_law_is_not_admitted(stored, tmp_path, key, factor):
    assert deployed(stored, tmp_path, key, 1).memory
    with pytest.raises(VerificationError, match="fails its check"):
        deployed(stored, tmp_path, key, factor)


@pytest.mark.parametrize("key", ["covariances", "means", "memory.input_covariances"])
def test_edited_predictions_do_not_reach_the_guards(stored, tmp_path, key):
    genuine, admitted = map(attrgetter(key), (stored.schedule, deployed(stored, tmp_path, key, 9)))
    np.testing.assert_allclose(admitted, genuine, rtol=1e-6, atol=1e-12)


def test_numbers_that_overflow_in_the_controller_are_refused(stored, tmp_path):
    document = edited(to_document(stored), "memory.loads.on_output", [[1e308] * 2] * 2)
    with pytest.raises(VerificationError, match="overflow"), np.errstate(all="ignore"):
        deploy(document, tmp_path)


def test_a_message_has_gains_on_the_estimate_in_its_design_only(stored):
    from ddcs_ros.nodes.messages import flat, read_schedule_message, schedule_message

    message = schedule_message(stored)
    assert not len(message.gains)
    assert json.loads(message.design)["gains"] == stored.schedule.gains.tolist()
    np.testing.assert_array_equal(np.reshape(message.means, (17, 2)), stored.schedule.means)
    assert dumps(read_schedule_message(message)) == dumps(stored)
    message.gains = flat(np.ones((16, 1, 2)))
    with pytest.raises(InputError, match="gains must be empty"):
        read_schedule_message(message)


def test_a_format_2_folder_opens_for_ever(tmp_path):
    """Never regenerate these files: they stand for the runs that users have kept."""
    folder = shutil.copytree(HERE / "format_2", tmp_path / "run")
    record = read_record(folder)
    assert not record.faults
    (target,) = record.targets
    assert target.stored.schedule.memory.findings.delays == (2,)
    for measured, inputs in zip(target.states, target.inputs, strict=True):
        controller = target.stored.schedule.controller()
        np.testing.assert_allclose([controller.step(y) for y in measured[:-1]], inputs, atol=1e-9)
    assert "Plausible, but too few episodes" in write_report(folder).read_text("utf-8")
