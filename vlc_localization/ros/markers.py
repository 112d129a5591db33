"""The site for RViz: LEDs, their beams, and the LEDs that are set aside."""

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ..model.site import Site
from ..model.types import Array

_BEAM_LENGTH = 1.0  # m
_OUT_OF_VAP = 0.15  # m along its beam, so that the LEDs of one VAP are told apart


class SiteMarkers:
    def __init__(self, site: Site) -> None:
        self._site, leds = site, site.leds
        self._places = leds.position + _OUT_OF_VAP * leds.direction
        beams = np.stack([leds.position, leds.position + _BEAM_LENGTH * leds.direction], axis=1)
        self._fixed = [
            self._marker("leds", Marker.SPHERE_LIST, self._places, 0.07, (1.0, 0.85, 0.1, 1.0)),
            self._marker("beams", Marker.LINE_LIST, beams, 0.01, (1.0, 0.85, 0.1, 0.5)),
        ]

    def message(self, rejected_ids: tuple[int, ...]) -> MarkerArray:
        places = self._places[self._site.index_of(np.array(rejected_ids, int))[0]]
        rejected = self._marker("rejected", Marker.SPHERE_LIST, places, 0.16, (1.0, 0.1, 0.1, 1.0))
        rejected.action = Marker.ADD if rejected_ids else Marker.DELETE  # RViz refuses empty lists
        return MarkerArray(markers=[*self._fixed, rejected])

    def _marker(
        self, name: str, kind: int, points: Array, size: float, rgba: tuple[float, ...]
    ) -> Marker:
        depth = 0.0 if kind == Marker.LINE_LIST else size
        marker = Marker(ns=name, type=kind, scale=Vector3(x=size, y=depth, z=depth))
        marker.header.frame_id = self._site.region.frame_id
        marker.color = ColorRGBA(**dict(zip("rgba", rgba, strict=True)))
        marker.points = [Point(x=x, y=y, z=z) for x, y, z in points.reshape(-1, 3).tolist()]
        return marker
