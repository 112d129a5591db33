"""Planar poses: steps between them, and jumps that no robot drove."""

import math

from .frame import Odometry

ORIGIN = Odometry(0.0, 0.0, 0.0)

_JUMP_MARGIN = 0.5  # m
_AT_ORIGIN = 1e-3  # m
_FIRST_STEP = 0.15  # m; a restart is seen no further from zero than this
_JOLT = 0.03  # m; a smaller change from one step to the next is ordinary
_ARM = 0.5  # m, at which a turn is weighed against a shift


def relative(origin: Odometry, pose: Odometry) -> Odometry:
    """`pose` in the frame of `origin`."""
    cos, sin = math.cos(origin.yaw), math.sin(origin.yaw)
    x, y = pose.x - origin.x, pose.y - origin.y
    turn = math.remainder(pose.yaw - origin.yaw, math.tau)
    return Odometry(cos * x + sin * y, cos * y - sin * x, turn)


def composed(origin: Odometry, step: Odometry) -> Odometry:
    """The inverse of `relative`: where `step` leads from `origin`."""
    cos, sin = math.cos(origin.yaw), math.sin(origin.yaw)
    x, y = origin.x + cos * step.x - sin * step.y, origin.y + sin * step.x + cos * step.y
    return Odometry(x, y, math.remainder(origin.yaw + step.yaw, math.tau))


def is_jump(before: Odometry, after: Odometry, reachable: float) -> bool:
    """Whether odometry went much further than `reachable` metres, or back to exactly zero."""
    step = relative(before, after)
    restarted = _apart(after, ORIGIN) < _AT_ORIGIN and _apart(step, ORIGIN) > _FIRST_STEP
    return restarted or math.hypot(step.x, step.y) > 2 * reachable + _JUMP_MARGIN


class Steps:
    """Turns one source's poses into steps, and knows a jump or a restart from a step."""

    def __init__(self, max_speed: float) -> None:
        self._max_speed = max_speed
        self.pose: Odometry | None = None
        self._last = ORIGIN
        self._jolt = 0.0  # the largest recent change from one step to the next

    def to(self, pose: Odometry | None, seconds: float) -> Odometry | None:
        """The step from the last pose; None where there is none to trust."""
        before, self.pose = self.pose, pose
        if before is None or pose is None or is_jump(before, pose, self._max_speed * seconds):
            return None
        step = relative(before, pose)
        jolt = _apart(step, self._last)
        # Near zero a restart is no long jump. It shows as a jolt, which a step from zero is not.
        if _apart(pose, ORIGIN) < _FIRST_STEP:
            from_zero = min(_apart(pose, self._last), _apart(pose, ORIGIN))
            if jolt > max(2 * from_zero + _JOLT, 3 * self._jolt):
                return None
        self._last, self._jolt = step, max(jolt, 0.8 * self._jolt)
        return step


def _apart(first: Odometry, second: Odometry) -> float:
    return math.hypot(first.x - second.x, first.y - second.y, _ARM * (first.yaw - second.yaw))
