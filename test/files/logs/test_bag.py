import numpy as np
import pytest
from support.bags import (
    STORAGES,
    array,
    hardware,
    header,
    joint_state,
    lock_step,
    message,
    write_bag,
)
from support.logs import ROWS, STEP, assert_steps, assert_true_to_the_plant, configure, record

from ddcs_ros.errors import InputError
from ddcs_ros.files.logs import read_logs

EPISODES = [15] + [10] * 20


def read(folder, events, storage="mcap", **overrides):
    return read_logs([write_bag(folder / "bag", events, storage)], configure(folder, **overrides))


def is_command(event):
    return event[1].endswith("command")


@pytest.mark.parametrize("sample_time", [0.1, None])
@pytest.mark.parametrize("storage", STORAGES)
def test_a_lock_step_run_gives_every_step(tmp_path, storage, sample_time):
    logs = read(tmp_path, lock_step(EPISODES), storage, sample_time=sample_time)
    assert_true_to_the_plant(logs.data)
    assert (len(logs.data), logs.data.starts.sum()) == (sum(EPISODES), len(EPISODES))
    assert (logs.sample_time, logs.warnings) == (0.1, ())


def test_a_lock_step_run_may_be_slower_than_the_wall_clock(tmp_path):
    events = [
        (500 * at + 0.2 * is_command((at, *rest)), *rest) for at, *rest in lock_step(EPISODES)
    ]
    data = read(tmp_path, events).data
    assert_true_to_the_plant(data)
    assert len(data) == sum(EPISODES)


@pytest.mark.parametrize("delay", [-7e-4, 7e-4, 3e-3])
@pytest.mark.parametrize("late", [range(40, 45), range(100, 300), range(500)])
def test_topics_that_overtake_each_other_are_still_paired(tmp_path, delay, late):
    events, latest = [], 0
    for i, (at, *rest) in enumerate(lock_step(EPISODES)):
        if is_command((at, *rest)):
            at = latest = max(latest + 1e-6, at + delay * (i in late))
        events.append((at, *rest))
    data = read(tmp_path, events).data
    assert_true_to_the_plant(data)
    assert len(data) == sum(EPISODES)


@pytest.mark.parametrize("noise", [0, 0.1, 3])
def test_a_recorder_that_falls_behind_on_one_topic_loses_nothing(tmp_path, noise):
    """It takes one message of each topic in turn, so the states lag further at each reset."""
    events, rng = lock_step(EPISODES[:12]), np.random.default_rng(0)
    commands = [event for event in events if is_command(event)]
    states = [event for event in events if not is_command(event)]
    for *_, state in states:
        state.velocity[1] += rng.normal(0, noise)
    turns = [(k / 1e3, *event[1:]) for topic in (states, commands) for k, event in enumerate(topic)]
    logs = read(tmp_path, turns)
    assert logs.data.inputs[:, 0].tolist() == [m.data[0] for *_, m in commands[:-2]]


@pytest.mark.parametrize("lost", [[0, 1, 2, 3], [3], [3, 5, 7], [8], [9], [200], [201], [90, 333]])
def test_lost_messages_falsify_no_step(tmp_path, lost):
    events = [event for i, event in enumerate(lock_step(EPISODES)) if i not in lost]
    data = read(tmp_path, events).data
    assert_true_to_the_plant(data)
    assert len(data) >= sum(EPISODES) - (2 * 27 + 2) * min(len(lost), 2)  # Two blocks a place.


@pytest.mark.parametrize("sample_time", [0.1, None])
@pytest.mark.parametrize("per_step", [1, 2, 10, 25])
def test_hardware_is_sampled_where_the_commands_answer(tmp_path, per_step, sample_time):
    logs = read(tmp_path, hardware(ROWS, per_step), sample_time=sample_time)
    assert_steps(logs.data)
    assert (logs.sample_time, logs.warnings) == (0.1, ())


def test_commands_may_come_faster_than_states(tmp_path):
    events = hardware(ROWS, 1)
    again = [(at + k / 50, *rest) for at, *rest in filter(is_command, events) for k in range(1, 5)]
    logs = read(tmp_path, events + again)
    assert_steps(logs.data)
    assert logs.warnings == ()


def test_a_lost_command_is_not_taken_for_a_held_one(tmp_path):
    events = hardware(ROWS)
    events.remove([event for event in events if is_command(event)][7])
    assert_steps(read(tmp_path, events).data, without=[7])


@pytest.mark.parametrize("sample_time", [0.1, None])
@pytest.mark.parametrize("share", [0.3, 0.6])
def test_a_stream_that_lacks_many_commands_draws_a_warning(tmp_path, share, sample_time):
    events = hardware(record(100), 1)
    commands = [i for i, event in enumerate(events) if is_command(event)]
    lost = np.random.default_rng(0).choice(commands[1:-1], round(100 * share), replace=False)
    events = [event for i, event in enumerate(events) if i not in lost]
    [warning] = read(tmp_path, events, sample_time=sample_time).warnings
    assert f"every 0.1 s, the input lacks {len(lost)} of 101" in warning


