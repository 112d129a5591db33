"""The floor, the ceiling and the obstacles' faces, cut into patches of one brightness each."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..types import Array
from .obstacles import Obstacles, parts_of_tiles
from .relief import CEILING, NOTHING, SIDE, Relief

FINISHES = ("walls", "furniture", "floor", "ceiling")

_POINTS = 4  # that stand for a patch
_OFF = 0.05  # cells from its surface
_SIDES = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
_NORMALS = np.vstack([[0, 0, 1], [0, 0, -1], np.pad(-_SIDES, ((0, 0), (0, 1)))])
_RAYS_AT_ONCE = 1_000_000


class Surfaces:
    """P patches of about `side` m. All is in the cells of `relief`.

    A zone is a connected part of a tile, of one height, so no patch reaches through a wall. Each
    has a slot for its top, its ceiling, and each band of the faces that look onto it from a side.
    """

    def __init__(self, obstacles: Obstacles, tops: Array, side: float) -> None:
        self.relief = relief = Relief(obstacles, tops)
        cells, self._floor = max(round(side / relief.grid.resolution), 1), relief.tops.min()
        self._bands = math.ceil((relief.ceiling - self._floor) / cells)
        self._band = (relief.ceiling - self._floor) / self._bands
        zones = np.zeros(relief.tops.shape, int)
        for top in np.unique(relief.tops[relief.tops < relief.ceiling]):
            parts = parts_of_tiles(relief.tops == top, cells)
            zones += np.where(parts > 0, parts + zones.max(), 0)
        zones[[0, -1]] = zones[:, [0, -1]] = 0
        self._zones = zones.ravel()
        cell, face, z, furniture = self._faces(obstacles, tops)
        slot = self._slot(cell, face, z)
        sizes = np.bincount(slot, minlength=(zones.max() + 1) * (2 + 4 * self._bands))
        self._patch = np.where(sizes > 0, np.cumsum(sizes > 0) - 1, -1)
        sizes = sizes[sizes > 0]
        # In a zone's cells, row by row, these shares lie evenly in both directions.
        shares = (np.arange(_POINTS) + np.array([0.53, 0.45, 0.57, 0.49])) / _POINTS
        ranks = (sizes.cumsum() - sizes)[:, None] + (sizes[:, None] * shares).astype(int)
        chosen = slot.argsort(kind="stable")[ranks]
        row, column = np.divmod(cell[chosen], zones.shape[1])
        face = face[chosen[:, 0]]
        self.normals = _NORMALS[face].astype(float)
        self.points = np.stack([column + 0.5, row + 0.5, z[chosen]], axis=-1)
        self.points += (self.normals * [_OFF - 0.5, _OFF - 0.5, _OFF])[:, None]
        # A face's points climb its band, as far as the obstacle is high.
        on_side = face >= 2
        low, high = self._extent(cell[chosen[on_side]], face[on_side, None], z[chosen[on_side]])
        self.points[on_side, :, 2] = low + (high - low) * np.array([3, 7, 1, 5]) / 8
        share = np.bincount(self._patch[slot], furniture) / sizes
        self.finishes = np.column_stack(
            [on_side * (1 - share), share, (face == 0) * (1 - share), face == 1]
        )

    def __len__(self) -> int:
        return len(self.normals)

    def form_factors(
        self, points: Array, normals: Array, rays: int, reach: float
    ) -> sparse.csr_matrix:
        """The share (N, P) of the view from `points` (N, S, 3) that each patch fills.

        `normals` (N, 3) lie along an axis. Rays are spread as the cosine, and end at `reach` m.
        """
        spiral, parts = _spiral(rays), []
        for at in range(0, len(points), count := _RAYS_AT_ONCE // rays):
            normal = normals[at : at + count]
            axes = np.stack([np.roll(normal, 1, 1), np.roll(normal, 2, 1), normal], axis=1)
            origins = points[at : at + count, np.arange(rays) % points.shape[1]].reshape(-1, 3)
            directions = (spiral @ axes).reshape(-1, 3)
            patch = self._met(origins, directions, reach / self.relief.grid.resolution)
            met = np.flatnonzero(patch >= 0)
            entries = np.full(len(met), 1 / rays, np.float32), (met // rays, patch[met])
            parts.append(sparse.csr_matrix(entries, (len(normal), len(self))))
        return sparse.vstack(parts, format="csr")

    def _met(self, origins: Array, directions: Array, reach: float) -> Array:
        """The patch that each ray meets, or −1."""
        kind, cell, beyond, z = self.relief.cast(origins, directions, reach)
        across = beyond - cell
        side = np.where(np.abs(across) == 1, 2, 4) + (across < 0)
        face = np.where(kind == SIDE, side, kind == CEILING)
        return np.where(kind == NOTHING, -1, self._patch[self._slot(cell, face, z)])

    def _slot(self, cell: Array, face: Array, z: Array) -> Array:
        band = ((z - self._floor) / self._band).astype(int).clip(0, self._bands - 1)
        within = np.where(face < 2, face, 2 + (face - 2) * self._bands + band)
        return self._zones[cell] * (2 + 4 * self._bands) + within

    def _beyond(self, cell: Array, face: Array | int) -> Array:
        return cell + (_SIDES @ [1, self.relief.tops.shape[1]])[face - 2]

    def _extent(self, cell: Array, face: Array | int, z: Array | float) -> tuple[Array, Array]:
        """From where to where a cell's side is bare, within the band that holds `z`."""
        tops = self.relief.tops.ravel()
        base = self._floor + (z - self._floor) // self._band * self._band
        high = np.minimum(tops[self._beyond(cell, face)], base + self._band)
        return np.maximum(tops[cell], base), high

    def _faces(self, obstacles: Obstacles, tops: Array) -> tuple[Array, ...]:
        """Every face of every cell: that cell, which face, its z, and whether it is furniture's."""
        cells, heights = np.flatnonzero(self._zones), self.relief.tops.ravel()
        is_furniture = (tops < obstacles.ceiling) | (obstacles.span < obstacles.span.max())
        furniture = (is_furniture & (tops > obstacles.floor))[obstacles.grid.cells.ravel()]
        faces: list[tuple[Any, ...]] = [
            (cells, 0, heights[cells], furniture[cells]),
            (cells, 1, self.relief.ceiling, 0),
        ]
        for face in range(2, 6):
            foot = cells[heights[self._beyond(cells, face)] > heights[cells]]
            for z in self._floor + self._band * (np.arange(self._bands) + 0.5):
                low, high = self._extent(foot, face, z)
                bare = foot[high > low + _OFF]
                faces.append((bare, face, z, furniture[self._beyond(bare, face)]))
        columns = zip(*(np.broadcast_arrays(*each) for each in faces), strict=True)
        return tuple(map(np.concatenate, columns))


def _spiral(count: int) -> Array:
    """Directions (count, 3) about z, each of which stands for as much light."""
    sine_square = (np.arange(count) + 0.5) / count
    flat = np.sqrt(sine_square) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(count))
    return np.column_stack([flat.real, flat.imag, np.sqrt(1 - sine_square)])
