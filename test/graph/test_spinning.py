"""The spinner, on a real node in this process."""

import threading
from types import SimpleNamespace

import pytest
import rclpy
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Int32
from std_srvs.srv import Trigger

from ddcs_ros.nodes.spinning import Spinner

QOS = QoSProfile(depth=100)


@pytest.fixture
def spun(rig):
    rclpy.init(domain_id=rig.domain, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("spun", namespace=rig.namespace)
    spinner = Spinner(node)
    spinner.every(0.01, lambda: None)
    spinner.start()

    def until(condition):
        rig.until(lambda: spinner.spin_once() or condition())

    yield SimpleNamespace(node=node, spinner=spinner, until=until)
    spinner.close()
    node.destroy_node()
    rclpy.shutdown()


def test_a_due_timer_is_served_between_any_two_messages(spun):
    events = []
    publisher = spun.node.create_publisher(Int32, "numbers", QOS)
    spun.spinner.subscribe(Int32, "numbers", lambda message: events.append(message.data), QOS)
    spun.until(publisher.get_subscription_count)
    for number in range(20):
        publisher.publish(Int32(data=number))
    spun.spinner.every(1e-9, lambda: events.append("tick"))
    while 19 not in events:
        spun.spinner.spin_once()
    assert [event for event in events if event != "tick"] == list(range(20))
    assert all(events[events.index(number) + 1] == "tick" for number in range(20))


def test_a_service_runs_on_the_spinning_thread_and_its_error_is_raised_there(rig, spun):
    threads = []

    def serve(_, response):
        threads.append(threading.current_thread())
        if len(threads) > 1:
            raise ZeroDivisionError
        return response

    spun.node.create_service(Trigger, "start", serve)
    client = rig.clients["start"]
    spun.until(client.service_is_ready)
    spun.until(client.call_async(Trigger.Request()).done)
    client.call_async(Trigger.Request())
    with pytest.raises(ZeroDivisionError):
        spun.until(lambda: False)
    assert threads == [threading.current_thread()] * 2


def test_timers_go_on_when_a_rapid_urgent_topic_falls_silent(spun):
    events = []
    publisher = spun.node.create_publisher(Int32, "numbers", QOS)
    spun.spinner.subscribe(Int32, "numbers", lambda m: events.append(m.data), QOS, urgent=True)
    spun.until(publisher.get_subscription_count)
    for number in range(20):
        publisher.publish(Int32(data=number))
    spun.spinner.every(1e-3, lambda: events.append("tick"))
    spun.until(lambda: 19 in events and events[-3:] == ["tick"] * 3)
    assert [event for event in events if event != "tick"] == list(range(20))


def test_calls_from_another_thread_wait_for_no_timer(rig):
    rclpy.init(domain_id=rig.domain, signal_handler_options=SignalHandlerOptions.NO)
    node, events = rclpy.create_node("woken", namespace=rig.namespace), []
    spinner = Spinner(node)
    spinner.every(30, lambda: events.append("tick"))
    spinner.start()

    def ask():
        for _ in range(3):
            spinner.soon(lambda: events.append(threading.current_thread()))

    threading.Thread(target=ask).start()
    while len(events) < 3:
        spinner.spin_once()
    spinner.close()
    node.destroy_node()
    rclpy.shutdown()
    assert events == [threading.current_thread()] * 3
