"""A mapping is read as a file is."""

import copy
from types import MappingProxyType

import numpy as np
import pytest
import yaml
from support.carts import cart_config

from ddcs_ros.errors import InputError
from ddcs_ros.files.config import load_config


def test_nested_dotted_and_written_forms_agree(tmp_path):
    nested, path = cart_config(), tmp_path / "cart.yaml"
    dotted = {f"{name}.{key}": value for name in nested for key, value in nested[name].items()}
    path.write_text(yaml.safe_dump(nested))

    assert load_config(nested).flat() == load_config(dotted).flat() == load_config(path).flat()


def test_tuples_arrays_and_other_mappings_serve():
    config = cart_config(
        plant={"states": ("position", "velocity"), "inputs": np.array(["force"])},
        experiment={"samples": np.int64(40), "gain": [np.zeros(2)]},
        problem={"target_mean": np.array([1.0, 0.0])},
    )
    frozen = MappingProxyType({name: MappingProxyType(keys) for name, keys in config.items()})

    assert load_config(frozen).flat() == load_config(cart_config()).flat()


def test_the_mapping_is_neither_changed_nor_kept():
    config = cart_config() | {"schedule": "stored.json"}
    before = copy.deepcopy(config)
    loaded = load_config(config, {"problem.horizon": 3})

    assert config == before
    config["problem"]["target_mean"][0] = 9
    assert loaded.problem.target_mean[0] == 1


@pytest.mark.parametrize(
    ("config", "said"),
    [
        (cart_config(problem={"horizn": 3}), "config: unknown key 'problem.horizn'.*'horizon'"),
        (cart_config(problem={"horizon": 2.5}), "config: problem.horizon must be a whole number"),
        (cart_config(problem={"target_mean": (1, 2, 3)}), "config: problem.target_mean"),
        (cart_config() | {"problem.horizon": 3}, "'problem.horizon' is already set; keep one"),
        (cart_config() | {"limits": 3}, "limits is a section, and needs a mapping"),
        (cart_config() | {1: 2}, "unknown key '1'"),
        ({}, "plant.states is missing"),
        (None, "path of a file, or a mapping"),
    ],
)
def test_mistakes_name_the_key(config, said):
    with pytest.raises(InputError, match=said):
        load_config(config)
