"""How much of a site is under each CRLB limit, with every LED and with the most useful one out."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.building.floor_plan import FREE
from ..model.building.rasters import MODEL_SIGMA
from ..model.channel import Light
from ..model.crlb import bound_of, whitened_gradient
from ..model.site import Site
from ..model.types import Array, InputError

PAPER_LIMITS = (0.01, 0.04, 0.07, 0.125, 0.25)
MAX_POINTS = 2_000_000_000

_MAX_PAIRS = 100_000  # of a point and an LED, in one chunk
_FEW_LEDS = 64  # this many of the brightest always count
_REACH = 4.0  # in lamp heights; a lamp further off adds next to no information
_NO_FLOOR = "no point of the grid is on the floor plan's free floor; check --region and the bounds"

Part = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Grid:
    """A regular grid. `axes` are its values of x, of y and of z, in m."""

    axes: tuple[Array, ...]

    @classmethod
    def over(cls, box: Array, step: float) -> "Grid":
        """From corner to corner of `box` (2, 3), ends included, at most `step` apart."""
        counts = [math.ceil(size / step - 1e-6) + 1 for size in box[1] - box[0]]
        if math.prod(counts) > MAX_POINTS:
            raise InputError(f"a step of {step:g} m makes over {MAX_POINTS:.0e} points; raise it")
        return cls(tuple(map(np.linspace, box[0], box[1], counts)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    def points(self, part: Part = (slice(None),) * 3) -> Array:
        """The positions (X, Y, Z, 3) of the whole grid, or of a part."""
        axes = (axis[each] for axis, each in zip(self.axes, part, strict=True))
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def plane(box: Array, height: float) -> Array:
    """The slice of `box` (2, 3) at one z."""
    return np.column_stack([box[:, :2], [height, height]])


def on_floor(site: Site, points: Array) -> Array:
    """Which (...) of the points (..., 3) count: with a floor plan, those that it shows as free."""
    if site.floor_plan is None:
        return np.ones(points.shape[:-1], bool)
    return site.floor_plan.at(points) == FREE


def floor_points(site: Site, points: Array) -> Array:
    """Those (N, 3) of the points (..., 3) that are `on_floor`, of which there must be some."""
    if not (counted := on_floor(site, points)).any():
        raise InputError(_NO_FLOOR)
    return points[counted]


def without_model_error(site: Site) -> Site:
    """The site with no model error, as a perfect survey would leave it."""
    if site.leds.building is None:
        return site
    building = site.leds.building.copy()
    building.values[MODEL_SIGMA] = 0
    return replace(site, leds=replace(site.leds, building=building))


def _with_nearby_leds(site: Site, box: Array) -> Site:
    """The site with only the LEDs that can matter within `box` (2, 3)."""
    if len(site.leds) <= _FEW_LEDS:
        return site
    position = site.leds.position
    distance = np.linalg.norm(position - position.clip(*box), axis=1)
    keep = distance < _REACH * (position[:, 2] - box[0, 2])
    keep[np.argsort(-site.leds.intensity / (distance + 0.1) ** 3)[:_FEW_LEDS]] = True
    return replace(site, leds=site.leds.take(np.flatnonzero(keep)))


def _chunks(site: Site, grid: Grid, part: Part | None = None) -> Iterator[tuple[Part, Site]]:
    """Parts of the grid that are small enough to work on, each with the LEDs near it."""
    part = part or tuple(slice(0, count) for count in grid.shape)
    box = np.array([axis[each][[0, -1]] for axis, each in zip(grid.axes, part, strict=True)]).T
    near, counts = _with_nearby_leds(site, box), [each.stop - each.start for each in part]
    if math.prod(counts) * len(near.leds) <= _MAX_PAIRS or max(counts) == 1:
        yield part, near
        return
    axis = int(np.argmax(counts))
    middle = part[axis].start + counts[axis] // 2
    for half in (slice(part[axis].start, middle), slice(middle, part[axis].stop)):
        yield from _chunks(near, grid, (*part[:axis], half, *part[axis + 1 :]))


def bounds_at(site: Site, points: Array, with_failure: bool) -> Array:
    """The CRLB (1, ...) in m at points (..., 3).

    `with_failure` adds a second row: the worst CRLB with any one LED out.
    """
    gradient = whitened_gradient(site, points)
    fisher = gradient @ gradient.swapaxes(-1, -2)
    if not with_failure:
        return bound_of(fisher)[None]
    each = np.moveaxis(gradient, -1, 0)
    without_one = bound_of(fisher - each[..., :, None] * each[..., None, :]).max(axis=0)
    return np.stack([bound_of(fisher), without_one])


def coverage(
    site: Site,
    grid: Grid,
    limits: Sequence[float] = PAPER_LIMITS,
    with_failure: bool = False,
    progress: Callable[[int], object] = lambda _: None,
) -> Array:
    """The share (1 or 2, limits) of the floor's points within each limit; rows as `bounds_at`."""
    counts, total = np.zeros((1 + with_failure, len(limits))), 0
    for part, near in _chunks(site, grid):
        points = grid.points(part).reshape(-1, 3)
        if len(floor := points[on_floor(site, points)]):
            counts += (bounds_at(near, floor, with_failure)[..., None] <= limits).sum(axis=1)
            total += len(floor)
        progress(len(points))
    if not total:
        raise InputError(_NO_FLOOR)
    return counts / total


class Maps(NamedTuple):
    """Layers (X, Y) of a flat grid. They are NaN off the floor."""

    crlb: Array  # m
    crlb_with_failure: Array  # m, with the most useful LED out
    signal: Array  # of all LEDs together
    hidden_share: Array  # of the light that there would be with no building
    relative_sigma: Array  # of the building model's error


def maps(site: Site, grid: Grid) -> Maps:
    values, receiver = np.empty((len(Maps._fields), *grid.shape)), site.receiver
    for part, near in _chunks(site, grid):
        points = grid.points(part)
        light = Light(near.leds, receiver, points, receiver.normal_in_base)
        bare = Light(near.leds.bare, receiver, points, receiver.normal_in_base).signal
        signal, sigma = light.signal, light.model_sigma
        variance = np.zeros_like(signal) if sigma is None else sigma**2
        crlb, crlb_with_failure = bounds_at(near, points, with_failure=True)
        layers = Maps(
            crlb,
            crlb_with_failure,
            signal.sum(axis=-1),
            hidden_share=_share((bare - signal).clip(0), bare),
            relative_sigma=_share(variance, signal**2) ** 0.5,
        )
        values[(slice(None), *part)] = np.where(on_floor(site, points), layers, np.nan)
    return Maps(*values[..., 0])


def _share(parts: Array, wholes: Array) -> Array:
    return parts.sum(axis=-1) / wholes.sum(axis=-1).clip(1e-300)
