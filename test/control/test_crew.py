import pytest

from ddcs_ros.control.crew import PATIENCE, Beat, Crew
from ddcs_ros.errors import DdcsError

ROLES = ("watchdog", "controller", "collector", "synthesizer")


def beat(role, instance="", **fields):
    return Beat(role, instance or role, "same", **{"run_id": "run"} | fields)


def crew_of(role, **fields):
    crew = Crew(beat(role, **fields), ROLES, timeout=0.15)
    for other in ROLES:
        crew.hear(beat(other), now=0)
    return crew


def test_a_node_joins_the_run_that_the_watchdog_names():
    crew = Crew(beat("collector", run_id=""), ROLES, 0.15)
    assert crew.hear(beat("watchdog", folder="/there"), 0)
    assert (crew.own.run_id, crew.own.folder, crew.own.begun) == ("run", "/there", False)
    assert crew.absent(0) == ["controller", "synthesizer"]
    crew.hear(beat("watchdog", begun=True), 0)
    assert crew.own.begun


def test_a_newcomer_gives_way_and_a_running_node_takes_no_notice():
    with pytest.raises(DdcsError, match="Another run"):
        Crew(beat("controller", run_id=""), ROLES, 0.15).hear(beat("watchdog", begun=True), 0)
    running = crew_of("controller", begun=True)
    assert not running.hear(beat("watchdog", "new", run_id="other", phase="aborted"), 0)
    assert not running.hear(beat("controller", "new", run_id="", phase="aborted"), 0)


def test_a_leftover_of_an_old_run_gives_way_to_a_new_one():
    leftover, new = (
        crew_of("synthesizer", begun=True),
        Crew(beat("watchdog", run_id="new"), ROLES, 1),
    )
    assert not new.hear(leftover.own, 100)
    with pytest.raises(DdcsError, match="Another run"):
        leftover.hear(new.own, 100)


def test_two_nodes_in_one_role_are_an_error():
    with pytest.raises(DdcsError, match="Two controller"):
        crew_of("controller").hear(beat("controller", "twin"), 0)


def test_the_watchdog_needs_the_learners_only_until_the_controller_has_the_plant():
    crew = crew_of("watchdog", begun=True)
    assert crew.lost(0.15) is None
    assert crew.lost(0.16) == "controller"
    late = PATIENCE + 1
    crew.hear(beat("controller"), late)
    assert crew.lost(late) == "collector"
    crew.hear(beat("collector"), late)
    assert crew.lost(late) == "synthesizer"
    crew.hear(beat("controller", commanding=True), 2 * late)
    assert crew.lost(2 * late) is None


def test_the_first_node_left_closes_the_folder():
    crew = crew_of("controller", folder="/there")
    assert crew.closes_folder()
    crew.hear(beat("watchdog", phase="aborted"), 0)
    assert not crew.closes_folder()
