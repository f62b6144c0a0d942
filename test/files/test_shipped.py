import runpy
import shutil

import pytest

from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.files import shipped


def installed_in(site_packages):
    """Return shipped_config as a copy of its module in `site_packages` has it."""
    folder = site_packages / "ddcs_ros" / "files"
    folder.mkdir(parents=True)
    return runpy.run_path(shutil.copy(shipped.__file__, folder))["shipped_config"]


def test_the_papers_example_is_shipped():
    assert "simulator:" in shipped.shipped_config("double_integrator.yaml").read_text()


@pytest.mark.parametrize(
    "site_packages",
    ["lib/python3.12/site-packages", "local/lib/python3.10/dist-packages"],
    ids=["pip, Jazzy and Kilted", "Humble"],
)
def test_an_install_uses_its_own_prefix_and_not_an_outer_one(tmp_path, site_packages):
    prefix = tmp_path / "overlay"
    for root in (tmp_path, prefix):
        (root / "share/ddcs_ros/config").mkdir(parents=True)
        (root / "share/ddcs_ros/config/plant.yaml").touch()

    found = installed_in(prefix / site_packages)("plant.yaml")

    assert found == prefix / "share/ddcs_ros/config/plant.yaml"


def test_an_unknown_name_is_answered_with_the_choices():
    with pytest.raises(InputError, match=r"nothing\.yaml is not.*double_integrator\.yaml"):
        shipped.shipped_config("nothing.yaml")


def test_an_install_that_lost_its_files_says_so(tmp_path):
    with pytest.raises(DdcsError, match="reinstall"):
        installed_in(tmp_path / "site-packages")("double_integrator.yaml")
