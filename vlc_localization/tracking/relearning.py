"""When the path knows better than the filters, and what they then take from it."""

import math

from .bank import Bank
from .errors import DISTANCE_SCALE, ERRORS, HEIGHT, LAG, TURN_SCALE, RobotError
from .path_fit import PathFit
from .state import MODES, PLACE, YAW

_LOOSE = (MODES.slip > 0.02).astype(float)
_SCALES = [PLACE[DISTANCE_SCALE].start, PLACE[TURN_SCALE].start]
_LAG = PLACE[LAG].start


def is_absurd(bank: Bank) -> bool:
    """Whether a scale has left the range that any wheels could have."""
    scales = bank.mean.take(_SCALES).tolist()
    return min(scales) < -0.65 or max(scales) > 1.6


def is_strained(bank: Bank) -> bool:
    return bool(bank.weights.dot(_LOOSE) > 0.5) or is_absurd(bank)


def is_outdone(bank: Bank, fit: PathFit) -> bool:
    """Whether the path contradicts the filters, or knows the heading far better."""
    gap = abs(math.remainder(fit.yaw[0] - bank.mean[YAW], math.tau))
    own, found, (lag, lag_sigma) = bank.sigma(YAW), fit.yaw[1], fit.lag
    other_lag = min(abs(lag - bank.mean[_LAG]), abs(lag)) > 2 * lag_sigma
    other_yaw = gap > 0.1 + 3 * math.hypot(own, found)
    return other_lag or other_yaw or own > max(3 * found, 0.35) or is_absurd(bank)


def relearn(bank: Bank, fit: PathFit | None, forget: bool) -> None:
    """Take a fit's heading and errors. If `forget`, what the old heading taught is void."""
    # A slip does not set the clocks apart, so a lag that was shown to be none is kept.
    in_step = abs(bank.mean[_LAG]) + bank.sigma(_LAG) < LAG.usual
    for error in ERRORS if forget else ():
        if not (error is HEIGHT or (error is LAG and in_step)):
            bank.reset(PLACE[error], 0.0, error.sigma**2)
    if fit:
        bank.reset(YAW, fit.yaw[0], (1.5 * fit.yaw[1]) ** 2 + 0.03**2)
        _take(bank, DISTANCE_SCALE, fit.distance_scale[0] - 1, fit.distance_scale[1])
        _take(bank, TURN_SCALE, fit.turn_scale[0] - 1, fit.turn_scale[1])
        _take(bank, LAG, *fit.lag)


def _take(bank: Bank, error: RobotError, value: float, sigma: float) -> None:
    """The path's value, unless the filters know better; zero, if that agrees with it."""
    index, sigma = PLACE[error].start, min(2 * sigma, error.sigma)
    known = bank.sigma(index)
    if known >= sigma * 0.99 or abs(bank.mean[index] - value) > sigma + 3 * known:
        bank.reset(index, value if abs(value) > sigma else 0.0, sigma**2)