def test_a_lost_command_of_a_slow_stream_draws_a_warning(tmp_path):
    events = hardware(ROWS, 2)
    events.remove([event for event in events if is_command(event)][7])
    assert "lacks 1 of 41" in read(tmp_path, events, sample_time=0.05).warnings[0]


@pytest.mark.parametrize(
    ("topic", "note"),
    [
        ("/command", "skipped 29 steps before the first input or after the last"),
        ("/joint_states", "its states end before the last 31 commands"),
    ],
)
def test_a_topic_that_ends_early_is_remarked_on(tmp_path, topic, note):
    logs = read(tmp_path, [e for e in hardware(ROWS, 1, lead=0) if e[1] != topic or e[0] < 2.05])
    assert_steps(logs.data, ROWS[: 12 if topic == "/command" else 11])
    assert note in logs.notes[0]


def test_new_states_under_an_old_stamp_are_counted(tmp_path):
    events = hardware(ROWS, 1, lead=0)
    again = [
        (1.03 + STEP * k, "/joint_states", joint_state(700 + STEP * k, [9, 9])) for k in range(30)
    ]
    logs = read(tmp_path, events + again)
    assert_steps(logs.data)
    assert "skipped 30 states with new values and the time of the one before" in logs.warnings[0]


def test_commands_in_mid_step_draw_a_warning(tmp_path):
    events = [
        (at + 0.05 * topic.endswith("command"), topic, m) for at, topic, m in hardware(ROWS, 1)
    ]
    assert "the input changed within" in read(tmp_path, events).warnings[0]


def test_other_publishers_are_ignored_and_faulty_states_are_counted(tmp_path):
    events = hardware(ROWS, 1, lead=0)
    events[20] = (events[20][0], "/joint_states", joint_state(701, [np.nan, 0]))
    events += [(at + 0.01, "/joint_states", joint_state(1, [0, 0], "gripper")) for at in (2, 3)]
    logs = read(tmp_path, events)
    assert_steps(logs.data, without=[9, 10])
    assert "skipped 2 messages" in logs.notes[0]
    assert "skipped 1 of 41 messages" in logs.warnings[0]


def test_states_without_stamps_and_twist_commands(tmp_path):
    events = []
    for at, *state, force in ROWS:
        vectors = [message("geometry_msgs/Vector3", 0, 0, value) for value in (0, force)]
        twist = message("geometry_msgs/Twist", *vectors)
        stamped = message("geometry_msgs/TwistStamped", header(0), twist)
        events += [(at, "/joint_states", array(state)), (at + 0.001, "/command", stamped)]
    logs = read(
        tmp_path,
        events,
        plant__state_type="std_msgs/Float64MultiArray",
        plant__command_type="geometry_msgs/TwistStamped",
        plant__inputs="angular/z",
    )
    assert_steps(logs.data)


@pytest.mark.parametrize("storage", STORAGES)
def test_a_storage_file_or_a_bag_without_metadata_is_read(tmp_path, storage):
    bag = write_bag(tmp_path / "bag", hardware(ROWS), storage).rename(tmp_path / "bag #1 (100%)")
    (bag / "metadata.yaml").unlink()
    for path in (bag, *bag.iterdir()):
        assert_steps(read_logs([path], configure(tmp_path)).data)


def test_a_bag_needs_two_usable_states(tmp_path):
    states = [(1, [np.nan, 0]), (1, [0, 0]), (1.1, [np.nan, 0])]
    events = [(k, "/joint_states", joint_state(*state)) for k, state in enumerate(states)]
    with pytest.raises(InputError, match="no two states"):
        read(tmp_path, [*events, (0, "/command", array([1]))])


def test_two_namespaces_need_the_topic_in_full(tmp_path):
    bag = write_bag(tmp_path / "bag", lock_step([9], "/left") + lock_step([7], "/right"))
    with pytest.raises(InputError, match="any of '/left/joint_states', '/right/joint_states'"):
        read_logs([bag], configure(tmp_path))
    topics = {"plant__state_topic": "right/joint_states", "plant__command_topic": "/right/command"}
    assert len(read_logs([bag], configure(tmp_path, **topics)).data) == 7


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"plant__state_topic": "states"}, "no topic is called 'states'.*'/sim/joint_states'"),
        ({"plant__state_type": "std_msgs/Float64MultiArray"}, "carries sensor_msgs/msg/JointState"),
        ({"plant__states": ["car/position", "car/velocity"]}, "offer .*'cart/position'"),
        ({"plant__inputs": ["a", "b"]}, "an array of 1"),
        ({"sample_time": 0.01}, "slower than the sample_time"),
    ],
)
def test_a_bag_that_does_not_fit_says_what_it_holds(tmp_path, overrides, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, lock_step([9]), **overrides)
