"""What release 5d1e1f8 documented and wrote must keep working.

`examples/figures.json` and the folders in `runs/` were made by that release, and are never remade.
"""

import sys

import numpy as np
import pytest

from ddcs_ros.cli.main import main

_ARRAYS = ("gains", "feedforward", "means", "covariances", "mean_cost", "covariance_cost")


@pytest.fixture
def ddcs(tmp_path, monkeypatch):
    """Runs a command in an empty working directory, and returns its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ddcs", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        return exit_.value.code

    return run


@pytest.fixture
def assert_same_schedule():
    """Compares two mappings with the keys of schedule.json, each array on its own scale.

    A robust design rests on random draws and a search, so it gets more room than an exact one.
    """

    def compare(new, old):
        assert (new["method"], list(new["warnings"])) == (old["method"], old["warnings"])
        robust = old["method"] == "robust"
        if robust:
            assert 0.95 <= new["confidence"] == pytest.approx(old["confidence"], abs=0.02)
        else:
            assert new["confidence"] is None
        for key in _ARRAYS:
            tolerance = (0.02 if robust else 1e-3) * np.abs(old[key]).max()
            assert np.shape(new[key]) == np.shape(old[key]), key
            np.testing.assert_allclose(new[key], old[key], rtol=0, atol=tolerance, err_msg=key)

    return compare
