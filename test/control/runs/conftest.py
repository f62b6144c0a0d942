import pytest
from support.bench import PUCK, Puck, merged
from support.simulated_run import SimulatedRun


@pytest.fixture
def new_run(tmp_path):
    """Makes runs, and ends them so that their files are closed."""
    runs = []

    def make(*arguments, **changes):
        runs.append(SimulatedRun(tmp_path, *arguments, **changes))
        return runs[-1]

    yield make
    for run in runs:
        for process in run.processes.values():
            process.role.abort("The test is over.")


@pytest.fixture
def run_in(new_run):
    """Makes a run that has reached a phase, and stays in it."""

    def make(phase, *arguments, **changes):
        lasting = {"problem": {"horizon": 200}} if phase == "steering" else {}
        if phase == "collecting":
            lasting = {"experiment": {"samples": 5000}}
        run = new_run(*arguments, **lasting | changes)
        run.frozen = phase == "solving"
        run.start().reach(phase).goes_on(0.5)
        return run

    return make


@pytest.fixture
def puck_run(new_run):
    """Makes a run whose puck has just set off from rest at (0, 0) for (1, 0)."""

    def make(**changes):
        run = new_run(Puck(), merged(PUCK, {"problem": {"initial_mean": 0}}), **changes)
        run.solving_time = 8  # in which the collector brings it there
        run.start().reach("steering").solving_time = 0.05
        return run

    return make
