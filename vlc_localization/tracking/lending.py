"""What the tracker lends to a frame's own fix. None of it pulls the fix toward the track."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..estimation.prior import Gains, Prior
from ..model.attitude import Heading
from ..model.frame import Fix
from ..model.light_changes import GAIN_RANGE
from ..model.readings import LIT_SIGMAS, Readings, signal_over_noise
from ..model.site import Site
from .lamps import gain_covariance
from .measurement import OPEN_ROOM_ERROR
from .readout import Readout
from .state import GLOW, HEADING, HEIGHT, LAG, MODEL_ERROR, MOUNT, as_complex, as_pairs
from .tracker import GaussianSumTracker

_SHOWN_SIGMAS = 3.0
_NOTABLE_GAIN = 0.02  # in its logarithm
_NOTABLE_SHIFT = 0.04  # m
_SHIFT_ERROR = 0.2  # the share of a learnt shift that may be wrong
_UNSEEN_ERROR = 2.0  # lamps err together, as a move would make them, and that leaves no residual
_GLOW_SHARE = 0.25  # of a lamp's light, by which an ordinary room's glow misleads a fix
_MAX_ERROR = 0.5  # of the light; a fix that allowed for more would say nothing
_DOUBT_MEMORY = 10.0  # s
_EDGE = 0.05  # rad by which a lamp's bearing may be off


class Lent(NamedTuple):
    """The default is a site that is just as it is stated."""

    prior: Prior = Prior()
    rise: float = 0.0  # m above the site's fixed height
    sigma: float = 0.0  # m that the monitor adds for the light's sake

    def differs_from(self, other: "Lent") -> bool:
        return (
            self.rise != other.rise
            or abs(self.sigma - other.sigma) > _NOTABLE_SHIFT / 4
            or self.prior.differs_from(other.prior)
        )


def lent_by(tracker: GaussianSumTracker) -> Lent:
    assumed, best = tracker.filter.assumed, tracker.filter.mixture[0]
    level = float(best.levels[MODEL_ERROR])
    if assumed.site.leds.building:
        prior = Prior(_gains(tracker, 0.0), 0.0, level)
    else:
        error = _open_room_error(level, best.mean[GLOW.start])
        prior = Prior(_gains(tracker, error), error)
    rise = (best.mean[HEIGHT.start] - assumed.prior.mean[HEIGHT.start]) * (1 - assumed.axes[2])
    is_as_stated = prior.gains is None and not prior.model_error and level <= 1
    sigma = 0.0 if is_as_stated else tracker.monitor.light_sigma
    return Lent(prior, _NOTABLE_SHIFT * math.trunc(rise / _NOTABLE_SHIFT), sigma)


class Doubt:
    """Lets the monitor's sigma fade only slowly, for fixes with no track.

    Nothing then holds the position, so wrong gains can fit for a while by moving it.
    """

    def __init__(self) -> None:
        self._sigma = 0.0

    def held(self, lent: Lent, seconds: float) -> Lent:
        self._sigma = max(lent.sigma, self._sigma * math.exp(-seconds / _DOUBT_MEMORY))
        return lent._replace(sigma=self._sigma)


def _open_room_error(level: float, glow: float) -> float:
    """A frame alone can tell neither the glow nor the model's errors, so both are its noise."""
    error = math.hypot(_UNSEEN_ERROR * OPEN_ROOM_ERROR * level * (level > 1), _GLOW_SHARE * glow)
    return min(error, _MAX_ERROR) if error > _NOTABLE_GAIN else 0.0


def _gains(tracker: GaussianSumTracker, model_error: float) -> Gains | None:
    """None while the site's own will do, or while they may only make up for the `model_error`.

    A lamp that is all but out is left to the estimator.
    """
    best, lamps = tracker.filter.mixture[0], tracker.filter.lamps
    log_gains, variances = lamps.log_gains(best)
    is_lent = log_gains > math.log(GAIN_RANGE[0] / 2)
    log_gains, variances = log_gains * is_lent, variances * is_lent
    sigmas = np.sqrt(variances + model_error**2)
    is_notable = np.abs(log_gains) > np.maximum(_NOTABLE_GAIN, _SHOWN_SIGMAS * sigmas)
    if not is_notable.any():
        return None
    per_gain = (np.exp(-log_gains) * is_lent)[lamps.in_view]
    covariance = gain_covariance(best) * np.outer(per_gain, per_gain)
    return Gains(log_gains, variances, lamps.in_view, covariance)


def heading_of(readout: Readout) -> Heading:
    return Heading.from_yaw(readout.pose[3], readout.covariance[3, 3])


def widened(fix: Fix, sigma: float) -> Fix:
    if fix.covariance is None or not sigma:
        return fix
    return replace(fix, covariance=fix.covariance + np.diag([sigma**2, sigma**2, 0]))


def corrected(fix: Fix, tracker: GaussianSumTracker) -> Fix:
    """With what has been learnt of the lag and the mount taken off."""
    mean = tracker.filter.mixture.mean[0]
    heading, lag = as_complex(mean, HEADING), mean[LAG.start]
    if fix.position is None or abs(lag) + abs(as_complex(mean, MOUNT)) < _NOTABLE_SHIFT:
        return fix
    step = tracker.odometry.between(fix.stamp - lag, fix.stamp)
    arm = complex(*tracker.filter.motion.mount[:2])
    shift = heading * np.exp(0.5j * step.turn) * step.shift - heading * as_complex(mean, MOUNT)
    shift += heading * (np.exp(1j * step.turn) - 1) * arm
    # Light that is early is of motion that has yet to come, which may be any.
    reach = max(abs(shift), -lag * tracker.filter.assumed.settings.max_speed)
    fix = replace(fix, position=fix.position + np.append(as_pairs(shift), 0))
    return widened(fix, _SHIFT_ERROR * reach)


def without_hidden_sector(site: Site, readings: Readings, readout: Readout | None) -> Readings:
    """Less those that a mast may hide. With no pose, that is any dark one."""
    if readout is None:
        return readings.kept(signal_over_noise(site, readings) >= LIT_SIGMAS)
    pose, (ahead, left, _) = readout.pose, site.receiver.mount_position
    x, y = (site.leds.position[readings.leds, :2] - pose[:2]).T
    bearings = np.angle((x + 1j * y) * np.exp(-1j * pose[3]) - complex(ahead, left))
    hides = site.receiver.hides
    return readings.kept(~(hides(bearings - _EDGE) | hides(bearings + _EDGE)))
