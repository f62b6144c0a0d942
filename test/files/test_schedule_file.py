import copy
import json
from dataclasses import fields, is_dataclass

import numpy as np
import pytest
from support.runs import chain, stored_schedule

from ddcs_ros.errors import InputError
from ddcs_ros.files.schedule_file import dumps, from_document, read_schedule, to_document
from ddcs_ros.synthesis import Limits


@pytest.fixture(scope="module")
def stored():
    model = chain(2, ["角度", "</b>"], ["=u"], offset=[0, 0.1], sensor_covariance=1e-6)
    return stored_schedule(
        model,
        horizon=8,
        state_weight=np.linspace(0.1, 1, 8),
        limits=Limits(input_max=1e3, state_min=[-np.inf, -1e3], risk=0.02),
        warnings=("Careful.",),
        confidence=0.96,
    )


def assert_same(left, right):
    if is_dataclass(left):
        for field in fields(left):
            assert_same(getattr(left, field.name), getattr(right, field.name))
    else:
        np.testing.assert_array_equal(left, right)


def test_everything_reads_back_exactly_from_strict_json(stored, tmp_path):
    (tmp_path / "s.json").write_text(dumps(stored))
    json.loads(dumps(stored), parse_constant=pytest.fail)
    assert_same(read_schedule(tmp_path / "s.json"), stored)


def test_a_newer_format_is_refused_by_name_whatever_else_it_holds():
    with pytest.raises(InputError, match=r"format 3.*upgrade"):
        from_document({"format": 3})


def test_a_schedule_that_was_warned_of_learns_no_loads_on_the_way_unless_it_says_so(stored):
    document = to_document(stored)
    assert document.pop("learns_loads") is True
    assert not from_document(document).schedule.learns_loads
    assert from_document(document | {"warnings": []}).schedule.learns_loads


def test_unknown_keys_are_ignored(stored):
    assert_same(from_document(to_document(stored) | {"comment": "later"}), stored)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("format", "1"),
        ("gains", [[[1.0, 2.0]]]),
        ("feedforward", [[float("nan")]] * 8),
        ("confidence", 1.5),
        ("sample_time", 0),
        ("state_names", ["only one"]),
        ("input_names", [7]),
        ("model", []),
    ],
)
def test_a_wrong_value_is_named(stored, key, value):
    with pytest.raises(InputError, match=key):
        from_document(to_document(stored) | {key: value})


def test_no_damage_to_any_key_gives_anything_but_an_input_error(stored):
    sections = [(), ("model",), ("problem",), ("problem", "limits")]
    damage = [None, "x", True, -1, 1e308, 10**400, [], [[]], [None], [[1], [1, 2]], {}, [{}]]
    refused = 0
    for path, value in ((path, value) for path in sections for value in [*damage, ...]):
        whole = to_document(stored)
        for key in list(descend(whole, path)):
            document = copy.deepcopy(whole)
            descend(document, path)[key] = value
            if value is ...:
                del descend(document, path)[key]
            try:
                schedule = from_document(document).schedule
            except InputError:
                refused += 1
            else:
                assert value is not ... or key == "learns_loads"  # the one optional key here
                np.testing.assert_array_equal(schedule.gains, stored.schedule.gains)
    assert refused > 400


def descend(document, path):
    return descend(document[path[0]], path[1:]) if path else document


@pytest.mark.parametrize("content", [b"", b'{"format": 1', b"\xff\x00\xfe", b"[" * 100_000, None])
def test_a_broken_file_is_named(tmp_path, content):
    if content is not None:
        (tmp_path / "s.json").write_bytes(content)
    with pytest.raises(InputError, match=r"s\.json"):
        read_schedule(tmp_path / "s.json")
