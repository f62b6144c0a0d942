import contextlib
import io
import os

import numpy as np
import pytest
from scipy.io import savemat
from support.bags import STORAGES, array, hardware, joint_state, lock_step, write_bag
from support.logs import (
    HEADER,
    ROWS,
    assert_steps,
    assert_true_to_the_plant,
    configure,
    csv_text,
    damage,
    lines,
    read,
    record,
)

from ddcs_ros.errors import DdcsError, InputError, NotExcitingError
from ddcs_ros.files.logs import read_logs
from ddcs_ros.files.run_folder import RunFolder

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
TRIALS = int(os.environ.get("DDCS_DAMAGE_TRIALS", "100"))


def test_several_logs_make_one_data_set_with_no_step_between_them(tmp_path):
    (tmp_path / "a.csv").write_text(csv_text(ROWS[:20]))
    np.savez(tmp_path / "b.npz", time=ROWS[20:, 0], states=ROWS[20:, 1:3], inputs=ROWS[20:, 3])
    bag = write_bag(tmp_path / "c", hardware(record(9, seed=5)))
    paths = [tmp_path / "a.csv", tmp_path / "b.npz", bag]
    logs = read_logs(paths, configure(tmp_path, sample_time=None))
    assert_true_to_the_plant(logs.data)
    assert [len(inputs) for _, inputs in logs.data.trajectories()] == [19, 20, 9]
    np.testing.assert_array_equal(logs.last_state, record(9, seed=5)[-1, 1:3])
    assert logs.data.state_names == ("cart/position", "cart/velocity")


def test_logs_in_different_units_are_refused(tmp_path):
    for unit in ("N", "kN"):
        (tmp_path / unit).write_text(csv_text(header=[*HEADER[:3], f"force [{unit}]"]))
    with pytest.raises(InputError, match="'force' is in 'kN' here, but in 'N'"):
        read_logs([tmp_path / "N", tmp_path / "kN"], configure(tmp_path))


def test_a_copy_of_a_log_is_no_further_evidence(tmp_path):
    (tmp_path / "a.csv").write_text(csv_text())
    (tmp_path / "b.tsv").write_text(csv_text(separator="\t"))
    with pytest.raises(InputError, match=r"b\.tsv: it holds the same data as .*a\.csv"):
        read_logs([tmp_path / "a.csv", tmp_path / "b.tsv"], configure(tmp_path))


def test_a_run_folder_is_read_whatever_the_log_section_says(tmp_path):
    content = lines()
    del content[9]
    data = read(tmp_path, content).data
    config = configure(tmp_path, log__time_column="clock", log__time_unit="ms")
    folder = RunFolder.create(tmp_path / "run")
    folder.write_config(config.to_yaml())
    folder.write_experiment(data, 0.1)
    assert_steps(read_logs([folder.path], config).data, without=[7, 8])


@pytest.mark.parametrize("sample_time", [None, 0.1])
def test_the_steps_of_a_run_without_sample_time_are_not_seconds(tmp_path, sample_time):
    content = lines(ROWS[:, 1:], HEADER[1:])
    content[9] = "garbled"
    folder = RunFolder.create(tmp_path / "run")
    folder.write_config(configure(tmp_path, sample_time=None).to_yaml())
    folder.write_experiment(read(tmp_path, content).data, None)
    logs = read_logs([folder.path], configure(tmp_path, sample_time=sample_time))
    assert_steps(logs.data, without=[7, 8])
    assert logs.sample_time == sample_time


def test_a_single_row_is_too_short_rather_than_wrong(tmp_path):
    with pytest.raises(NotExcitingError, match="no complete step"):
        read(tmp_path, lines(ROWS[:1]))


