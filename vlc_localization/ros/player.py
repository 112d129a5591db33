"""The `player` node: a recorded log, published again on the node's clock."""

import math
import warnings
from collections.abc import Generator, Iterator
from itertools import chain, islice

from rclpy.node import Node

from ..formats.bags.messages import BagSettings
from ..formats.logs import read_log
from ..formats.sites.node_settings import PlayerSettings
from ..model.attitude import LEVEL, UNKNOWN_HEADING
from ..model.frame import Mount, Record
from .conversions import time_message
from .parameters import declare_settings, given_parameters
from .runner import Finished
from .source import RECEIVER_FRAME, Source

_POLL = 0.005  # s
_SETTLE = 1.0  # s for the subscribers to find us, and at the end for the last frame to reach them
_MAX_AT_ONCE = 20
_MAX_PHOTODIODES = 16


class Player(Node):
    _log: Iterator[Record] | None = None

    def __init__(self) -> None:
        super().__init__("player")
        self._settings = settings = declare_settings(self, PlayerSettings)
        warnings.showwarning = lambda message, *_, **__: self.get_logger().warning(str(message))
        self._records = self._read()
        first = list(islice(self._records, _MAX_AT_ONCE))
        self._records = chain(first, self._records)
        self._next: Record | None = next(self._records, None)
        self._source = Source(
            self, settings, str(given_parameters(self).get("map.frame_id", "map"))
        )
        self._mounts: dict[str, Mount] = {}
        for record in first:
            self._frame_at(record.frame.mount)  # so that the mounts arrive before their frames
        self._due: float | None = None
        self._count, self._gap = 0, 0.1
        self.create_timer(min(_POLL, 1 / settings.rate) if settings.rate else _POLL, self._on_timer)

    def _read(self) -> Iterator[Record]:
        self._log = read_log(
            self._settings.log, bag=BagSettings(base_frame=self._settings.base_frame)
        )
        return self._log

    def destroy_node(self) -> None:
        # Left to the interpreter's exit, closing a bag would fail with a traceback.
        if isinstance(self._log, Generator):
            self._log.close()
        super().destroy_node()

    def _on_timer(self) -> None:
        now = self.get_clock().now().nanoseconds / 1e9
        if self._due is None:
            if self._source.rss.get_subscription_count() >= self._settings.wait_for_subscribers:
                self._due = now + _SETTLE
            return
        if now - self._due > _SETTLE:
            self._due = now  # after a stall, carry on from here and do not flood
        for _ in range(_MAX_AT_ONCE):
            if now < self._due:
                return
            if self._next is None:
                self.get_logger().info(f"played {self._count} frames")
                raise Finished
            self._publish(self._next, self._due)
            self._due += self._advance(self._next)

    def _publish(self, record: Record, seconds: float) -> None:
        stamp = time_message(seconds)
        attitude = record.frame.attitude
        source = self._source
        if record.odometry:
            source.publish_odometry(stamp, record.odometry)
        if attitude is not LEVEL:
            cos, sin = attitude.heading.mean
            yaw = None if attitude.heading is UNKNOWN_HEADING else math.atan2(sin, cos)
            source.publish_orientation(stamp, attitude.roll, attitude.pitch, yaw)
        if record.truth:
            source.publish_truth(stamp, record.truth, attitude.roll, attitude.pitch)
        source.publish_rss(stamp, record.frame, self._frame_at(record.frame.mount))
        self._count += 1

    def _frame_at(self, mount: Mount | None) -> str:
        """The name of a photodiode's frame. Its transform is sent if it is new."""
        if mount is None:
            return RECEIVER_FRAME
        several = mount.one_of_several
        mount = mount._replace(one_of_several=False)
        name = next((name for name, known in self._mounts.items() if known == mount), "")
        if not name:
            numbered = several and self._mounts and len(self._mounts) < _MAX_PHOTODIODES
            name = f"{RECEIVER_FRAME}_{len(self._mounts) + 1}" if numbered else RECEIVER_FRAME
            self._mounts[name] = mount
            self._source.publish_mounts(self._mounts)
        return name

    def _advance(self, last: Record) -> float:
        """Read the next record, and return the seconds until it is due."""
        self._next = next(self._records, None)
        if self._next is None and self._settings.loop:
            self._records = self._read()
            self._next = next(self._records, None)
        if self._next is None:
            return _SETTLE
        if (gap := self._next.frame.stamp - last.frame.stamp) > 0:
            self._gap = gap
        return 1 / self._settings.rate if self._settings.rate else self._gap
