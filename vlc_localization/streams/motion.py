"""What the robot's other sensors say: odometry, tilt and mounts, at any recent stamp."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..model.attitude import LEVEL, Attitude, Heading
from ..model.frame import Odometry
from ..model.rotations import rpy_from_rotation
from ..model.site import Site
from ..model.types import Array
from ..streams.messages import pose_of, rotation_of, seconds_of
from .timeline import OdometryTimeline, Timeline

_MOST_LINKS = 10_000


def with_mount(site: Site, mount: Array) -> Site:
    """The site with this mount (4, 4), unless it gives one of its own: that may be calibrated."""
    if any(site.receiver.mount_position + site.receiver.mount_rpy_deg):
        return site
    position, angles = tuple(mount[:3, 3]), tuple(np.degrees(rpy_from_rotation(mount[:3, :3])))
    receiver = replace(site.receiver, mount_position=position, mount_rpy_deg=angles)
    return replace(site, receiver=receiver)


class Motion:
    """Takes `Odometry`, `Imu` and `TFMessage` messages. Each `add_` says if one was of use."""

    def __init__(
        self,
        base_frame: str,
        max_speed: float = 2.0,
        trust_imu_yaw: bool = False,
    ) -> None:
        self._base_frame, self._max_speed, self._trust_imu_yaw = (
            base_frame,
            max_speed,
            trust_imu_yaw,
        )
        self._links: dict[str, tuple[str, Array]] = {}  # child: parent, and the child in it
        self._mounts: dict[str, Array | None] = {}
        self.clear()

    def clear(self) -> None:
        """Forget all but the static transforms."""
        self.odometry = OdometryTimeline(self._max_speed)
        self.imu, self._odometry_tilt = Timeline(), Timeline()

    def add_odometry(self, message: Any) -> bool:
        if (found := pose_of(message)) is None:
            return False
        stamp, (pose, tilt) = seconds_of(message.header.stamp), found
        self._odometry_tilt.add(stamp, tilt)
        self.odometry.add_pose(stamp, Odometry(pose.x, pose.y, pose.yaw))
        return True

    def add_imu(self, message: Any) -> bool:
        rotation = rotation_of(message.orientation)
        if rotation is None or message.orientation_covariance[0] < 0:  # REP 145: no orientation
            return False
        mount = self.mount_of(message.header.frame_id)
        if mount is not None:
            rotation = rotation @ mount[:3, :3].T
        self.imu.add(seconds_of(message.header.stamp), rpy_from_rotation(rotation))
        return True

    def add_static(self, message: Any) -> bool:
        usable = True
        for link in message.transforms:
            rotation, shift = rotation_of(link.transform.rotation), link.transform.translation
            matrix = np.eye(4)
            matrix[:3, 3] = shift.x, shift.y, shift.z
            if rotation is None or not np.isfinite(matrix).all() or len(self._links) > _MOST_LINKS:
                usable = False
                continue
            matrix[:3, :3] = rotation
            self._links[link.child_frame_id.lstrip("/")] = link.header.frame_id.lstrip("/"), matrix
        self._mounts.clear()
        return usable

    def mount_of(self, frame_id: str) -> Array | None:
        """A frame in the base frame (4, 4), if static transforms join the two."""
        frame_id = frame_id.lstrip("/")
        if frame_id not in self._mounts:
            if len(self._mounts) > 100:
                self._mounts.clear()
            (root, frame), (base_root, base) = map(self._in_root, (frame_id, self._base_frame))
            self._mounts[frame_id] = np.linalg.solve(base, frame) if root == base_root else None
        return self._mounts[frame_id]

    def attitude_at(self, stamp: float) -> Attitude:
        """From the IMU, else from odometry, else level. Neither one's yaw is the map's."""
        angles = self.imu.at(stamp)
        if angles and self._trust_imu_yaw:
            return Attitude(angles[0], angles[1], Heading.from_yaw(angles[2]))
        angles = angles or self._odometry_tilt.at(stamp)
        return Attitude(angles[0], angles[1]) if angles and any(angles[:2]) else LEVEL

    def _in_root(self, frame_id: str) -> tuple[str, Array]:
        matrix = np.eye(4)
        for _ in self._links:  # bounded, in case the links form a loop
            if frame_id not in self._links:
                break
            frame_id, link = self._links[frame_id]
            matrix = link @ matrix
        return frame_id, matrix
