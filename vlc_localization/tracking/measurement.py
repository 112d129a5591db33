"""The light that a state predicts, and the chance that a reading is occluded or an outlier."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model.building.lighting import glow
from ..model.channel import Light
from ..model.frame import Frame
from ..model.noise import model_error_sigma
from ..model.readings import LIT_SIGMAS, Readings
from ..model.types import Array
from .assumptions import Assumptions
from .lamps import Lamps
from .mixture import Mixture, diagonal
from .state import (
    COMMON_GAIN,
    GLOW,
    HEADING,
    MODEL_ERROR,
    MODEL_ERRORS,
    OWN_GAINS,
    PLANAR,
    POSITION,
    READING_NOISE,
    TILT,
    as_complex,
    as_pairs,
    gains_of,
)

OPEN_ROOM_ERROR = 0.01
"""The sigma of the light at a model error of 1, as a share of it, where no building is known."""

_REPEATING_NOISE = 0.4  # of the noise that a site states, and which was fitted to its errors

# Each lamp is a Markov chain between clear and outlier.
_ONSET_RATE, _CLEARING_RATE = 0.03, 0.5  # 1/s
_CONTAGION = 1.0  # 1/s more onsets if all others are outliers, since one thing may hide many
# An outlier is in a full shadow, or in part of one, or is anything at all.
_FULL_SHADOW, _PART_SHADOW, _ANYTHING = 0.6, 0.35, 0.05
_REFLECTIONS_ERROR = 0.3  # the sigma of what a shadow leaves, as a share of it
_PERSISTENCE, _PERSISTENT_ERROR = 0.7, 0.05  # the chance that it stays within this of its last


class Prediction(NamedTuple):
    """For K states and L lamps. Light is in sigmas of each reading's noise."""

    light: Array  # (K, L)
    jacobian: Array  # (K, L, N)
    as_stated: Array  # (K, L): under the site's own gains, and with no error of the model
    unstated: Array  # (K, L): the model's errors and the glow, as they are estimated
    shadowed: Array  # (K, L): what a shadow would leave
    noise_variance: Array  # (K, 1) or (K, L)


class Row(NamedTuple):
    middle: Array  # (2,)
    across: Array  # (2,): a unit vector
    width: float  # the lamps' variance across it, over that along it

    @property
    def reflection(self) -> Array:
        """The matrix (2, 2) that mirrors a direction in the row."""
        return np.eye(2) - 2 * np.outer(self.across, self.across)

    def mirrored(self, places: Array) -> Array:
        return self.middle + (places - self.middle) @ self.reflection


