"""A bag of a real simulated run, recorded over DDS, against that run's experiment.csv."""

import json
import sys
import time

import numpy as np
import pytest
import yaml
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support.bags import STORAGES, write_raw
from support.rig import NODES, Rig

from ddcs_ros.cli.main import main
from ddcs_ros.files.shipped import shipped_config

TOPICS = {
    "joint_states": (JointState, "sensor_msgs/msg/JointState"),
    "command": (Float64MultiArray, "std_msgs/msg/Float64MultiArray"),
}


def record_run(rig):
    """Every raw message, stamped when its callback runs, as `ros2 bag record` does on Humble."""
    events = []
    for topic, (kind, name) in TOPICS.items():

        def keep(data, topic=f"{rig.namespace}/{topic}", name=name):
            events.append((time.time_ns(), topic, name, data))

        rig.node.create_subscription(kind, topic, keep, 5000, raw=True)
    paper = yaml.safe_load(shipped_config("double_integrator.yaml").read_text())
    rig.configure(paper, experiment={"autostart": False}, simulator={"episodes": 5})
    rig.start(*NODES, "simulator")
    rig.status("waiting", "start service")
    rig.until(lambda: events, "the first state")
    rig.call("start")
    assert set(rig.exits().values()) == {0}
    return list(events)


@pytest.mark.usefixtures("blank_figures")
def test_a_bag_and_the_experiment_give_the_same_gains(tmp_path, monkeypatch, capsys):
    with Rig(tmp_path, prefix="ddcs_sim") as rig:
        events = record_run(rig)

    def gains(log):
        config = rig.output / "config.yaml"
        arguments = ["synthesize", str(log), "--config", str(config), "--json"]
        monkeypatch.setattr(sys, "argv", ["ddcs", *arguments])
        with pytest.raises(SystemExit) as exit_:
            main()
        output, errors = capsys.readouterr()
        assert exit_.value.code == 0, errors
        return np.array(json.loads(output)["gains"])

    monkeypatch.chdir(tmp_path)
    expected = gains(rig.output / "experiment.csv")
    np.testing.assert_allclose(rig.json("schedule.json")["gains"], expected, rtol=0, atol=1e-6)
    for storage in STORAGES:
        found = gains(write_raw(tmp_path / storage, events, storage))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
