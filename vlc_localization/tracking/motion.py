"""The two models of motion: on wheels, and smooth. Vectors in the plane are complex numbers."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .bank import Bank
from .errors import DISTANCE_SCALE, ERRORS, LAG, MOUNT, TURN_SCALE, Step
from .state import FACING, MODES, MOTION, PLACE, POSITION, PUSHED, ROBOT, VELOCITY, YAW
from .trail import Trail

UNSEEN_TURN_RATE = 0.5  # rad/s

_SWITCHES_PER_METRE, _SWITCHES_PER_SECOND = 0.01, 0.005
_MANOEUVRES_PER_SECOND = 0.2
_PUSH, _PUSH_TURN = 0.02, 0.25  # m² and rad² a second
_VELOCITY_LIFETIME = 5.0  # s
_SETTLING = 0.3  # m over which the light corrects a heading
_LAG_SPAN, _LAG_REACH = 0.06, 0.05  # s either way over which speed is taken, and m at most
_JITTER = 0.1  # share of that speed
_SCALE, _TURN, _LAG, _MOUNT = (PLACE[e].start for e in (DISTANCE_SCALE, TURN_SCALE, LAG, MOUNT))
_WANDER = np.repeat([error.wander**2 for error in ERRORS], [error.size for error in ERRORS])
_POSE = slice(0, YAW + 1)


class Sensor(NamedTuple):
    """The photodiode's position and normal (6,) in the map, and their slope (6, N) by the state."""

    value: Array
    jacobian: Array


def _sensor(state: Array, mount: Array, arm: complex, normal: complex) -> Sensor:
    x, y, z = state[POSITION].tolist()
    value = [x + arm.real, y + arm.imag, z + mount[0, 2], normal.real, normal.imag, mount[1, 2]]
    jacobian = np.zeros((6, len(state)))
    jacobian[0, 0] = jacobian[1, 1] = jacobian[2, 2] = 1
    return Sensor(np.array(value), jacobian)


def _slope(sensor: Sensor, index: int, arm: complex, normal: complex = 0j) -> None:
    sensor.jacobian[:, index] = arm.real, arm.imag, 0, normal.real, normal.imag, 0


def turn_share(step: Step) -> float:
    """How much of a step's turn came before its travel: a half on an arc."""
    if abs(step.yaw) < 0.05:
        return 0.5
    return min(max(math.remainder(math.atan2(step.y, step.x), math.pi) / step.yaw, 0.0), 1.0)


class Wheeled:
    """The base follows odometry, with its errors taken off. It needs a heading to start."""

    def __init__(self, trail: Trail, free_axes: Array, noise_factor: float) -> None:
        self._trail, self._slip = trail, (noise_factor * MODES.slip) ** 2
        self._free_axes = free_axes * [1, 1, 0.25]

    def move(self, bank: Bank, step: Step) -> None:
        distance, share = step.distance, turn_share(step)
        bank.switch(
            step.seconds, 0.0, _SWITCHES_PER_METRE * distance + _SWITCHES_PER_SECOND * step.seconds
        )
        by_error = np.zeros(bank.size)
        for error in ERRORS:
            by_error[PLACE[error]] = error.turn(step)
        means, vague = bank.means, np.minimum(bank.variances[:, YAW] ** 2, 1.0)
        further = means @ by_error
        travel = complex(step.x, step.y) * np.exp(1j * (means[:, YAW] + share * further))
        travel = travel.view(float).reshape(-1, 2)
        moved = travel * (1 + means[:, _SCALE, None])
        means[:, :2] += moved
        means[:, YAW] += step.yaw + further
        jacobian = np.tile(np.eye(YAW + 1, bank.size), (len(means), 1, 1))
        jacobian[:, YAW] += by_error
        by_error *= share
        by_error[YAW] = 1
        jacobian[:, :2] += (moved[:, ::-1] * [-1, 1])[..., None] * by_error
        jacobian[:, :2, _SCALE] = travel
        bank.transform(_POSE, jacobian)
        noise = self._slip * (distance + 0.1 * abs(step.yaw)) + _PUSH * step.seconds * MODES.pushed
        # A vague heading bends the way more than a linear model allows for.
        noise += vague * distance * max(distance, _SETTLING)
        # A parked base is turned only by a push that the light has shown, or hours would add up.
        shown = bank.weights[PUSHED] if step.parked else 1.0
        turning = self._slip * (distance + abs(step.yaw))
        turning += shown * _PUSH_TURN * step.seconds * MODES.pushed
        variances = bank.variances
        variances[:, POSITION] += noise[:, None] * self._free_axes
        variances[:, YAW] += turning + max(step.creep, 0.0)
        variances[:, ROBOT] += _WANDER * distance

    def loosen(self, bank: Bank, position_variance: float, yaw_variance: float) -> None:
        """Allow for motion that nothing measured."""
        bank.variances[:, POSITION] += position_variance * self._free_axes
        bank.variances[:, YAW] += yaw_variance

    def sensor(self, state: Array, mount: Array, stamp: float) -> Sensor:
        """Where the photodiode was when it took a frame. `mount` (2, 3) is on the levelled base."""
        stretch, turn, lag = 1 + state[_SCALE], state[_TURN], state[_LAG]
        lever = complex(mount[0, 0] + state[_MOUNT], mount[0, 1] + state[_MOUNT + 1])
        heading = cmath.rect(1, state[YAW])

        def placed(lag: float) -> tuple[complex, complex, float]:
            back, angle = self._trail.back(stamp - lag)
            back *= heading * cmath.rect(1, turn * angle / 2)
            return back, heading * cmath.rect(1, (1 + turn) * angle), angle

        span = _LAG_REACH / max(self._trail.speed, _LAG_REACH / _LAG_SPAN)
        (back, turned, angle), later, earlier = map(placed, (lag, lag - span, lag + span))
        arm, normal = stretch * back + turned * lever, turned * complex(mount[1, 0], mount[1, 1])
        sensor = _sensor(state, mount, arm, normal)
        _slope(sensor, YAW, 1j * arm, 1j * normal)
        _slope(sensor, _SCALE, back)
        _slope(sensor, _TURN, 1j * angle * (arm - stretch * back / 2), 1j * angle * normal)
        travel, steady = earlier[0] - later[0], -2 * span * heading * self._trail.mean_velocity
        # Only a change of velocity shows the lag. Odometry's jitter would seem to.
        travel = steady if abs(travel - steady) < _JITTER * abs(steady) else travel
        change = stretch * travel + (earlier[1] - later[1]) * lever
        swing = (earlier[1] - later[1]) * normal / turned
        _slope(sensor, _LAG, change / (2 * span), swing / (2 * span))
        _slope(sensor, _MOUNT, turned)
        _slope(sensor, _MOUNT + 1, 1j * turned)
        return sensor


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
        sensor = _sensor(state, mount, facing * lever, facing * tilt)
        _slope(sensor, FACING.start, lever, tilt)
        _slope(sensor, FACING.start + 1, 1j * lever, 1j * tilt)
        if ago:
            sensor.value[:3] -= ago * state[VELOCITY]
            sensor.jacobian[:3, VELOCITY] = -ago * np.eye(3)
        return sensor
