import pytest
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
