"""The `supervisor` node: it watches AMCL, and gives it our pose when it has none or is lost."""

import math
import time
from collections import deque
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_srvs.srv import Empty
from tf2_msgs.msg import TFMessage

from vlc_localization.msg import FixStatus

from ..formats.sites.node_settings import SupervisorSettings
from ..model.protection import ProtectionLevels
from ..streams.aligner import Aligner
from ..streams.messages import seconds_of
from ..supervision import Seed, State, Supervision
from .conversions import planar_pose_message, planar_pose_of
from .diagnostics import status_of
from .intake import OTHER_CLOCK
from .parameters import declare_settings
from .runner import wall_timer
from .topics import LATCHED, STATIC_TF, Warnings, publisher, subscribe

_TICK = 0.5  # s
_FRESH = 1.0  # s by which a pose of ours may trail the odometry, or the light may trail that pose
_FRESH_OF_AMCL = 3.0  # s
_SILENCE = 2.0  # s
_UPDATE_PERIOD = 0.2  # s; even a slow lidar has a new scan by then
_MAX_UPDATES = 20  # that AMCL is asked for at rest; more would only make it overconfident

_OK = DiagnosticStatus.OK
_WARN = DiagnosticStatus.WARN
_ERROR = DiagnosticStatus.ERROR
_REPORTS = {
    State.UNCHECKED: (_WARN, "AMCL is unchecked, since our own position is past alert_limit"),
    State.AMCL_SILENT: (_WARN, "AMCL has no fresh pose: check that it is active, and has scans"),
    State.AGREED: (_OK, "AMCL agrees with the light"),
    State.DISAGREED: (_WARN, "AMCL disagrees with the light"),
    State.SEEDED: (_WARN, "initialpose was sent to AMCL"),
    State.MANUAL_POSE: (_WARN, "someone else has set AMCL's pose, so it is left alone for now"),
    State.OVERRULED: (
        _ERROR,
        "AMCL is left alone, since someone has overruled the last rescue. If the light is the one "
        "that is wrong, check the site",
    ),
    State.GAVE_UP: (
        _ERROR,
        "AMCL keeps leaving the poses that it is given, so no more are sent. The site and the map "
        "may be in different frames: calibrate the site against this map",
    ),
}


