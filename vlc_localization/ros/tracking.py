"""The localizer's tracked pose, and the map→odom transform that follows from it."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from ..formats.sites.node_settings import InitialPose, LocalizerSettings
from ..model.frame import Fix, Frame, Odometry, Reason
from ..model.odometry import composed, relative
from ..streams.aligner import Aligner
from ..streams.messages import pose_of
from ..tracking.belief import Belief
from .conversions import FixMessages, time_message, transform_message
from .intake import OTHER_CLOCK
from .topics import publisher

_COAST_AFTER = 0.25  # s with no frame
_TYPED_YAW = 0.05  # rad by which a heading that was typed in may be off
_DARK, _REPEATED_WITHIN = 1.0, 3.0  # s
_UNLIT = (Reason.COASTING, Reason.FROZEN, Reason.OUT_OF_ORDER)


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
        sure_poses: Any = None,
    ) -> None:
        """The publisher `sure_poses` gets only those that are fit for the transform."""
        self._belief, self._aligner, self._warn = belief, aligner, warn
        self._settings, self._map_frame = settings, map_frame
        self._messages = FixMessages(map_frame)
        self._poses = publisher(node, PoseWithCovarianceStamped, "vlc/tracked_pose")
        self._transforms = publisher(node, TFMessage, "/tf") if settings.publish_tf else None
        self._sure_poses = sure_poses
        self.awaited: list[str] = []  # frames whose mounts may yet come
        self.clear()

    def clear(self) -> None:
        self._is_borne_out = True  # false from a given start, until the light agrees with a pose
        self._given: tuple[object, float] = None, 0.0  # the last initialpose, and when it came
        self._needs_light, self._dark = False, 0.0  # s
        self.rewind()

    def rewind(self) -> None:
        """Forget all stamps, since the clock has gone back."""
        self.lit: Fix | None = None  # the last pose that light bore out
        self._dark_since: float | None = None
        self._odometry_seen = -np.inf, 0.0  # its newest stamp, and our time when that came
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
        if self._is_too_dark:
            return f"no usable light for {self._dark:.0f} s, which is past light_timeout"
        if self._needs_light:
            return "waiting for light that bears out the given pose"
        if self._belief.is_contested:
            return "two places fit: drive a curve, or send initialpose"
        if self._belief.knows_heading:
            return "tracking" if self._anchor else "no odometry at the pose: check the topic odom"
        faults = self._belief.faults()
        return faults[0].text if faults else "no heading: drive, or send initialpose"

    @property
    def is_sure(self) -> bool:
        """TF has no covariance, so a guess at the heading would be taken for the truth."""
        ready = self._anchor and self._belief.knows_heading and not self.awaited
        return bool(ready) and not (self._needs_light or self._is_too_dark)

    @property
    def withholds_transform(self) -> bool:
        return self._transforms is not None and not self.is_sure

    @property
    def is_worth_keeping(self) -> bool:
        """Not if no light has borne the pose out, nor while its heading fades with no odometry."""
        anchored = self._anchor is not None and self._anchor[0] is self._latest
        return self._is_borne_out and anchored

    @property
    def _is_too_dark(self) -> bool:
        return 0 < self._settings.light_timeout < self._dark

    def start_at(self, pose: InitialPose) -> None:
        """Nobody has looked at the robot, as for `initialpose`, so this waits for the light."""
        self._belief.set_pose(pose.x, pose.y, pose.yaw, np.diag([0.0, 0.0, _TYPED_YAW**2]))
        self._is_borne_out, self._needs_light = False, True

    def on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        found = pose_of(message)
        covariance = np.reshape(message.pose.covariance, (6, 6))[np.ix_([0, 1, 5], [0, 1, 5])]
        usable = np.abs(covariance).max() < 1e12 and np.linalg.eigvalsh(covariance)[0] > -1e-9
        if message.header.frame_id.lstrip("/") not in ("", self._map_frame):
            self._warn("initialpose frame", f"initialpose is ignored: send it in {self._map_frame}")
        elif found is None or not usable:
            self._warn("initialpose", "initialpose is ignored: its pose or covariance is not valid")
        elif not self._is_repeated(found):
            x, y, _, yaw = found[0]
            self._belief.set_pose(x, y, yaw, (covariance + covariance.T) / 2)
            # In the dark, a person's word is all that there is.
            self._needs_light = self.lit is not None and self._dark < _DARK
            self._anchor, self._dark_since, self._dark = None, None, 0.0
            self._is_borne_out = False

    def on_pose(self, pose: Fix, frame: Frame, stamp: Time) -> None:
        """Take the tracked pose after a frame."""
        newest = self._aligner.wheels.newest
        self._last_frame, self._last_stamp = time.monotonic(), frame.stamp
        self._same_clock = newest is None or newest - frame.stamp < 1.0
        if pose.position is not None and pose.used_ids and pose.reason not in _UNLIT:
            self.lit, self._dark_since, self._dark = pose, pose.stamp, 0.0
            self._is_borne_out, self._needs_light = True, False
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
        # Odometry's own time, since its clock may be seconds off ours; it runs on if that stops.
        if newest != self._odometry_seen[0]:
            self._odometry_seen = newest, now
        present = newest + now - self._odometry_seen[1]
        if self._dark_since is None:
            self._dark_since = present - self._dark
        self._dark = present - self._dark_since
        if self._transforms and self.is_sure and stamp > self._sent_transform:
            assert self._anchor
            self._sent_transform = stamp
            self._transforms.publish(self._transform(stamp, *self._anchor))

    def _is_repeated(self, pose: object) -> bool:
        """Nav2's BasicNavigator sends its pose, by default the origin, until it hears amcl_pose."""
        (last, then), self._given = self._given, (pose, time.monotonic())
        return pose == last and time.monotonic() - then < _REPEATED_WITHIN

    def _publish(self, track: Fix, stamp: Time) -> None:
        if track.position is None:
            self._anchor = None
        elif self._latest is None or track.stamp > self._latest.stamp:
            self._latest = track
            self._poses.publish(message := self._messages.pose(track, stamp))
            if odometry := self._aligner.wheels.pose_at(track.stamp):
                self._anchor = track, odometry
            if self._sure_poses and self.is_sure:
                self._sure_poses.publish(message)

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
