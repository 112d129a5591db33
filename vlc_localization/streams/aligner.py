"""Messages in, records out: each frame with the odometry, tilt and mount at its stamp.

The node and the bag reader share it. They differ only in how long they wait.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.attitude import LEVEL, Attitude, Heading
from ..model.frame import Frame, Mount, Odometry, Record
from ..model.odometry import composed, relative
from ..model.rotations import rpy_from_rotation
from ..model.types import Array
from .gathering import Gatherer
from .imu import Imu
from .messages import frame_of
from .transforms import Transforms
from .wheels import Wheels

_MAX_PHOTODIODES = 16
_MAX_DELAY = 2.0  # s; a source that lags by more is not waited for


class Aligner:
    """Takes RSS, odometry, IMU and TF messages, and makes a `Record` of each frame.

    `complain(kind, text)` is called for each message that could not be used.
    """

    def __init__(
        self,
        base_frame: str,
        gather_window: float,
        complain: Callable[[str, str], None],
        max_speed: float = 2.0,
        trust_imu_yaw: bool = False,
    ) -> None:
        self._gather_window, self._complain = gather_window, complain
        self._max_speed, self._trust_imu_yaw = max_speed, trust_imu_yaw
        self._base_frame, self.transforms = base_frame, Transforms(base_frame)
        self.unknown: dict[str, str] = {}  # the topic of each frame id that TF does not have yet
        self._mounts: dict[str, tuple[Array | None, Mount | None]] = {}  # by photodiode frame id
        self.clear()

    def clear(self) -> None:
        """Forget everything but the transforms."""
        self.wheels, self.imu = Wheels(self._max_speed), Imu()
        self._gatherers: dict[str, Gatherer] = {}

    @property
    def is_gathering(self) -> bool:
        return any(gatherer.waiting for gatherer in self._gatherers.values())

    @property
    def photodiodes(self) -> int:
        """How many different frame ids the RSS messages have had."""
        return len(self._mounts)

    def add_rss(self, message: Any, stamp: float | None = None) -> list[Frame]:
        """The frames that this message completes. `stamp`, if given, replaces the header's."""
        name = message.header.frame_id
        frame = frame_of(message, self._photodiode_mount(name), stamp)
        if not self._gather_window:
            return [frame]
        key = name if name in self._mounts else ""
        return self._gatherers.setdefault(key, Gatherer(self._gather_window)).add(frame)

    def flush(self) -> list[Frame]:
        """The frames that are still being gathered."""
        frames = [frame for gatherer in self._gatherers.values() for frame in gatherer.flush()]
        return sorted(frames, key=lambda frame: frame.stamp)

    def add_odometry(self, message: Any) -> None:
        if not self.wheels.add(message, self._mount_of(message.child_frame_id, "odom")):
            self._complain("odom", "odometry is ignored: its pose or its twist is not valid")

    def add_imu(self, message: Any) -> None:
        if not self.imu.add(message, self._mount_of(message.header.frame_id, "imu"), self.wheels):
            text = "imu is ignored: it has neither an orientation nor an acceleration"
            self._complain("imu", f"{text}. Check its driver, or run an attitude filter on it")

    def add_transforms(self, message: Any, static: bool = True) -> bool:
        """Returns whether an unknown frame id got a transform that changes what its data means."""
        if not self.transforms.add(message, static):
            self._complain("tf", "a transform is ignored: its shift or quaternion is not valid")
        has_changed = False
        for name, topic in list(self.unknown.items()):
            if (mount := self.transforms.mount_of(name)) is None:
                continue
            del self.unknown[name]
            size = 3 if topic == "imu" else 4  # only an IMU's rotation matters
            if np.allclose(mount[:size, :size], np.eye(size)):
                continue
            has_changed = True
            # What has come so far was taken to be of the base.
            if topic == "odom":
                self.wheels = Wheels(self._max_speed)
            elif topic == "imu":
                self.imu = Imu()
        return has_changed

    def complain_of_unknown(self, names: list[str]) -> None:
        for name in names:
            self._complain(
                f"frame {name}",
                f"TF has no transform from {self._base_frame} to {name}, the frame of "
                f"{self.unknown[name]}, so it is taken to be the base. Publish it on /tf_static, "
                "or correct base_frame",
            )

    def covers(self, stamp: float, slack: float) -> bool:
        """Whether odometry and the IMU have come to within `slack` s of a stamp, or are dead."""
        newest = self.wheels.newest, self.imu.angles.newest
        delays = [stamp - each for each in newest if each is not None]
        return not any(slack < delay < _MAX_DELAY for delay in delays)

    def record(self, frame: Frame) -> Record:
        """The frame with the attitude and the odometry at its stamp."""
        attitude, odometry = self._attitude_at(frame.stamp), self.wheels.pose_at(frame.stamp)
        if odometry is None and self.wheels.newest is not None:
            self._complain(
                "no odometry",
                "no odometry at the RSS stamp: it has stopped, or is on another clock (check "
                "use_sim_time). Fixes go on, and heading fades",
            )
        return Record(frame if attitude is LEVEL else replace(frame, attitude=attitude), odometry)

    def as_published(self, pose: Odometry) -> Odometry:
        """A record's continuous odometry, put back into the `odom` frame as TF now has it."""
        # Odometry with only a twist leaves odom→base to another node, if there is one.
        wheels = self.wheels
        if not (wheels.is_summed and (link := self.transforms.base_in(wheels.frame_id))):
            return wheels.as_published(pose)
        base, stamp = link
        of_tf = Odometry(base[0, 3], base[1, 3], rpy_from_rotation(base[:3, :3])[2])
        return composed(of_tf, relative(wheels.pose_at(stamp) or wheels.pose, pose))

    def _attitude_at(self, stamp: float) -> Attitude:
        """The tilt from the IMU, or else from odometry. A yaw is used only if it is trusted."""
        angles = self.imu.angles.at(stamp)
        if angles and self._trust_imu_yaw and not math.isnan(angles[2]):
            return Attitude(angles[0], angles[1], Heading.from_yaw(angles[2]))
        if angles is None and self.imu.angles.newest is not None:
            self._complain(
                "no imu",
                "no IMU at the RSS stamp: it has stopped, or is on another clock (check "
                "use_sim_time). Tilt comes from odometry, or is taken as none",
            )
        angles = angles or self.wheels.tilt.at(stamp)
        return Attitude(angles[0], angles[1]) if angles and any(angles[:2]) else LEVEL

    def _mount_of(self, name: str, topic: str) -> Array | None:
        """A frame's pose (4, 4) on the base; None if it is the base, or TF does not have it."""
        if name in ("", self._base_frame):
            return None
        mount = self.transforms.mount_of(name)
        if mount is None and len(self.unknown) < _MAX_PHOTODIODES:
            self.unknown[name] = topic
        return mount

    def _photodiode_mount(self, name: str) -> Mount | None:
        matrix = self._mount_of(name, "vlc/rss")
        if name not in self._mounts and len(self._mounts) >= _MAX_PHOTODIODES:
            return None
        last_matrix, mount = self._mounts.get(name, (None, None))
        several = len(self._mounts.keys() | {name}) > 1
        is_current = matrix is last_matrix and mount is not None and mount.one_of_several == several
        if matrix is not None and not is_current:
            angles = np.degrees(rpy_from_rotation(matrix[:3, :3]))
            mount = Mount(tuple(matrix[:3, 3].tolist()), tuple(angles.tolist()), several)
        self._mounts[name] = matrix, mount
        return mount
