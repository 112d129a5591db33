"""The two models of motion: on wheels, and smooth. Vectors in the plane are complex numbers."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .bank import Bank
from .errors import DISTANCE_SCALE, ERRORS, HEIGHT, LAG, MOUNT, TURN_SCALE, Step
from .state import FACING, MODES, MOTION, PLACE, POSITION, PUSHED, ROBOT, VELOCITY, YAW
from .trail import JITTER, Trail

UNSEEN_TURN_RATE = 0.5  # rad/s
SURE_LAG = 1.3  # sigmas; a lag that is none strays this far one time in five

_SWITCHES_PER_METRE, _SWITCHES_PER_SECOND = 0.01, 0.005
_MANOEUVRES_PER_SECOND = 0.2
_PUSH, _PUSH_TURN = 0.02, 0.25  # m² and rad² a second
_VELOCITY_LIFETIME = 5.0  # s
_SETTLING = 0.3  # m over which the light corrects a heading
_LAG_SPAN, _LAG_REACH = 0.06, 0.05  # s either way over which speed is taken, and m at most
_SCALE, _TURN, _LAG, _MOUNT = (PLACE[e].start for e in (DISTANCE_SCALE, TURN_SCALE, LAG, MOUNT))
_HEIGHT = PLACE[HEIGHT].start
_POSE = slice(0, YAW + 1)
_SAME_PLACE, _SAME_POSE = np.eye(3), np.eye(YAW + 1)
_EACH_ERROR = [error for error in ERRORS for _ in range(error.size)]
_WANDER = np.array([error.wander**2 for error in _EACH_ERROR])
_PLANAR = np.array([[0], [1], [3], [4]])
_ON_WHEELS = np.array([YAW, _SCALE, _TURN, _LAG, _MOUNT, _MOUNT + 1])
_FACING = np.arange(FACING.start, FACING.stop)


class Sensor(NamedTuple):
    """The photodiode's position and normal (6,) in the map, and their slope (6, N) by the state."""

    value: Array
    jacobian: Array


def _sensor(
    state: Array, mount: Array, index: Array, moves: list[tuple[complex, complex]]
) -> Sensor:
    """`moves` are the arm and the normal in the plane, then their slopes by `state[index]`."""
    (x, y, z), (height, up), (arm, normal) = (
        state[POSITION].tolist(),
        mount[:, 2].tolist(),
        moves[0],
    )
    jacobian = np.zeros((6, len(state)))
    jacobian[POSITION, POSITION] = _SAME_PLACE
    jacobian[_PLANAR, index] = np.array(moves[1:]).view(float).T
    value = [x + arm.real, y + arm.imag, z + height, normal.real, normal.imag, up]
    return Sensor(np.array(value), jacobian)


def turn_share(step: Step) -> float:
    """How much of a step's turn came before its travel: a half on an arc."""
    if abs(step.yaw) < 0.05:
        return 0.5
    return min(max(math.remainder(math.atan2(step.y, step.x), math.pi) / step.yaw, 0.0), 1.0)


