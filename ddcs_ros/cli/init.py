"""`ddcs init`: write a first configuration, from a running robot or from a log."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ddcs_ros.cli.connecting import Namespace, connect
from ddcs_ros.errors import InputError

if TYPE_CHECKING:
    from ddcs_ros.files.drafting.observations import ObservedPlant

_DISCOVERY_SECONDS = 10.0


def _option(metavar: str, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=meaning, show_default=False)


def init(
    logs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[LOG]...", help="Read these, instead of listening to a robot."),
    ] = None,
    output: Annotated[Path, typer.Option(metavar="FILE", help="A new file.")] = Path("plant.yaml"),
    namespace: Namespace = "",
    state_topic: Annotated[str | None, _option("TOPIC", "Where several would fit.")] = None,
    command_topic: Annotated[str | None, _option("TOPIC", "Where several would fit.")] = None,
    states: Annotated[str, _option("A,B", "The signals to steer. Default: a guess.")] = "",
    inputs: Annotated[str, _option("A,B", "The signals to command. Default: a guess.")] = "",
    seconds: Annotated[float, typer.Option(min=0, max=600, help="How long to listen.")] = 3.0,
    log_keys: Annotated[
        list[str] | None,
        typer.Option("--log", metavar="KEY=VALUE", help="A key of log, such as time_unit=ms."),
    ] = None,
) -> None:
    """Write a commented configuration, from the running robot or from a log. Nothing moves."""
    from ddcs_ros.files.config.loading import FILL_IN
    from ddcs_ros.files.drafting.commented_yaml import Setting
    from ddcs_ros.files.drafting.draft import Draft

    if output.exists() or output.is_symlink():
        raise InputError(f"{output} exists, and is kept. Name a new file with --output.")
    names = {"states": _names(states), "inputs": _names(inputs)}
    topics = {"state_topic": state_topic, "command_topic": command_topic}
    keys = dict(_pair(each) for each in log_keys or ())
    file = shlex.quote(str(output))
    if logs:
        plant, source = _read(logs, keys, names, topics), ", ".join(path.name for path in logs)
        steps = [f"ddcs synthesize {shlex.join(map(str, logs))} --config {file}"]
    else:
        plant, has_clock = _listen(namespace, seconds, names, topics)
        source = "a running robot"
        where = f" --namespace {namespace}" if namespace else ""
        options = where + " --use-sim-time" * has_clock
        steps = [f"ddcs check {file}{options}", f"ddcs run {file}{options}"]
        steps.append(f"ddcs start{where}    # in another terminal; the plant then moves")
    draft = Draft(plant)
    draft.settings += [Setting(f"log.{key}", value) for key, value in keys.items()]
    try:
        with output.open("x", encoding="utf-8") as stream:
            stream.write(draft.text(source))
    except OSError as error:
        raise InputError(f"{output} cannot be written: {error.strerror}.") from None
    print(f"Wrote {output}.")
    for title, signals, key in (
        ("States", plant.states, "state_topic"),
        ("Inputs", plant.inputs, "command_topic"),
    ):
        topic = f" on {plant.connection[key]}" if plant.connection else ""
        print(f"  {title}{topic}: {', '.join(signals)}")
    print(f"Replace {FILL_IN} in {', '.join(draft.open_keys())}.")
    print("Confirm the guesses that are marked CHECK. Then:", *steps, sep="\n  ")


def _names(written: str) -> list[str]:
    names = [name.strip() for name in written.split(",") if name.strip()]
    if len(set(names)) < len(names):
        raise InputError(f"'{written}' lists a name twice.")
    return names


def _pair(written: str) -> tuple[str, str]:
    key, equals, value = written.partition("=")
    if not equals:
        raise InputError(f"--log takes KEY=VALUE, such as time_unit=ms; got '{written}'.")
    return key.strip().removeprefix("log."), value


def _read(
    paths: list[Path], keys: dict[str, str], names: dict[str, Any], topics: dict[str, Any]
) -> ObservedPlant:
    from ddcs_ros.files.config import load_config
    from ddcs_ros.files.drafting import logged
    from ddcs_ros.files.logs import LoggedSignal, survey_log

    least = {"plant.states": ["x"], "plant.inputs": ["u"], "schedule": "unread"}
    section = load_config(least, {f"log.{key}": value for key, value in keys.items()}).log
    signals: list[LoggedSignal] = []
    for path in paths:
        survey = survey_log(path, section)
        signals += survey.signals
        for note in survey.notes:
            print(f"note: {note}", file=sys.stderr)
    if any(each.topic for each in signals):
        return logged.plant_in_bag(signals, **names, **topics)
    return logged.plant_in_table(signals, **names)


def _listen(
    namespace: str, seconds: float, names: dict[str, Any], topics: dict[str, Any]
) -> tuple[ObservedPlant, bool]:
    """The plant, and whether a simulator publishes its clock."""
    from ddcs_ros.files.drafting.topics import choose_topics, plant_on_topics

    with connect(namespace) as graph:
        from ddcs_ros.nodes.listening import RobotListener

        print(f"Listening for {seconds:g} s. Nothing is commanded.", file=sys.stderr)
        robot = RobotListener(graph).listen(seconds, _DISCOVERY_SECONDS)
        prefix = graph.node.get_namespace().rstrip("/") + "/"
    relative = {key: topic and topic.removeprefix(prefix) for key, topic in topics.items()}
    state, command = choose_topics(robot, **relative, **names)
    return plant_on_topics(state, command, **names, description=robot.description), robot.has_clock
