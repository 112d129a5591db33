"""The light of a building that nobody has surveyed."""

from dataclasses import replace

import numpy as np

from ..channel import Light
from ..site import Site
from ..types import Array
from .rasters import ADDED, DOUBT, REACH, VISIBILITY, Building

_RETURNED = 0.5  # of a lamp's light comes down again off an ordinary room's surfaces
_HALO = 1.5  # lamp heights: the width of that light
# The sigmas of a lamp's direct and reflected light, as shares of each.
_DIRECT_DOUBT, _REFLECTED_DOUBT = 0.12, 0.6


def with_ordinary_light(site: Site) -> Site:
    """`site` in a building of ordinary heights and finishes, with the doubt of that guess."""
    building = halo(site)
    for led in range(len(site.leds)):
        raster = building.raster(led)
        direct = raster[VISIBILITY] * bare_light(site, building, led)
        guessed = np.hypot(_DIRECT_DOUBT * direct, _REFLECTED_DOUBT * raster[ADDED])
        raster[DOUBT] = np.hypot(raster[DOUBT], guessed)
    return replace(site, leds=replace(site.leds, building=faded(building, site.leds.position)))


def halo(site: Site) -> Building:
    """Reflections off walls that may be anywhere: a broad glow about each lamp."""
    lamps = site.leds.position
    building = Building.empty(lamps, site.bounds, float(site.bounds[:, 2].mean()))
    for led, (lamp, width) in enumerate(zip(lamps, _HALO * building.scale, strict=True)):
        square = np.square(building.nodes(led, lamp) - lamp)[..., :2].sum(axis=-1)
        building.raster(led)[ADDED] = _RETURNED * width / (2 * np.pi * (width**2 + square) ** 1.5)
    return building


def bare_light(site: Site, building: Building, led: int) -> Array:
    """An LED's beam alone (X, Y) at its raster's nodes, in the raster's unit."""
    lamp, receiver = site.leds.bare.take(np.array([led])), site.receiver
    normal = np.array([0.0, 0.0, np.copysign(1, receiver.normal_in_base[2])])
    signal = Light(lamp, receiver, building.nodes(led, lamp.position[0]), normal).signal
    return signal[..., 0] / (lamp.power[0] * receiver.area)


def faded(building: Building, lamps: Array) -> Building:
    """With the added light at the end of each lamp's reach, which holds beyond, made a doubt."""
    for led, (lamp, scale) in enumerate(zip(lamps, building.scale, strict=True)):
        raster = building.raster(led)
        away = np.abs(building.nodes(led, lamp) - lamp)[..., :2].max(axis=-1) / (REACH * scale)
        dropped = raster[ADDED] * (5 * away - 4).clip(0, 1)
        raster[ADDED] -= dropped
        raster[DOUBT] = np.hypot(raster[DOUBT], dropped)
    return building