class Supervisor(Node):
    def __init__(self) -> None:
        super().__init__("supervisor")
        settings = declare_settings(self, SupervisorSettings)
        limits = ProtectionLevels(settings.alert_limit, math.radians(settings.alert_limit_deg))
        self._supervision = Supervision(limits)
        self._log = Warnings(self)
        self._aligner = Aligner(settings.base_frame, 0.0, self._log)
        self._lit_at = -math.inf
        self._our_frame = self._amcl_frame = ""
        self._why_unusable = ""  # of our last pose
        self._compared_at = -math.inf
        self._amcl_publishers: set[bytes] = set()
        self._amcl_heard_at = -math.inf
        self._sent: deque[tuple[float, float]] = deque(maxlen=10)
        self._rescues = 0
        self._updates = 0
        self._last_seed = "none"
        self._logged = ""

        pose = PoseWithCovarianceStamped
        self._seeds = publisher(self, pose, "initialpose")
        self._diagnostics = publisher(self, DiagnosticArray, "/diagnostics")
        self._update = self.create_client(Empty, "request_nomotion_update")
        subscribe(self, Odometry, "odom", self._aligner.add_odometry)
        subscribe(self, TFMessage, "/tf_static", self._on_transforms, STATIC_TF)
        subscribe(self, FixStatus, "vlc/status", self._on_status)
        subscribe(self, pose, "vlc/tracked_pose", self._on_pose)
        subscribe(self, pose, "initialpose", self._on_initial_pose)
        # Nav2's AMCL latches its pose. The second subscription is for those that do not.
        self._amcl_topic = subscribe(self, pose, "amcl_pose", self._on_amcl, LATCHED).topic_name
        subscribe(self, pose, "amcl_pose", self._on_amcl)
        wall_timer(self, _TICK, self._tick)
        wall_timer(self, _UPDATE_PERIOD, self._request_update)

    def _on_transforms(self, message: TFMessage) -> None:
        if self._aligner.add_transforms(message):  # odometry is now of another frame
            self._supervision.reset()

    def _on_status(self, message: FixStatus) -> None:
        if message.status != FixStatus.NO_FIX:
            self._lit_at = seconds_of(message.header.stamp)

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        place = message.pose.pose.position
        if (place.x, place.y) not in self._sent:
            self._supervision.on_manual_pose()

    def _on_amcl(self, message: PoseWithCovarianceStamped) -> None:
        if (pose := planar_pose_of(message)) is None:
            self._log("amcl_pose", "amcl_pose is ignored: its pose or covariance is not valid")
            return
        self._amcl_frame = message.header.frame_id.lstrip("/")
        self._amcl_heard_at = time.monotonic()
        wheels = self._aligner.wheels
        is_fresh = wheels.newest is not None and wheels.newest - pose.stamp < _FRESH_OF_AMCL
        self._supervision.on_amcl(pose, wheels.pose_at(pose.stamp) if is_fresh else None)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        if (pose := planar_pose_of(message)) is None:
            return
        self._our_frame = message.header.frame_id.lstrip("/")
        self._compared_at = time.monotonic()
        self._why_unusable = self._why_unusable_at(pose.stamp)
        if self._why_unusable or not self._amcl_publishers:
            return
        odometry = self._aligner.wheels.pose_at(pose.stamp)
        assert odometry
        if seed := self._supervision.on_pose(pose, odometry):
            self._send(seed, message.header)

    def _why_unusable_at(self, stamp: float) -> str:
        """Why a pose of ours at this stamp cannot be used; empty if it can."""
        wheels = self._aligner.wheels
        now = self.get_clock().now().nanoseconds / 1e9
        if self._frames_differ:
            return "the frames differ"
        if wheels.newest is None or wheels.pose_at(stamp) is None:
            return "there is no odometry at our pose: check the topic odom"
        if wheels.newest - stamp > _FRESH or abs(now - stamp) > OTHER_CLOCK:
            return "our pose is stale: check the load, and that all nodes share one clock"
        # In the dark the robot may have been carried, which only AMCL or a person could know.
        return "there is no usable light" if abs(stamp - self._lit_at) > _FRESH else ""

    @property
    def _frames_differ(self) -> bool:
        return len({self._our_frame, self._amcl_frame} - {""}) > 1

    def _send(self, seed: Seed, header: Any) -> None:
        """With the pose's own stamp, from which AMCL adds the odometry since."""
        pose = seed.pose
        metres, radians = self._supervision.gap
        self._sent.append((pose.x, pose.y))
        self._seeds.publish(planar_pose_message(pose, header))
        is_open = pose.levels.heading > math.pi
        heading = "the heading open" if is_open else f"yaw {math.degrees(pose.yaw):.0f}°"
        sent = f"initialpose is sent at x {pose.x:.2f}, y {pose.y:.2f}, with {heading}"
        self._rescues += seed.is_rescue
        self._updates = 0
        if seed.is_rescue:
            off = f"{metres:.1f} m and {math.degrees(radians):.0f}° off"
            self._last_seed = f"AMCL is lost, {off}, so {sent}"
            self.get_logger().warning(self._last_seed)
        else:
            self._last_seed = f"AMCL has no pose, so {sent}"
            self.get_logger().info(self._last_seed)
        self._report(_WARN, self._last_seed)

    def _tick(self) -> None:
        self._follow_amcl_publishers()
        level, text = self._status()
        if level == _ERROR and text != self._logged:
            self.get_logger().error(text)
        elif level == _OK and text != self._logged:
            self.get_logger().info(text)
        if level != _WARN:
            self._logged = text
        elif not self._amcl_publishers:
            self._log("no AMCL", text)
        self._report(level, text)

    def _request_update(self) -> None:
        if not self._supervision.needs_update:
            self._updates = 0
        elif self._updates < _MAX_UPDATES and self._can_compare_an_update:
            self._updates += 1
            self._update.remove_pending_request(self._update.call_async(Empty.Request()))

    @property
    def _can_compare_an_update(self) -> bool:
        is_live = time.monotonic() - self._compared_at < _SILENCE and not self._why_unusable
        return is_live and self._update.service_is_ready()

    def _follow_amcl_publishers(self) -> None:
        """An AMCL that has started anew needs a first pose, unless it has just sent one."""
        found = self.get_publishers_info_by_topic(self._amcl_topic)
        amcls = {bytes(each.endpoint_gid) for each in found}
        if amcls - self._amcl_publishers and time.monotonic() - self._amcl_heard_at > _SILENCE:
            self._supervision.on_new_amcl()
            self._amcl_frame, self._updates = "", 0
        self._amcl_publishers = amcls

    def _status(self) -> tuple[bytes, str]:
        if not self._amcl_publishers:
            return _WARN, f"no node publishes {self._amcl_topic}: check AMCL and the namespace"
        if self._frames_differ:
            return _ERROR, (
                f"the site and the map are in different frames, {self._our_frame} and "
                f"{self._amcl_frame}: set map.frame_id to AMCL's global_frame_id"
            )
        if time.monotonic() - self._compared_at > _SILENCE:
            return _WARN, "AMCL is unchecked, since no pose comes on vlc/tracked_pose"
        if self._why_unusable:
            return _WARN, f"AMCL is unchecked, since {self._why_unusable}"
        return _REPORTS[self._supervision.state]

    def _report(self, level: bytes, text: str) -> None:
        metres, radians = self._supervision.gap
        values = {
            "distance (m)": f"{metres:.2f}",
            "heading difference (deg)": f"{math.degrees(radians):.1f}",
            "rescues": str(self._rescues),
            "last initialpose": self._last_seed,
        }
        name = self.get_fully_qualified_name().lstrip("/")
        message = DiagnosticArray(status=[status_of(name, "AMCL", level, text, values)])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
