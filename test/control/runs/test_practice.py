"""Practice with no resets, in simulated time."""

from itertools import groupby

import numpy as np
import pytest
from support.bench import Pendulum
from support.practice import DEVIATIONS, SWING, TARGET, Stepped, true_misses
from support.simulated_run import SimulatedRun

from ddcs_ros.cli.synthesize import synthesize
from ddcs_ros.errors import InfeasibleError
from ddcs_ros.files.record import read_record
from ddcs_ros.files.report import write_report
from ddcs_ros.files.schedule_file import read_schedule


def swing(folder, plant=None, **changes):
    return SimulatedRun(folder, plant or Pendulum(), SWING, **changes).start()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """One run: practice, the move, a goal that it has data for, and one that it has not."""
    run = swing(tmp_path_factory.mktemp("whole"), problem={"initial_mean": "measured"})
    run.reach("holding").goes_on(1)
    run.landed, run.before_goals = run.plant.state, (len(run.statuses), len(run.requests))
    run.near, run.at_near = run.steer([2.0, 0]), run.plant.state
    run.far, run.at_far = run.steer([-1.2, 0]), run.plant.state
    run.stop()
    return run


def test_it_practises_comes_back_by_itself_and_then_steers(whole):
    statuses = whole.statuses[: whole.before_goals[0]]
    phases = [phase for phase, _ in groupby(status.phase for status in statuses)]
    moves = whole.json("practice.json")["moves"]

    assert phases[-5:] == ["collecting", "solving", "practising", "steering", "holding"]
    assert (np.abs(whole.landed - TARGET) < 2 * DEVIATIONS).all()
    assert whole.json("schedule.json")["evidence"] == "trials"
    assert {move["kind"] for move in moves} == {"explore", "return", "test"}
    assert all(abs(move["means"][0][0]) < 0.15 for move in moves[:8] if move["kind"] != "return")


def test_the_status_shows_the_trial_and_its_miss(whole):
    shown = [
        s for s in whole.statuses if s.phase == "practising" and s.reason.startswith("Trial 1")
    ]

    assert (shown[0].done, shown[0].total) == (1, 10)
    assert "missed the target by" in shown[0].reason
    assert not next(s for s in whole.statuses if s.phase == "steering").reason


def test_the_viewer_is_told_of_every_move(whole):
    starts = [plan.means[0] for plan in whole.shown if len(plan.means)]

    for move in whole.json("practice.json")["moves"]:
        assert any(np.allclose(start, move["means"][0], atol=1e-4) for start in starts)


def test_the_ways_back_and_the_goals_are_data_too(whole):
    moves = whole.json("practice.json")["moves"]
    sent = sum(len(request.data) for request in whole.requests[1:] if request.data)
    episodes = 2 * SWING["problem"]["horizon"]  # the last has no request after it

    assert sent >= sum(len(move["means"]) - 1 for move in moves if not move["stray"]) + episodes


def test_a_later_goal_is_practised_only_if_the_data_do_not_cover_it(whole):
    assert whole.near.success and whole.far.success
    assert (whole.at_near[0], whole.at_far[0]) == pytest.approx((2.0, -1.2), abs=0.06)
    assert "practising" not in dict(whole.near.feedback)
    assert "practising" in dict(whole.far.feedback)
    assert [whole.json(f"schedule-{i}.json")["evidence"] for i in (1, 2)] == ["model", "trials"]


def test_the_report_shows_the_trials(whole):
    page = write_report(whole.folder.path).read_text()

    assert not read_record(whole.folder.path).faults
    assert 'alt="The learning curve"' in page
    assert 'alt="The trials against their tubes"' in page
    assert "Trial 1 went" in page


