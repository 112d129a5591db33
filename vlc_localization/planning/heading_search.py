"""Driving a robot that knows its position but not its heading, until the light shows that too."""

import math

import numpy as np

from ..model.frame import Odometry
from ..model.odometry import relative
from ..model.site import Site
from ..model.types import Array

_SPEED, _TURN_RATE = 0.15, 0.6  # m/s and rad/s
_MAX_DELAY = 2.0  # s by which odometry may lag the commands; more means that it is stuck
_CLEARANCE = 0.45  # m that it keeps from a wall
_NEARER = 0.06  # m by which it may approach a wall, if it started within the clearance
_LONGEST_LINE = 3.0  # m; after that it turns, which tells mirror images apart
_MAX_TURNS = 12
_RADII = np.arange(0.0, _CLEARANCE + _NEARER + 0.02, 0.02)
_ANGLES = np.linspace(0, math.tau, 64)
_RINGS = _RADII[:, None, None] * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class HeadingSearch:
    """It drives along a line until a wall is near, back to the other end, and then across.

    With no heading, any wall may be the one ahead, and only coming nearer shows it. Turns come
    last, since each adds the wheels' unknown error to the heading. It drives `metres` in all,
    and starts backward if that is negative.
    """

    def __init__(self, site: Site, metres: float, odometry: Odometry) -> None:
        self._site, self._metres, self._odometry = site, metres, odometry
        self._direction = math.copysign(1, metres)
        self._driven = 0.0  # m
        self._delay = 0.0  # s by which odometry lags the commands
        self._least_clearance = 0.0  # m, at which a wall counts as near
        self._along = 0.0  # m on the line, positive toward its first end
        self._to_turn = 0.0  # rad that are left of a turn
        self._ends: list[float] = []  # of the line, as far as they have been found
        self._turns, self._other_is_near = 0, False
        self.failure = ""

    def command(
        self, places: list[Array], odometry: Odometry, seconds: float
    ) -> tuple[float, float]:
        """The next speed (m/s) and turn rate (rad/s), `seconds` after the last command.

        The robot may be at any of `places`, of which the first is the likeliest.
        """
        self._advance(odometry, seconds)
        clearance, *others = map(self._clearance, places)
        self._least_clearance = max(self._least_clearance, min(clearance - _NEARER, _CLEARANCE))
        if self._driven >= abs(self._metres):
            self.failure = f"its {abs(self._metres):g} m were not enough"
        elif self._delay > _MAX_DELAY:
            self.failure = "odometry shows that the robot is not moving as told"
        elif not clearance or self._turns > _MAX_TURNS:
            self.failure = "the light puts the robot too near walls or bounds"
        if self.failure:
            return 0.0, 0.0
        if self._to_turn > 0:
            return 0.0, _TURN_RATE
        # A wrong hypothesis may stay by a wall for good, so it counts only as it comes near one.
        was_near = self._other_is_near
        self._other_is_near = any(0 <= self._least_clearance - each < _NEARER for each in others)
        other_came_near = self._other_is_near and not was_near
        self._follow_line(clearance <= self._least_clearance or other_came_near)
        is_returning = len(self._ends) == 1
        return _SPEED * self._direction * (-1 if is_returning else 1), 0.0

    def _advance(self, odometry: Odometry, seconds: float) -> None:
        step, self._odometry = relative(self._odometry, odometry), odometry
        distance = math.hypot(step.x, step.y)
        self._driven += distance
        self._along += step.x * self._direction
        self._to_turn -= step.yaw * (self._to_turn > 0)
        due = distance / _SPEED + abs(step.yaw) / _TURN_RATE
        self._delay = max(self._delay + seconds - 1.2 * due, 0.0)

    def _follow_line(self, is_near_wall: bool) -> None:
        """Note an end of the line, or start the turn at its middle."""
        along, ends = self._along, self._ends
        if len(ends) == 2:
            if along >= sum(ends) / 2:
                self._start_turn()
        elif not ends and along >= _LONGEST_LINE:
            self._start_turn()
        else:
            # The floor that it has already driven over is free, however near a wall.
            is_retracing = bool(ends) and along >= 0
            if (is_near_wall and not is_retracing) or sum(ends) - along >= _LONGEST_LINE:
                ends.append(along)

    def _start_turn(self) -> None:
        self._along, self._ends, self._to_turn = 0.0, [], math.pi / 2
        self._turns += 1
        # Otherwise a robot that stands just at the limit would find no line at all.
        self._least_clearance = min(self._least_clearance, _CLEARANCE - _NEARER)

    def _clearance(self, place: Array) -> float:
        """The distance in m to the nearest wall or bound, up to the largest of `_RADII`."""
        points, (low, high) = place[:2] + _RINGS, self._site.bounds[:, :2]
        walled = ((points < low) | (points > high)).any(axis=-1)
        if self._site.floor_plan is not None:
            walled |= self._site.floor_plan.in_wall(points)
        return float(_RADII[walled.any(axis=1)].min(initial=_RADII[-1]))
