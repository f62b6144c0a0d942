"""An arm in MuJoCo that keeps time as hardware does. It needs the extra `mujoco`."""

from collections import deque
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ddcs_ros.simulation.sensors import Sensor, SensorBank
from ddcs_ros.synthesis.core.arrays import Array


class SimulatedArm:
    """Hinges with motors and encoders. It is handed the time, in nanoseconds since its start.

    The MJCF file has the friction and the drives' lag, and three custom numerics: `command_delay`
    and `encoder_period` in seconds, and `encoder_counts` in a turn.

    Attributes:
        joints: their names.
        period: nanoseconds between two readings of the encoders.
        time: that of the last reading.
        measured: that reading: the positions in whole counts, then their differences over a period.
    """

    def __init__(self, path: Path) -> None:
        import mujoco

        self._integrate = mujoco.mj_step
        self._model = model = mujoco.MjModel.from_xml_path(str(path))
        self._data = mujoco.MjData(model)
        self.joints = tuple(model.joint(i).name for i in range(model.njnt))
        self._timestep = round(1e9 * model.opt.timestep)
        self._delay = round(1e9 * model.numeric("command_delay").data[0])
        self.period = round(1e9 * model.numeric("encoder_period").data[0])
        self.time = 0
        self._pending: deque[tuple[int, Array]] = deque()
        count, n = 2 * np.pi / model.numeric("encoder_counts").data[0], len(self.joints)
        sensors = [Sensor(i, resolution=count) for i in range(n)]
        sensors += [Sensor(n + i, differenced=i) for i in range(n)]
        self._encoders = SensorBank(sensors, self.period / 1e9, np.random.default_rng(0))
        self.measured = self._encoders.settle(self.state)

    @property
    def state(self) -> Array:
        """The true positions and velocities."""
        return np.concatenate([self._data.qpos, self._data.qvel])

    def command(self, torques: ArrayLike, now: int) -> None:
        """Take torques that arrive `now`. They act after the delay, until the next ones do.

        Anything but one finite number for each motor is ignored.
        """
        values = np.array(torques, float)
        if values.shape == (self._model.nu,) and np.isfinite(values).all():
            self._pending.append((now + self._delay, values))

    def advance(self, now: int) -> bool:
        """Catch up with the clock, and say whether there is a new reading.

        However far behind the physics are, each command acts from its own time on.
        """
        periods = (now - self.time) // self.period
        for _ in range(periods):
            for time in range(self.time, self.time + self.period, self._timestep):
                while self._pending and self._pending[0][0] <= time:
                    self._data.ctrl[:] = self._pending.popleft()[1]
                self._integrate(self._model, self._data)
            self.time += self.period
            self.measured = self._encoders.read(self.state)
        return periods > 0
