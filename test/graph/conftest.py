import numpy as np
import pytest
from support.bench import Spring
from support.bench_plant import CONFIG, BenchPlant
from support.rig import Rig
from support.runs import designed_from_log


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, forks_ddcs=True) as rig:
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
    return str(designed_from_log(folder, CONFIG, lines))
