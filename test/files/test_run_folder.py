import errno
import os
import subprocess
import sys

import numpy as np
import pytest

from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.tables import read_table
from ddcs_ros.synthesis import Dataset


def test_runs_in_the_same_second_get_folders_of_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not RunFolder.vacant(None).parent.exists()
    paths = {RunFolder.create(None).path for _ in range(3)}
    assert len(paths) == 3
    assert set((tmp_path / "runs").iterdir()) == paths


@pytest.mark.parametrize(
    "name",
    ["config.yaml", "experiment.csv", "schedule.json", "schedule-3.json", "episodes.csv"],
)
def test_an_earlier_run_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(InputError, match=f"already holds a run .{name}"):
        RunFolder.create(tmp_path)


def test_a_folder_with_other_files_is_used_itself(tmp_path):
    (tmp_path / "notes.txt").touch()
    assert RunFolder.create(tmp_path).path == tmp_path


@pytest.mark.parametrize("output", ["file", "file/below"])
def test_a_file_in_the_way_is_named(tmp_path, output):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file is not a folder"):
        RunFolder.vacant(tmp_path / output)


def test_a_name_that_the_file_system_refuses_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="Cannot create"):
        RunFolder.create(tmp_path / ("x" * 300))


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_behind(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    folder = RunFolder.create(tmp_path)
    folder.write_config("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(DdcsError, match=r"config\.yaml: No space left"):
        folder.write_config("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_offline_data_keep_their_breaks(tmp_path):
    data = Dataset.from_trajectories([([1, 2, 3], [10, 20]), ([3, 0.1], [30])])
    folder = RunFolder.create(tmp_path)
    folder.write_experiment(data, 0.5)
    np.testing.assert_array_equal(
        read_table(folder.experiment).rows,
        [[0, 1, 10], [0.5, 2, 20], [1, 3, np.nan], [2, 3, 30], [2.5, 0.1, np.nan]],
    )


def test_recording_and_summing_up_load_no_plotting_library_or_solver():
    code = (
        "import sys, ddcs_ros.files.run_folder, ddcs_ros.files.summary\n"
        "print(sorted({'matplotlib', 'cvxpy', 'scipy.stats'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
