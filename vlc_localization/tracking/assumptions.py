"""What the filter assumes of a site and a robot before any measurement."""

import numpy as np

from ..model.building.lighting import bare_light
from ..model.building.rasters import ADDED, MODEL_SIGMA, VISIBILITY
from ..model.site import Site
from .settings import TrackerSettings
from .state import HEIGHT, LEVELS, MODEL_ERROR, PLANAR, POSITION, StatePrior

MAX_LAMPS = 16
"""So many of the brightest LEDs have states, so the cost does not grow with the site."""

_FLOOR_WANDER = 0.01  # m after a metre of driving, where the height is not given
_LOWEST_LAMP, _USUAL_HEIGHT = 0.5, 2.5  # m above the photodiode
_GUESSED = 0.1  # of a lamp's light; a building's smaller error has been measured by a survey


class Assumptions:
    """`unknown_gain` says that the receiver's gain varies from frame to frame."""

    def __init__(self, site: Site, settings: TrackerSettings, unknown_gain: bool) -> None:
        self.site, self.settings, self.unknown_gain = site, settings, unknown_gain
        self.lamps = min(len(site.leds), MAX_LAMPS)
        self.axes = np.array([1.0, 1.0, site.axes == 3])  # 1 for each that the robot can move along
        self.free_position = POSITION if site.axes == 3 else PLANAR
        heights = np.abs(site.leds.position[:, 2] - site.bounds[:, 2].mean())
        lamp_height = max(float(np.median(heights)), _LOWEST_LAMP)
        self.error_scale = lamp_height / _USUAL_HEIGHT  # errors of the light shift a pose so
        building = site.leds.building
        self.correlation_length = building.correlation if building else lamp_height / 2
        self.levels = dict(LEVELS)
        if _is_surveyed(site):  # a good fit on its lanes says nothing of the floor between them
            self.levels[MODEL_ERROR] = LEVELS[MODEL_ERROR]._replace(least=1.0)
        self.prior = StatePrior.of(self.lamps)
        self.prior.mean[HEIGHT] = site.bounds[:, 2].mean()
        if site.axes == 3:
            self.prior.sigma[HEIGHT] = np.ptp(site.bounds[:, 2]) / 2
            self.prior.wander[HEIGHT] = _FLOOR_WANDER


def _is_surveyed(site: Site) -> bool:
    """Whether a lamp's light is anywhere known better than a guess could know it."""
    if (building := site.leds.building) is None:
        return False
    for led in range(0, len(site.leds), 1 + len(site.leds) // MAX_LAMPS):
        raster = building.raster(led)
        light = raster[VISIBILITY] * bare_light(site, building, led) + raster[ADDED]
        if (raster[MODEL_SIGMA] < _GUESSED * light).any():
            return True
    return False
