"""A simple planar lidar, whose rays are cast on a floor plan and on upright cylinders."""

import math

import numpy as np
from scipy import ndimage

from vlc_localization.model.building.floor_plan import OCCUPIED, FloorPlan
from vlc_localization.model.frame import Odometry as Pose
from vlc_localization.model.types import Array

BEARINGS = np.linspace(-math.pi, math.pi, 360, endpoint=False)
MIN_RANGE, MAX_RANGE = 0.1, 12.0  # m
_NOISE = 0.01  # m
_MIN_STEP = 0.01  # m, by which a range may be too long
_WITHIN_CELLS = math.sqrt(2)  # cells by which two places may be nearer than their cells' middles


class Lidar:
    def __init__(self, plan: FloorPlan, seed: int) -> None:
        self._plan = plan
        self._random = np.random.default_rng(seed)
        self._cells_to_wall = ndimage.distance_transform_edt(plan.cells != OCCUPIED)

    def ranges(self, pose: Pose, cylinders: Array) -> Array:
        """One for each of BEARINGS, infinite with no return. `cylinders` (N, 3) is x, y, radius."""
        origin, angles = np.array(pose[:2]), pose.yaw + BEARINGS
        rays = np.column_stack([np.cos(angles), np.sin(angles)])
        ranges = np.minimum(self._to_walls(origin, rays), _to_cylinders(origin, rays, cylinders))
        ranges += self._random.normal(0, _NOISE, len(ranges))
        return np.where(ranges < MAX_RANGE, ranges, math.inf)

    def _to_walls(self, origin: Array, rays: Array) -> Array:
        """Each ray steps ahead by its distance to the nearest wall, so it cannot pass one."""
        ranges = np.zeros(len(rays))
        flying = np.arange(len(rays))
        last_cell = np.array(self._plan.cells.shape[::-1]) - 1
        while len(flying):
            ends = origin + ranges[flying, None] * rays[flying]
            column, row = self._plan.in_cells(ends).astype(int).clip(0, last_cell).T
            cells = self._cells_to_wall[row, column]
            flying, cells = flying[cells > 0], cells[cells > 0]
            free = (cells - _WITHIN_CELLS) * self._plan.resolution
            ranges[flying] += np.maximum(free, _MIN_STEP)
            ranges[ranges > MAX_RANGE] = math.inf
            flying = flying[np.isfinite(ranges[flying])]
        return ranges


def _to_cylinders(origin: Array, rays: Array, cylinders: Array) -> Array:
    """A cylinder that the lidar is inside is not seen."""
    centres, radii = cylinders[:, :2] - origin, cylinders[:, 2]
    along = rays @ centres.T
    half_chord_squared = radii**2 - (centres**2).sum(axis=1) + along**2
    entry = along - np.sqrt(np.maximum(half_chord_squared, 0))
    is_hit = (half_chord_squared > 0) & (entry > 0)
    return entry.min(axis=1, where=is_hit, initial=math.inf)
