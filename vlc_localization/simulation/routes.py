"""Routes of the base: the paper's two paths, some figures, waypoints, or commands."""

import numpy as np

from ..model.frame import Odometry, Truth
from ..model.odometry import composed
from ..model.site import Site
from ..model.types import Array
from .settings import SimulationSettings

# As shares of the bounds. In the paper's room: x = y = 2 m going up, and y = 1 m, z = 1.5 m.
PAPER_PATHS = {
    "path_1": np.array([[0.4, 0.5, 0.0], [0.4, 0.5, 1.0]]),
    "path_2": np.array([[0.0, 0.25, 0.5], [1.0, 0.25, 0.5]]),
}
_WIDEST = 10.0  # m from the middle
_STOP_TIME, _TURN_RATE = 0.5, 1.0  # s and rad/s
_COMMAND_TIMEOUT = 0.5  # s


class Route:
    """A closed line, driven round at a steady speed. `laps` also stops, and turns on the spot."""

    def __init__(self, site: Site, settings: SimulationSettings) -> None:
        points, yaw = _points_and_yaw(site, settings)
        self._points = np.vstack([points, points[:1]])
        self._yaw = np.append(yaw, yaw[0])
        lengths = np.linalg.norm(np.diff(self._points, axis=0), axis=1)
        self._turns = np.zeros(len(lengths))
        if settings.path == "laps" and not settings.waypoints:
            self._turns = (np.diff(self._yaw) + np.pi) % (2 * np.pi) - np.pi
            standing = _STOP_TIME + np.abs(self._turns) / _TURN_RATE
            lengths = np.where(lengths > 1e-9, lengths, settings.speed * standing)
        self._distance = np.append(0.0, lengths.cumsum())
        self._speed, self._parking = settings.speed, (settings.fault_time, settings.park_time)

    def pose_at(self, seconds: float) -> Truth:
        """The base's pose this long after the start."""
        if not self._distance[-1]:
            return Truth._make([*self._points[0].tolist(), float(self._yaw[0])])
        seconds -= min(max(seconds - self._parking[0], 0), self._parking[1])
        along = self._speed * seconds % self._distance[-1]
        leg = min(int(self._distance.searchsorted(along, side="right")), len(self._turns)) - 1
        share = (along - self._distance[leg]) / (self._distance[leg + 1] - self._distance[leg])
        x, y, z = (self._points[leg] + share * (self._points[leg + 1] - self._points[leg])).tolist()
        return Truth(x, y, z, float(self._yaw[leg] + share * self._turns[leg]))


class Driven:
    """A base that follows velocity commands, stops without them, and stays within the bounds."""

    def __init__(self, site: Site, start: Truth) -> None:
        self._bounds, self._pose = site.bounds[:, :2], start
        self._seconds, self._until, self._velocity = 0.0, 0.0, (0.0, 0.0, 0.0)

    def command(self, seconds: float, forward: float, left: float, turn: float) -> bool:
        """Take a velocity, unless it is junk."""
        if not abs(forward) + abs(left) + abs(turn) <= 100:
            return False
        self.pose_at(seconds)
        self._velocity, self._until = (forward, left, turn), seconds + _COMMAND_TIMEOUT
        return True

    def pose_at(self, seconds: float) -> Truth:
        moving, self._seconds = max(min(seconds, self._until) - self._seconds, 0.0), seconds
        forward, left, turn = (moving * part for part in self._velocity)
        midway = Odometry(self._pose.x, self._pose.y, self._pose.yaw + turn / 2)
        *place, yaw = composed(midway, Odometry(forward, left, turn / 2))
        x, y = np.clip(place, *self._bounds).tolist()
        self._pose = Truth(x, y, self._pose.z, yaw)
        return self._pose


def _points_and_yaw(site: Site, settings: SimulationSettings) -> tuple[Array, Array]:
    (low, high), mount = site.bounds, np.array(site.receiver.mount_position)
    if settings.waypoints:
        points = np.reshape(settings.waypoints, (-1, 3))
    elif settings.path in PAPER_PATHS:
        return low + PAPER_PATHS[settings.path] * (high - low) - mount, np.zeros(2)
    else:
        phase = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
        reach, middle = np.minimum(0.3 * (high - low), _WIDEST), (low + high) / 2 - [0, 0, mount[2]]
        points = middle + reach * np.sin(np.outer(phase, [1, 2, 3]))
        if settings.path == "flight":
            points[:, 2] = (points[:, 2] + middle[2]) / 2 - reach[2] / 2
        else:
            height = low[2] + (high[2] - low[2]) / 6 if settings.height is None else settings.height
            middle[2] = points[:, 2] = height - mount[2]
        if settings.path == "circle":
            points[:, :2] = middle[:2] + reach[:2].min() * np.column_stack(
                [np.cos(phase), np.sin(phase)]
            )
        elif settings.path == "laps":
            return _laps(middle, *reach[:2])
    ahead = np.roll(points, -1, axis=0) - points
    return points, np.arctan2(ahead[:, 1], ahead[:, 0])


def _laps(middle: Array, x: float, y: float) -> tuple[Array, Array]:
    """A rectangle with a stop on one side, two turns on the spot, and two rounded corners."""
    radius, quarter = min(x, y) / 2, np.pi / 2
    poses = [(-x, -y, 0.0), (0, -y, 0.0), (0, -y, 0.0), (x, -y, 0.0), (x, -y, quarter)]
    for side, yaws in ((1, np.linspace(1, 2, 30)), (-1, np.linspace(2, 3, 30))):
        for yaw in (yaws * quarter).tolist():
            place = side * (x - radius) + radius * np.sin(yaw), y - radius * (1 + np.cos(yaw))
            poses.append((*place, yaw))
    rows = np.array([*poses, (-x, -y, 3 * quarter)])
    return middle + rows * [1, 1, 0], rows[:, 2]
