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
        inverse, determinant = _inverse(
            covariance[place, place] + error.usual**2 * np.eye(error.size)
        )
        pull = inverse @ mean[place]
        odds = _AS_STATED * math.exp(-mean[place] @ pull / 2) * error.sigma**error.size
        share = odds / (odds + math.sqrt(determinant))
        cross, likelier = covariance[:, place], share > 0.5
        shift = cross @ pull
        # The likelier of the two, since a pose between them is right for no robot.
        mean = mean - likelier * shift
        # The odds are only as good as the filters' linear model, so they narrow it by less.
        covariance = covariance - (likelier if sure else share**2) * cross @ inverse @ cross.T
        covariance += (not sure) * min(share, 1 - share) * shift[:, None] * shift
    return mean, covariance


def _inverse(matrix: Array) -> tuple[Array, float]:
    """And the determinant, of a 1 × 1 or 2 × 2 matrix; NumPy's own cost ten times as much."""
    if len(matrix) == 1:
        return 1 / matrix, matrix[0, 0]
    (a, b), (c, d) = matrix.tolist()
    return np.array([[d, -b], [-c, a]]) / (a * d - b * c), a * d - b * c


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
