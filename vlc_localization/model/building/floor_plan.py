"""An occupancy map, in the site's frame."""

import math
from dataclasses import dataclass

import numpy as np

from ..types import Array

FREE, OCCUPIED, UNKNOWN = 0, 100, -1


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """`cells` (rows, columns) is as in nav_msgs/OccupancyGrid: row 0 has the lowest y."""

    cells: Array  # int8: FREE, OCCUPIED or UNKNOWN
    resolution: float  # m
    origin: tuple[float, float, float]  # x, y and yaw of the outer corner of the first cell

    def in_cells(self, places: Array) -> Array:
        """Places (..., 2 or 3) as a column and a row (..., 2), with the fraction."""
        x, y, yaw = self.origin
        cos, sin = math.cos(yaw), math.sin(yaw)
        return (places[..., :2] - [x, y]) @ np.array([[cos, -sin], [sin, cos]]) / self.resolution

    def in_map(self, cells: Array) -> Array:
        """The inverse of `in_cells`."""
        x, y, yaw = self.origin
        cos, sin = math.cos(yaw), math.sin(yaw)
        return cells * self.resolution @ np.array([[cos, sin], [-sin, cos]]) + [x, y]

    def at(self, places: Array) -> Array:
        """What is (...) at places (..., 2 or 3). All beyond the map is unknown."""
        index, size = np.floor(self.in_cells(places)), self.cells.shape[::-1]
        inside = ((index >= 0) & (index < size)).all(axis=-1)
        column, row = np.moveaxis(np.where(inside[..., None], index, 0).astype(int), -1, 0)
        return np.where(inside, self.cells[row, column], UNKNOWN)
