"""Radiosity: the light that a floor plan's walls block and reflect, over all bounces.

A patch sends out its reflectance times what falls on it: B = R (E + F B). Lamps are solved a tile
at a time, with only the patches within their reach, so the cost grows in step with the floor.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from ..channel import Light
from ..site import Receiver, Site
from ..types import Array
from .lighting import bare_light
from .obstacles import Obstacles
from .rasters import ADDED, MODEL_SIGMA, REACH, VISIBILITY, Building
from .surfaces import Surfaces

ORDINARY_REFLECTANCES = np.array([0.6, 0.4, 0.25, 0.75])
"""The reflectances of the `FINISHES`, as lighting designers assume them."""

_PATCH = 0.2  # of the room's height
_LARGEST_PATCH = 0.8  # m
_PATCH_RAYS, _PHOTODIODE_RAYS = 89, 377
_MAX_TILES = 3000  # of the floor; a larger one has larger patches
_LEFT_OVER = 1e-3  # of the light, when the bounces end
_EDGE_BLUR = 0.8  # nodes: the sigma of the blur on a shadow's edge
_EDGE_NODES = 11  # across the widest penumbra
_LAMP_CORNERS = 0.2 * np.array([[1, 1, 0], [1, -1, 0], [-1, 1, 0], [-1, -1, 0]])  # m
_SURFACE = Receiver(area=1.0, fov_deg=90.0)


class Tile(NamedTuple):
    """K lamps of unit power, and the P patches and N nodes of the floor that they can light."""

    leds: Array  # (K,): their indices in the site
    direct: Array  # (P, K): the direct irradiance on each patch
    finishes: Array  # (P, 4): the share of each patch that has each of the `FINISHES`
    between: sparse.csr_matrix  # (P, P): the form factors between patches
    to_floor: sparse.csr_matrix  # (N, P): the form factors from the nodes to the patches
    nodes: Array  # (N,): their indices in the floor's grid

    def reflected(self, reflectances: Array) -> Array:
        """The reflected irradiance (N, K) at the nodes, for the `FINISHES`' reflectances (4,)."""
        reflectance = (self.finishes @ reflectances).astype(np.float32)[:, None]
        total = bounce = reflectance * self.direct
        while bounce.sum() > _LEFT_OVER * total.sum():
            bounce = reflectance * (self.between @ bounce)
            total = total + bounce
        return self.to_floor @ total


