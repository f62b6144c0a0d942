"""Choose the plant's two topics among a robot's, and the states and inputs on them."""

from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import TypeVar

import numpy as np

from ddcs_ros.control import fields
from ddcs_ros.control.inputs import POSITION, VELOCITY, quantity
from ddcs_ros.errors import DdcsError, InputError
from ddcs_ros.files.config.loading import FILL_IN
from ddcs_ros.files.drafting.doubts import input_doubt, joint_of, state_doubt
from ddcs_ros.files.drafting.observations import CommandTopic, ObservedPlant, Robot, StateTopic
from ddcs_ros.synthesis.core.arrays import suggestion

Topic = TypeVar("Topic", StateTopic, CommandTopic)

LEAST_SAMPLES = 5
_NEAR_HALF_TURN = 3.0  # rad
_VECTORS = (fields.TWIST, fields.TWIST_STAMPED, fields.WRENCH)


def choose_topics(
    robot: Robot,
    state_topic: str | None = None,
    command_topic: str | None = None,
    *,
    states: Sequence[str] = (),
    inputs: Sequence[str] = (),
) -> tuple[StateTopic, CommandTopic]:
    """The topics that the user has named, or else the only ones that fit.

    `states` and `inputs` are the user's choice, if any.

    Raises:
        InputError: if several fit. A wrong guess would move the wrong machine.
        DdcsError: if none does.
    """
    if not robot.states:
        raise DdcsError(
            "No state was heard.",
            remedies=[
                f"The plant must publish one of {', '.join(fields.STATE_TYPES)}.",
                "For a running robot, check ROS_DOMAIN_ID and --namespace.",
            ],
        )
    named = _named(robot.states, state_topic, "--state-topic") if state_topic else None
    commands = [each for each in robot.commands if named is None or each.name != named.name]
    if not commands:
        raise DdcsError(
            "No topic was found on which the plant takes commands.",
            remedies=[f"Start a controller that takes one of {', '.join(fields.COMMAND_TYPES)}."],
        )
    if command_topic:
        commands = [_named(commands, command_topic, "--command-topic")]
    command = _only(commands, "take commands", "--command-topic")
    heard = [each for each in robot.states if named is None or each.name == named.name]
    likeliest = _likeliest_states(heard, command, states, inputs or command.inputs)
    likeliest.sort(key=lambda each: -len(each.signals))
    return _only(likeliest, "hold the state", "--state-topic"), command


def plant_on_topics(
    state: StateTopic,
    command: CommandTopic,
    *,
    states: Sequence[str] = (),
    inputs: Sequence[str] = (),
    description: str = "",
) -> ObservedPlant:
    """The plant between two topics. `states` and `inputs` are the user's choice, if any."""
    if len(state.stamps) < LEAST_SAMPLES:
        raise DdcsError(
            f"Only {len(state.stamps)} messages came on {state.name}, too few to time it.",
            remedies=["Listen for longer, with --seconds, or give a longer log."],
        )
    remarks: dict[str, str] = {}
    inputs = tuple(inputs) or command.inputs or _likely_inputs(state, command, remarks)
    states = tuple(states) or _likely_states(state, inputs, remarks)
    require_offered(states, list(state.signals), "--states", state.name)
    if FILL_IN not in inputs:
        fields.command_fields(command.type, inputs)
    doubts = {
        "plant.inputs": input_doubt(inputs, states, command.name, command.type, command.inputs),
        "plant.state_topic": state_doubt(state.name, state.publishers),
    }
    remarks |= {key: f"CHECK: {doubt}" for key, doubt in doubts.items() if doubt}
    connection = {
        "state_topic": state.name,
        "state_type": state.type,
        "command_topic": command.name,
        "command_type": command.type,
    }
    if command.type == fields.TWIST_STAMPED and state.body_frame:
        connection["command_frame"] = state.body_frame
    count = min(len(state.signals[name]) for name in states)
    return ObservedPlant(
        states,
        inputs,
        np.column_stack([state.signals[name][-count:] for name in states]),
        stamps=state.stamps,
        arrivals=state.arrivals,
        connection=connection,
        description=description,
        remarks=remarks,
    )


def require_offered(names: Sequence[str], offered: Sequence[str], option: str, source: str) -> None:
    """Raise `InputError` if the user has given `option` a name that `source` lacks."""
    for name in names:
        if name not in offered:
            raise InputError(
                f"{option}: {source} has no '{name}'. Choose from {', '.join(offered)}."
                + suggestion(name, offered)
            )


def _named(topics: Sequence[Topic], name: str, option: str) -> Topic:
    matches = [each for each in topics if each.name.strip("/") == name.strip("/")]
    if not matches:
        names = [each.name for each in topics]
        raise InputError(f"{option}: '{name}' was not found. Choose from {', '.join(names)}.")
    # A node may subscribe to one name under two types. The stamped one can time out.
    return max(matches, key=lambda each: each.type == fields.TWIST_STAMPED)