@pytest.mark.usefixtures("blank_figures")
def test_tomorrow_starts_from_the_folder_of_today(whole, tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text(SimulatedRun(tmp_path, Pendulum(), SWING).config.to_yaml())
    synthesize([whole.folder.path], config, tmp_path / "design")
    path = tmp_path / "design" / "schedule.json"
    schedule = read_schedule(path).schedule

    assert (schedule.evidence, schedule.confidence >= 0.95) == ("model", True)
    assert max(true_misses(schedule, Stepped())) < 1
    run = swing(tmp_path, schedule=str(path)).reach("holding")
    run.goes_on(1)
    assert (np.abs(run.plant.state - TARGET) < 2 * DEVIATIONS).all()

    run = swing(tmp_path, Pendulum(0.5), schedule=str(path), problem={"initial_mean": "measured"})
    run.reach("aborted", "Bring the plant to rest there")

    config.write_text(config.read_text().replace("[2.6, 0]", "[5, 0]").replace("2.6, 0.0", "5, 0"))
    with pytest.raises(InfeasibleError, match="do not cover the way"):
        synthesize([whole.folder.path], config, tmp_path / "further")


def test_a_start_that_cannot_be_returned_to_ends_the_run_and_keeps_the_data(tmp_path):
    class Ratchet(Pendulum):
        def travel(self, joint):
            caught = self.positions[joint] > 0.9 and self.velocities[joint] < 0
            self.velocities[joint] *= not caught
            return self.velocities[joint]

    run = swing(tmp_path, Ratchet()).reach("aborted", "cannot be brought back to its start")
    run.end()

    assert run.plant.is_safe
    assert len(run.table("practice.csv")) > SWING["problem"]["horizon"]
    assert run.json("practice.json")["moves"][-1]["trial"] == 1


def test_a_budget_that_ends_leaves_the_plant_at_its_start(tmp_path):
    run = swing(tmp_path, practice={"trials": 1}).reach("aborted", "raise practice.trials")

    assert abs(run.plant.state[0]) < 0.15
    assert run.end() == {1}


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda run: setattr(run, "silent", True), "went silent"),
        (lambda run: setattr(run, "reading", [6.0, 0.0]), "past limits.state_max"),
        (lambda run: setattr(run["controller"], "running", False), "controller went silent"),
        (lambda run: setattr(run["synthesizer"], "running", False), "synthesizer"),
        (lambda run: setattr(run.plant, "load", 12.0), "cannot be held"),
    ],
    ids=["silence", "limit", "controller", "synthesizer", "runaway"],
)
def test_the_guards_hold_in_a_trial(tmp_path, fault, reason):
    run = swing(tmp_path, limits={"state_max": [5.5, 50]}).reach("practising")
    run.until(lambda: run.plant.state[0] > 0.7)
    fault(run)
    run.reach("aborted", reason).end()

    assert run.plant.is_safe


@pytest.fixture
def holding(tmp_path):
    return swing(tmp_path).reach("holding")


def test_a_practised_plan_is_not_replaced_after_a_push(tmp_path):
    run = swing(tmp_path).reach("steering")
    run.until(lambda: run.plant.state[0] > 0.7)
    asked, executor = len(run.problems), run["controller"].role._executor
    run.plant.velocities[0] -= 3
    run.until(lambda: executor.tube.distance > 1.5, seconds=1)
    run.reach("holding").goes_on(1)

    assert len(run.problems) == asked


def moves_waiting(run):
    return run["controller"].role._executor.has_move_waiting


@pytest.mark.parametrize("phase", ["practising", "steering"])
def test_hold_as_the_safe_input_never_spins_the_pendulum(tmp_path, phase):
    """The model at the top, taken to the bottom, would ask for full torque."""
    run = swing(tmp_path, safety={"safe_input": "hold"}).reach(
        phase, "Trial 3" * (phase != "steering")
    )
    run.until(lambda: 0.02 < run.plant.state[0] < 0.5 and run.plant.state[1] > 0.3)
    run.stop()

    assert run.plant.commands[-1][1] == [0.0]


def test_a_hasty_goal_is_refused_and_leaves_the_plant_where_it_was(holding):
    goal = holding.steer([-1, 0], horizon=3)
    holding.goes_on(2)

    assert not goal.success
    assert "lengthen the horizon" in goal.message
    assert holding.plant.state[0] == pytest.approx(TARGET[0], abs=0.15)


def test_a_goal_waits_for_the_one_before_it_to_come_to_rest(holding):
    holding.send_goal([0.5, 0])
    holding.until(lambda: holding.plant.state[0] < 2.3)

    assert holding.steer([1.5, 0]).success


def test_the_move_of_a_goal_that_was_replaced_never_begins(holding):
    holding.send_goal([-1.2, 0])
    holding.until(lambda: moves_waiting(holding))
    goal, positions = holding.send_goal([2.4, 0]), []
    holding.until(lambda: positions.append(holding.plant.state[0]) or goal.message)

    assert goal.success
    assert min(positions) > 2.2


def test_a_cancelled_practice_leaves_an_ordinary_hold(holding):
    goal = holding.send_goal([-1.2, 0])
    holding.until(lambda: holding.plant.state[0] < 1.5)
    goal.cancelled = True
    holding.reach("holding").goes_on(5)
    where = holding.plant.state[0]
    holding.plant.velocities[0] += 2.5
    holding.goes_on(3)

    assert "Cancelled" in goal.message
    assert holding.plant.state[0] == pytest.approx(where, abs=0.1)


def test_a_move_that_had_to_wait_is_booked_once_and_as_what_it_was(tmp_path):
    run = swing(tmp_path).reach("practising", "Trial 2")
    asked = len(run.requests)
    run.until(lambda: len(run.requests) > asked + 1)
    run.after(0.25, lambda: run.plant.velocities.__setitem__(0, 0.8))
    run.reach("holding")
    trials = [
        move["trial"] for move in run.json("practice.json")["moves"] if move["kind"] != "return"
    ]

    assert trials == list(range(1, len(trials) + 1))


def test_a_move_never_begins_outside_its_tube(tmp_path):
    """The target is so wide that such a start is not unlikely."""
    move = swing(tmp_path, problem={"target_covariance": [0.09, 1]}).reach("practising")
    plan = move["controller"].role._executor.plan

    with pytest.raises(InfeasibleError):
        plan.starting_at(plan.move.means[0] + 0.9 * plan.move.radii[0])
