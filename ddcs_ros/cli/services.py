"""`ddcs start` and `ddcs stop`: call a run's services, where `ros2` is not installed."""

from ddcs_ros.cli.connecting import Namespace, connect
from ddcs_ros.errors import DdcsError

_PATIENCE = 10.0  # seconds


def start(namespace: Namespace = "") -> None:
    """Let a waiting run begin. The plant will move."""
    _trigger("start", namespace)


def stop(namespace: Namespace = "") -> None:
    """End a run, with the safe input. This is no emergency stop: it takes a second or more."""
    _trigger("stop", namespace)


def _trigger(service: str, namespace: str) -> None:
    """Only a run of ours is called: a service of that name might be the robot's own."""
    with connect(namespace) as graph:
        from std_srvs.srv import Trigger

        here = graph.node.get_namespace()
        if not graph.wait(lambda: here in graph.runs(), _PATIENCE):
            others = [f"There is one in {each}; add --namespace {each}." for each in graph.runs()]
            raise DdcsError(
                f"No run was found in the namespace {here}.",
                remedies=others or ["Begin one with `ddcs run`, under the same ROS_DOMAIN_ID."],
            )
        response = graph.call(Trigger, service, Trigger.Request(), _PATIENCE)
    if response is None:
        raise DdcsError(f"The run did not answer, but may have heard the {service}. Look at it.")
    if not response.success:
        raise DdcsError(response.message)
    print(response.message)
