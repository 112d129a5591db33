"""What the filters say, as a pose and as findings on the robot."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..model.health import Finding
from ..model.types import Array
from .bank import Bank
from .errors import ERRORS, RobotError
from .state import PLACE, ROBOT

_AS_STATED = 7 / 3  # the odds that a robot has only the usual error of a given kind
_SHOWN_SIGMAS = 4.0

Errors = dict[str, tuple[list[float], list[float]]]
"""The mean and the sigmas of each of the robot's errors, by name."""


class Memory(NamedTuple):
    """What is worth keeping from one start to the next."""

    pose: tuple[float, ...] | None  # x, y, z, yaw, its sigma, and perhaps that of x and y
    errors: Errors
    gains: dict[int, tuple[float, float]]  # by LED id: the log gain, and its sigma


def likeliest(bank: Bank, sure: bool = False) -> tuple[Array, Array]:
    """The mean and covariance of the motion and the robot, given that most robots are as stated.

    The filters leave the errors wide open. Here each is weighed against being zero, by
    the ratio of its density there to its prior's. So until the motion has shown it, the pose is
    that of a robot as stated, and the covariance allows for one that is not, unless `sure`.
    """
    mean, covariance = bank.mixture(slice(0, ROBOT.stop))
    variances = covariance.diagonal().tolist()
    for error, place in PLACE.items():
        if variances[place.start] < error.usual**2 or not error.usual:
            continue
        inverse, determinant = _inverse(covariance[place, place].tolist(), error.usual**2)
        gain = covariance[:, place].dot(inverse)
        value = mean[place]
        odds = _AS_STATED * math.exp(-inverse.dot(value).dot(value) / 2) * error.sigma**error.size
        share, shift = odds / (odds + math.sqrt(determinant)), gain.dot(value)
        # One of the two, since a pose between them is right for no robot.
        as_stated = share > (0.5 if sure else error.disproved)
        # The odds are only as good as the filters' linear model, so they narrow it by less.
        covariance -= (as_stated if sure else share**2) * gain.dot(covariance[place])
        if not sure:
            covariance += ((1 - share if as_stated else share) * shift)[:, None] * shift
        if as_stated:
            mean -= shift
    return mean, covariance


def _inverse(matrix: list[list[float]], ridge: float) -> tuple[Array, float]:
    """And the determinant, of a 1 × 1 or 2 × 2 matrix; NumPy's own cost ten times as much."""
    a, b, d = matrix[0][0] + ridge, matrix[0][-1], matrix[-1][-1] + ridge
    if len(matrix) == 1:
        return np.array([[1 / a]]), a
    size = a * d - b * b
    return np.array([[d / size, -b / size], [-b / size, a / size]]), size


def errors_in(bank: Bank) -> Errors:
    mean, covariance = bank.mixture(slice(0, ROBOT.stop))
    sigmas = np.sqrt(covariance.diagonal().clip(0))
    return {e.name: (mean[PLACE[e]].tolist(), sigmas[PLACE[e]].tolist()) for e in ERRORS}


def is_shown(error: RobotError, value: Iterable[float], sigma: float) -> bool:
    """Whether an error is both worth a mend and beyond doubt."""
    return math.hypot(*value) > max(error.notable, _SHOWN_SIGMAS * sigma)


def findings_on(errors: Errors) -> Iterator[Finding]:
    for error in ERRORS:
        value, sigmas = map(np.array, errors[error.name])
        if is_shown(error, value, sigmas.max()):
            yield Finding(error.name, error.advice(value), learnt=True)
