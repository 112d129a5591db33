"""Planar poses: steps between them, and jumps that no robot drove."""

import math

from .frame import Odometry

_JUMP_MARGIN = 0.5  # m
_AT_ORIGIN = 1e-3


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
    """Whether odometry went much further than `reachable` metres, or restarted from zero."""
    step = relative(before, after)
    distance = math.hypot(step.x, step.y)
    restarted = max(map(abs, after)) < _AT_ORIGIN and distance + abs(step.yaw) > 0.15
    return restarted or distance > 2 * reachable + _JUMP_MARGIN
