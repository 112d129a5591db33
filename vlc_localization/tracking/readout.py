"""The pose of the base at present, with a covariance that covers every plausible hypothesis."""

import math
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from ..streams.odometry_buffer import OdometryBuffer
from .filter import Filter
from .mixture import PLAUSIBLE, Mixture
from .motion import Probes
from .state import (
    HEADING,
    KINEMATIC,
    LAG,
    PLANAR,
    POSITION,
    SLIP,
    VELOCITY,
    as_complex,
    as_pairs,
    as_scalar,
)

UNKNOWN_YAW_VARIANCE = math.pi**2 / 3

_ELSEWHERE = 0.3  # m
_MAX_HEADING_SPREAD = 0.2  # of its squared length; with more, even its sign is open
_SPEED_CHANGE, _ACCELERATION = 0.35, 0.3  # a share, and m/s²: the sigmas while odometry is awaited


class Readout(NamedTuple):
    pose: Array  # (4,): x, y, z and yaw
    covariance: Array  # (4, 4)
    other_places: Array  # (M, 2): those of plausible hypotheses that are far from the pose


def read_out(filter_: Filter, odometry: OdometryBuffer, now: float) -> Readout:
    mixture = filter_.mixture
    mixture = mixture[: np.count_nonzero(mixture.cost < PLAUSIBLE)]
    poses, covariances = _base_poses(filter_, mixture, odometry, now)
    if odometry.is_live:
        _add_unfiltered_motion(covariances, mixture, odometry, filter_.stamp or now, now)
    pose, covariance = _with_yaw(poses[0], _covering(poses, covariances, mixture.cost))
    is_elsewhere = np.linalg.norm(poses[:, PLANAR] - pose[PLANAR], axis=1) > _ELSEWHERE
    return Readout(pose, covariance, poses[is_elsewhere, PLANAR])


def _base_poses(
    filter_: Filter, mixture: Mixture, odometry: OdometryBuffer, now: float
) -> tuple[Array, Array]:
    """The position and the heading (K, 5) of the base, and their covariances (K, 5, 5)."""
    motion = filter_.motion
    stamp = now if filter_.stamp is None else filter_.stamp
    probes = Probes(mixture, odometry.top_speed)
    states = probes.states
    step = odometry.between(stamp - as_scalar(states, LAG), now)
    poses = motion.driven(states, step)
    poses[..., PLANAR] -= as_pairs(as_complex(poses, HEADING) * motion.arm(states))
    coasted = (motion.missed_motion(mixture) * (now - stamp))[:, None, None] * filter_.assumed.axes
    poses[..., POSITION] += coasted * states[..., VELOCITY] - [0, 0, motion.mount[2]]
    poses, jacobian = probes.value_and_jacobian(poses)
    return poses, jacobian @ mixture.covariance[:, KINEMATIC, KINEMATIC] @ jacobian.swapaxes(1, 2)


def _add_unfiltered_motion(
    covariances: Array, mixture: Mixture, odometry: OdometryBuffer, stamp: float, now: float
) -> None:
    """The slip since the last light, and whatever the robot has done since the last odometry."""
    seconds = np.maximum(now - stamp + as_scalar(mixture.mean, LAG), 0)
    slip = mixture.levels[:, SLIP] ** 2 * odometry.speed * seconds
    awaited = max(now - odometry.newest, 0.0)
    unknown = _SPEED_CHANGE * odometry.speed * awaited + _ACCELERATION * awaited**2 / 2
    covariances += (slip + unknown**2)[:, None, None] * np.diag([1, 1, 0, 0.25, 0.25])


def _covering(poses: Array, covariances: Array, costs: Array) -> Array:
    """A covariance about the first pose, whose tails hold each other as far out as it is unlikely.

    The mixture's own covariance would not do: one with a weight of 1 % would lie ten sigmas out.
    """
    weights = np.exp(-costs) / np.exp(-costs).sum()
    covariance = (weights[:, None, None] * covariances).sum(axis=0) + 1e-12 * np.eye(poses.shape[1])
    for gap, cost in zip(poses[1:] - poses[0], costs[1:], strict=True):
        square, allowed = gap @ np.linalg.solve(covariance, gap), min(2 + 2 * cost, 2 * PLAUSIBLE)
        if square > allowed:
            covariance += np.outer(gap, gap) * (1 / allowed - 1 / square)
    return covariance


def _with_yaw(pose: Array, covariance: Array) -> tuple[Array, Array]:
    """From a position and a heading (5,) to a position and a yaw (4,)."""
    heading, spread = pose[HEADING], covariance[HEADING, HEADING]
    square, jacobian = heading @ heading, np.eye(4, 5)
    is_known = spread.trace() < _MAX_HEADING_SPREAD * square
    jacobian[3, HEADING] = [-heading[1], heading[0]] / square if is_known else 0.0
    covariance = jacobian @ covariance @ jacobian.T
    if not is_known:
        covariance[3, 3] = UNKNOWN_YAW_VARIANCE
    yaw = math.atan2(heading[1], heading[0])
    return np.append(pose[POSITION], yaw), (covariance + covariance.T) / 2
