"""Odometry as steps, and as a trail along which a frame can be placed in time."""

import cmath
import math
from bisect import bisect_left
from collections.abc import Iterator

from ..model.frame import Odometry
from ..model.health import Finding
from ..model.odometry import Steps, relative
from .errors import Step

JITTER = 0.1
"""The share of the speed by which odometry's noise may seem to change it."""

_KEPT_SECONDS = 2.5
_REST_TIME = 0.5  # s over which motion is summed, to tell whether the robot is parked
_CREEP_RATE, _CRAWL = 0.012, 0.004  # rad/s and m/s; no robot means to go slower
_MOST_CREEP_DOUBT = 0.3  # rad
_NOTABLE_CREEP = 0.05  # rad
_SIDEWAYS_MEMORY = 30.0  # m
_BACKING = 0.4  # how odd a metre backwards is, against one sideways
_SIDEWAYS_PROOF = 0.25  # m


class Trail:
    """Places are complex numbers, and the yaw does not wrap."""

    def __init__(self, max_speed: float) -> None:
        self._steps = Steps(max_speed)
        self.stamp: float | None = None
        self.place, self.yaw, self.speed = 0j, 0.0, 0.0
        self.cruise = 0j  # the recent velocity in the base's frame, held through its jitter
        self.has_odometry = False
        self._stamps: list[float] = []
        self._poses: list[tuple[complex, float]] = []
        self._recent = 0j, 0.0
        self._creep = self._parked_for = 0.0
        self._sideways = _Sideways()

    @property
    def is_reversed(self) -> bool:
        """Whether odometry's yaw turns against its own x and y."""
        return self._sideways.is_reversed

    def advance(self, stamp: float, odometry: Odometry | None) -> tuple[float, Step | None]:
        """The seconds since the last stamp, and the step in them if odometry has one."""
        seconds, before = 0.0 if self.stamp is None else stamp - self.stamp, self._steps.pose
        moved, step = self._steps.to(odometry, seconds), None
        self.stamp, self.has_odometry = stamp, self.has_odometry or odometry is not None
        if moved and before:
            self._sideways.add(before.yaw, moved)
            step = self._without_creep(moved, seconds)
            self.place += complex(step.x, step.y) * cmath.rect(1, self.yaw)
            self.yaw, self.speed = self.yaw + step.yaw, step.distance / seconds
        self._stamps.append(stamp)
        self._poses.append((self.place, self.yaw))
        if len(self._stamps) > 2 and self._stamps[1] < stamp - _KEPT_SECONDS:
            del self._stamps[0], self._poses[0]
        if span := stamp - self._stamps[0]:
            velocity = -self.back(self._stamps[0])[0] / span
            if abs(velocity - self.cruise) > JITTER / 2 * abs(velocity):
                self.cruise = velocity
        return seconds, step

    def forget_time(self) -> None:
        """The clock has started again, and so may odometry."""
        self.stamp = self._steps.pose = None
        self._stamps, self._poses = [], []

    def insert(self, stamp: float, odometry: Odometry | None) -> None:
        """Add the odometry of a frame that came late."""
        at = bisect_left(self._stamps, stamp)
        if odometry and self._steps.pose and self._stamps[at] != stamp:
            back = relative(self._steps.pose, odometry)
            place = self.place + complex(back.x, back.y) * cmath.rect(1, self.yaw)
            self._stamps.insert(at, stamp)
            self._poses.insert(at, (place, self.yaw + back.yaw))

    def back(self, stamp: float) -> tuple[complex, float]:
        """The base's place and yaw at `stamp`, in its present frame. The ends are carried on."""
        after = min(max(bisect_left(self._stamps, stamp), 1), len(self._stamps) - 1)
        if after < 1:
            return 0j, 0.0
        (first, start), (second, end) = self._poses[after - 1 : after + 1]
        share = (stamp - self._stamps[after - 1]) / (self._stamps[after] - self._stamps[after - 1])
        # Along the arc that joins the two.
        place = first + share * (second - first) * cmath.rect(1, (share - 1) * (end - start) / 2)
        turn = start + share * (end - start) - self.yaw
        return (place - self.place) * cmath.rect(1, -self.yaw), turn

    def findings(self) -> Iterator[Finding]:
        if abs(self._creep) > _NOTABLE_CREEP:
            rate = math.degrees(self._creep) / self._parked_for * 60
            text = f"odometry turns {rate:+.1f}° a minute while the robot is parked"
            yield Finding("creep", f"{text}: calibrate the gyro, or hold its yaw at rest")
        if self.is_reversed:
            text = (
                "odometry's yaw is reversed against its x and y, as if clockwise, and is set aside"
            )
            yield Finding("yaw sign", f"{text}: yaw must turn from +x toward +y, and y point left")

    def _without_creep(self, step: Odometry, seconds: float) -> Step:
        """A parked robot keeps its heading. What odometry turns meanwhile is only a doubt."""
        kept, span = math.exp(-seconds / _REST_TIME), max(seconds, _REST_TIME)
        shift, turn = self._recent[0] * kept + complex(*step[:2]), self._recent[1] * kept + step.yaw
        self._recent = shift, turn
        if any(step) and (abs(shift) > _CRAWL * span or abs(turn) > _CREEP_RATE * span):
            self._creep = self._parked_for = 0.0
            return Step(*step, seconds)
        before, self._creep = self._creep, self._creep + step.yaw
        self._parked_for += seconds
        doubt, known = (
            min(abs(each) / 2, _MOST_CREEP_DOUBT) ** 2 for each in (self._creep, before)
        )
        # Jitter comes and goes, so the doubt may shrink again.
        return Step(step.x, step.y, 0.0, seconds, True, doubt - known)


class _Sideways:
    """How far odometry has gone sideways or backwards: as it is, and if its yaw had the other sign.

    The light cannot show a reversed yaw, which looks like a base that drives askew.
    """

    def __init__(self) -> None:
        self._as_given = self._if_reversed = self._driven = 0.0
        self._bearings = 0j
        self.is_reversed = False

    def add(self, yaw: float, step: Odometry) -> None:
        distance, bearing = cmath.polar(complex(step.x, step.y))
        kept, half = math.exp(-distance / _SIDEWAYS_MEMORY), step.yaw / 2

        def askew(angle: float) -> float:
            off = max(abs(math.remainder(angle, math.tau)) - abs(half), 0)
            return distance * max(math.sin(off) ** 2, _BACKING * (off > math.pi / 2))

        self._as_given = kept * self._as_given + askew(bearing - half)
        self._if_reversed = kept * self._if_reversed + askew(bearing + 2 * yaw + half)
        self._driven = kept * self._driven + distance
        self._bearings = kept * self._bearings + cmath.rect(distance, 2 * yaw)
        varied = abs(self._bearings) < 0.95 * self._driven
        if self._as_given > 10 * self._if_reversed and self._as_given > _SIDEWAYS_PROOF and varied:
            self.is_reversed = True
        elif self._as_given < self._if_reversed:
            self.is_reversed = False
