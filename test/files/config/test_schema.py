"""docs/configuration.md against the schema. Run this file to print the tables afresh."""

import re
from pathlib import Path

import yaml

from ddcs_ros.files.config import load_config
from ddcs_ros.files.config.schema import FIELDS

PAGE = Path(__file__).parents[3] / "docs" / "configuration.md"


def row(name):
    field = FIELDS[name]
    if field.is_required() or field.default is None:
        default = "required" if field.is_required() else "unset"
    else:
        default = f"`{yaml.safe_dump(field.default).splitlines()[0]}`"
    return f"| `{name}` | {default} | {field.description} |"


def test_the_manual_lists_every_key_as_the_schema_declares_it():
    listed = re.findall(r"(?m)^\| `[\w.]+` \| (?:required|unset|`.*?`) \| .*$", PAGE.read_text())
    assert listed == [row(name) for name in FIELDS]


def test_the_manuals_example_can_run_on_hardware(tmp_path):
    (tmp_path / "c.yaml").write_text(re.search(r"(?s)```yaml\n(.*?)```", PAGE.read_text())[1])
    config = load_config(tmp_path / "c.yaml")
    config.require_live()
    assert config.simulator is None


if __name__ == "__main__":
    print("\n".join(map(row, FIELDS)))
