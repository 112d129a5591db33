"""How to drive a robot that knows its place but not its heading, until the light shows that."""

import math

import numpy as np

from ..model.frame import Odometry
from ..model.odometry import relative
from ..model.site import Site
from ..model.types import Array

_SPEED, _TURN_RATE = 0.15, 0.6  # m/s and rad/s
_SPARE_TIME = 2.0  # s beyond what the way takes; then the wheels or their odometry are stuck
_CLEARANCE, _NEARER = 0.45, 0.06  # m from a wall; and nearer than it was, if it began within that
_LONGEST_LINE = 3.0  # m; if that has not been enough, it takes a turn to tell mirror images apart
_MOST_TURNS = 12
_RADII = np.arange(0.0, _CLEARANCE + _NEARER + 0.02, 0.02)
_RINGS = (_RADII[:, None] * np.exp(1j * np.linspace(0, math.tau, 64)))[..., None].view(float)


class HeadingSearch:
    """Along a line until a wall comes near, then to its other end, and then across its middle.

    With no heading, any wall may be the one ahead, and only coming nearer shows it. Turns come
    last, since each adds the wheels' unknown error to the heading. It drives `metres` in all,
    and starts backward if that is negative.
    """

    def __init__(self, site: Site, metres: float, odometry: Odometry) -> None:
        self._site, self._metres, self._odometry = site, metres, odometry
        self._way = self._delay = self._least_room = 0.0  # m; s behind the commands; m
        self._sense = math.copysign(1, metres)
        self._along = self._to_turn = 0.0  # m on the line, positive toward its first end; rad
        self._ends: list[float] = []
        self._turns, self._other_is_near = 0, False
        self.failure = ""

    def command(
        self, places: list[Array], odometry: Odometry, seconds: float
    ) -> tuple[float, float]:
        """The next speed and turn rate, after the last have been obeyed for `seconds`.

        The robot may be at any of `places`, of which the first is the likeliest.
        """
        self._advance(odometry, seconds)
        room, *others = map(self._room, places)
        self._least_room = max(self._least_room, min(room - _NEARER, _CLEARANCE))
        if self._way >= abs(self._metres):
            self.failure = f"its {abs(self._metres):g} m were not enough"
        elif self._delay > _SPARE_TIME:
            self.failure = "odometry shows that the robot is not moving as told"
        elif not room or self._turns > _MOST_TURNS:
            self.failure = "the light puts the robot too near walls or bounds"
        if self.failure:
            return 0.0, 0.0
        if self._to_turn > 0:
            return 0.0, _TURN_RATE
        # A false place may stay by a wall for good, so another counts only as it comes near one.
        was_near = self._other_is_near
        self._other_is_near = any(0 <= self._least_room - each < _NEARER for each in others)
        self._follow_line(room <= self._least_room or self._other_is_near > was_near)
        return _SPEED * self._sense * (-1 if len(self._ends) == 1 else 1), 0.0

    def _advance(self, odometry: Odometry, seconds: float) -> None:
        step, self._odometry = relative(self._odometry, odometry), odometry
        distance = math.hypot(step.x, step.y)
        self._way += distance
        self._along += step.x * self._sense
        self._to_turn -= step.yaw * (self._to_turn > 0)
        due = distance / _SPEED + abs(step.yaw) / _TURN_RATE
        self._delay = max(self._delay + seconds - 1.2 * due, 0.0)

    def _follow_line(self, is_near_wall: bool) -> None:
        """The floor that it has already covered is free, however near a wall."""
        along, ends = self._along, self._ends
        if len(ends) == 2:
            if along >= sum(ends) / 2:
                self._start_turn()
        elif not ends and along >= _LONGEST_LINE:
            self._start_turn()
        elif (is_near_wall and not (ends and along >= 0)) or sum(ends) - along >= _LONGEST_LINE:
            ends.append(along)

    def _start_turn(self) -> None:
        self._along, self._ends, self._to_turn = 0.0, [], math.pi / 2
        self._turns += 1
        # Else a robot that stands just at the limit would find no line at all.
        self._least_room = min(self._least_room, _CLEARANCE - _NEARER)

    def _room(self, place: Array) -> float:
        """The distance to the nearest wall or bound, as far as that matters."""
        points, (low, high) = place[:2] + _RINGS, self._site.bounds[:, :2]
        walled = ((points < low) | (points > high)).any(axis=-1)
        if self._site.floor_plan is not None:
            walled |= self._site.floor_plan.in_wall(points)
        return float(_RADII[walled.any(axis=1)].min(initial=_RADII[-1]))
