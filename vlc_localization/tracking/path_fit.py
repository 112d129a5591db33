"""Laying odometry's recent path on the light's fixes, under every likely error of the wheels.

This search is global, so it finds a heading where a filter could not: from nothing, at any turn
scale, or from frames that are far apart. It also shows odometry that fits only with another sign.
"""

import cmath
import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..model.frame import Estimate
from ..model.types import Array
from .errors import MOUNT
from .trail import Trail

_KEPT = 60
_SHORT = 8  # frames; over so few, a wrong mount has not turned the heading
_ASKEW = 0.15  # rad
_BENT = 0.3  # rad, or m off a line
_SPACING, _TURN_SPACING = 0.06, 0.1  # m and rad
_TURN_SCALES = np.geomspace(0.5, 2, 25)
_LAGS = np.linspace(-0.5, 0.5, 7)
_DISTANCE_SCALES = (0.45, 2.2)
_SLIP, _LEAST_ERROR = 0.025, 0.015  # m a metre or radian, and m: what a rigid path cannot follow


def _prior(values: Array, usual: float) -> Array:
    return -2 * np.log(0.5 / len(values) + 0.5 * np.isclose(values, usual))


_PRIOR = _prior(_TURN_SCALES, 1)[:, None] + _prior(_LAGS, 0)


class Signs(NamedTuple):
    """On odometry's forward, leftward and turning motion."""

    x: int = 1
    y: int = 1
    yaw: int = 1


class PathFit(NamedTuple):
    """Each pair is a mean and a sigma. The scales are the truth over odometry."""

    misfit: float  # chi-square, over what noise would reach
    score: float
    yaw: tuple[float, float]
    distance_scale: tuple[float, float]
    turn_scale: tuple[float, float]
    lag: tuple[float, float]


class _Key(NamedTuple):
    stamp: float
    place: complex
    yaw: float
    seen: complex
    mirror: complex  # the frame's other solution, or `seen` again
    weight: float  # 1 / the variance of `seen` on each axis; 0 with no fix
    lever: complex


