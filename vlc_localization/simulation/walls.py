"""Light that reaches the photodiode after one diffuse bounce off a wall."""

import numpy as np

from ..model.channel import Light
from ..model.site import Leds, Receiver, Site
from ..model.types import Array

_FINEST_PATCH = 0.2  # m
_MAX_PATCHES = 2000


class Walls:
    """Four walls at the bounds, as patches that each act as a Lambertian source."""

    def __init__(self, site: Site, leds: Leds, reflectance: float) -> None:
        low, high = np.array(site.region.bounds_min), np.array(site.region.bounds_max)
        high[2] = max(high[2], leds.position[:, 2].max())
        size = np.maximum(high - low, 1e-3)
        side = max(_FINEST_PATCH, (2 * (size[0] + size[1]) * size[2] / _MAX_PATCHES) ** 0.5)
        walls = [_patches(low, size, axis, far, side) for axis in (0, 1) for far in (False, True)]
        position, inward, area = (np.concatenate(column) for column in zip(*walls, strict=True))
        count = len(area)
        self._patches = Leds(
            ids=np.arange(count),
            vap=np.arange(count),
            position=position,
            direction=inward,
            power=reflectance * area,
            order=np.ones(count),
            offset=np.zeros(count),
            noise_variance=np.zeros(count),
        )
        self._irradiance = Light(leds, Receiver(area=1.0, fov_deg=90.0), position, inward).signal
        self._receiver = site.receiver
        # A patch is a point source, so the photodiode must keep a little way from it.
        margin = np.minimum([side / 2, side / 2, 0], size / 2)
        self._inside = low + margin, high - margin

    def signal(self, photodiode: Array, normal: Array) -> Array:
        """Each LED's reflected RSS (L,)."""
        place = photodiode.clip(*self._inside)
        return Light(self._patches, self._receiver, place, normal).signal @ self._irradiance


def _patches(low: Array, size: Array, axis: int, far: bool, side: float) -> tuple[Array, ...]:
    """The positions (N, 3), normals (N, 3) and areas (N,) of one wall's patches."""
    counts = np.ceil(size / side).astype(int)
    counts[axis] = 1
    share = (np.indices(tuple(counts)).reshape(3, -1).T + 0.5) / counts
    share[:, axis] = far
    inward = np.tile(np.eye(3)[axis] * (-1 if far else 1), (len(share), 1))
    area = np.delete(size / counts, axis).prod()
    return low + share * size, inward, np.full(len(share), area)
