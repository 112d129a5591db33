"""Whether a CSV log's stamps and poses can be in the order and the units that they are read in."""

import cmath
import math
import statistics
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...model.frame import Odometry, Record, Truth
from ...model.types import InputError, warn

_FRAMES_PER_CHECK = 250
_SHORTEST_RUN = 10  # frames
_TRIAL_STEPS = 50
_SHORTEST_STEP = 1e-3  # m
_SHORTEST_DRIVE = 0.5  # m
_FASTEST_TURN = 12.0  # rad/s
_YAW_UNITS = (1.0, -1.0, math.pi / 180, -math.pi / 180)  # radians, then degrees; either way round


class _Order:
    """Counts stamps that repeat or go back. A log may loop, or join runs."""

    def __init__(self) -> None:
        self.frames = 0
        self.repeats = 0
        self.steps_back = 0
        self.first_step_back = 0
        self._last = math.nan
        self._run_start = math.nan
        self._run_frames = 0

    def add(self, stamp: float) -> None:
        self.frames += 1
        self.repeats += stamp == self._last
        if stamp < self._last:
            if self._run_frames < _SHORTEST_RUN or 2 * stamp > self._run_start + self._last:
                self.steps_back = self.steps_back + 1
                self.first_step_back = self.first_step_back or self.frames
            self._run_frames = 0
        if not self._run_frames:
            self._run_start = stamp
        self._last = stamp
        self._run_frames = self._run_frames + 1


class _Trajectory:
    """What a series of poses says of its own units."""

    def __init__(self) -> None:
        self.speeds: list[float] = []
        self.settled = False
        self._last: tuple[float, Odometry | Truth] | None = None
        self._driven = 0.0
        self._widest = 0.0
        self._spins = 0
        self._alignment = [0j] * len(_YAW_UNITS)

    def add(self, stamp: float, pose: Odometry | Truth) -> None:
        if self._last is None or stamp <= self._last[0]:
            self._last = stamp, pose
            return
        seconds, last = stamp - self._last[0], self._last[1]
        step = complex(pose.x - last.x, pose.y - last.y)
        turn = abs(pose.yaw - last.yaw)
        if abs(step) <= _SHORTEST_STEP and not turn > 0.01:
            return
        self._last = stamp, pose
        if len(self.speeds) < _TRIAL_STEPS and abs(step) > _SHORTEST_STEP:
            self.speeds.append(abs(step) / seconds)
        if math.isnan(turn):
            return
        self._widest = max(self._widest, abs(pose.yaw))
        too_fast = turn > min(math.pi, _FASTEST_TURN * max(seconds, 0.02))
        self._spins += too_fast and math.tau + 0.1 < max(abs(pose.yaw), abs(last.yaw)) <= 360
        length = min(abs(step), _SHORTEST_DRIVE)  # so that one jump decides nothing
        self._driven += length
        # A wheeled base drives along its heading, forward or back: hence twice the angle.
        for index, unit in enumerate(_YAW_UNITS):
            self._alignment[index] += cmath.rect(length, 2 * (cmath.phase(step) - unit * pose.yaw))

    def in_degrees(self) -> tuple[bool, bool]:
        """Whether the yaw looks like degrees, and whether that is sure."""
        if self._driven > _SHORTEST_DRIVE:
            radians = max(map(abs, self._alignment[:2])) / self._driven
            degrees = max(each.real for each in self._alignment[2:]) / self._driven
            if degrees > 0.9 and 1 - radians > 0.05 + 4 * (1 - degrees):
                return True, self._widest > math.tau
            if radians > 0.9:
                self.settled = degrees < 0.5 and self._widest > 1
                return False, False
        return self._spins >= 3, False


class Plausibility:
    """Gives each warning once. With `strict`, what would surely spoil a track is an error.

    `unstated` has the heading of each column that is to be checked, as it gives no unit.
    """

    def __init__(
        self, path: Path, unstated: dict[str, str], max_speed: float, strict: bool
    ) -> None:
        self._path = path
        self._unstated = unstated
        self._max_speed = max_speed
        self._strict = strict
        self._order = _Order()
        self._odometry = _Trajectory()
        self._truth = _Trajectory()
        self._odometry.settled = not unstated.keys() & {"odom_x", "odom_yaw"}
        self._truth.settled = "yaw" not in unstated
        self._reported: set[str] = set()

    def checked(self, records: Iterable[Record]) -> Iterator[Record]:
        order = self._order
        odometry = self._odometry
        truth = self._truth
        for record in records:
            stamp = record.frame.stamp
            order.add(stamp)
            if not odometry.settled and record.odometry:
                odometry.add(stamp, record.odometry)
            if not truth.settled and record.truth:
                truth.add(stamp, record.truth)
            if order.frames % _FRAMES_PER_CHECK == 0:
                self._check(record, ended=False)
            yield record
        if order.frames:
            self._check(record, ended=True)

    def _report(self, kind: str, message: str, sure: bool) -> None:
        if sure and self._strict:
            raise InputError(f"{self._path}: {message}")
        if kind not in self._reported:
            self._reported.add(kind)
            warn(f"{self._path}: {message}")

    def _check(self, record: Record, ended: bool) -> None:
        self._check_order(record, ended)
        speeds = self._odometry.speeds
        x = self._unstated.get("odom_x")
        y = self._unstated.get("odom_y")
        speed = statistics.median(speeds) if len(speeds) >= 10 else 0.0
        if x and y and speed > self._max_speed:
            unit = "mm" if speed > 100 else "cm"
            message = (
                f"odometry moves at {speed:.0f} m/s, so it looks like millimetres or centimetres; "
                f"state its unit, as in --columns '{x}=odom_x_{unit},{y}=odom_y_{unit}'"
            )
            self._report("speed", message, sure=True)
        for name, path in (("odom_yaw", self._odometry), ("yaw", self._truth)):
            likely, sure = path.in_degrees()
            is_due = likely and (sure or ended)
            if is_due and (heading := self._unstated.get(name)):
                message = f"{heading} looks to be in degrees; pass --columns '{heading}={name}_deg'"
                self._report(name, f"{message}, or {name}_rad if it is in radians", sure)

    def _check_order(self, record: Record, ended: bool) -> None:
        order = self._order
        # Unrelated frames may all have one stamp, and a survey's truth does without stamps.
        driven = record.odometry is not None and record.truth is None
        all_equal = order.repeats == order.frames - 1
        needs_stamps = driven and self._strict
        if order.repeats and (needs_stamps or not all_equal):
            often = order.repeats > max(order.frames / 4, _SHORTEST_RUN)
            message = (
                f"stamps repeat, in {order.repeats} of the first {order.frames} frames; write t "
                "with more digits, or pass --frame-rate with the frames in a second"
            )
            if often or ended:
                self._report("repeats", message, sure=often and driven and not all_equal)
        if order.steps_back and ended:
            message = f"t goes back at frame {order.first_step_back} ({order.steps_back} in all); "
            self._report(
                "steps_back", f"{message}if the rows are unsorted, pass --sort", sure=False
            )
