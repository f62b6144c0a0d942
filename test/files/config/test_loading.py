import array
import contextlib
import os

import numpy as np
import pytest
from pydantic import ValidationError
from support.logs import CONFIG, configure, damage

from ddcs_ros.errors import InputError
from ddcs_ros.files.config import KEYS, load_config

pytestmark = pytest.mark.filterwarnings("error")
TRIALS = 3 * int(os.environ.get("DDCS_DAMAGE_TRIALS", "100"))
SIMULATOR = "simulator:\n  A: [[1, 1], [0, 1]]\n  B: [0, 1]\n"


def load(folder, content):
    (folder / "c.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_config(folder / "c.yaml")


FORMS = {
    **{name: CONFIG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{page: ("# 20 °C\n" + CONFIG).encode(page) for page in ("cp1252", "cp1251", "cp932", "gbk")},
    "crlf": CONFIG.replace("\n", "\r\n"),
    "cr": CONFIG.replace("\n", "\r"),
    "tabs": CONFIG.replace("  ", "\t"),
    "no-break spaces": CONFIG.replace(" ", "\u00a0"),
    "typographic minus": CONFIG.replace("-", "\u2212"),
    "document marks": "---\n" + CONFIG + "\t\n---\n",
    "code fence": f"```yaml\n{CONFIG}```\n",
    "letter case": CONFIG.replace("horizon", "Horizon") + "  terminal: AT_MOST\n",
    "exponents": CONFIG.replace("0.05", "5e-2").replace("10", "1e1"),
    "leading zero": CONFIG.replace("10", "010"),
    "quoted numbers": CONFIG.replace("0.05", "'0.05'"),
    "empty sections": CONFIG + "limits:\nsimulator:\nsafety:\n  timeout:\n",
    "one name": CONFIG.replace("[force]", "force"),
    "alias": CONFIG.replace("[1, 0.5]", "[&one 1, 0.5]").replace("[0, 1]", "[0, *one]"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_configuration(tmp_path, form):
    assert load(tmp_path, FORMS[form]).flat() == configure(tmp_path).flat()


def test_defaults_are_filled_in_and_sized(tmp_path):
    config = load(tmp_path, CONFIG + SIMULATOR + "experiment:\n  samples: 6000\n")
    assert config.safety.timeout == 0.3
    assert config.experiment.max_samples == 6000
    assert config.experiment.gain.tolist() == [[0, 0]]
    assert config.simulator.B.tolist() == [[0], [1]]
    assert config.sized_limits.input_max.tolist() == [np.inf]
    assert config.without_simulator().simulator is None
    assert list(config.flat()) == list(KEYS)
    with pytest.raises(ValidationError):
        config.safety.timeout = 1


def test_what_is_written_loads_back_the_same(tmp_path):
    names = ["no", "007", "null", "Höhe [m]", "a: b", "~", "x" + " y" * 80]
    config = configure(
        tmp_path,
        plant__inputs=names,
        problem__initial_mean="Measured",
        problem__state_weight=[[[k, 0], [0, 1e-7]] for k in range(10)],
        limits__state_min="[-.inf, -1]",
        schedule="plans/a.json",
    )
    assert config.plant.inputs == tuple(names)
    assert load(tmp_path, config.to_yaml()).flat() == config.flat()


def test_overrides_come_as_ros_parameters_give_them(tmp_path):
    config = configure(
        tmp_path,
        simulator__A="[[1, 1e-1], [0, 1]]",
        simulator__B=array.array("d", [0, 1]),
        simulator__real_time=True,
        problem__horizon=4,
        plant__state_type="nav_msgs/Odometry",
    )
    assert config.simulator.A.tolist() == [[1, 0.1], [0, 1]]
    assert config.simulator.B.tolist() == [[0], [1]]
    assert (config.simulator.real_time, config.problem.horizon) == (True, 4)
    assert config.plant.state_type == "nav_msgs/msg/Odometry"


def test_a_schedule_is_relative_to_whoever_names_it(tmp_path, monkeypatch):
    config = load(tmp_path, "schedule: a.json\n" + CONFIG.partition("problem")[0])
    assert (config.schedule, config.problem) == (tmp_path / "a.json", None)
    monkeypatch.chdir(tmp_path.parent)
    assert configure(tmp_path, schedule="b.json").schedule == tmp_path.parent / "b.json"


def test_a_measured_start_is_supplied_later(tmp_path):
    config = configure(tmp_path, problem__initial_mean="measured", limits__input_max=3)
    problem = config.to_problem(np.array([4.0, 5.0])).sized(2, 1)
    assert (problem.initial_mean.tolist(), problem.limits.input_max.tolist()) == ([4, 5], [3])
    with pytest.raises(InputError, match="measured"):
        config.to_problem()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizn", "line 6: unknown key 'problem.horizn'. Did you mean 'horizon'"),
        ("  target_cov", "target_cov", "line 10: .*mean 'problem.target_covariance'"),
        ("  horizon: 10", "  risk: 0.1", "Did you mean 'limits.risk'"),
        ("problem:", "problm:", "Did you mean 'problem'"),
        ("sample_time: 0.1", "/**: {ros__parameters: {}}", "no node name"),
        ("  horizon: 10\n", "", "problem.horizon is missing"),
        (CONFIG[CONFIG.index("problem") :], "", "problem is missing"),
        ("  horizon: 10", "  horizon: 10\n  horizon: 5", "line 7: .* already set on line 6"),
        ("  horizon: 10", "  horizon: 10\n  HORIZON: 5", "line 7: .* already set on line 6"),
        ("sample_time: 0.1", "problem.horizon: 5", "line 6: .* already set on line 1"),
        ("sample_time: 0.1", "limits: 5", "limits is a section"),
        ("0.1", "0,1", "line 1: sample_time holds '0,1'; write numbers with a decimal point"),
        ("0.1", "1:30", "sample_time holds '1:30'"),
        ("0.1", "0", "sample_time must be one number above 0"),
        ("10", "2.5", "line 6: problem.horizon must be a whole number"),
        ("10", "true", "problem.horizon holds 'true'"),
        ("10", "10001", "from 1 to 10,000"),
        ("[2, -1]", "[2, -1, 0]", "line 7: problem.initial_mean needs one number or a list of 2"),
        ("[2, -1]", "[2 -1]", "write several numbers as a list"),
        ("[2, -1]", "[2, .nan]", "problem.initial_mean holds nan at \\[1\\]"),
        ("[2, -1]", "[2, .inf]", "problem.initial_mean holds inf"),
        ("[2, -1]", "measure", "numbers or the word measured"),
        ("[1, 0.5]", "[[1, 2], [0, 1]]", "problem.initial_covariance is not symmetric"),
        ("[1, 0.5]", "[[1, 0], [1]]", "rows of equal length"),
        ("0.05", "[1, 0]", "problem.target_covariance is not positive definite"),
        ("[force]", "[force, force]", "plant.inputs lists 'force' more than once"),
        ("[force]", "force, brake", "line 4: plant.inputs holds 'force, brake'; write names as a"),
        ("[force]", "[]", "from 1 to 50 names"),
        ("[force]", "[force [N]]", "line 4: not valid YAML.*quote names"),
        ("  horizon", "\thorizon", "line 6: .*spaces alone"),
        ("0.1", "!!python/object/apply:os.getcwd []", "the tag .* is not read"),
        ("0.1", "*step", "needs a finished &step"),
        ("0.1", "&a [*a]", "needs a finished &a"),
        ("problem:", "---\nproblem:", "a second YAML document"),
        ("0.1", "0.1\0", "line 1: the character"),
        (CONFIG, "# nothing", "holds no keys"),
    ],
    ids=range(36),
)
def test_a_faulty_file_gets_its_line_key_and_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"c.yaml.*{message}"):
        load(tmp_path, CONFIG.replace(old, new))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("safety.timeout", 0.1, "must exceed sample_time"),
        ("safety.timeout", float("inf"), "above 0"),
        ("experiment.amplitude", -1, "cannot be negative"),
        ("experiment.autostart", "maybe", "true or false"),
        ("experiment.seed", True, "holds True"),
        ("experiment.signal", "prsb", "Did you mean 'prbs'"),
        ("limits.input_min", [1, 2], "a list of 1"),
        ("limits.state_max", -np.inf, "must be below"),
        ("synthesis.confidence", 95, "below 1"),
        ("log.encoding", "rot13", "must name an encoding"),
        ("log.encoding", "utf-16-what", "must name an encoding"),
        ("plant.states", [f"x{i}" for i in range(101)], "from 1 to 100 names"),
        ("simulator", 1, "is a section"),
    ],
)
def test_a_faulty_override_names_its_key(tmp_path, key, value, message):
    with pytest.raises(InputError, match=message) as caught:
        configure(tmp_path, **{key: value})
    assert key.rpartition(".")[2] in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: " + "[" * 17 + "]" * 17, "nested deeper than 16"),
        ("a: " + "[" * 100_000, "nested deeper|nesting depth"),
        ("a: &0 []\n" + "".join(f"k{i}: &{i + 1} [*{i}]\n" for i in range(99)), "nested deeper"),
        (
            "a: &0 x\n" + "".join(f"k{i}: &{i + 1} [{f'*{i}, ' * 9}]\n" for i in range(12)),
            "more than 1,000,000 values",
        ),
        ("a: &a x\nb: [" + "*a, " * 20_001 + "]", "more than 20,000 aliases"),
        ("#" * 16_000_001, "the limit for such a file is 16 MB"),
    ],
    ids=["nesting", "endless nesting", "nesting by aliases", "expansion", "aliases", "size"],
)
def test_limits(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def test_a_damaged_file_gives_a_configuration_or_an_input_error(tmp_path):
    intact, loaded = load(tmp_path, CONFIG + SIMULATOR).to_yaml().encode(), []
    for seed in range(TRIALS):
        with contextlib.suppress(InputError):
            loaded.append(load(tmp_path, damage(intact, np.random.default_rng(seed))))
            loaded[-1].require_live()
    assert loaded
    assert all(load(tmp_path, config.to_yaml()).flat() == config.flat() for config in loaded)


@pytest.mark.parametrize(
    "value",
    ["", "x", -1, 1e308, 10**400, [], [[]], [None], [["a"]], {"a": 1}, "[", [1e308, 1e-320]],
)
def test_any_value_for_any_key_loads_or_is_refused_by_name(tmp_path, value):
    load(tmp_path, CONFIG + SIMULATOR)
    for key in KEYS:
        try:
            assert load_config(tmp_path / "c.yaml", {key: value}).to_yaml()
        except InputError as error:
            assert key.rpartition(".")[2] in str(error) or key in ("plant.states", "sample_time")
