"""The transform map→odom. TF has no covariance, so it is sent only for a pose that is safe."""

import math
from collections.abc import Callable
from typing import NamedTuple

from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from ..formats.sites.node_settings import LocalizerSettings
from ..model.frame import Fix, Odometry
from ..model.odometry import ORIGIN, composed, relative
from ..model.planar_pose import separation
from ..model.protection import AlertGate, ProtectionLevels, protection_levels
from ..streams.aligner import Aligner
from .conversions import planar_pose_of, time_message, transform_message
from .topics import publisher, subscribe


class Anchor(NamedTuple):
    """A pose of the base in the map, and the odometry at its stamp."""

    stamp: float
    pose: Odometry
    height: float
    levels: ProtectionLevels
    odometry: Odometry

    @classmethod
    def of(cls, fix: Fix, odometry: Odometry) -> "Anchor":
        assert fix.position is not None and fix.yaw is not None
        x, y, z = fix.position.tolist()
        return cls(fix.stamp, Odometry(x, y, fix.yaw), z, protection_levels(fix), odometry)

    def pose_at(self, odometry: Odometry) -> Odometry:
        return composed(self.pose, relative(self.odometry, odometry))


class MapToOdom:
    """Sends it for our own pose, for that of the filter on `publish_tf_from`, or not at all."""

    def __init__(
        self,
        node: Node,
        settings: LocalizerSettings,
        map_frame: str,
        aligner: Aligner,
        warn: Callable[[str, str], None],
    ) -> None:
        self._settings, self.map_frame = settings, map_frame
        self._aligner, self._warn = aligner, warn
        is_wanted = settings.publish_tf or settings.publish_tf_from
        self._transforms = publisher(node, TFMessage, "/tf") if is_wanted else None
        if settings.publish_tf_from:
            subscribe(node, OdometryMessage, settings.publish_tf_from, self._on_filter)
        self._valid_until = -math.inf  # the last transform's stamp, which listeners keep
        self.rewind()

    def rewind(self) -> None:
        self.is_withheld = self._transforms is not None
        self._sent = -math.inf
        self._filtered: Anchor | None = None
        self._filter_gate = AlertGate(self._settings.alert_limit, self._settings.alert_limit_deg)

    @property
    def why_withheld(self) -> str:
        """Why the transform may be withheld though we are localized."""
        topic = self._settings.publish_tf_from
        if not topic:
            return "odometry is on another clock: check use_sim_time"
        if self._filtered is None:
            return f"no fresh pose on {topic}: check the filter"
        return f"the pose on {topic} is too far from the light's: drive on, or check the filter"

    def tick(self, stamp: float, ours: Anchor | None) -> None:
        """`ours` is None unless our own pose is within the alert limits."""
        if self._transforms is None:
            return
        anchor = self._checked_filter(stamp, ours) if self._settings.publish_tf_from else ours
        self.is_withheld = anchor is None
        post_dated = stamp + self._settings.transform_tolerance
        if anchor is None or stamp <= self._sent:
            return
        # tf2 interpolates across a gap. With only a post-dated transform after it, the present
        # would be a blend with the last one before it, which after a carry is metres off.
        if self._valid_until < anchor.stamp < post_dated:
            self._transforms.publish(self._message(anchor.stamp, anchor))
        self._transforms.publish(self._message(post_dated, anchor))
        self._sent, self._valid_until = stamp, post_dated

    def _on_filter(self, message: OdometryMessage) -> None:
        pose = planar_pose_of(message)
        if pose is None or message.header.frame_id.lstrip("/") != self.map_frame:
            topic = self._settings.publish_tf_from
            self._warn("filter", f"{topic} is ignored: it needs a valid pose in {self.map_frame}")
        elif odometry := self._aligner.wheels.pose_at(pose.stamp):
            height = message.pose.pose.position.z
            self._filtered = Anchor(pose.stamp, pose.mean, height, pose.levels, odometry)

    def _checked_filter(self, stamp: float, ours: Anchor | None) -> Anchor | None:
        """Our pose bounds the filter's error. Without ours, the filter's own covariance is used."""
        if self._filtered and stamp - self._filtered.stamp > self._settings.silence_timeout:
            self._filtered = None
        if (theirs := self._filtered) is None:
            return None
        levels = theirs.levels
        if ours:
            metres, radians = separation(theirs.pose, ours.pose_at(theirs.odometry))
            levels = ProtectionLevels(ours.levels.position + metres, ours.levels.heading + radians)
        return theirs if self._filter_gate.take(stamp, levels) else None

    def _message(self, stamp: float, anchor: Anchor) -> TFMessage:
        wheels = self._aligner.wheels
        origin_in_base = relative(self._aligner.as_published(anchor.odometry), ORIGIN)
        origin = composed(anchor.pose, origin_in_base)
        return transform_message(
            time_message(stamp),
            self.map_frame,
            self._settings.odom_frame or wheels.frame_id or "odom",
            (origin.x, origin.y, anchor.height - wheels.height),
            (0.0, 0.0, origin.yaw),
        )
