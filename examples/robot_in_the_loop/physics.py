"""The room in MuJoCo: wheels that slip, and rays from the photodiode to the lamps."""

import math
from pathlib import Path

import numpy as np

from vlc_localization import Odometry, Site
from vlc_localization.model.channel import Light
from vlc_localization.model.extras import extra
from vlc_localization.model.noise import reading_variance
from vlc_localization.model.odometry import composed
from vlc_localization.model.types import Array

WHEEL_RADIUS, TRACK = 0.06, 0.34  # m, as drawn; odometry knows nothing of skidding


class Physics:
    def __init__(self, site: Site, seed: int) -> None:
        self._mujoco = mujoco = extra("mujoco", "mujoco", "this example")
        self.model = mujoco.MjModel.from_xml_path(str(Path(__file__).with_name("room.xml")))
        self.data = mujoco.MjData(self.model)
        mujoco.mj_forward(self.model, self.data)
        self._site, self._random = site, np.random.default_rng(seed)
        self.odometry = Odometry(0.0, 0.0, 0.0)
        self.brightness = 1.0

    @property
    def truth(self) -> Odometry:
        robot = self.data.body("robot")
        return Odometry(*robot.xpos[:2].tolist(), math.atan2(robot.xmat[3], robot.xmat[0]))

    def drive(self, forward: float, turn: float, seconds: float) -> None:
        """Turn the wheels for a while, and add what their encoders count to the odometry."""
        data, sides = self.data, np.array([-1, 1, -1, 1])
        data.ctrl[:] = (forward + sides * turn * TRACK / 2) / WHEEL_RADIUS
        data.mocap_pos[0, 0] = 3.2 + 1.2 * math.sin(0.6 * data.time)  # the person paces
        before = data.actuator_length.copy()
        self._mujoco.mj_step(self.model, data, round(seconds / self.model.opt.timestep))
        self._mujoco.mj_forward(self.model, data)
        rolled = (data.actuator_length - before) * WHEEL_RADIUS
        way, angle = float(rolled.mean()), float(rolled @ sides) / 2 / TRACK
        step = Odometry(way * math.cos(angle / 2), way * math.sin(angle / 2), angle)
        self.odometry = composed(self.odometry, step)

    def shadows(self) -> Array:
        """Which lamps (L,) something hides from the photodiode."""
        start, hit = self.data.site("photodiode").xpos, np.zeros(1, np.int32)
        shares = [
            self._mujoco.mj_ray(self.model, self.data, start, lamp - start, None, 1, -1, hit)
            for lamp in self._site.leds.position
        ]
        return np.array([0 <= share < 1 for share in shares])

    def rss(self) -> Array:
        """One noisy reading (L,) of each lamp."""
        site, photodiode = self._site, self.data.site("photodiode")
        light = Light(site.leds, site.receiver, photodiode.xpos, photodiode.xmat[2::3])
        rss = self.brightness * light.signal * ~self.shadows()
        return self._random.normal(rss, np.sqrt(reading_variance(site, rss)))
