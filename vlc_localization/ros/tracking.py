"""The localizer's tracked pose, and the map→odom transform that follows from it."""

import time
from collections.abc import Callable

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from ..formats.sites.node_settings import LocalizerSettings
from ..model.frame import Fix, Frame, Odometry
from ..model.odometry import composed, relative
from ..streams.aligner import Aligner
from ..streams.messages import pose_of
from ..tracking.belief import Belief
from .conversions import FixMessages, time_message, transform_message
from .intake import OTHER_CLOCK
from .topics import publisher

_COAST_AFTER = 0.25  # s with no frame


class Tracking:
    """Publishes what the belief says, and coasts while no frames come."""

    def __init__(
        self,
        node: Node,
        settings: LocalizerSettings,
        map_frame: str,
        belief: Belief,
        aligner: Aligner,
        warn: Callable[[str, str], None],
    ) -> None:
        self._belief, self._aligner, self._warn = belief, aligner, warn
        self._settings, self._map_frame = settings, map_frame
        self._messages = FixMessages(map_frame)
        self._poses = publisher(node, PoseWithCovarianceStamped, "vlc/tracked_pose")
        self._transforms = publisher(node, TFMessage, "/tf") if settings.publish_tf else None
        self.awaited: list[str] = []  # frames whose mounts may yet come
        self.clear()

    def clear(self) -> None:
        self._latest: Fix | None = None
        self._sent_transform = -np.inf
        self._last_frame, self._last_stamp, self._same_clock = 0.0, -np.inf, True
        self.drop_anchor()

    def drop_anchor(self) -> None:
        self._anchor: tuple[Fix, Odometry] | None = None  # a pose, and the odometry at its stamp

    @property
    def state(self) -> str:
        if self._aligner.wheels.newest is None:
            return "no odometry: check the topic odom"
        if self.awaited:
            return f"waiting for the transform to {self.awaited[0]}"
        if self._belief.is_contested:
            return "two places fit: drive a curve, or send initialpose"
        if self._belief.knows_heading:
            return "tracking"
        faults = self._belief.faults()
        return faults[0].text if faults else "no heading: drive, or send initialpose"

    @property
    def withholds_transform(self) -> bool:
        """TF has no covariance, so a guess at the heading would be taken for the truth."""
        ready = self._anchor and self._belief.knows_heading and not self.awaited
        return self._transforms is not None and not ready

    def on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        found = pose_of(message)
        covariance = np.reshape(message.pose.covariance, (6, 6))[np.ix_([0, 1, 5], [0, 1, 5])]
        usable = np.abs(covariance).max() < 1e12 and np.linalg.eigvalsh(covariance)[0] > -1e-9
        if message.header.frame_id.lstrip("/") not in ("", self._map_frame):
            self._warn("initialpose frame", f"initialpose is ignored: send it in {self._map_frame}")
        elif found is None or not usable:
            self._warn("initialpose", "initialpose is ignored: its pose or covariance is not valid")
        else:
            x, y, _, yaw = found[0]
            self._belief.set_pose(x, y, yaw, (covariance + covariance.T) / 2)
            self._anchor = None

    def on_pose(self, pose: Fix, frame: Frame, stamp: Time) -> None:
        """Take the tracked pose after a frame."""
        newest = self._aligner.wheels.newest
        self._last_frame, self._last_stamp = time.monotonic(), frame.stamp
        self._same_clock = newest is None or newest - frame.stamp < 1.0
        self._publish(pose, stamp if pose.stamp == frame.stamp else time_message(pose.stamp))

    def tick(self, now: float) -> None:
        """Coast while no frames come, and keep the transform fresh."""
        newest = self._aligner.wheels.newest
        if newest is None:
            return
        quiet = time.monotonic() - self._last_frame
        if newest > max(now, self._last_stamp + quiet) + OTHER_CLOCK:
            self._warn("future", "odometry is stamped in the future; check use_sim_time")
            return
        if self._same_clock and quiet > _COAST_AFTER:
            pose = self._belief.coast(newest, self._aligner.wheels.pose_at(newest))
            self._publish(pose, time_message(newest))
        stamp = max(now, newest) if abs(now - newest) < OTHER_CLOCK else newest
        if self._transforms and not self.withholds_transform and stamp > self._sent_transform:
            assert self._anchor
            self._sent_transform = stamp
            self._transforms.publish(self._transform(stamp, *self._anchor))

    def _publish(self, track: Fix, stamp: Time) -> None:
        if track.position is None:
            self._anchor = None
        elif self._latest is None or track.stamp > self._latest.stamp:
            self._latest = track
            self._poses.publish(self._messages.pose(track, stamp))
            if odometry := self._aligner.wheels.pose_at(track.stamp):
                self._anchor = track, odometry

    def _transform(self, stamp: float, track: Fix, odometry: Odometry) -> TFMessage:
        assert track.position is not None and track.yaw is not None
        x, y, z = track.position.tolist()
        origin_in_base = relative(self._aligner.as_published(odometry), Odometry(0, 0, 0))
        origin = composed(Odometry(x, y, track.yaw), origin_in_base)
        return transform_message(
            time_message(stamp + self._settings.transform_tolerance),
            self._map_frame,
            self._settings.odom_frame or self._aligner.wheels.frame_id or "odom",
            (origin.x, origin.y, z - self._aligner.wheels.height),
            (0.0, 0.0, origin.yaw),
        )
