"""The obstacles of a floor plan, cut into short pieces that each have one height."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..site import Site
from ..types import Array
from .floor_plan import OCCUPIED, FloorPlan

_CELL = 0.05  # m; a finer map is pooled to about this
_MAX_CELLS = 1.6e7
_MARGIN = 2.0  # lamp heights beyond the bounds, from where a wall still sends light
_WIDEST_GAP = 0.25  # m; a wall is taken to go on across a narrower gap
_SPECK = 0.2  # m; anything shorter is a leg, or a lidar's noise
_PIECE_SIZE = 1.0  # m
_TABLE_HEIGHT = 0.8  # m
_WIDEST_PILLAR, _LONGEST_TABLE = 0.7, 4.0  # m across
_THICKEST_WALL = 0.4  # m
_HIGH_HALL = 4.0  # m from floor to ceiling
_RACK_SHARE = 0.8  # of a hall's height
_OVER_LAMPS = 0.02  # m to the ceiling


@dataclass(frozen=True, eq=False)
class Obstacles:
    """The cells of `grid` number the pieces from 1, and are 0 on open floor.

    An array of *tops* (pieces + 1,) gives each its map z. Unknown cells are open: a lidar draws the
    outline of whatever hides them.
    """

    grid: FloorPlan
    floor: float  # its map z
    ceiling: float
    under_lamps: Array  # the pieces that have a lamp over them

    @classmethod
    def of(cls, site: Site, plan: FloorPlan) -> "Obstacles":
        lamps = site.leds.position
        floor = min(site.region.bounds_min[2], site.bounds[0, 2] - 0.01, lamps[:, 2].min() - 0.01)
        ceiling = max(lamps[:, 2].max(), site.bounds[1, 2]) + _OVER_LAMPS
        grid = _cropped(plan, site, _MARGIN * (ceiling - floor))
        solid = _cleaned(grid.cells, grid.resolution)
        pieces = parts_of_tiles(solid, max(round(_PIECE_SIZE / grid.resolution), 1))
        grid = FloorPlan(pieces, grid.resolution, grid.origin)
        under = np.unique(grid.at(lamps))
        return cls(grid, float(floor), float(ceiling), under[under > 0])

    @cached_property
    def count(self) -> int:
        return int(self.grid.cells.max()) + 1

    @property
    def areas(self) -> Array:
        """The area (pieces + 1,) of each piece, in m². The open floor has none."""
        cells = self.grid.cells
        return np.bincount(cells[cells > 0], minlength=1) * self.grid.resolution**2

    @cached_property
    def neighbours(self) -> Array:
        """The pairs (2, M) of pieces that touch."""
        cells, pairs = self.grid.cells, []
        for one, other in ((cells[1:], cells[:-1]), (cells[:, 1:], cells[:, :-1])):
            touch = (one != other) & (one > 0) & (other > 0)
            pairs.append([one[touch], other[touch]])
        return np.unique(np.hstack(pairs), axis=1)

    @cached_property
    def span(self) -> Array:
        """The size in m of the connected object that each piece (pieces + 1,) is part of."""
        boxes = ndimage.find_objects(self._objects)
        return self._of_pieces([max(each.stop - each.start for each in box) for box in boxes])

    @cached_property
    def _thickness(self) -> Array:
        """The thickness in m of each piece's object, with its outline filled."""
        boxes = enumerate(ndimage.find_objects(self._objects), 1)
        filled = (np.pad(ndimage.binary_fill_holes(self._objects[box] == n), 1) for n, box in boxes)
        return self._of_pieces([2 * ndimage.distance_transform_cdt(each).max() for each in filled])

    @cached_property
    def _objects(self) -> Array:
        return ndimage.label(self.grid.cells > 0, np.ones((3, 3)))[0]

    def _of_pieces(self, cells: list[int]) -> Array:
        """From a length in cells for each object, one in m for each piece."""
        lengths = np.zeros(self.count)
        lengths[self.grid.cells] = self.grid.resolution * np.array([0, *cells])[self._objects]
        return lengths

    def tallest_tops(self) -> Array:
        """Tops at which every piece reaches the ceiling, unless a lamp hangs over it."""
        tops = np.full(self.count, self.ceiling)
        tops[0], tops[self.under_lamps] = self.floor, self._table_top
        return tops

    def ordinary_tops(self) -> Array:
        """Likely tops: a free-standing object wider than a pillar is a table, or a hall's rack."""
        free = (self.span > _WIDEST_PILLAR) & (self.span < self.span.max())
        free &= self._thickness > _THICKEST_WALL
        tops, height = self.tallest_tops(), self.ceiling - self.floor
        if height > _HIGH_HALL:
            tops[free] = np.minimum(tops[free], self.floor + _RACK_SHARE * height)
        tops[free & (self.span < _LONGEST_TABLE)] = self._table_top
        return tops

    @property
    def _table_top(self) -> float:
        return self.floor + min(_TABLE_HEIGHT, (self.ceiling - self.floor) / 3)


