"""The localizer's tracked pose, and the map→odom transform that follows from it."""

import time
from collections.abc import Callable

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from ..formats.node_settings import LocalizerSettings
from ..model.frame import Fix, Frame, Odometry
from ..model.odometry import composed, relative
from ..streams.messages import pose_of
from ..streams.motion import Motion
from ..tracking.tracker import Tracker
from .conversions import FixMessages, time_message, transform_message
from .intake import OTHER_CLOCK
from .topics import publisher

_COAST_AFTER = 0.25  # s with no frame


class Tracking:
    """Runs the tracker from the first odometry on. Until then it would only repeat the fixes."""

    def __init__(
        self,
        node: Node,
        settings: LocalizerSettings,
        map_frame: str,
        tracker: Tracker,
        motion: Motion,
        warn: Callable[[str, str], None],
    ) -> None:
        self.tracker, self._motion, self._warn = tracker, motion, warn
        self._settings, self._map_frame = settings, map_frame
        self._messages = FixMessages(map_frame)
        self._poses = publisher(node, PoseWithCovarianceStamped, "vlc/tracked_pose")
        self._transforms = publisher(node, TFMessage, "/tf") if settings.publish_tf else None
        self._odom_frame, self._odom_height = settings.odom_frame, 0.0
        self.running = False
        self.clear()

    def clear(self) -> None:
        self.tracker.reset()
        self._latest: Fix | None = None
        self._anchor: tuple[Fix, Odometry] | None = None  # a pose, and the odometry at its stamp
        self._sent_transform = -np.inf
        self._last_frame, self._last_stamp, self._same_clock = 0.0, -np.inf, True

    @property
    def state(self) -> str:
        if not self.running:
            return "no odometry: check the topic odom"
        if self.tracker.is_contested:
            return "two places fit: drive a curve, or send initialpose"
        return (
            "tracking" if self.tracker.knows_heading else "no heading: drive, or send initialpose"
        )

    @property
    def withholds_transform(self) -> bool:
        """TF has no covariance, so a guess at the heading would be taken for the truth."""
        return self._transforms is not None and not (self._anchor and self.tracker.knows_heading)

    def on_odometry(self, message: OdometryMessage) -> None:
        self.running = True
        self._odom_frame = self._settings.odom_frame or message.header.frame_id or "odom"
        self._odom_height = message.pose.pose.position.z
        child, base = message.child_frame_id.lstrip("/"), self._settings.base_frame
        if child not in ("", base) and self._motion.mount_of(child) is None:
            self._warn("child", f"odometry is of {child}, and base_frame is {base}; make them one")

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
            self.tracker.set_pose(x, y, yaw, (covariance + covariance.T) / 2)
            self._anchor = None

    def locate(self, frame: Frame) -> Fix:
        return self.tracker.locate(frame, self._motion.odometry.pose_at(frame.stamp))

    def correct(self, frame: Frame, fix: Fix, stamp: Time) -> None:
        odometry, newest = self._motion.odometry.pose_at(frame.stamp), self._motion.odometry.newest
        self._last_frame, self._last_stamp = time.monotonic(), frame.stamp
        self._same_clock = newest is None or newest - frame.stamp < 1.0
        if odometry is None:
            self._warn(
                "no odometry",
                "no odometry at the RSS stamp: it has stopped, or is on another clock (check "
                "use_sim_time). Fixes go on, and heading fades",
            )
        track = self.tracker.correct(frame, odometry, fix)
        self._publish(track, stamp if track.stamp == frame.stamp else time_message(track.stamp))

    def tick(self, now: float) -> None:
        """Coast while no frames come, and keep the transform fresh."""
        newest = self._motion.odometry.newest
        if newest is None:
            return
        quiet = time.monotonic() - self._last_frame
        if newest > max(now, self._last_stamp + quiet) + OTHER_CLOCK:
            self._warn("future", "odometry is stamped in the future; check use_sim_time")
            return
        if self._same_clock and quiet > _COAST_AFTER:
            pose = self.tracker.coast(newest, self._motion.odometry.pose_at(newest))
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
            if odometry := self._motion.odometry.pose_at(track.stamp):
                self._anchor = track, odometry

    def _transform(self, stamp: float, track: Fix, odometry: Odometry) -> TFMessage:
        assert track.position is not None and track.yaw is not None
        x, y, z = track.position.tolist()
        origin_in_base = relative(self._motion.odometry.as_published(odometry), Odometry(0, 0, 0))
        origin = composed(Odometry(x, y, track.yaw), origin_in_base)
        return transform_message(
            time_message(stamp + self._settings.transform_tolerance),
            self._map_frame,
            self._odom_frame,
            (origin.x, origin.y, z - self._odom_height),
            (0.0, 0.0, origin.yaw),
        )
