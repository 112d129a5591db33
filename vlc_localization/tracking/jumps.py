"""A jump of the track that the light has yet to confirm.

On another floor with the same ids, most lamps may fit some other place of the site. The filter then
finds that the robot was carried and that a few lamps changed, both at once. That is too much of a
coincidence, so a jump stays suspect for as long as more lamps are faulty than were before it.
"""

import math

import numpy as np

from ..model.readings import LIT_SIGMAS
from ..model.types import Array
from .filter import Correction
from .state import COMMON_GAIN, gains_of

_CONFIRMING_TIME = 4.0  # s, in light that fits as well as it used to
_SLOWING = 2.0  # the log of the factor by which each new fault lengthens that
_NOTABLE_SHIFT = 0.3  # m
_LONGEST_SHIFT = 3.0  # m; a longer jump is no more suspect, and takes no longer to confirm
_USUAL_FAULTS_TIME = 30.0  # s over which the usual number of faulty lamps is averaged
_SETTLING_TIME = 15.0  # s for which a gain must hold, since those of a wrong place would not
_CHANGED = 0.2  # in the log of a lamp's gain over the common one
_MIN_GAIN = 0.05  # keeps that log finite


class UnconfirmedJump:
    def __init__(self, led_count: int) -> None:
        self._shift = np.zeros(2)  # m by which light has moved the track against odometry
        self._settled_gains = np.zeros(led_count)  # logs
        self._was_faulty = np.zeros(led_count, bool)
        self._usual_faults = self._new_faults = 0.0
        self._averaged_for = 0.0  # s

    def observe(self, correction: Correction) -> None:
        seconds, are_faulty = correction.seconds, self._are_faulty(correction)
        # With no odometry, every move is the light's doing.
        self._shift = (self._shift + correction.shift) * correction.scene.odometry.is_live
        if math.hypot(*self._shift) < _NOTABLE_SHIFT or not self._averaged_for:
            self._averaged_for = min(self._averaged_for + seconds, _USUAL_FAULTS_TIME)
            share = seconds / self._averaged_for
            self._usual_faults += (are_faulty.sum() - self._usual_faults) * share
        self._new_faults = max(self._count_shown(are_faulty, correction) - self._usual_faults, 0.0)
        rate = math.exp(-_SLOWING * self._new_faults) / _CONFIRMING_TIME
        self._shift /= max(math.hypot(*self._shift) / _LONGEST_SHIFT, 1)
        self._shift *= math.exp(-rate * seconds)

    def confirm(self) -> None:
        self._shift[:] = 0

    @property
    def metres(self) -> float:
        """Zero at once in light that fits as well as it used to."""
        return math.hypot(*self._shift) * -math.expm1(-self._new_faults)

    def _count_shown(self, are_faulty: Array, correction: Correction) -> int:
        """Noise alone makes outliers of dark lamps, so a fault counts once its lamp is lit.

        It then counts for as long as it lasts. A lamp that goes dim confirms nothing.
        """
        measurement = correction.scene.measurement
        is_lit = np.maximum(measurement.values, correction.fit.as_stated) > LIT_SIGMAS
        counts = are_faulty & (is_lit | self._was_faulty[measurement.lamps])
        self._was_faulty[measurement.lamps] = counts
        return int(counts.sum())

    def _are_faulty(self, correction: Correction) -> Array:
        """Whether (L,) each lamp is probably an outlier, or its gain has just changed."""
        best, measurement = correction.best, correction.scene.measurement
        gains, common = gains_of(best.mean), best.mean[COMMON_GAIN]
        change = np.log(gains.clip(_MIN_GAIN) / common.clip(_MIN_GAIN))
        change -= self._settled_gains[measurement.lamps]
        self._settled_gains[measurement.lamps] += change * correction.seconds / _SETTLING_TIME
        return ((best.outliers > 0.5) | (np.abs(change) > _CHANGED)) & measurement.is_read
