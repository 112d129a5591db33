"""Signs that the filter is under strain. Each is about zero while its model fits."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model.readings import LIT_SIGMAS
from .filter import Correction
from .state import COMMON_GAIN, GAIN_DRIFT, KINEMATIC, LAG, MOUNT, PLANAR, gains_of

_TINY = 1e-300
_WORST_SHARE = 0.5  # of the light
_WORST_DISTANCE = 1.5  # m
_TOO_BRIGHT = 2.0  # times the light that is expected
_SHORTEST_GAP = 0.01  # s
_ROW_WIDTH = 0.25  # the lamps' variance across their line, over that along it
_SECOND_COST = 5.0  # at which a second hypothesis's weight has fallen to 1/e


class Strain:
    """The signs of one frame. Errors of the light are scaled by how far they shift a pose."""

    def __init__(self, correction: Correction, before: "Strain | None", jump: float) -> None:
        self._mixture, self._best, self._fit = correction.mixture, correction.best, correction.fit
        self._scene, self._seconds = correction.scene, correction.seconds
        self._measurement = measurement = self._scene.measurement
        self._scale = self._scene.assumed.error_scale
        self._light = self._fit.as_stated * measurement.sigma
        # The root gives the dim lamps a say, as the filter's own weights do.
        weights = np.sqrt(self._light) * measurement.is_read
        self._weights = weights / (weights.sum() + _TINY)
        before = before or self
        self._revision = self._best.mean[KINEMATIC] - before._best.mean[KINEMATIC]
        self._jump = jump

    def unstated_light(self) -> float:
        """The share of the light that the site does not state."""
        unstated = self._weights @ (np.abs(self._fit.unstated) * self._measurement.sigma)
        return self._scale * min(unstated / (self._weights @ self._light + _TINY), _WORST_SHARE)

    def common_gain(self) -> float:
        return min(abs(np.log(max(self._best.mean[COMMON_GAIN.start], 0.05))), 1)

    def gain_drift(self) -> float:
        return self._best.levels[GAIN_DRIFT] ** 0.5

    def excluded_light(self) -> float:
        """The share of the light that was read, and that the track cannot use."""
        light = self._measurement.signal * self._measurement.is_lit
        return light @ ~self._fit.is_used / (light.sum() + _TINY)

    def lamps_too_bright(self) -> float:
        """How many. No shadow explains them, but the ids of another floor would."""
        expected = gains_of(self._best.mean) * self._fit.as_stated
        is_too_bright = self._measurement.values > _TOO_BRIGHT * expected + 2 * LIT_SIGMAS
        return float(self._best.outliers @ is_too_bright)

    def errors_under_a_row(self) -> float:
        """Across a single row of lamps, any error of the light moves a pose far."""
        in_a_row = max(1 - self._measurement.row.width / _ROW_WIDTH, 0)
        log_gains = np.log(np.maximum(gains_of(self._best.mean), 0.1))
        uneven = self._scale * self._weights @ np.abs(log_gains - self._weights @ log_gains)
        return in_a_row * (uneven + self.unstated_light())

    def fix_disagrees(self) -> float:
        if self._scene.fix is None:
            return 0.0
        return min(np.hypot(*(self._scene.fix[:2] - self._best.mean[PLANAR])), 1.0)

    def second_place(self) -> float:
        """The filter's odds between two places are surer than a real room allows."""
        apart = np.hypot(*(self._mixture.mean[:, PLANAR] - self._best.mean[PLANAR]).T)
        weights = np.exp(-self._mixture.cost / _SECOND_COST)
        return float((np.minimum(apart, _WORST_DISTANCE) * weights).max())

    def unconfirmed_jump(self) -> float:
        return min(self._jump, _WORST_DISTANCE)

    def revised_lag_and_mount(self) -> float:
        """The speed at which they move the published pose. No reading shows that at once."""
        by_lag = abs(self._revision[LAG.start]) * self._scene.odometry.top_speed
        return (by_lag + math.hypot(*self._revision[MOUNT])) / max(self._seconds, _SHORTEST_GAP)


class Sign(NamedTuple):
    read: Callable[[Strain], float]
    memories: tuple[float, ...]  # s over which it is averaged; each gives a sign of its own
    is_of_light: bool = True  # and so bears on a frame's own fix too


SIGNS = (
    Sign(Strain.unstated_light, (8,)),
    Sign(Strain.common_gain, (0,)),
    Sign(Strain.gain_drift, (0,)),
    Sign(Strain.excluded_light, (0.3, 1.5)),
    Sign(Strain.lamps_too_bright, (1, 8)),
    Sign(Strain.errors_under_a_row, (0,)),
    Sign(Strain.fix_disagrees, (0.3,), is_of_light=False),
    Sign(Strain.second_place, (5,), is_of_light=False),
    Sign(Strain.unconfirmed_jump, (0, 4), is_of_light=False),
    Sign(Strain.revised_lag_and_mount, (2,), is_of_light=False),
)
