"""How soon the safe input reaches the plant after each fault, with the default timeout.

Each trial starts the real nodes on a free-running plant, and times on the plant's side.
"""

import argparse
import math
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

from support.bench_plant import CONFIG, SAFE_INPUT, BenchPlant
from support.rig import Rig

SAMPLE_TIME = CONFIG["sample_time"]
BOUND = 3 * SAMPLE_TIME + 2 * SAMPLE_TIME

Fault = Callable[[Rig, BenchPlant], object]


def setting(name: str, value: object) -> Fault:
    return lambda _, plant: setattr(plant, name, value)


def sending(number: int, *roles: str) -> Fault:
    return lambda rig, _: [rig.processes[role].send_signal(number) for role in roles]


ALL = ("watchdog", "controller", "collector", "synthesizer")
FAULTS: list[tuple[str, str, str, Fault]] = [
    ("state silent", "holding", "went silent", setting("silent", True)),
    ("state not finite", "holding", "not finite", setting("reading", [math.nan, 0])),
    ("state limit passed", "holding", "state_max", setting("reading", [6, 0])),
    ("clock jumps back", "holding", "jumped back", setting("time", 10**9)),
    ("`stop` service", "holding", "stop service", lambda rig, _: rig.call("stop")),
    ("Ctrl-C", "holding", "Ctrl-C", sending(signal.SIGINT, *ALL)),
    ("SIGTERM", "holding", "SIGTERM", sending(signal.SIGTERM, *ALL)),
    *(
        (f"{role} {death.name}", phase, f"{role} went silent", sending(death, role))
        for role, phase in (
            ("collector", "collecting"),
            ("controller", "holding"),
            ("watchdog", "holding"),
        )
        for death in (signal.SIGKILL, signal.SIGSTOP)
    ),
]


def trial(phase: str, reason: str, fault: Fault) -> float | None:
    """Seconds from the fault to the safe input; None if the timeout tripped with no fault."""
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        plant = BenchPlant(rig)
        samples = 5000 if phase == "collecting" else None
        rig.configure(CONFIG, safety={"timeout": None}, experiment={"samples": samples})
        rig.start()
        rig.until(lambda: any(status.phase in (phase, "aborted") for status in rig.statuses))
        commands = len(plant.commands)
        rig.until(lambda: len(plant.commands) > commands + 5 or plant.is_safe)
        if plant.is_safe:
            rig.status("aborted", "went silent")
            return None
        began = time.monotonic()
        fault(rig, plant)
        rig.status("aborted", reason)
        rig.until(lambda: plant.is_safe)
        return next(at for at, command in plant.commands if command == [SAFE_INPUT]) - began


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one trial of each fault, not three")
    trials = 1 if parser.parse_args().quick else 3
    print(f"| fault | phase | slowest of {trials} | share of timeout + 2 sample times |")
    print("| --- | --- | --- | --- |")
    worst, false_trips = 0.0, 0
    for name, phase, reason, fault in FAULTS:
        times: list[float] = []
        while len(times) < trials:
            if (seconds := trial(phase, reason, fault)) is not None:
                times.append(seconds)
            elif (false_trips := false_trips + 1) > len(FAULTS):
                sys.exit("This computer is too busy for the default timeout.")
        slowest = max(times)
        print(f"| {name} | {phase} | {1e3 * slowest:.0f} ms | {slowest / BOUND:.2f} |", flush=True)
        worst = max(worst, slowest)
    print(f"\nTrials repeated because the timeout tripped before the fault: {false_trips}.")
    return int(worst > BOUND)


if __name__ == "__main__":
    sys.exit(main())
