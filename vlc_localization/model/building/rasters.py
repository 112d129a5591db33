"""What a building does to each lamp's light, as one raster a lamp.

    signal = visibility × the bare beam + power × area × added

A raster is centred on its lamp. Node i lies at `scale × sinh(step × i)` from it along each axis, so
the nodes are densest where the light is strongest. Beyond its rim a raster keeps the rim's values.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..types import Array, InputError

VISIBILITY, ADDED, MODEL_SIGMA = range(3)
REACH = 5.0
"""In lamp heights. A lamp gives under a five-hundredth of its peak beyond."""

SCALE, FIRST, COUNT, START = 0, slice(1, 3), slice(3, 5), 5  # the columns of a window
_LOWEST_LAMP = 0.5  # m
_MARGIN = 0.3  # m beyond the bounds
_FINEST = 0.08  # m between nodes; an occupancy map does not place a shadow more finely
_STEPS = (0.02, 0.04)  # the least and the most
_MAX_NODES = 5e6  # 60 MB


@dataclass(frozen=True, eq=False)
class Building:
    """The rasters of some LEDs. `values` is shared, and `windows` says where each one's are."""

    values: Array  # (3, nodes), float32: VISIBILITY, ADDED and MODEL_SIGMA, the last two in 1/m²
    windows: Array  # (..., L, 6): scale in m; first i and count along x and y; start in `values`
    step: float
    level: float  # the map z of the photodiode for which the values hold
    correlation: float  # m over which the correlation of the model's error falls to 1/e

    @classmethod
    def empty(cls, lamps: Array, bounds: Array, level: float) -> "Building":
        """Rasters that leave the light as it is, for lamps at (L, 3), over `bounds` (2, 2 or 3)."""
        scale = np.maximum(np.abs(lamps[:, 2] - level), _LOWEST_LAMP)
        corners = bounds[:, None, :2] + np.reshape([-_MARGIN, _MARGIN], (2, 1, 1))
        low, high = np.arcsinh(((corners - lamps[:, :2]) / scale[:, None]).clip(-REACH, REACH))
        step = float(np.clip(_FINEST / np.median(scale), *_STEPS))
        step = max(step, float((high - low).prod(axis=1).sum() / _MAX_NODES) ** 0.5)
        first = np.floor(low / step)
        count = np.maximum(np.ceil(high / step) - first + 1, 2)
        sizes = count.prod(axis=1)
        values = np.zeros((3, int(sizes.sum())), np.float32)
        values[VISIBILITY] = 1
        windows = np.column_stack([scale, first, count, sizes.cumsum() - sizes])
        return cls(values, windows, step, level, float(np.median(scale)) / 2)

    def take(self, index: Array) -> "Building":
        return Building(self.values, self.windows[index], self.step, self.level, self.correlation)

    def copy(self) -> "Building":
        return replace(self, values=self.values.copy())

    def raster(self, led: int) -> Array:
        """A view (3, X, Y) of one LED's values."""
        (wide, deep), start = self.windows[led, COUNT].astype(int), int(self.windows[led, START])
        return self.values[:, start : start + wide * deep].reshape(3, wide, deep)

    def nodes(self, led: int, lamp: Array) -> Array:
        """The places (X, Y, 3) of the raster of an LED that hangs at `lamp` (3,)."""
        window = self.windows[led]
        x, y = (
            centre + window[SCALE] * np.sinh(self.step * (first + np.arange(count)))
            for centre, first, count in zip(lamp[:2], window[FIRST], window[COUNT], strict=True)
        )
        return np.stack(np.broadcast_arrays(x[:, None], y, self.level), axis=-1)

    @property
    def scale(self) -> Array:
        """Each lamp's height (..., L) above `level`, in m, which scales its raster."""
        return self.windows[..., SCALE]

    def to_arrays(self) -> dict[str, Array]:
        """The building as plain arrays, to be stored."""
        figures = np.array([self.step, self.level, self.correlation])
        return {"values": self.values, "windows": self.windows, "figures": figures}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], count: int) -> "Building":
        """The inverse of `to_arrays`, for `count` LEDs. The caller adds the file to any error."""
        try:
            values = np.ascontiguousarray(arrays["values"], np.float32)
            windows = np.asarray(arrays["windows"], float)
            step, level, correlation = map(float, arrays["figures"])
            building = cls(values, windows, step, level, correlation)
            if building._is_valid(count):
                return building
        except (KeyError, TypeError, ValueError):
            pass
        raise InputError(f"its light is damaged, or is not that of {count} LEDs")

    def _is_valid(self, count: int) -> bool:
        values, windows = self.values, self.windows
        if values.ndim != 2 or len(values) != 3 or windows.shape != (count, 6):
            return False
        figures = [*windows.ravel(), self.step, self.level, self.correlation, values.max()]
        if not np.isfinite(figures).all() or values.min() < 0:
            return False
        counts, starts = windows[:, COUNT], windows[:, START]
        has_sizes = min(self.step, self.correlation, self.scale.min()) > 0 and counts.min() >= 2
        lies_in_values = starts.min() >= 0 and (starts + counts.prod(axis=1)).max() <= len(values.T)
        return bool(has_sizes and lies_in_values)

    @cached_property
    def _rows(self) -> tuple[Array, ...]:
        """For `Sample`, with the LEDs last: 1 / scale, first node, last cell, start, and stride."""
        rows = np.ascontiguousarray(self.windows.swapaxes(-1, -2))
        count, start = rows[..., COUNT, :], rows[..., START, :].astype(np.intp)
        stride = count[..., 1, :].astype(np.intp)
        return 1 / rows[..., :1, :], rows[..., FIRST, :], count - (1 + 1e-9), start, stride


class Sample:
    """The `values` (3, ..., L) of the rasters, interpolated at rays (..., 3, L) from the lamps.

    It is bilinear, and works in place where it can, since every prediction of the light needs it.
    """

    def __init__(self, building: Building, ray: Array) -> None:
        inverse, first, last, start, stride = building._rows
        self._scaled = ray[..., :2, :] * inverse
        self._node = np.arcsinh(self._scaled)
        self._node /= building.step
        self._node -= first
        # Unlike `clip`, these turn NaN into a valid index.
        self._clipped = np.fmin(np.fmax(self._node, 0), last)
        cell = self._clipped.astype(np.intp)
        part = self._clipped - cell
        index = cell[..., 0, :] * stride
        index += cell[..., 1, :]
        index += start
        index = np.array([index, index + stride])
        near, far = building.values.take(index, 1), building.values.take(index + 1, 1)
        self._by_y = np.subtract(far, near, dtype=float)
        ends = self._by_y * part[..., 1, :]
        ends += near
        self._by_x, self._x = ends[:, 1] - ends[:, 0], part[..., 0, :]
        self.values: Array = self._by_x * self._x
        self.values += ends[:, 0]
        self._per_metre = inverse / building.step

    def gradient(self, visibility: Array, added: Array) -> Array:
        """The gradient (..., 2, L) by x and y of `visibility` × VISIBILITY + `added` × ADDED."""
        by_y = self._by_y[VISIBILITY] * visibility + self._by_y[ADDED] * added
        gradient = np.empty(self._node.shape)
        gradient[..., 0, :] = self._by_x[VISIBILITY] * visibility + self._by_x[ADDED] * added
        gradient[..., 1, :] = by_y[0] + (by_y[1] - by_y[0]) * self._x
        gradient *= (self._clipped == self._node) * self._per_metre / np.hypot(self._scaled, 1)
        return gradient
