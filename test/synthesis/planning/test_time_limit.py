"""`time_limit`, against solvers that hang in native code with the GIL held."""

import ctypes
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from support.noisy import cart, dataset, errand

from ddcs_ros.errors import DdcsError, InfeasibleError, InputError, TimeLimitError
from ddcs_ros.nodes.solver_process import SolverProcess
from ddcs_ros.synthesis import Limits, synthesize
from ddcs_ros.synthesis.identification import result
from ddcs_ros.synthesis.planning import advice
from ddcs_ros.synthesis.solvers.riccati import solver as riccati


def hang(*arguments, **options):
    while True:
        ctypes.PyDLL(None).sleep(60)  # PyDLL keeps the GIL, as Clarabel does.


@pytest.fixture(autouse=True)
def no_process_is_left():
    before = psutil.Process().children()
    yield
    assert psutil.Process().children() == before


def test_a_limit_that_is_kept_changes_nothing():
    free = synthesize(dataset(cart(), 200), errand())
    timed = synthesize(dataset(cart(), 200), errand(), time_limit=1e300)
    np.testing.assert_array_equal(timed.gains, free.gains)
    assert timed.confidence == free.confidence
    assert not any(a.flags.writeable for a in (timed.gains, timed.means, timed.model.A))


def test_no_limit_needs_no_process(monkeypatch):
    monkeypatch.setattr(os, "fork", None)
    synthesize(dataset(cart(0), 10), errand())


@pytest.mark.parametrize(("module", "name"), [(riccati, "solve"), (result, "estimate")])
def test_a_hung_solver_or_identification_is_ended(module, name, monkeypatch):
    monkeypatch.setattr(module, name, hang)
    start = time.monotonic()
    with pytest.raises(TimeLimitError, match=r"time_limit, which is 0\.3 s"):
        synthesize(dataset(cart(), 200), errand(), time_limit=0.3)
    assert 0.3 <= time.monotonic() - start < 1.5


def test_the_identification_comes_back_even_from_a_design_that_hung(monkeypatch):
    data = dataset(cart(), 200)
    with monkeypatch.context() as patch, pytest.raises(TimeLimitError):
        patch.setattr(riccati, "solve", hang)
        synthesize(data, errand(), time_limit=1.5)
    monkeypatch.setattr(result, "estimate", None)
    assert synthesize(data, errand(), time_limit=60).confidence >= 0.95
    monkeypatch.setattr(result, "examine", None)
    assert synthesize(data, errand(target_covariance=0.02)).confidence >= 0.95


def test_a_refusal_comes_with_less_advice_when_the_search_for_it_hangs(monkeypatch):
    monkeypatch.setattr(advice, "target_multiples", hang)
    with pytest.raises(InfeasibleError, match="More data would help") as caught:
        synthesize(dataset(cart(0.06), 25), errand(), time_limit=3)
    assert caught.value.more_data
    assert caught.value.target_multiple is None


def test_limits_are_named_when_the_search_for_a_horizon_hangs(monkeypatch):
    data, problem = dataset(cart(0), 10), errand(limits=Limits(input_min=-0.3, input_max=0.3))
    with pytest.raises(InfeasibleError, match="A longer horizon") as full:
        synthesize(data, problem)
    monkeypatch.setattr(advice, "_at_horizon", hang)
    with pytest.raises(InfeasibleError) as brief:
        synthesize(data, problem, time_limit=3)
    assert str(brief.value).splitlines() == str(full.value).splitlines()[:2]


def test_a_crash_and_a_bug_are_told_from_a_time_out(monkeypatch):
    monkeypatch.setattr(riccati, "solve", lambda *_: os._exit(1))
    with pytest.raises(DdcsError, match="ended without a result"):
        synthesize(dataset(cart(0), 10), errand(), time_limit=60)
    monkeypatch.setattr(riccati, "solve", lambda *_: {}["missing"])
    with pytest.raises(RuntimeError, match="KeyError: 'missing'"):
        synthesize(dataset(cart(0), 10), errand(), time_limit=60)


@pytest.mark.parametrize("limit", [0, -1, np.nan, "soon", [1, 2]])
def test_a_wrong_limit_is_refused_by_name(limit):
    with pytest.raises(InputError, match="time_limit"):
        synthesize(dataset(cart(0), 10), errand(), time_limit=limit)


def test_the_synthesizers_worker_outlives_a_hung_solver(monkeypatch):
    monkeypatch.setattr("ddcs_ros.synthesis.solvers.sdp.solve_sdp", hang)
    worker = SolverProcess()
    try:
        options = {"solver": "clarabel", "time_limit": 0.5}
        hung = worker.solve(dataset(cart(0), 10), errand(), options)
        assert isinstance(hung.exception(30), TimeLimitError)
        assert worker.solve(None, errand(), {"time_limit": 30}).result(30).solver == "riccati"
    finally:
        worker.kill()


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_the_child_dies_with_its_parent(ending):
    program = (
        "import ctypes, os, signal\n"
        "from ddcs_ros.synthesis import Dataset\n"
        "from ddcs_ros.synthesis.identification.result import identify\n"
        "from ddcs_ros.synthesis.planning.time_limit import run_within\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def work(progress):\n"
        "    print(os.getpid(), flush=True)\n"
        "    ctypes.PyDLL(None).sleep(60)\n"
        "run_within(60, identify(Dataset([0], [0], [0])), work)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as parent:
        assert int(parent.stdout.readline()) != parent.pid
        parent.send_signal(ending)
        parent.communicate(timeout=10)  # The pipe stays open for as long as the child lives.