class Path:
    """Odometry and fixes at the last few metres of a drive."""

    def __init__(self) -> None:
        self._keys: deque[_Key] = deque(maxlen=_KEPT)

    def __len__(self) -> int:
        return len(self._keys)

    def copy(self) -> "Path":
        other = Path()
        other._keys.extend(self._keys)
        return other

    def mirrored(self) -> "Path":
        other = Path()
        other._keys.extend(key._replace(seen=key.mirror, mirror=key.seen) for key in self._keys)
        return other

    def heading_under(self, mount: Array, trail: Trail) -> tuple[float, float] | None:
        """The yaw and its sigma, had each frame been known to come from this mount."""
        other = Path()
        other._keys.extend(key._replace(lever=complex(*mount[0, :2])) for key in self._keys)
        fit = other.fit(trail) if len(self) > _SHORT else None
        return fit.yaw if fit else None

    @property
    def has_mirror(self) -> bool:
        return 4 * sum(key.seen != key.mirror for key in self._keys) > len(self._keys)

    @property
    def arm(self) -> float:
        """How far the photodiode is from the base's centre."""
        return abs(self._keys[-1].lever) if self._keys else 0.0

    @property
    def is_straight(self) -> bool:
        yaws = [key.yaw for key in self._keys]
        return len(yaws) > 1 and max(yaws) - min(yaws) < _BENT

    @property
    def keeps_course(self) -> bool:
        """Whether odometry has gone along one line, whichever way the base faced."""
        places = [key.place - self._keys[0].place for key in self._keys]
        leg = max(places, key=abs) or 1
        return max(abs((each / leg).imag) for each in places) * abs(leg) < _BENT

    @property
    def goes_sideways(self) -> bool:
        """Whether the last few steps were at an angle to the base's x axis."""
        if len(self._keys) < 4:
            return False
        first, last = self._keys[-4], self._keys[-1]
        step = (last.place - first.place) * cmath.rect(1, -(first.yaw + last.yaw) / 2)
        return (
            abs(step.imag) > max(_ASKEW * abs(step), _SPACING / 2)
            and abs(first.yaw - last.yaw) < _ASKEW
        )

    def add(self, trail: Trail, stamp: float, places: list[Estimate], mount: Array) -> bool:
        """Add a frame with its solutions, ours first. Says if the robot has moved on by then."""
        seen = places[0] if places else None
        keys, (back, turn) = self._keys, trail.back(stamp)
        place = trail.place + back * complex(math.cos(trail.yaw), math.sin(trail.yaw))
        weight = 2 / (seen.covariance[0, 0] + seen.covariance[1, 1]) if seen else 0.0
        where, mirror = (complex(*places[at].position[:2]) if places else 0j for at in (0, -1))
        if keys and stamp <= keys[-1].stamp:
            return False
        new = len(keys) < 2 or _are_apart(keys[-2], keys[-1])
        key = _Key(stamp, place, trail.yaw + turn, where, mirror, weight, complex(*mount[0, :2]))
        if not new:
            keys.pop()
        keys.append(key)
        return new

    def stalled(self) -> bool:
        """Whether the fixes have gone on, step after step, while odometry stood still."""
        keys = [key for key in self._keys if key.weight][-8:]
        pairs = list(pairwise(keys))
        driven = sum(abs(a.place - b.place) + abs(a.yaw - b.yaw) for a, b in pairs)
        return len(pairs) > 4 and driven < _SPACING and abs(keys[1].seen - keys[-1].seen) > 0.3

    def fit(self, trail: Trail, count: int = _KEPT, signs: Signs = Signs()) -> PathFit | None:  # noqa: B008
        """Of the newest `count` frames. The yaw is the base's at the end of the trail."""
        if len(self._keys) < 3:
            return None
        stamp, place, yaw, seen, _, weight, lever = map(
            np.array, zip(*list(self._keys)[-count:], strict=True)
        )
        if np.count_nonzero(weight) < 3:
            return None
        turns, steps = np.diff(yaw), np.diff(place) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))
        yaw = (yaw - trail.yaw) * signs.yaw
        bearing = np.outer(_TURN_SCALES, yaw[1:] + yaw[:-1]) / 2
        path = (signs.x * steps.real + 1j * signs.y * steps.imag) * np.exp(1j * bearing)
        path = np.concatenate([0 * path[:, :1], path.cumsum(axis=1)], axis=1)
        # (turn scales, lags, frames): the photodiode's place, but for heading and distance scale.
        taken = stamp - _LAGS[:, None]
        at = (stamp.searchsorted(taken) - 1).clip(0, len(stamp) - 2)
        share = ((taken - stamp[at]) / (stamp[at + 1] - stamp[at])).clip(-8, 8)
        turned = np.exp(1j * _TURN_SCALES[:, None, None] * (yaw[at] + share * np.diff(yaw)[at]))
        model = path[:, at] + share * np.diff(path)[:, at] + turned * lever
        way, turn = (np.append(np.abs(each)[::-1].cumsum()[::-1], 0) for each in (steps, turns))
        slip = _LEAST_ERROR**2 + (_SLIP * way) ** 2 * (1 + np.minimum(turn, 4) ** 2 / 4)
        weight = weight / (1 + weight * slip)
        seen, model, turned = (
            each - (each @ weight / weight.sum())[..., None] for each in (seen, model, turned)
        )

        def product(first: Array, second: Array) -> Array:
            return (first.conj() * second) @ weight

        # The mount's own error is a further term, which is taken out under its prior.
        loose = product(turned, turned).real + (1.5 / MOUNT.sigma) ** 2
        shared, pull = product(model, turned), product(turned, seen)
        energy = (product(model, model).real - abs(shared) ** 2 / loose).clip(1e-9)
        overlap = product(model, seen) - shared * pull / loose
        scale = (abs(overlap) / energy).clip(*_DISTANCE_SCALES)
        chi_square = product(seen, seen).real - abs(pull) ** 2 / loose
        chi_square = chi_square - scale * (2 * abs(overlap) - scale * energy)
        score = chi_square + _PRIOR + np.log(loose)
        chance = np.exp((score.min() - score) / 3)  # tempered: the errors of a path are not white
        chance /= chance.sum()
        direction = (
            chance * np.exp(1j * np.angle(overlap) - 0.5 / (scale * abs(overlap) + 1e-9))
        ).sum()
        spread = math.sqrt(-2 * math.log(min(max(abs(direction), 1e-9), 1 - 1e-9)))

        def moments(values: Array, variance: Array | float) -> tuple[float, float]:
            mean = float((chance * values).sum())
            return mean, math.sqrt((chance * ((values - mean) ** 2 + variance)).sum())

        freedom = 2 * np.count_nonzero(weight)
        return PathFit(
            chi_square.min() / (1.5 * freedom + 15),
            score.min(),
            (float(np.angle(direction)), spread),
            moments(scale, np.minimum(1 / energy, 1)),
            moments(_TURN_SCALES[:, None], 0.03**2),
            moments(_LAGS, 0.1**2),
        )


def _are_apart(first: _Key, second: _Key) -> bool:
    if abs(first.place - second.place) > _SPACING or abs(first.yaw - second.yaw) > _TURN_SPACING:
        return True
    if not (first.weight and second.weight) or first.lever != second.lever:
        return bool(second.weight and not first.weight)
    return (
        abs(first.seen - second.seen) > _SPACING + 4 * (1 / first.weight + 1 / second.weight) ** 0.5
    )
