"""The `player` node: a recorded log, published again on the node's clock."""

import math
import warnings

from rclpy.node import Node

from ..formats.logs import read_log
from ..formats.node_settings import PlayerSettings
from ..model.attitude import LEVEL
from ..model.frame import Record
from .conversions import time_message
from .parameters import declare_settings, given_parameters
from .runner import Finished
from .source import Source

_POLL = 0.005  # s
_SETTLE = 1.0  # s for the subscribers to find us, and at the end for the last frame to reach them
_MOST_AT_ONCE = 20


class Player(Node):
    def __init__(self) -> None:
        super().__init__("player")
        self._settings = settings = declare_settings(self, PlayerSettings)
        warnings.showwarning = lambda message, *_, **__: self.get_logger().warning(str(message))
        self._records = read_log(settings.log)
        self._next: Record | None = next(self._records, None)
        self._source = Source(
            self, settings, str(given_parameters(self).get("map.frame_id", "map"))
        )
        self._due: float | None = None
        self._count, self._gap = 0, 0.1
        self.create_timer(min(_POLL, 1 / settings.rate) if settings.rate else _POLL, self._on_timer)

    def _on_timer(self) -> None:
        now = self.get_clock().now().nanoseconds / 1e9
        if self._due is None:
            if self._source.rss.get_subscription_count() >= self._settings.wait_for_subscribers:
                self._due = now + _SETTLE
            return
        if now - self._due > _SETTLE:
            self._due = now  # after a stall, carry on from here and do not flood
        for _ in range(_MOST_AT_ONCE):
            if now < self._due:
                return
            if self._next is None:
                self.get_logger().info(f"played {self._count} frames")
                raise Finished
            self._publish(self._next, self._due)
            self._due += self._advance(self._next)

    def _publish(self, record: Record, stamp: float) -> None:
        attitude, (cos, sin) = record.frame.attitude, record.frame.attitude.heading.mean
        rpy = None if attitude is LEVEL else (attitude.roll, attitude.pitch, math.atan2(sin, cos))
        self._source.publish(time_message(stamp), record.frame, record.odometry, rpy, record.truth)
        self._count += 1

    def _advance(self, last: Record) -> float:
        """Read the next record, and return the seconds until it is due."""
        self._next = next(self._records, None)
        if self._next is None and self._settings.loop:
            self._records = read_log(self._settings.log)
            self._next = next(self._records, None)
        if self._next is None:
            return _SETTLE
        if (gap := self._next.frame.stamp - last.frame.stamp) > 0:
            self._gap = gap
        return 1 / self._settings.rate if self._settings.rate else self._gap
