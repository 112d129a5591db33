"""Input that a network has held back, and that was stamped when it arrived.

Such stamps show a gap and then a bunch, of which only the last stamp is right. Nothing shows that
during the gap, so each class here expects further bunches for a while after it has seen one.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from ..model.frame import Frame, Odometry
from ..model.health import Finding
from ..model.odometry import relative

LONGEST_STALL = 1.25  # s for which input may be held back

_MEMORY = 30.0  # s after a bunch, for which another is expected
_REMEDY = "Stamp each message with the time of its measurement, and not of its arrival"

_BUNCHED = 0.15  # of the mean time between frames
_KEPT_INTERVALS = 50

_STALLED = 0.35  # of the speed before the stall
_MIN_BURST = 0.08  # m in one step, for it to be a leap
_SLOWEST_STREAM = 0.25  # s between samples; in a longer time a robot may really stop and start
_ARM = 0.5  # m: a turn counts as the arc that it makes at this radius


class _Bunches:
    """Remembers when the last two bunches were seen."""

    def __init__(self) -> None:
        self._last = self._before_last = self._now = -math.inf

    @property
    def are_expected(self) -> bool:
        return self._now - self._last < _MEMORY

    @property
    def are_repeated(self) -> bool:
        return self._now - self._before_last < _MEMORY

    def _record(self, stamp: float, is_bunch: bool) -> None:
        self._now = stamp
        if is_bunch and stamp - self._last > _SLOWEST_STREAM:
            self._before_last, self._last = self._last, stamp


class LightBunches(_Bunches):
    """Detects frames whose stamps are bunched."""

    def __init__(self) -> None:
        super().__init__()
        self._frame: Frame | None = None
        self._intervals: deque[float] = deque(maxlen=_KEPT_INTERVALS)

    def follows_at_once(self, frame: Frame) -> bool:
        """Whether a frame came right after the last one, whose stamp must then be too late."""
        last, self._frame = self._frame, frame
        if last is None or frame.stamp < last.stamp:
            return False
        self._intervals.append(min(frame.stamp - last.stamp, LONGEST_STALL))
        usual = sum(self._intervals) / len(self._intervals)
        is_bunch = self._intervals[-1] < _BUNCHED * usual and _is_same_source(last, frame)
        self._record(frame.stamp, is_bunch)
        return is_bunch

    def findings(self) -> Iterator[Finding]:
        if self.are_repeated:
            text = "the light's stamps are bunched, so only the last frame of a bunch is tracked"
            yield Finding("bunched light", f"{text}. {_REMEDY}")


def _is_same_source(first: Frame, second: Frame) -> bool:
    """Another photodiode, or other LEDs, may well be read at the same moment."""
    return first.mount == second.mount and bool(np.isin(first.led_ids, second.led_ids).any())


class OdometryStalls(_Bunches):
    """Detects bunched odometry: read at the light's stamps, it nearly stops, and then leaps."""

    def __init__(self) -> None:
        super().__init__()
        self._sample: tuple[float, Odometry] | None = None
        self._speeds: deque[float] = deque([math.inf] * 2, maxlen=2)  # the start is no stall
        self._last_step = 0.0  # m
        self._last_good: tuple[float, float] = -math.inf, 0.0  # a stamp, and the speed at it

    def is_stalled(self, stamp: float, odometry: Odometry) -> bool:
        """Whether this sample is better left out, so that the leap is spread over the stall."""
        last, self._sample = self._sample, (stamp, odometry)
        if last is None or not 0 < stamp - last[0] < _SLOWEST_STREAM:
            self._last_good = stamp, 0.0
            return False
        x, y, turn = relative(last[1], odometry)
        seconds, metres = stamp - last[0], math.hypot(x, y, _ARM * turn)
        self._detect_leap(stamp, math.hypot(x, y), seconds)
        good_stamp, good_speed = self._last_good
        is_slow = metres / seconds < _STALLED * good_speed
        if self.are_expected and is_slow and stamp - good_stamp < LONGEST_STALL:
            return True
        self._last_good = stamp, metres / (stamp - good_stamp)
        return False

    def findings(self) -> Iterator[Finding]:
        if self.are_repeated:
            text = "odometry stalls and then leaps, as if its stamps were bunched, and is respaced"
            yield Finding("bunched odometry", f"{text}. {_REMEDY}")

    def _detect_leap(self, stamp: float, metres: float, seconds: float) -> None:
        """Look for a stall, a leap, and the usual speed again. Turns may really come in bursts."""
        speed, (stalled, leap) = metres / seconds, self._speeds
        has_leapt = self._last_step > _MIN_BURST and speed < _STALLED * leap
        self._record(stamp, has_leapt and stalled <= _STALLED * speed)
        self._speeds.append(speed)
        self._last_step = metres