class Wheeled:
    """The base follows odometry, with its errors taken off. It needs a heading to start."""

    def __init__(self, trail: Trail, free_axes: Array, noise_factor: float) -> None:
        self._trail = trail
        self._by_mode = np.array([(noise_factor * MODES.slip) ** 2, MODES.pushed])
        self._free_axes = free_axes * [1, 1, 0.25]

    def move(self, bank: Bank, step: Step) -> None:
        distance, share = step.distance, turn_share(step)
        bank.switch(
            step.seconds, 0.0, _SWITCHES_PER_METRE * distance + _SWITCHES_PER_SECOND * step.seconds
        )
        by_error = np.zeros(bank.size)
        by_error[ROBOT] = [error.turn(step) for error in _EACH_ERROR]
        means, variances = bank.means, bank.variances
        further, vague = means.dot(by_error), np.minimum(variances[:, YAW] ** 2, 1.0)
        travel = complex(step.x, step.y) * np.exp(1j * (means[:, YAW] + share * further))
        moved = travel * (1 + means[:, _SCALE])
        means[:, :2] += moved.view(float).reshape(-1, 2)
        means[:, YAW] += step.yaw + further
        jacobian = np.zeros((len(means), YAW + 1, bank.size))
        jacobian[:, YAW] = by_error
        by_error *= share
        by_error[YAW] = 1
        jacobian[:, :2] = (1j * moved).view(float).reshape(-1, 2, 1) * by_error
        jacobian[:, :2, _SCALE] = travel.view(float).reshape(-1, 2)
        jacobian[:, :, _POSE] += _SAME_POSE
        bank.transform(_POSE, jacobian)
        # A parked base is turned only by a push that the light has shown, or hours would add up.
        shown = bank.weights[PUSHED] if step.parked else 1.0
        ways = [distance + 0.1 * abs(step.yaw), distance + abs(step.yaw)]
        pushes = [_PUSH * step.seconds, shown * _PUSH_TURN * step.seconds]
        noise, turning = np.array([ways, pushes]).T.dot(self._by_mode)
        # A vague heading bends the way more than a linear model allows for.
        noise += vague * (distance * max(distance, _SETTLING))
        variances[:, POSITION] += noise[:, None] * self._free_axes
        variances[:, YAW] += turning + max(step.creep, 0.0)
        variances[:, ROBOT] += _WANDER * distance
        variances[:, _HEIGHT] += MODES.uneven**2 * distance

    def loosen(self, bank: Bank, position_variance: float, yaw_variance: float) -> None:
        """Allow for motion that nothing measured."""
        bank.variances[:, POSITION] += position_variance * self._free_axes
        bank.variances[:, YAW] += yaw_variance

    def sensor(self, state: Array, mount: Array, stamp: float, lag_sigma: float = 0.0) -> Sensor:
        """Where the photodiode was when it took a frame. `mount` (2, 3) is on the levelled base.

        The way has corners in time, as at a stop, which would trap a lag that is mere noise. So it
        is followed only as far as the lag is sure, and is straight from there.
        """
        yaw, scale, turn, whole, *shift = state[_ON_WHEELS].tolist()
        lag = whole and whole**3 / (whole**2 + (SURE_LAG * lag_sigma) ** 2)
        lever, tilt = (complex(x, y) for x, y, _ in mount.tolist())
        heading, stretch, lever = cmath.rect(1, yaw), 1 + scale, lever + complex(*shift)

        def placed(lag: float) -> tuple[complex, complex, float]:
            back, angle = self._trail.back(stamp - lag)
            back *= heading * cmath.rect(1, turn * angle / 2)
            return back, heading * cmath.rect(1, (1 + turn) * angle), angle

        span = _LAG_REACH / max(self._trail.speed, _LAG_REACH / _LAG_SPAN)
        (back, turned, angle), later, earlier = map(placed, (lag, lag - span, lag + span))
        arm, normal = stretch * back + turned * lever, turned * tilt
        travel, steady = earlier[0] - later[0], -2 * span * heading * self._trail.cruise
        # Only a change of velocity shows the lag. Odometry's jitter would seem to.
        travel = steady if abs(travel - steady) < JITTER * abs(steady) else travel
        swing = (earlier[1] - later[1]) / (2 * span)
        by_lag = stretch * travel / (2 * span) + swing * lever, swing * tilt
        arm, normal = arm + (whole - lag) * by_lag[0], normal + (whole - lag) * by_lag[1]
        moves = [
            (arm, normal),
            (1j * arm, 1j * normal),
            (back, 0j),
            (1j * angle * (arm - stretch * back / 2), 1j * angle * normal),
            by_lag,
            (turned, 0j),
            (1j * turned, 0j),
        ]
        return _sensor(state, mount, _ON_WHEELS, moves)


class Smooth:
    """The base keeps its velocity, but for random acceleration.

    Its heading is held as (cos, sin), in which the mount is linear, so that it may be unknown.
    """

    def __init__(self, trail: Trail, free_axes: Array) -> None:
        self._trail, self._free_axes = trail, free_axes

    def move(self, bank: Bank, seconds: float, step: Step | None) -> None:
        """Odometry, where it is trusted, still says when the base stands and how it turns."""
        bank.switch(seconds, _MANOEUVRES_PER_SECOND * seconds, _SWITCHES_PER_SECOND * seconds)
        free = np.ones(len(MODES.share))
        if step and step.parked:
            free = np.eye(len(free))[PUSHED]
        lost = -math.expm1(-seconds / _VELOCITY_LIFETIME)
        blur = UNSEEN_TURN_RATE**2 * seconds * np.minimum(MODES.acceleration * 3, 1) * free
        if step:
            blur = blur * MODES.pushed + 3 * MODES.slip * (abs(step.yaw) + step.distance)
        kept = np.exp(-blur / 2)
        facing = kept * cmath.rect(1, step.yaw if step else 0.0)
        jacobian = np.tile(np.eye(MOTION.stop, bank.size), (len(free), 1, 1))
        position, velocity = np.arange(3), np.arange(3) + VELOCITY.start
        jacobian[:, position, velocity] = _VELOCITY_LIFETIME * lost * free[:, None]
        jacobian[:, velocity, velocity] = (1 - lost) * free[:, None]
        rotation = [[facing.real, -facing.imag], [facing.imag, facing.real]]
        jacobian[:, FACING, FACING] = np.transpose(rotation, (2, 0, 1))
        bank.means[:, MOTION] = (jacobian @ bank.means[..., None])[..., 0]
        bank.transform(MOTION, jacobian)
        span = min(seconds, _VELOCITY_LIFETIME)
        noise = np.outer(MODES.acceleration**2 * free, self._free_axes) * span
        bank.variances[:, POSITION] += noise * span * seconds / 3
        bank.variances[:, VELOCITY] += noise
        bank.covariances[:, position, velocity] += noise * span / 2
        bank.covariances[:, velocity, position] += noise * span / 2
        bank.variances[:, FACING] += (1 - kept[:, None] ** 2) / 2

    def sensor(self, state: Array, mount: Array, stamp: float) -> Sensor:
        facing, ago = complex(*state[FACING]), (self._trail.stamp or stamp) - stamp
        lever, tilt = complex(*mount[0, :2]), complex(*mount[1, :2])
        moves = [(facing * lever, facing * tilt), (lever, tilt), (1j * lever, 1j * tilt)]
        sensor = _sensor(state, mount, _FACING, moves)
        if ago:
            sensor.value[:3] -= ago * state[VELOCITY]
            sensor.jacobian[:3, VELOCITY] = -ago * np.eye(3)
        return sensor
