"""The optical channel and its gradients: the paper's equation 1, for any beam and any building."""

import numpy as np

from .beams import Beams
from .building.rasters import ADDED, MODEL_SIGMA, VISIBILITY, Sample
from .leds import Leds
from .site import Receiver
from .types import Array

UP = np.array([0.0, 0.0, 1.0])

_TINY_SQUARE = np.array(1e-18)
_OFF_AXIS = 1e-10  # m; C has no value on the axis itself
_MIN_SIGNAL = 1e-100
# The relative sigma of the added light, for a radian of tilt and for a lamp height of rise.
_TILT_ERROR, _RISE_ERROR = 0.7, 1.0


class Light:
    """What a photodiode at `position` (..., 3), facing `normal` (..., 3), gets from each LED.

    `normal` broadcasts to `position`. `signal` (..., L) is in RSS units, without the offsets.
    A caller may multiply it by gains, in place: the gradients and the sigma then follow.

    This is the innermost loop of every estimator, so it works in place where it can.
    """

    def __init__(self, leds: Leds, receiver: Receiver, position: Array, normal: Array = UP) -> None:
        ray = position[..., None] - leds.position_rows
        square = np.einsum("...il,...il->...l", ray, ray)
        square += _TINY_SQUARE
        distance = np.sqrt(square)
        # `facing` and `along` are the distance times the cosines of incidence and of emission.
        facing = (-normal[..., None, :] @ ray)[..., 0, :]
        hidden = facing < receiver.cos_fov * distance
        self._table = None if leds.beams is None else _Table(leds, leds.beams, ray)
        if self._table is not None and leds.all_tabulated:
            along, shape = distance, self._table.sample.value
        else:
            along = np.einsum("...il,...il->...l", ray, leds.direction_rows)
            if self._table is not None:
                np.copyto(along, distance, where=leds.tabulated)
            hidden |= along <= _TINY_SQUARE
            # Hidden LEDs get cosines of 1, which keeps the powers and divisions below finite.
            np.copyto(along, distance, where=hidden)
            shape = (along / distance) ** leds.exponent
            if self._table is not None:
                shape *= self._table.sample.value
        np.copyto(facing, distance, where=hidden)
        order = receiver.angular_order
        self.signal: Array = facing / distance if order == 1 else (facing / distance) ** order
        self.signal *= shape
        self.signal *= leds.intensity * receiver.area
        self.signal /= square
        self.signal[hidden] = 0

        # The gradients need these.
        self._leds, self._normal, self._order = leds, normal, order
        self._ray, self._square, self._along, self._facing = ray, square, along, facing

        self._sample = None if leds.building is None else Sample(leds.building, ray)
        if self._sample is not None:
            self._beam, self._z = self.signal, position[..., 2:]
            self._raster_unit = leds.power * receiver.area
            self._added_unit = self._raster_unit * receiver.reflection_gain
            self._direct = self._sample.values[VISIBILITY] * self._beam
            self.signal = self._direct + self._sample.values[ADDED] * self._added_unit
            self.signal += _MIN_SIGNAL
            self._without_gains = self.signal.copy()

    @property
    def model_sigma(self) -> Array | None:
        """The sigma (..., L) of the building model's error in `signal`; None with no building."""
        building = self._leds.building
        if building is None or self._sample is None:
            return None
        # The rasters are of a level photodiode at one height.
        tilt = _TILT_ERROR * np.hypot(self._normal[..., :1], self._normal[..., 1:2])
        rise = _RISE_ERROR * (self._z - building.level) / building.scale
        of_added = np.hypot(tilt, rise) * self._sample.values[ADDED]
        sigma = np.hypot(self._sample.values[MODEL_SIGMA], of_added)
        return sigma * self._raster_unit * (self.signal / self._without_gains)

    @property
    def reflected_share(self) -> Array | float:
        """The share (..., L) of `signal` that is reflected, and so remains in a shadow."""
        return 0.0 if self._sample is None else 1 - self._direct / self._without_gains

    @property
    def rss(self) -> Array:
        """The noise-free readings (..., L)."""
        return self.signal + self._leds.offset

    def position_gradient(self, weight: Array | float = 1.0) -> Array:
        """The transposed Jacobian (..., 3, L), per metre, with each LED's column weighted."""
        if self._sample is None:
            return self._beam_gradient(self.signal * weight)
        weight = self.signal / self._without_gains * weight
        gradient = self._beam_gradient(self._direct * weight)
        of_rasters = self._sample.gradient(self._beam * weight, self._added_unit * weight)
        gradient[..., :2, :] += of_rasters
        return gradient

    def _beam_gradient(self, scale: Array) -> Array:
        """The gradient (..., 3, L) of direct light P, which is `scale`:

            P · (n·d / (v·d) + m·r / (v·r) − (n + m + 2)·v / |v|²)

        v is the ray, d and n are the LED's direction and order, and r and m are the receiver's
        normal and order. A tabulated beam has n = 0, and adds P times its logarithm's gradient.
        """
        n, m = self._leds.exponent, self._order
        if self._table is None:
            gradient = self._lambertian_gradient(scale)
        else:
            gradient = self._table.log_gradient(scale, self._square)
            if not self._leds.all_tabulated:
                gradient += self._lambertian_gradient(scale)
        gradient -= (m * self._normal)[..., None] * (scale / self._facing)[..., None, :]
        gradient -= self._ray * (scale * (n + (m + 2)) / self._square)[..., None, :]
        return gradient

    def _lambertian_gradient(self, scale: Array) -> Array:
        return self._leds.direction_rows * (scale * self._leds.exponent / self._along)[..., None, :]

    def normal_gradient(self, weight: Array | float = 1.0) -> Array:
        """The derivative (..., 3, L) by the components of the receiver's normal."""
        direct = self.signal
        if self._sample is not None:
            direct = direct / self._without_gains * self._direct
        return self._ray * (-self._order * weight * direct / self._facing)[..., None, :]


class _Table:
    """The tabulated beams along rays (..., 3, L), as shares of their peaks."""

    def __init__(self, leds: Leds, beams: Beams, ray: Array) -> None:
        self._axes, self._local = leds.axes_rows, leds.local(ray)
        a, b, along = self._local
        a += _OFF_AXIS  # `a` is the part toward C0, and `b` toward C90
        self._radial_square = a * a + b * b + _OFF_AXIS**4
        self._radial = np.sqrt(self._radial_square)
        c = np.pi - np.arctan2(b, -a)
        self.sample = beams.catalogue.patches.at(beams.kind + 1, c, np.arctan2(self._radial, along))

    def log_gradient(self, scale: Array, square: Array) -> Array:
        """The gradient (..., 3, L) of the logarithm by the ray, times `scale`."""
        a, b, along = self._local
        by_c, by_gamma = self.sample.log_slopes()
        around, outward = by_c * scale / self._radial_square, by_gamma * scale / square
        radial_rate = outward * along / self._radial
        by_a, by_b = radial_rate * a - around * b, radial_rate * b + around * a
        local = [by_a, by_b, -outward * self._radial]
        return np.einsum("a...l,...ail->...il", np.array(local), self._axes)