def test_paths_that_are_no_logs(tmp_path):
    (tmp_path / "log.csv").write_text(csv_text())
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "log.gz").write_bytes(b"\x1f\x8b\x08")
    with (tmp_path / "huge").open("wb") as sparse:
        sparse.truncate(9_000_000_000)
    for names, cause in [
        (["absent"], "No such file"),
        (["x" * 300], "too long"),
        (["."], "no bag and no run folder"),
        (["pipe"], "not a regular file"),
        (["log.gz"], "unpack it"),
        (["huge"], "the limit for such a file is 8,000 MB"),
        (["log.csv", "log.csv"], "given twice"),
        ([], "at least one"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_logs([tmp_path / name for name in names], configure(tmp_path))
    (tmp_path / "huge").unlink()


def saved(save):
    save(file := io.BytesIO(), {"t": ROWS[:, 0], "states": ROWS[:, 1:3], "inputs": ROWS[:, 3]})
    return file.getvalue()


DATED = [f"2024-03-01 10:00:{at:06.3f};{x:.3f};{v:.3f};{u:.3f}" for at, x, v, u in ROWS]
SAMPLES = {
    "plain.csv": csv_text().encode(),
    "tiny.csv": csv_text(ROWS[:3], number="{:.1f}".format).encode(),
    "fast.csv": csv_text(ROWS * [0.25, 1, 1, 1], number="{:.3f}".format).encode(),
    "uneven.csv": csv_text(ROWS * [0.3, 1, 1, 1], number="{:.3f}".format).encode(),
    "dated.csv": "\r\n".join([";".join(HEADER), *DATED]).replace(".", ",").encode(),
    "wide.csv": csv_text(separator="\t").encode("utf-16"),
    "log.npz": saved(lambda file, variables: np.savez(file, **variables)),
    "log.mat": saved(savemat),
}


def survives(path, target, config, trials):
    """Damage `target` anew for each trial; any error but the product's own fails the test."""
    intact = target.read_bytes()
    assert len(read_logs([path], config).data) > 0
    for seed in range(trials):
        target.write_bytes(damage(intact, np.random.default_rng(seed)))
        with contextlib.suppress(DdcsError):
            unset = config.model_copy(update={"sample_time": None})
            assert len(read_logs([path], config if seed % 2 else unset).data) > 0


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_gives_data_or_an_error_of_ours(tmp_path, name):
    (path := tmp_path / name).write_bytes(SAMPLES[name])
    survives(path, path, configure(tmp_path), TRIALS // (20 if name == "log.mat" else 1))


@pytest.mark.parametrize("part", ["metadata.yaml", "bag*"])
@pytest.mark.parametrize("storage", STORAGES)
def test_a_damaged_bag_gives_data_or_an_error_of_ours(tmp_path, storage, part):
    events = lock_step([9, 9]) if storage == "mcap" else hardware(ROWS[:9], 3)
    bag = write_bag(tmp_path / "bag", events, storage)
    survives(bag, next(bag.glob(part)), configure(tmp_path), TRIALS // 4)


def odd_times(rng, size):
    """Mostly steps of one length, among repeats, gaps and jumps back."""
    usual = rng.choice([0.1, 0.1, 0.025, 0.03, 1e-3, 1e-300, 0, 7])
    odd = rng.choice([0, -0.1, 0.01, 0.15, 1e9], size)
    return np.cumsum(np.where(rng.random(size) < rng.choice([0, 0.1, 0.6]), odd, usual))


def test_short_and_odd_logs_give_data_or_an_error_of_ours(tmp_path):
    configs, path = [configure(tmp_path), configure(tmp_path, sample_time=None)], tmp_path / "log"
    for seed in range(3 * TRIALS):
        rng = np.random.default_rng(seed)
        rows = rng.integers(3, size=(rng.choice([1, 2, 3, 4, 9, 40]), 4)).astype(float)
        rows[:, 0] = odd_times(rng, len(rows))
        rows[rng.random(rows.shape) < rng.choice([0, 0.05, 0.4])] = np.nan
        path.write_text(csv_text(rows))
        with contextlib.suppress(DdcsError):
            assert len(read_logs([path], configs[seed % 2]).data) > 0


def test_short_and_odd_bags_give_data_or_an_error_of_ours(tmp_path):
    configs = [configure(tmp_path), configure(tmp_path, sample_time=None)]
    for seed in range(TRIALS // 2):
        rng = np.random.default_rng(seed)
        states, commands = rng.choice([1, 2, 3, 9, 40], 2)
        values = rng.choice([0, 1, 2, np.nan], (80, 2), p=[0.4, 0.3, 0.25, 0.05])
        arrivals, stamps = odd_times(rng, 80) % 1e6, odd_times(rng, states) % 1e9
        events = [
            (arrivals[k], "/joint_states", joint_state(stamps[k], values[k])) for k in range(states)
        ]
        events += [(arrivals[k] + 1e-3, "/command", array(values[-k, :1])) for k in range(commands)]
        bag = write_bag(tmp_path / str(seed), events)
        with contextlib.suppress(DdcsError):
            assert len(read_logs([bag], configs[seed % 2]).data) > 0
