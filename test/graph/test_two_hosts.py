"""The synthesizer on a second host, behind a bad link. Both hosts are network namespaces."""

import os
import shutil
import subprocess
import sys
import uuid

import pytest
from support.bench import SAFE_INPUT
from support.bench_plant import CONFIG, BenchPlant
from support.rig import Rig


def shell(*words, **options):
    return subprocess.run(words, check=True, capture_output=True, text=True, **options).stdout


def drop(host, percent):
    """Lose that share of the packets that cross the link, in each direction."""
    rule = f"numgen random mod 100 <= {percent - 1} counter drop"
    rules = f"""flush ruleset
    table inet link {{
        chain in {{ type filter hook prerouting priority -500; iifname link0 {rule}; }}
    }}"""
    for side in ("robot", "desk"):
        shell("ip", "netns", "exec", f"{host}_{side}", "nft", "-f", "-", input=rules)


@pytest.fixture
def hosts():
    """Two namespaces that are joined to each other and to nothing else."""
    if os.geteuid() != 0 or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    name = f"ddcs_{uuid.uuid4().hex[:6]}"
    robot, desk = f"{name}_robot", f"{name}_desk"
    try:
        shell("ip", "netns", "add", robot)
    except subprocess.CalledProcessError as error:
        pytest.skip(f"network namespaces cannot be made here: {error.stderr}")
    try:
        shell("ip", "netns", "add", desk)
        shell(
            "ip",
            "-n",
            robot,
            "link",
            "add",
            "link0",
            "type",
            "veth",
            "peer",
            "link0",
            "netns",
            desk,
        )
        for number, host in enumerate((robot, desk), start=1):
            shell("ip", "-n", host, "address", "add", f"192.0.2.{number}/24", "dev", "link0")
            for link in ("lo", "link0"):
                shell("ip", "-n", host, "link", "set", link, "up")
        yield name
    finally:
        for host in (robot, desk):
            subprocess.run(["ip", "netns", "delete", host], check=False)


def test_a_lossy_link_completes_the_run_and_a_cut_one_leaves_it_holding(hosts, tmp_path):
    """The scenario below runs in a process of its own, on the robot's host."""
    environment = {k: v for k, v in os.environ.items() if k != "ROS_LOCALHOST_ONLY"}
    environment |= {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",  # the subnet is the two namespaces
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    command = ["ip", "netns", "exec", f"{hosts}_robot", sys.executable, __file__, hosts, tmp_path]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr


def scenario(hosts, folder):
    """Shared memory would go round the link, so this passes only if the nodes choose UDP."""
    del os.environ["FASTDDS_DEFAULT_PROFILES_FILE"]
    drop(hosts, 5)
    with Rig(folder) as rig:
        plant = BenchPlant(rig)
        rig.configure(CONFIG)
        rig.start("watchdog", "controller", "collector")
        on_desk = ["ip", "netns", "exec", f"{hosts}_desk"]
        rig.spawn("synthesizer", on_desk + rig.node_command("synthesizer"))
        rig.status("holding")
        assert rig.steer([0.5, 0]).success
        assert "packets 0 " not in shell(*on_desk, "nft", "list", "ruleset"), "nothing was lost"

        drop(hosts, 100)
        assert "out of reach" in rig.steer([0, 0]).message
        commands = len(plant.commands)
        rig.until(lambda: len(plant.commands) > commands + 20, "another second of holding")
        assert abs(plant.state[0] - 0.5) < 0.02
        assert SAFE_INPUT not in plant.inputs
        assert rig.statuses[-1].phase == "holding"


if __name__ == "__main__":
    scenario(*sys.argv[1:])
