import pytest

from ddcs_ros.control.heartbeat import Heartbeat
from ddcs_ros.control.peers import IDLE_TIMEOUT, PATIENCE, PeerMonitor
from ddcs_ros.errors import DdcsError

ROLES = ("watchdog", "controller", "collector", "synthesizer")


def beat(role, instance="", **fields):
    return Heartbeat(role, instance or role, "same", **{"run_id": "run"} | fields)


def peers_of(role, **fields):
    peers = PeerMonitor(beat(role, **fields), ROLES, timeout=0.15)
    for other in ROLES:
        peers.hear(beat(other), now=0)
    return peers


def test_a_node_joins_the_run_that_the_watchdog_names():
    peers = PeerMonitor(beat("collector", run_id=""), ROLES, 0.15)
    assert peers.hear(beat("watchdog", folder="/there"), 0)
    assert (peers.own.run_id, peers.own.folder, peers.own.begun) == ("run", "/there", False)
    assert peers.absent(0) == ["controller", "synthesizer"]
    peers.hear(beat("watchdog", begun=True), 0)
    assert peers.own.begun


def test_a_newcomer_gives_way_and_a_running_node_takes_no_notice():
    with pytest.raises(DdcsError, match="Another run"):
        PeerMonitor(beat("controller", run_id=""), ROLES, 0.15).hear(
            beat("watchdog", begun=True), 0
        )
    running = peers_of("controller", begun=True)
    assert not running.hear(beat("watchdog", "new", run_id="other", phase="aborted"), 0)
    assert not running.hear(beat("controller", "new", run_id="", phase="aborted"), 0)


def test_a_leftover_of_an_old_run_gives_way_to_a_new_one():
    leftover, new = (
        peers_of("synthesizer", begun=True),
        PeerMonitor(beat("watchdog", run_id="new"), ROLES, 1),
    )
    assert not new.hear(leftover.own, 100)
    with pytest.raises(DdcsError, match="Another run"):
        leftover.hear(new.own, 100)


def test_two_nodes_in_one_role_are_an_error():
    with pytest.raises(DdcsError, match="Two controller"):
        peers_of("controller").hear(beat("controller", "twin"), 0)


def test_the_watchdog_needs_the_learners_only_until_the_controller_has_the_plant():
    peers = peers_of("watchdog", begun=True)
    assert peers.lost(IDLE_TIMEOUT) is None
    assert peers.lost(IDLE_TIMEOUT + 0.01) == "controller"
    late = PATIENCE + 1
    peers.hear(beat("controller"), late)
    assert peers.lost(late) == "collector"
    peers.hear(beat("collector"), late)
    assert peers.lost(late) == "synthesizer"
    peers.hear(beat("controller", commanding=True), 2 * late)
    assert peers.lost(2 * late + 0.14) is None
    assert peers.lost(2 * late + 0.16) == "controller"


def test_the_first_node_left_closes_the_folder():
    peers = peers_of("controller", folder="/there")
    assert peers.closes_folder()
    peers.hear(beat("watchdog", phase="aborted"), 0)
    assert not peers.closes_folder()