def _only(topics: Sequence[Topic], job: str, option: str) -> Topic:
    if len({each.name for each in topics}) > 1:
        listed = [f"  {each.name} ({each.type})" for each in topics]
        raise InputError(f"Several topics may {job}. Choose one with {option}:", notes=listed)
    return _named(topics, topics[0].name, option)


def _likeliest_states(
    heard: Sequence[StateTopic], command: CommandTopic, states: Sequence[str], inputs: Sequence[str]
) -> list[StateTopic]:
    """Odometry answers a twist, and joints answer the rest. Then the nearest name is best."""

    def fit(topic: StateTopic) -> tuple[bool, bool, int, int]:
        usual = fields.ODOMETRY if command.type in _VECTORS else fields.JOINT_STATE
        measured = set(map(joint_of, topic.signals)) & set(map(joint_of, inputs))
        shared = set(PurePosixPath(topic.name).parents) & set(PurePosixPath(command.name).parents)
        return set(states) <= set(topic.signals), topic.type == usual, len(measured), len(shared)

    others = [topic for topic in heard if topic.name != command.name]
    if not others:
        raise DdcsError(
            f"Only {command.name} was found, and it cannot carry both the state and the commands."
        )
    best = max(map(fit, others))
    return [topic for topic in others if fit(topic) == best]


def _joints(state: StateTopic) -> list[str]:
    if state.type != fields.JOINT_STATE:
        return []
    return sorted({name.rpartition("/")[0] for name in state.signals})


def _likely_inputs(
    state: StateTopic, command: CommandTopic, remarks: dict[str, str]
) -> tuple[str, ...]:
    """For a topic whose listener does not name them. The order of an array is never guessed."""
    joints = _joints(state)
    if command.type in (fields.TWIST, fields.TWIST_STAMPED):
        return ("linear/x", "angular/z")
    if command.type == fields.JOINT_TRAJECTORY and joints:
        remarks["plant.inputs"] = "CHECK: these must be all the joints of the controller."
        return tuple(f"{joint}/position" for joint in joints)
    if command.type == fields.ARRAY and len(joints) == 1:
        kind = quantity(command.name)
        remarks["plant.inputs"] = "CHECK: the array is taken to hold one number, for the one joint."
        return (f"{joints[0]}/{kind}" if kind else "command",)
    remarks["plant.inputs"] = (
        "The listener does not say what its command holds. Name each part, in order; or run "
        "ddcs init again with --inputs, so that the other keys suit them."
    )
    return (FILL_IN,) * max(len(joints), 1)


def _likely_states(
    state: StateTopic, inputs: Sequence[str], remarks: dict[str, str]
) -> tuple[str, ...]:
    """The positions and velocities that the inputs can move."""
    if state.type == fields.ODOMETRY:
        return _base_states(state, inputs, remarks)
    joints = _joints(state)
    if not joints:
        remarks["plant.states"] = "CHECK: the array's entries, in order. You may rename them."
        return tuple(state.signals)
    named = [name if name in joints else name.rpartition("/")[0] for name in inputs]
    driven = [joint for joint in dict.fromkeys(named) if joint in joints] or joints
    if len(joints) > 1 and not set(named) & set(joints):
        remarks["plant.states"] = (
            "CHECK: the inputs name none of these joints, so all are listed. Keep those that the "
            "inputs move: run ddcs init again with --states."
        )
    elif others := [joint for joint in joints if joint not in driven]:
        remarks["plant.states"] = (
            f"CHECK: the joints that get no command are left out: {', '.join(others)}. If the "
            "inputs move one, as a cart swings its pole, run ddcs init again with --states."
        )
    names = (f"{joint}/{kind}" for kind in (POSITION, VELOCITY) for joint in driven)
    return tuple(name for name in names if name in state.signals) or tuple(state.signals)


def _base_states(
    state: StateTopic, inputs: Sequence[str], remarks: dict[str, str]
) -> tuple[str, ...]:
    """A linear model cannot move a wheeled base sideways, so it gets the axis that it faces."""
    yaw = state.signals.get("orientation/yaw", np.zeros(1))[-1]
    if abs(yaw) > _NEAR_HALF_TURN:
        remarks["problem.target_mean"] = (
            "CHECK: a run reads its first heading between -3.14 and 3.14, and this one may come "
            "out with either sign, a whole turn apart. Turn the base or reset its odometry first."
        )
    if any(name.endswith("/y") and not name.startswith(("angular", "torque")) for name in inputs):
        return ("position/x", "position/y", "orientation/yaw", "linear/x", "linear/y", "angular/z")
    along, across = "xy" if abs(np.cos(yaw)) >= abs(np.sin(yaw)) else "yx"
    remarks["plant.states"] = (
        f"CHECK: the base is driven along its heading, which is nearest to the {along} axis. Its "
        f"position/{across} is neither steered nor guarded. To park at any pose, list that too, "
        "and set practice.trials."
    )
    return (f"position/{along}", "orientation/yaw", "linear/x", "angular/z")
