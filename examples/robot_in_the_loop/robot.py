"""The simulated robot as a node: the clock, `odom` and `vlc/rss` out, and `cmd_vel` in."""

import time
from collections.abc import Callable

import rclpy
from geometry_msgs.msg import PointStamped, TwistStamped
from physics import Physics
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage
from vlc_localization.msg import FixStatus

from vlc_localization import Frame, Record, Site
from vlc_localization.formats.sites.node_settings import SourceSettings
from vlc_localization.model.frame import Truth
from vlc_localization.ros.conversions import time_message, transform_message
from vlc_localization.ros.source import Source

STEP = 0.1  # s
_PATIENCE = 3.0  # s of wall time, for an answer to one step
_FASTEST = 4.0  # times real time; the localizer sends map→odom twenty times a wall second


class Robot(Node):
    """Time moves on only when the pilot and the localizer have answered, so load changes little.

    With no localizer, it sends its true start as map→odom, which leaves odometry alone to steer.
    """

    def __init__(self, site: Site, seed: int, localized: bool, ros_arguments: list[str]) -> None:
        super().__init__("robot", cli_args=ros_arguments)
        self.physics, self._ids, self._localized = Physics(site, seed), site.leds.ids, localized
        self._start, self._source = self.physics.truth, Source(self, SourceSettings(), "map")
        self._clocks = self.create_publisher(Clock, "/clock", 10)
        self._transforms = self.create_publisher(TFMessage, "/tf", 10)
        self._command, self._status = TwistStamped(), FixStatus()
        self.arrivals: list[PointStamped] = []
        self.create_subscription(TwistStamped, "cmd_vel", self._on_command, 10)
        self.create_subscription(FixStatus, "vlc/status", self._on_status, 10)
        self.create_subscription(PointStamped, "reached", lambda m: self.arrivals.append(m), 10)

    @property
    def seconds(self) -> float:
        return 1 + self.physics.data.time  # a stamp of zero would mean none

    def step(self) -> Record:
        """Publish what the sensors say, and drive as the pilot answers; else stand still."""
        stamp, physics, began = time_message(self.seconds), self.physics, time.monotonic()
        self._clocks.publish(Clock(clock=stamp))
        if not self._localized:
            x, y, yaw = self._start
            self._transforms.publish(
                transform_message(stamp, "map", "odom", (x, y, 0), (0, 0, yaw))
            )
        self._source.publish_odometry(stamp, physics.odometry)
        frame, (x, y, yaw) = Frame(self.seconds, self._ids, physics.rss()), physics.truth
        record = Record(frame, physics.odometry, Truth(x, y, 0.0, yaw))
        self._source.publish_rss(stamp, frame)

        def answered() -> bool:
            located = not self._localized or self._status.header.stamp == stamp
            return located and self._command.header.stamp == stamp

        twist = self._command.twist if self.wait(answered, _PATIENCE) else TwistStamped().twist
        physics.drive(twist.linear.x, twist.angular.z, STEP)
        if self._localized:
            time.sleep(max(began + STEP / _FASTEST - time.monotonic(), 0))
        return record

    def is_connected(self) -> bool:
        topics = ("cmd_vel", "reached", "vlc/status")[: 3 if self._localized else 2]
        if self._localized and not self._source.rss.get_subscription_count():
            return False
        return all(self.count_publishers(self.resolve_topic_name(topic)) for topic in topics)

    def wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            rclpy.spin_once(self, timeout_sec=0.05)
        return condition()

    def _on_command(self, message: TwistStamped) -> None:
        self._command = message

    def _on_status(self, message: FixStatus) -> None:
        self._status = message
