"""The line-of-sight Lambertian channel: equation 1 of the paper, and its derivatives."""

import numpy as np

from .site import Leds, Receiver
from .types import Array

UP = np.array([0.0, 0.0, 1.0])

_TINY_SQUARE = np.array(1e-18)


class Light:
    """What a photodiode at `position` (..., 3), facing `normal` (..., 3), gets from each LED.

    `normal` broadcasts to `position`. `signal` (..., L) is in RSS units, without the offsets.
    """

    def __init__(self, leds: Leds, receiver: Receiver, position: Array, normal: Array = UP) -> None:
        ray = position[..., None] - leds.position_rows
        square = np.einsum("...il,...il->...l", ray, ray)
        square += _TINY_SQUARE
        distance = np.sqrt(square)
        along = np.einsum("...il,...il->...l", ray, leds.direction_rows)
        facing = (-normal[..., None, :] @ ray)[..., 0, :]
        hidden = (along <= _TINY_SQUARE) | (facing < receiver.cos_fov * distance)
        # Hidden LEDs get cosines of 1, which keeps the powers and divisions below finite.
        np.copyto(along, distance, where=hidden)
        np.copyto(facing, distance, where=hidden)
        order = receiver.angular_order
        self.signal: Array = (along / distance) ** leds.order
        self.signal *= facing / distance if order == 1 else (facing / distance) ** order
        self.signal *= leds.intensity * receiver.area
        self.signal /= square
        self.signal[hidden] = 0
        self._leds, self._normal, self._order = leds, normal, order
        self._ray, self._square, self._along, self._facing = ray, square, along, facing

    @property
    def rss(self) -> Array:
        """The noise-free readings (..., L)."""
        return self.signal + self._leds.offset

    def position_gradient(self, weight: Array | float = 1.0) -> Array:
        """The transposed Jacobian (..., 3, L), per metre, with each LED's column weighted.

        It is P · (n·d / (v·d) + m·r / (v·r) − (n + m + 2)·v / |v|²) for the ray v, the LED's
        direction d and order n, and the receiver's normal r and order m.
        """
        n, m = self._leds.order, self._order
        scale = self.signal * weight
        gradient = self._leds.direction_rows * (scale * n / self._along)[..., None, :]
        gradient -= (m * self._normal)[..., None] * (scale / self._facing)[..., None, :]
        gradient -= self._ray * (scale * (n + (m + 2)) / self._square)[..., None, :]
        return gradient

    def normal_gradient(self, weight: Array | float = 1.0) -> Array:
        """The derivative (..., 3, L) by the components of the receiver's normal."""
        return self._ray * (-self._order * weight * self.signal / self._facing)[..., None, :]
