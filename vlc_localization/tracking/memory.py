"""Starting from a pose that is given, or from what an earlier run has kept."""

import math
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .events import GIVEN, RELOCATIONS
from .filter import Filter
from .mixture import Mixture, reduced
from .readout import Readout
from .state import (
    COMMON_GAIN,
    DISTANCE_SCALE,
    GYRO_BIAS,
    HEADING,
    LAG,
    MISSED_MOTION,
    MODEL_ERRORS,
    MOUNT,
    OWN_GAINS,
    POSITION,
    SIDEWAYS_SCALE,
    TURN_SCALE,
    VEER,
    VELOCITY,
    as_pairs,
)

ROBOT_ERRORS = {
    "distance scale": DISTANCE_SCALE,
    "turn scale": TURN_SCALE,
    "sideways scale": SIDEWAYS_SCALE,
    "veer": VEER,
    "gyro bias": GYRO_BIAS,
    "lag": LAG,
    "mount": MOUNT,
}

_CONFIRMING_WAY = 0.5  # m, in which a wrong heading would have shown
_MIN_YAW_SIGMA = 0.01  # rad
_WRONGLY_GIVEN = 18.0  # the cost of keeping the pose that there was

Errors = dict[str, tuple[list[float], list[float]]]
"""The mean and the sigmas of each of the robot's errors, by name."""


class Memory(NamedTuple):
    """What is worth keeping from one start to the next."""

    pose: tuple[float, ...] | None  # x, y, z, yaw, its sigma, and perhaps that of x and y
    errors: Errors
    gains: dict[int, tuple[float, float]]  # by LED id: the log gain, and its sigma


class GivenPose:
    """A pose that was given or kept. Only motion under the light can confirm its heading."""

    def __init__(self, filter_: Filter) -> None:
        self._filter, self._given_at = filter_, filter_.clock
        self.way_to_confirm = _CONFIRMING_WAY

    @property
    def is_contradicted(self) -> bool:
        history = self._filter.mixture.history[0]
        return bool(history[GIVEN] != self._given_at or history[RELOCATIONS].max() > self._given_at)


def robot_errors(best: Mixture) -> Errors:
    sigmas = np.sqrt(best.variances.clip(0))
    return {
        name: (best.mean[block].tolist(), sigmas[block].tolist())
        for name, block in ROBOT_ERRORS.items()
    }


def remembered(filter_: Filter, readout: Readout | None) -> Memory:
    """`readout` is the pose to keep, if there is one."""
    pose = None
    if readout:
        variances = readout.covariance.diagonal()
        pose = (*readout.pose.tolist(), math.sqrt(variances[3]), math.sqrt(variances[:2].mean()))
    best, lamps = filter_.mixture[0], filter_.lamps
    log_gains, variances = lamps.log_gains(best)
    seen = np.flatnonzero(lamps.are_seen)
    values = zip(log_gains[seen].tolist(), np.sqrt(variances[seen]).tolist(), strict=True)
    ids = filter_.assumed.site.leds.ids[seen].tolist()
    return Memory(pose, robot_errors(best), dict(zip(ids, values, strict=True)))


def recall_errors(filter_: Filter, errors: Errors) -> None:
    for name, block in ROBOT_ERRORS.items():
        if name in errors:
            filter_.mixture.reset(block, *map(np.array, errors[name]))


def recall_gains(filter_: Filter, gains: dict[int, tuple[float, float]]) -> None:
    index, is_known = filter_.assumed.site.index_of(np.array(list(gains), int))
    if not is_known.any():
        return
    log_gains, sigmas = np.array(list(gains.values()))[is_known].T
    common, lamps, prior = np.median(log_gains), filter_.lamps, filter_.assumed.prior
    ratios = np.exp(log_gains - common)
    lamps.shares[index[is_known]] = ratios - 1
    lamps.share_variances[index[is_known]] = (ratios * sigmas) ** 2
    filter_.mixture.reset(
        COMMON_GAIN, math.exp(common), math.exp(common) * prior.sigma[COMMON_GAIN]
    )
    filter_.mixture.reset(OWN_GAINS, 0.0, 0.0)
    lamps.load(filter_.mixture, np.arange(len(lamps.in_view)), forgotten=0.0)


def place(filter_: Filter, pose: Array, covariance: Array) -> GivenPose:
    """Put the base at x, y, z and yaw (4,), whose covariance is (4, 4).

    The earlier hypotheses stay, with a tiny weight, in case the pose is wrong.
    """
    assumed, before, given = filter_.assumed, filter_.mixture, filter_.mixture[[0]]
    direction, block = np.exp(1j * pose[3]), assumed.free_position
    arm = direction * filter_.motion.arm(given.mean[0])
    photodiode = pose[POSITION] + [arm.real, arm.imag, filter_.motion.mount[2]]
    given.reset(block, photodiode[block], 0.0)
    given.covariance[0, block, block] = covariance[block, block]
    yaw_sigma = max(math.sqrt(covariance[3, 3]), _MIN_YAW_SIGMA)
    # A heading that is little known has a shorter mean, as a uniform one has none.
    given.reset(HEADING, as_pairs(direction * math.exp(-(yaw_sigma**2) / 2)), 0.0)
    axes = as_pairs(np.array([direction, 1j * direction]))
    along, across = (1 - math.exp(-(yaw_sigma**2))) ** 2 / 2, -math.expm1(-2 * yaw_sigma**2) / 2
    given.covariance[0, HEADING, HEADING] = axes.T * [along, across] @ axes
    for each in VELOCITY, MODEL_ERRORS:
        given.reset(each, 0.0, assumed.prior.sigma[each])
    given.outliers[:], given.levels[:, MISSED_MOTION] = 0, 0
    filter_.clock += 1e-3
    given.history[:, GIVEN] = filter_.clock
    before.cost += _WRONGLY_GIVEN
    filter_.mixture = reduced(Mixture.joined([given, before])) if filter_.is_placed else given
    filter_.is_placed = True
    return GivenPose(filter_)
