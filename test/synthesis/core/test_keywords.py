"""A misspelt keyword suggests the near one."""

import inspect

import pytest

from ddcs_ros import synthesis
from ddcs_ros.files import schedules
from ddcs_ros.synthesis import Dataset, Model, Problem

PUBLIC = [
    *(getattr(module, name) for module in (synthesis, schedules) for name in module.__all__),
    Dataset.from_trajectory,
    Dataset.from_trajectories,
    Model.from_statespace,
    Model([[1]], [[1]]).to_statespace,
]


@pytest.mark.parametrize("call", PUBLIC, ids=lambda call: call.__name__)
def test_each_public_call_suggests_the_near_keyword(call):
    keyword = list(inspect.signature(call).parameters)[-1]
    with pytest.raises(TypeError, match=f"{call.__name__}.*Did you mean '{keyword}'"):
        call(**{keyword[:-1]: 0})


def test_where_none_is_near_all_are_listed():
    with pytest.raises(TypeError, match=r"'Q'\. It takes horizon, .*state_weight"):
        Problem(Q=1)
