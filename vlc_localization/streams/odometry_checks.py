"""Faults of odometry that the light cannot show, but that odometry itself does."""

import cmath
import math
from collections.abc import Iterator

from ..model.frame import Odometry
from ..model.health import Finding

_REST_TIME = 0.5  # s over which motion is summed, to tell whether the robot is parked
_CREEP_RATE, _CREEP_SPEED = 0.012, 0.004  # rad/s and m/s; no robot means to go slower
_MAX_CREEP_SIGMA = 0.08  # rad; more would leave a parked robot with no heading to start on
_NOTABLE_CREEP = 0.05  # rad

_SIDEWAYS_MEMORY = 30.0  # m
_BACKWARD_WEIGHT = 0.4  # a metre backwards counts as this much sideways
_DECISIVE_SIDEWAYS = 0.25  # m


class Creep:
    """Yaw drift at rest. A parked robot keeps its heading, so the drift only adds uncertainty."""

    def __init__(self) -> None:
        self._shift, self._turn = 0j, 0.0  # decaying sums
        self._creep = self._parked_for = self._variance = 0.0

    def add(self, step: Odometry, seconds: float) -> tuple[bool, float]:
        """Whether the robot is parked, and the variance that its heading then gains."""
        decay, span = math.exp(-seconds / _REST_TIME), max(seconds, _REST_TIME)
        self._shift = decay * self._shift + complex(step.x, step.y)
        self._turn = decay * self._turn + step.yaw
        is_moving = abs(self._shift) > _CREEP_SPEED * span or abs(self._turn) > _CREEP_RATE * span
        if any(step) and is_moving:
            self._creep = self._parked_for = self._variance = 0.0
            return False, 0.0
        self._creep += step.yaw
        self._parked_for += seconds
        gained = max(min(abs(self._creep) / 2, _MAX_CREEP_SIGMA) ** 2 - self._variance, 0.0)
        self._variance += gained
        return True, gained

    def findings(self) -> Iterator[Finding]:
        if abs(self._creep) > _NOTABLE_CREEP:
            rate = math.degrees(self._creep) / self._parked_for * 60
            text = f"odometry turns {rate:+.1f}° a minute while the robot is parked"
            yield Finding("creep", f"{text}: calibrate the gyro, or hold its yaw at rest")


class YawSign:
    """Detects odometry whose yaw has the wrong sign against its x and y.

    Such odometry seems to drive sideways after each turn. So this sums the distance that it has
    gone sideways or backwards, both as it is and with the other sign.
    """

    def __init__(self) -> None:
        self._as_given = self._if_reversed = self._driven = 0.0
        self._doubled_yaws = 0j
        self.is_reversed = False

    def add(self, yaw: float, step: Odometry) -> None:
        """Take a `step` that starts at odometry's `yaw`."""
        distance, bearing = cmath.polar(complex(step.x, step.y))
        decay, half = math.exp(-distance / _SIDEWAYS_MEMORY), step.yaw / 2

        def sideways_part(angle: float) -> float:
            off = max(abs(math.remainder(angle, math.tau)) - abs(half), 0)
            return distance * max(math.sin(off) ** 2, _BACKWARD_WEIGHT * (off > math.pi / 2))

        self._as_given = decay * self._as_given + sideways_part(bearing - half)
        self._if_reversed = decay * self._if_reversed + sideways_part(bearing + 2 * yaw + half)
        self._driven = decay * self._driven + distance
        self._doubled_yaws = decay * self._doubled_yaws + cmath.rect(distance, 2 * yaw)
        # On one straight line, a reversed yaw cannot be told from a base that does drive sideways.
        has_turned = abs(self._doubled_yaws) < 0.95 * self._driven
        if has_turned and self._as_given > max(10 * self._if_reversed, _DECISIVE_SIDEWAYS):
            self.is_reversed = True
        elif self._as_given < self._if_reversed:
            self.is_reversed = False

    def findings(self) -> Iterator[Finding]:
        if self.is_reversed:
            text = "odometry's yaw is reversed against its x and y, as if clockwise"
            remedy = "yaw must turn from +x toward +y, and y point left"
            yield Finding("yaw sign", f"{text}, and is not used: {remedy}")
