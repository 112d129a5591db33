"""The integrity monitor: how much wider than the filter's own the published covariance must be.

No model is right in every building, and a filter cannot see that from inside. So the monitor adds
a sigma for each sign of strain that is over its threshold. It never edits the filter.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from ..streams.odometry_buffer import OdometryBuffer
from .assumptions import Assumptions
from .events import SLIPS
from .filter import Correction
from .integrity_weights import HEADING_WEIGHTS, POSITION_WEIGHTS
from .jumps import UnconfirmedJump
from .mixture import Mixture
from .signs import SIGNS, Strain
from .state import HEADING, MISSED_MOTION, PLANAR

_AVERAGES = [(sign, memory) for sign in SIGNS for memory in sign.memories]
NAMES = (*(f"{sign.read.__name__}, {memory:g} s" for sign, memory in _AVERAGES), "own_sigma")

_MEMORIES = np.array([memory for _, memory in _AVERAGES]) + 1e-9
_COUNTS = [len(sign.memories) for sign in SIGNS]
_IS_OF_LIGHT = np.array([sign.is_of_light for sign, _ in _AVERAGES] + [False])
_SCALES = [NAMES.index("own_sigma"), NAMES.index("second_place, 5 s")]
_WIDEST_SIGMA = 0.5  # m
MAX_SIGN_SIGMA = 0.7  # m or rad; so it takes several signs to leave no pose at all
_MAX_FIX_SIGMA = 1.0  # m; such a fix is far past any alert limit, but still says which room
_FOREIGN = 0.6  # of the light that was read lately, and that the track cannot use
_FOREIGN_JUMP = 1.0  # m

# No sign can show these two, so they are not fitted.
_UNTESTED_MOUNT = 0.16  # m along the way, for a mount and a lag that no turn has shown yet
_TELLING_TURN = 1.2  # rad
_UNCHECKED_DRIFT, _UNCHECKED_TURN = 0.07, 0.02  # m and rad for each m or rad with no light
_MIN_LIT = 2  # used readings, for the light to check the wheels


class Weights(NamedTuple):
    """For each of `NAMES`: a threshold, and a slope for each of the three `scales_of`."""

    thresholds: Array  # (NAMES,)
    slopes: Array  # (NAMES, 3)

    @classmethod
    def of(cls, table: Mapping[str, Sequence[float]]) -> "Weights":
        rows = np.array([table.get(name, (0.0, 0.0, 0.0, 0.0)) for name in NAMES])
        return cls(rows[:, 0], rows[:, 1:])

    def sigmas(self, signs: Array) -> Array:
        """What each of signs (..., NAMES) adds."""
        excess = np.maximum(signs - self.thresholds, 0)
        return np.minimum(excess * (scales_of(signs) @ self.slopes.T), MAX_SIGN_SIGMA)


def scales_of(signs: Array) -> Array:
    """One, the filter's own sigma, and the distance of a second hypothesis (..., 3).

    The same strain moves a pose further where the light holds it loosely, or another place fits.
    """
    return np.concatenate([np.ones_like(signs[..., :1]), signs[..., _SCALES]], axis=-1)


class Monitor:
    position_weights, heading_weights = Weights.of(POSITION_WEIGHTS), Weights.of(HEADING_WEIGHTS)

    def __init__(self, assumed: Assumptions, odometry: OdometryBuffer) -> None:
        self._assumed, self._odometry = assumed, odometry
        self._strain: Strain | None = None
        self._jump = UnconfirmedJump(len(assumed.site.leds))
        self._slipped_at, self._turning_at_slip = -math.inf, 0.0  # s and rad
        self.signs = np.zeros(len(NAMES))
        self._checked: Array = self._motion  # as far as light has checked the wheels
        self._observed: Array = self._motion

    def observe(self, correction: Correction) -> None:
        self._jump.observe(correction)
        self._strain = strain = Strain(correction, self._strain, self._jump.metres)
        averages, readings = self.signs[:-1], np.repeat([x.read(strain) for x in SIGNS], _COUNTS)
        averages += (readings - averages) * -np.expm1(-correction.seconds / _MEMORIES)
        self._note_own_sigma(correction.best.covariance)
        self._note_slips(correction.best)
        lit = len(correction.used_ids)
        if lit >= _MIN_LIT:
            self._checked = self._motion
        else:
            self._checked += (self._motion - self._observed) * lit / _MIN_LIT
        self._observed = self._motion

    def trust_the_pose(self) -> None:
        """Someone has given it."""
        self._jump.confirm()
        self._checked = self._observed = self._motion

    def sign(self, name: str) -> float:
        return float(self.signs[NAMES.index(name)])

    @property
    def is_foreign_light(self) -> bool:
        """Whether the light is of no place in the site, so that no pose can be given."""
        is_unusable = self.sign("excluded_light, 1.5 s") > _FOREIGN
        return is_unusable or self.sign("unconfirmed_jump, 4 s") > _FOREIGN_JUMP

    @property
    def light_sigma(self) -> float:
        """What the signs of the light alone add to a position, m."""
        return min(float(self.position_weights.sigmas(self.signs) @ _IS_OF_LIGHT), _MAX_FIX_SIGMA)

    def widened(self, covariance: Array, best: Mixture) -> Array:
        """The covariance (4, 4) of x, y, z and yaw, with what the filter cannot see."""
        metres, turn = self._motion - self._checked
        position, heading = _UNCHECKED_DRIFT * metres, _UNCHECKED_TURN * (metres + turn)
        added = np.zeros((4, 4))
        if self._strain:
            self._note_own_sigma(covariance)
            position = math.hypot(position, self.position_weights.sigmas(self.signs).sum())
            heading = math.hypot(heading, self.heading_weights.sigmas(self.signs).sum())
            added[:2, :2] = self._of_untested_mount(best)
        added += np.diag([*(position**2 * self._assumed.axes), heading**2])
        return covariance + (added + added.T) / 2  # fuse refuses one that is asymmetric by rounding

    def _note_slips(self, best: Mixture) -> None:
        slipped_at = max(best.history[SLIPS].max(), self._slipped_at)
        is_slipping = best.levels[MISSED_MOTION] and self._odometry.is_moving
        if is_slipping or slipped_at > self._slipped_at:
            self._slipped_at, self._turning_at_slip = slipped_at, self._odometry.turning

    def _note_own_sigma(self, covariance: Array) -> None:
        self.signs[-1] = min(math.sqrt(covariance[PLANAR, PLANAR].trace() / 2), _WIDEST_SIGMA)

    @property
    def _motion(self) -> Array:
        """The metres and the radians that odometry has counted."""
        return np.array([self._odometry.distance, self._odometry.turning])

    def _of_untested_mount(self, best: Mixture) -> Array:
        """A covariance (2, 2) that fades as the robot turns.

        It returns after a slip, since on a straight leg a new lag looks just the same.
        """
        turning = self._odometry.turning - self._turning_at_slip
        untested = math.exp(-((turning / _TELLING_TURN) ** 2))
        ahead = np.outer(best.mean[HEADING], best.mean[HEADING]) + best.covariance[HEADING, HEADING]
        return (_UNTESTED_MOUNT * untested * self._odometry.is_live) ** 2 * ahead