class Measurement:
    """One frame's readings of the lamps in view, in sigmas of their noise.

    `mount` (3,) is the tracked photodiode's on the base. The frame may be another's.
    """

    def __init__(
        self, assumed: Assumptions, lamps: Lamps, frame: Frame, readings: Readings, mount: Array
    ) -> None:
        self._assumed, self._receiver, self.leds = assumed, assumed.site.receiver, lamps.leds
        self.lamps, self.unusable_ids = lamps.in_view, readings.rejected_ids
        found = readings.leds.searchsorted(lamps.in_view).clip(max=len(readings.leds) - 1)
        self.is_read = readings.leds[found] == lamps.in_view
        rss, weight, floor = readings.rss[found], readings.weight[found], self._receiver.rss_floor
        self._is_floored = self.is_read & (rss <= (-np.inf if floor is None else floor))
        rss = np.where(self._is_floored, floor or 0.0, rss)
        self._dark_sigma = 1 / weight
        self.sigma = np.hypot(self._dark_sigma, self._receiver.relative_noise * rss)
        self.signal = (rss - self.leds.offset) * self.is_read  # in the receiver's unit
        self.values = self.signal / self.sigma
        self.is_lit = (self.signal * weight > LIT_SIGMAS) & ~self._is_floored
        offset, self._normal = frame.tilted_mount(self._receiver)
        self._offset = (offset - mount) * assumed.axes
        self._least_error: Array | float = 0.0

    def predicted(self, states: Array, mixture: Mixture) -> Prediction:
        """At states (K, N), under the noise levels of a mixture."""
        heading = as_complex(states, HEADING)
        arm = complex(*self._offset[:2])
        lean = complex(*self._normal[:2]) + as_complex(states, TILT)
        place = states[:, POSITION] + [0, 0, self._offset[2]]
        place[:, PLANAR] += as_pairs(heading * arm)
        normal = np.column_stack([as_pairs(heading * lean), np.full(len(lean), self._normal[2])])
        light = Light(self.leds, self._receiver, place, normal)

        gains, as_stated = gains_of(states), light.signal / self.sigma
        error_sigma = self._error_sigma(light) * mixture.levels[:, MODEL_ERROR, None]
        reflected = glow(self.leds, place) * (self._receiver.area / self.sigma)
        unit_light = as_stated + error_sigma * states[:, MODEL_ERRORS] + reflected * states[:, GLOW]

        by_place = light.position_gradient(gains / self.sigma).swapaxes(1, 2)
        by_normal = light.normal_gradient(gains / self.sigma).swapaxes(1, 2)
        by_shift, by_lean = as_complex(by_place, PLANAR), as_complex(by_normal, PLANAR)
        # A tilt that is only estimated could be any other under another heading, so it shows none.
        by_heading = by_shift * arm.conjugate() + by_lean * complex(*self._normal[:2]).conjugate()
        jacobian = np.zeros((*gains.shape, states.shape[1]))
        jacobian[..., POSITION] = by_place
        jacobian[..., HEADING] = as_pairs(by_heading)
        jacobian[..., TILT] = as_pairs(by_lean * heading.conj()[:, None])
        jacobian[..., COMMON_GAIN.start] = unit_light
        jacobian[..., GLOW.start] = gains * reflected
        diagonal(jacobian[..., OWN_GAINS])[:] = unit_light
        diagonal(jacobian[..., MODEL_ERRORS])[:] = gains * error_sigma

        # A reading at the receiver's floor agrees with any prediction under it.
        expected = gains * unit_light
        is_under = self._is_floored & (expected < self.values)
        jacobian[is_under] = 0
        expected = np.where(is_under, self.values, expected)
        shadowed = gains * as_stated * light.reflected_share
        unstated = unit_light - as_stated
        noise_variance = mixture.levels[:, READING_NOISE, None] ** 2
        return Prediction(expected, jacobian, as_stated, unstated, shadowed, noise_variance)

    @cached_property
    def row(self) -> Row:
        """The line that the lit lamps are nearest to."""
        places, weights = self.leds.position[:, :2], self.signal**2 + 1e-200
        middle = weights @ places / weights.sum()
        variances, axes = np.linalg.eigh((places - middle).T * weights @ (places - middle))
        return Row(middle, axes[:, 0], (variances[0] + 1e-300) / (variances[1] + 1e-300))

    @property
    def cost_of_junk(self) -> float:
        """Minus the log of the likelihood that every reading is random, up to the brightest."""
        return float(np.log(np.abs(self.signal).max() / self.sigma + LIT_SIGMAS) @ self.is_read)

    def outlier_costs(
        self, mixture: Mixture, prediction: Prediction, before: Array, seconds: float
    ) -> tuple[Array, Array]:
        """Minus the log (K, L) of the prior that a reading is clear; and of its being an outlier
        of just this value. `before` (L,) is each lamp's last value, `seconds` ago.
        """
        rate = _ONSET_RATE + _CONTAGION * mixture.outliers.mean(axis=1, keepdims=True) ** 2
        begins = (1 - mixture.outliers) * -np.expm1(-rate * seconds)
        lasts = mixture.outliers * math.exp(-_CLEARING_RATE * seconds)
        fresh = self._outlier_density(prediction)
        persistent_variance = 2 * prediction.noise_variance + (_PERSISTENT_ERROR * self.values) ** 2
        # An outlier is no steadier than the model's error, or a sound lamp would pass for one.
        by_error = diagonal(prediction.jacobian[..., MODEL_ERRORS])
        persistent_variance += by_error**2 * mixture.variances[:, MODEL_ERRORS]
        persistent = _normal(self.values - before, persistent_variance)
        density = begins * fresh + lasts * (fresh + _PERSISTENCE * (persistent - fresh))
        return -np.log1p(-begins - lasts), -np.log(density + 1e-300)

    def _outlier_density(self, prediction: Prediction) -> Array:
        variance = prediction.noise_variance
        values, shadowed, sigma = self.values, prediction.shadowed, np.sqrt(variance)
        full = _normal(values - shadowed, variance + (_REFLECTIONS_ERROR * shadowed) ** 2)
        brightest = np.abs(prediction.light) + 3 * sigma
        part = (values < brightest) / brightest
        width = np.abs(self.signal).max() / self.sigma + sigma
        anything = width / (np.pi * (width**2 + values**2))
        return _FULL_SHADOW * full + _PART_SHADOW * part + _ANYTHING * anything

    def _error_sigma(self, light: Light) -> Array:
        """Of the model (K, L), at a level of 1."""
        if (of_building := light.model_sigma) is not None:
            return np.maximum(of_building, self._least_error) / self.sigma
        # By the light that is expected. By the light that is read, an error could follow the noise.
        noise = np.hypot(self._dark_sigma, self._receiver.relative_noise * light.rss)
        repeating = _REPEATING_NOISE * math.sqrt(self._receiver.covariance_scale) * noise
        return np.hypot(OPEN_ROOM_ERROR * model_error_sigma(light.signal), repeating) / self.sigma

    def level_with(self, places: Array) -> None:
        """Allow every hypothesis the largest of the building's errors at some places (M, 3).

        Else one could win only for being in a better surveyed place, as across a row of lamps.
        """
        if self.leds.building is not None:
            sigmas = Light(self.leds, self._receiver, places, self._receiver.upright).model_sigma
            assert sigmas is not None
            self._least_error = sigmas.max(axis=0)


def _normal(gap: Array, variance: Array) -> Array:
    return np.exp(-0.5 * gap**2 / variance) / np.sqrt(2 * np.pi * variance)