def parts_of_tiles(mask: Array, side: int) -> Array:
    """Numbers the connected parts of `mask` within each tile of `side` cells, from 1."""
    rows, columns = mask.shape
    padded = np.pad(mask, ((0, -rows % side), (0, -columns % side)))
    # The axes are the tile's row, the row in it, the tile's column, and the column in it.
    within = np.zeros((3,) * 4, bool)
    within[1, :, 1, 1] = within[1, 1, 1, :] = True
    tiles = padded.reshape(len(padded) // side, side, -1, side)
    return ndimage.label(tiles, within)[0].reshape(padded.shape)[:rows, :columns]


def _cropped(plan: FloorPlan, site: Site, margin: float) -> FloorPlan:
    """A mask of the occupied cells, over the bounds and the lamps and up to `margin` m around."""
    (left, front), (right, back) = site.bounds[:, :2]
    corners = np.array([[left, front], [left, back], [right, front], [right, back]])
    covered = plan.in_cells(np.vstack([corners, site.leds.position[:, :2]]))
    least, most = covered.min(axis=0), covered.max(axis=0)
    spare = margin / plan.resolution
    size = np.array(plan.cells.shape[::-1])
    low = np.floor(np.minimum(least, np.maximum(least - spare, 0))).astype(int)
    high = np.ceil(np.maximum(most, np.minimum(most + spare, size))).astype(int)
    least_pool = math.ceil((np.prod(high - low) / _MAX_CELLS) ** 0.5)
    pool = max(round(_CELL / plan.resolution), least_pool)  # old cells along a new one's side
    low = low - pool
    occupied = np.zeros(((high - low) // pool + 2)[::-1], bool)
    cells = np.argwhere(plan.cells.T == OCCUPIED)
    is_inside = ((cells >= low) & (cells < high)).all(axis=1)
    column, row = ((cells[is_inside] - low) // pool).T
    occupied[row, column] = True
    x, y = plan.in_map(low).tolist()
    return FloorPlan(occupied, pool * plan.resolution, (x, y, plan.origin[2]))


def _cleaned(occupied: Array, resolution: float) -> Array:
    """The mask with specks removed, gaps closed, and no diagonal that a ray could slip through."""
    objects = ndimage.label(ndimage.maximum_filter(occupied, 3), np.ones((3, 3)))[0] * occupied
    solid = occupied & (np.bincount(objects.ravel()) > _SPECK / resolution)[objects]
    width = 2 * math.ceil(_WIDEST_GAP / resolution / 2 - 1e-9) + 1
    grown = ndimage.maximum_filter(np.pad(solid, width), width)
    solid = ndimage.minimum_filter(grown, width)[width:-width, width:-width]
    solid[1:, 1:] |= solid[:-1, 1:] & solid[1:, :-1]
    solid[1:, :-1] |= solid[:-1, :-1] & solid[1:, 1:]
    return solid
