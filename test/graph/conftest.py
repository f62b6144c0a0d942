import subprocess
import sys

import numpy as np
import pytest
import yaml
from support.bench import Spring
from support.bench_plant import CONFIG, BenchPlant
from support.rig import Rig


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        rig.configure(CONFIG)
        yield rig
        for name in rig.processes:
            assert "Traceback" not in rig.log(name)


@pytest.fixture
def plant(rig):
    return BenchPlant(rig)


@pytest.fixture(scope="session")
def stored_schedule(tmp_path_factory):
    """For the bench plant, made offline from a log. With it a run takes two nodes, and no time."""
    folder, state = tmp_path_factory.mktemp("design"), np.zeros(2)
    lines = ["t,mass/position,mass/velocity,force"]
    for k, force in enumerate(np.random.default_rng(0).standard_normal(40).tolist()):
        lines.append(",".join(map(repr, [0.05 * k, *state.tolist(), force])))
        state = Spring().reached(state, [force], 0.05)
    (folder / "log.csv").write_text("\n".join(lines) + "\n")
    (folder / "config.yaml").write_text(yaml.safe_dump(CONFIG))
    arguments = ["synthesize", "log.csv", "--config", "config.yaml", "--output", "design"]
    subprocess.run([sys.executable, "-m", "ddcs_ros.cli", *arguments], cwd=folder, check=True)
    return str(folder / "design" / "schedule.json")
