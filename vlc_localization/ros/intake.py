"""The way in for RSS: overload, stamps, gathering, and the wait for odometry and the IMU."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

from builtin_interfaces.msg import Time

from vlc_localization.msg import RssArray

from ..formats.node_settings import LocalizerSettings
from ..model.frame import Frame
from ..streams.gathering import Gatherer
from ..streams.messages import frame_of
from ..streams.motion import Motion
from ..tracking.track import LATEST_READING
from .conversions import time_message

OTHER_CLOCK = 5.0
"""Seconds between a stamp and the node's time that no delay explains."""

_LONGEST_WAIT = 0.1  # s of wall time, for motion data to reach a frame's stamp
_EXTRAPOLATION = 0.03  # s of motion that is guessed rather than waited for
_LIVE_SOURCE = 2.0  # s; a source that is further behind is not waited for
_LATE_IN_A_ROW = 10


class Order(Enum):
    NEXT = auto()
    LATE = auto()
    RESTART = auto()  # time has gone back for good


class Arrival(NamedTuple):
    frame: Frame
    stamp: Time  # as it was sent: seconds in a float have lost the last nanoseconds
    since: float  # on the monotonic clock


class Intake:
    """Takes messages as they come, and gives out frames when they can be solved."""

    def __init__(
        self, settings: LocalizerSettings, motion: Motion, warn: Callable[[str, str], None]
    ) -> None:
        self._settings, self._motion, self._warn = settings, motion, warn
        self.dropped = 0
        self.one_publisher = False
        self._sequence: int | None = None
        self._gathering_since = 0.0
        self._lone_readings = 0
        self.clear()

    def clear(self) -> None:
        self._gatherer = Gatherer(self._settings.gather_window)
        self._waiting: deque[Arrival] = deque()
        self.newest: float | None = None
        self._late = 0

    def is_stale(self, info: dict[str, Any]) -> bool:
        """Whether a message has queued too long. Also counts those that never came out."""
        sequence, received = info.get("publication_sequence_number"), info.get("received_timestamp")
        lost = 0
        if self.one_publisher and sequence and self._sequence:
            lost = max(sequence - self._sequence - 1, 0)
        self._sequence = sequence
        stale = bool(received) and time.time_ns() - (received or 0) > 1e9 * self._settings.max_delay
        if lost or stale:
            self.dropped += lost + stale
            self._warn(
                "overload",
                f"dropped {self.dropped} old frames so far: RSS comes faster than it can be "
                "solved, or is lost on the way. Lower its rate",
            )
        return stale

    def add(self, message: RssArray, now: float) -> None:
        frame, stamp = frame_of(message), message.header.stamp
        if frame.stamp <= 0:
            self._warn(
                "zero stamp",
                "RSS has a zero stamp, so the time of arrival is used. Stamp it in the driver; "
                "with use_sim_time, check that /clock is published",
            )
            frame, stamp = replace(frame, stamp=now), time_message(now)
        self._check_gathering(frame)
        was_waiting = self._gatherer.waiting
        for whole in self._gatherer.add(frame):
            self._wait(whole, stamp if whole is frame else time_message(whole.stamp))
            was_waiting = False
        if not was_waiting:
            self._gathering_since = time.monotonic()

    def ready(self) -> Iterator[Arrival]:
        """The frames whose motion data has come, or has been waited for long enough."""
        overdue = time.monotonic() - _LONGEST_WAIT
        if (
            self._gatherer.waiting
            and self._gathering_since + self._settings.gather_window < overdue
        ):
            for whole in self._gatherer.flush():
                self._wait(whole, time_message(whole.stamp))
        while self._waiting and (self._waiting[0].since < overdue or self._is_covered()):
            yield self._waiting.popleft()

    def is_overdue(self, arrival: Arrival) -> bool:
        """Whether a frame that was released in a burst has waited too long behind the others."""
        late = time.monotonic() - arrival.since > 2 * _LONGEST_WAIT + self._settings.max_delay
        self.dropped += late
        return late

    def order_of(self, stamp: float) -> Order:
        """One old stamp is a late frame. Several in a row mean that the clock went back."""
        if self.newest is None or stamp > self.newest:
            self.newest, self._late = stamp, 0
            return Order.NEXT
        behind, self._late = self.newest - stamp, self._late + 1
        if behind > 0 and self._late >= (2 if behind > LATEST_READING else _LATE_IN_A_ROW):
            self.newest, self._late = stamp, 0
            return Order.RESTART
        self._warn(
            "order",
            f"an RSS stamp is out of order, {behind:.3f} s behind the newest, and gives no pose. "
            "Check for a second publisher, gather_window and use_sim_time",
        )
        return Order.LATE

    def _wait(self, frame: Frame, stamp: Time) -> None:
        self._waiting.append(Arrival(frame, stamp, time.monotonic()))

    def _is_covered(self) -> bool:
        stamp = self._waiting[0].frame.stamp
        # Under half a frame period, in case each frame has its own odometry just behind it.
        slack = max(min(_EXTRAPOLATION, (stamp - (self.newest or stamp)) / 2), 1e-6)
        sources = (self._motion.odometry.newest, self._motion.imu.newest)
        return not any(each is not None and slack < stamp - each < _LIVE_SOURCE for each in sources)

    def _check_gathering(self, frame: Frame) -> None:
        lone = frame.led_ids.size == 1 and not self._settings.gather_window
        self._lone_readings = self._lone_readings + 1 if lone else 0
        if self._lone_readings > 20:
            self._warn("lone", "each message has one LED; set gather_window to the time of a sweep")