class Radiosity:
    """The geometry of a site whose obstacles have these `tops`, worked out once."""

    def __init__(self, site: Site, obstacles: Obstacles, tops: Array) -> None:
        least = obstacles.grid.resolution * (obstacles.grid.cells.size / _MAX_TILES) ** 0.5
        side = min(max(_PATCH * (obstacles.ceiling - obstacles.floor), least), _LARGEST_PATCH)
        self._surfaces = surfaces = Surfaces(obstacles, tops, side)
        self._relief = relief = surfaces.relief
        self.level = float(site.bounds[:, 2].mean())
        self._reach = REACH * max(float(np.abs(site.leds.position[:, 2] - self.level).max()), side)
        self._between = surfaces.form_factors(
            surfaces.points, surfaces.normals, _PATCH_RAYS, self._reach
        )
        self._filled = relief.tops >= self.level / relief.grid.resolution
        self._nearest_open = ndimage.distance_transform_edt(
            self._filled, return_distances=False, return_indices=True
        )
        self._spacing = max(side / 2 / relief.grid.resolution, 1)
        self._shape = (np.array(relief.tops.shape[::-1]) // self._spacing).astype(int) + 2
        flat = np.indices(self._shape).reshape(2, -1).T * self._spacing
        self._nodes = np.insert(relief.grid.in_map(flat), 2, self.level, axis=1)
        normals = np.tile(site.receiver.upright, (len(flat), 1))
        self._to_floor = surfaces.form_factors(
            self._moved_into_open(self._nodes)[:, None], normals, _PHOTODIODE_RAYS, self._reach
        )

    def building(self, site: Site, reflectances: Array) -> Building:
        """The rasters of the site's lamps. Their sigma covers only the edges of the shadows."""
        lamps = site.leds.position
        building = Building.empty(lamps, site.bounds, self.level)
        for leds in self.groups(lamps):
            tile = self.tile(site, leds)
            for led, floor in zip(leds, self.floors(tile, reflectances), strict=True):
                nodes, raster = building.nodes(led, lamps[led]), building.raster(led)
                visible = self.visible(nodes, lamps[led]).astype(float)
                raster[VISIBILITY] = ndimage.gaussian_filter(visible, _EDGE_BLUR).clip(0, 1)
                raster[ADDED] = self.at(floor, nodes)
                chance = self._chance_of_light(visible, nodes, lamps[led])
                raster[MODEL_SIGMA] = 2 * chance * (1 - chance) * bare_light(site, building, led)
        return building

    def visible(self, places: Array, lamp: Array) -> Array:
        """Which (...) places (..., 3) have a line of sight to a lamp at (3,)."""
        sees = self._relief.sees(
            self._moved_into_open(places.reshape(-1, 3)), self._relief.in_cells(lamp)
        )
        return sees.reshape(places.shape[:-1])

    def _chance_of_light(self, visible: Array, nodes: Array, lamp: Array) -> Array:
        """The visibility (X, Y) of a lamp that is no point: near edges, its corners count too."""
        is_edge = np.abs(ndimage.uniform_filter(visible, _EDGE_NODES) - 0.5) < 0.499
        of_corners = [self.visible(nodes[is_edge], lamp + corner) for corner in _LAMP_CORNERS]
        chance = visible.copy()
        chance[is_edge] = (visible[is_edge] + np.sum(of_corners, axis=0)) / (1 + len(of_corners))
        return ndimage.gaussian_filter(chance, 1.5 * _EDGE_BLUR).clip(0, 1)

    def groups(self, lamps: Array) -> list[Array]:
        """The indices of the lamps (L, 3), in groups of neighbours that are solved together."""
        tiles = (lamps[:, :2] - lamps[:, :2].min(axis=0)) // self._reach
        number = np.unique(tiles, axis=0, return_inverse=True)[1].ravel()
        return [np.flatnonzero(number == each) for each in range(number.max() + 1)]

    def tile(self, site: Site, leds: Array) -> Tile:
        """The radiosity problem of one group of LEDs, given by their indices (K,)."""
        surfaces, relief, lamps = self._surfaces, self._relief, site.leds.position[leds]
        low, high = lamps[:, :2].min(axis=0) - self._reach, lamps[:, :2].max(axis=0) + self._reach
        patches, nodes = (
            np.flatnonzero(((each[:, :2] > low) & (each[:, :2] < high)).all(axis=1))
            for each in (relief.in_map(surfaces.points[:, 0]), self._nodes)
        )
        points, normals = surfaces.points[patches], surfaces.normals[patches]
        places = relief.in_map(points)
        facing = relief.in_map(normals) - relief.in_map(np.zeros_like(normals))
        facing = facing[:, None] / relief.grid.resolution
        direct = np.zeros((len(patches), len(leds)), np.float32)
        for column, (led, lamp) in enumerate(zip(leds, lamps, strict=True)):
            near = np.flatnonzero(np.hypot(*(places[:, 0] - lamp)[:, :2].T) < self._reach)
            source = replace(site.leds.bare.take(np.array([led])), power=np.ones(1))
            light = Light(source, _SURFACE, places[near], facing[near]).signal[..., 0]
            light[light > 0] *= relief.sees(points[near][light > 0], relief.in_cells(lamp))
            direct[near, column] = light.mean(axis=1)
        between, to_floor = self._between[patches][:, patches], self._to_floor[nodes][:, patches]
        return Tile(leds, direct, surfaces.finishes[patches], between, to_floor, nodes)

    def floors(self, tile: Tile, reflectances: Array) -> Iterator[Array]:
        """Each lamp's reflected light over the whole floor, for `at`."""
        for column in tile.reflected(reflectances).T:
            floor = np.zeros(self._shape)
            floor.ravel()[tile.nodes] = column
            yield floor

    def at(self, floor: Array, places: Array) -> Array:
        """One of the `floors`, interpolated (...) at places (..., 2 or 3)."""
        nodes = np.moveaxis(self._relief.grid.in_cells(places), -1, 0) / self._spacing
        return ndimage.map_coordinates(floor, nodes, order=1, mode="nearest")

    def _moved_into_open(self, places: Array) -> Array:
        """Places (N, 3) in cells. Each that is in an obstacle moves to the nearest open cell."""
        cells = self._relief.in_cells(places)
        column, row = cells[:, :2].astype(int).T
        inside = self._filled[row, column]
        cells[inside, :2] = self._nearest_open[::-1, row[inside], column[inside]].T + 0.5
        cells[:, :2] = cells[:, :2].clip(1, np.array(self._filled.shape[::-1]) - 1.01)
        return cells
