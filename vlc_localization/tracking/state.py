"""The named blocks of the state, and the noise levels that each hypothesis has besides.

The position and the heading are those at the moment that the last light was measured.
"""

from typing import NamedTuple

import numpy as np

from ..model.types import Array

POSITION, PLANAR, HEIGHT = slice(0, 3), slice(0, 2), slice(2, 3)  # of the photodiode, m

HEADING = slice(3, 5)
"""The cosine and sine of the yaw.

Motion is linear in this pair, so even a heading that is wholly unknown is a Gaussian. See
`heading.py` for how its length is held at one.
"""

VELOCITY = slice(5, 8)  # m/s, of motion that the wheels miss
DISTANCE_SCALE = slice(8, 9)  # the true distance over odometry's, less one
TURN_SCALE = slice(9, 10)  # likewise, for turns
SIDEWAYS_SCALE = slice(10, 11)  # likewise, for a base that can drive sideways
VEER = slice(11, 12)  # rad/m, as from wheels of unequal size
GYRO_BIAS = slice(12, 13)  # rad/s
LAG = slice(13, 14)  # s by which the light was measured before its stamp, on odometry's clock
MOUNT = slice(14, 16)  # m ahead and to the left of where the photodiode is said to be
TILT = slice(16, 18)  # of its normal, ahead and to the left
COMMON_GAIN = slice(18, 19)  # the light of all lamps over the site's
GLOW = slice(19, 20)  # reflections that the site lacks, over those of an ordinary room
FADE = slice(20, 22)  # 1/s at which all lamps fade together, and at which a zone of them does
LOW_PASS = slice(22, 23)  # s: the time constant with which the receiver smooths its readings

# Then come two states for each lamp in view.
OWN_GAINS = slice(23, None, 2)  # a lamp's gain, less the common one
MODEL_ERRORS = slice(24, None, 2)  # of its light at this place, in sigmas

KINEMATIC = slice(0, MOUNT.stop)  # what moves the robot, or is moved
SHARED = slice(0, LOW_PASS.stop)  # what belongs to no one lamp


class Prior(NamedTuple):
    block: slice
    sigma: float  # on a robot and a site that are as stated
    wander: float = 0.0  # the sigma that a metre of driving adds
    mean: float = 0.0


PRIORS = (
    Prior(PLANAR, 1.0),
    Prior(HEIGHT, 0.003, 2e-4),
    Prior(HEADING, 0.5**0.5),
    Prior(VELOCITY, 0.5),
    Prior(DISTANCE_SCALE, 0.04, 5e-4),
    Prior(TURN_SCALE, 0.04, 1e-3),
    Prior(SIDEWAYS_SCALE, 0.1),
    Prior(VEER, 0.02, 6e-4),
    Prior(GYRO_BIAS, 0.003, 1e-4),
    Prior(LAG, 0.015, 2e-4),
    Prior(MOUNT, 0.015, 1e-4),
    Prior(TILT, 0.003, 1e-4),
    Prior(COMMON_GAIN, 0.03, mean=1.0),
    Prior(GLOW, 0.003),
    Prior(FADE, 2e-4),
    Prior(LOW_PASS, 1e-6),
    Prior(OWN_GAINS, 0.01),
    Prior(MODEL_ERRORS, 1.0),
)

# The noise levels. Events step them up and down, which is why the filter needs no tuning.
SLIP, MISSED_MOTION, ACCELERATION, READING_NOISE, MODEL_ERROR, GAIN_DRIFT, SLOPE = range(7)
LEVELS_OF_LIGHT = slice(READING_NOISE, GAIN_DRIFT + 1)


class Level(NamedTuple):
    least: float
    first: float
    most: float


LEVELS = {
    SLIP: Level(0.002, 0.008, 0.5),  # m and rad of random walk after a metre
    MISSED_MOTION: Level(0.0, 0.0, 1.0),  # 1 while the robot moves and its wheels do not tell
    ACCELERATION: Level(0.005, 0.5, 5.0),  # m/s of random walk after a second, in that motion
    READING_NOISE: Level(1.0, 1.0, 30.0),  # over the site's
    MODEL_ERROR: Level(0.01, 1.0, 30.0),  # over what the site leads one to expect
    GAIN_DRIFT: Level(3e-4, 1e-3, 0.3),  # random walk of the gains after a second
    SLOPE: Level(0.0, 0.0, 0.04),  # m and rad of random walk in height and tilt after a metre
}
FIRST_LEVELS = tuple(level.first for level in LEVELS.values())


class StatePrior(NamedTuple):
    """The table above as vectors (N,)."""

    mean: Array
    sigma: Array
    wander: Array

    @classmethod
    def of(cls, lamps: int) -> "StatePrior":
        mean, sigma, wander = np.zeros((3, SHARED.stop + 2 * lamps))
        for prior in PRIORS:
            mean[prior.block], sigma[prior.block] = prior.mean, prior.sigma
            wander[prior.block] = prior.wander
        return cls(mean, sigma, wander)


def as_complex(states: Array, block: slice) -> Array:
    """A block of two, from states (..., N), as x + iy (...). A product then turns it."""
    return np.ascontiguousarray(states[..., block]).view(complex)[..., 0]


def as_scalar(states: Array, block: slice) -> Array:
    """A block of one, from states (..., N), as (...)."""
    return states[..., block.start]


def as_pairs(values: Array) -> Array:
    """Complex values (...) as x and y (..., 2)."""
    return np.asarray(values, complex)[..., None].view(float)


def gains_of(states: Array) -> Array:
    """Each lamp's light over the site's (..., L)."""
    return states[..., COMMON_GAIN] + states[..., OWN_GAINS]
