"""Aiming and placing the VAPs so that the most of a region reaches an accuracy."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from ..model.building.ordinary import with_ordinary_light
from ..model.crlb import whitened_gradient
from ..model.leds import Leds
from ..model.options import Settings, option
from ..model.site import Site, led_directions
from ..model.types import Array, InputError
from .coverage import Grid, coverage, floor_points, without_model_error
from .walls import Walls

MAX_LEDS = 200

_SOFTNESS = (0.4, 0.15, 0.05)  # of the step at the limit, in log CRLB: coarse first, then sharp
_FINALISTS = 3
_GRID_POINTS, _SMALL_SITE = 900, 16  # points, for a site of up to this many LEDs
_DIFFERENCE_STEP = 1e-6  # rad or m
_STRIDE = 0.75  # m that a lamp may move among walls before its shadows are cast again
_STRIDES = 4
_ANGLES, _COLUMNS = 3, 5  # of a layout: the angles come first, and then x and y


@dataclass(frozen=True)
class PlanSettings(Settings):
    """What to optimise for."""

    accuracy: float = option(0.07, "The CRLB to reach, m.", 1e-4, 10.0)
    move: bool = option(False, "Also move the VAPs on the ceiling, within the bounds.")
    starts: int = option(16, "Layouts to start from: the site's own, then random ones.", 1, 1000)
    seed: int = option(0, "Seed of the random layouts.", 0, 2**31 - 1)


def layout_of(site: Site) -> Array:
    """Each VAP's azimuth, ceiling and polar angle in radians, then its x and y: (V, 5)."""
    return np.array(
        [
            [*np.radians([v.azimuth_deg, v.ceiling_angle_deg, v.polar_angle_deg]), *v.position[:2]]
            for v in site.vaps.values()
        ]
    )


class Layouts:
    """A site's lamps under other layouts, with no building. A VAP's aim overrides its LEDs'."""

    def __init__(self, site: Site) -> None:
        self._site, self._start = site, layout_of(site)
        self._roll = np.empty(len(site.leds))
        for vap in site.vaps.values():
            self._roll[site.index_of(np.array(vap.led_ids))[0]] = vap.rolls()

    def site(self, layout: Array) -> Site:
        """The site with its LEDs laid out anew. Only `finished` updates its `vaps`."""
        leds = self._site.leds.bare
        change = (layout - self._start)[leds.vap]
        position = leds.position.copy()
        position[:, :2] += change[:, 3:]
        azimuth, ceiling, polar = layout[leds.vap, :3].T
        direction = led_directions(azimuth, ceiling, polar, self._roll)
        beams = leds.beams and leds.beams._replace(azimuth=leds.beams.azimuth + change[:, 0])
        leds = replace(leds, position=position, direction=direction, beams=beams)
        return replace(self._site, leds=leds)

    def finished(self, layout: Array) -> Site:
        """The site with new `vaps`, rounded to what an installer can set. It is not `relit`."""
        angles, places = np.degrees(layout[:, :3]), layout[:, 3:].round(3)
        # A round lamp that points straight down keeps its azimuth, which makes no difference.
        down = (angles[:, 1].round(1) == 90) & (angles[:, 2].round(1) == 0)
        down[self._site.leds.vap[_asymmetric(self._site.leds)]] = False
        angles[:, 0] = np.where(down, np.degrees(self._start[:, 0]), angles[:, 0] % 360)
        rows = zip(self._site.vaps.items(), angles.round(1).tolist(), places.tolist(), strict=True)
        moved = (layout != self._start)[:, 3:].any()
        vaps = {
            name: replace(
                vap,
                azimuth_deg=azimuth,
                ceiling_angle_deg=ceiling,
                polar_angle_deg=polar,
                position=(*place, vap.position[2]) if moved else vap.position,
            )
            for (name, vap), (azimuth, ceiling, polar), place in rows
        }
        site = self.site(layout_of(replace(self._site, vaps=vaps)))
        return replace(site, vaps=vaps, leds=replace(site.leds, building=self._site.leds.building))


def _asymmetric(leds: Leds) -> Array:
    """Which LEDs (L,) have a beam that is not symmetric about their axis."""
    if leds.beams is None:
        return leds.tabulated
    planes = np.array([len(beam.c_deg) for beam in leds.beams.catalogue.beams])
    return leds.tabulated & (planes[leds.beams.kind] > 1)


def soft_miss(
    layouts: Layouts,
    layout: Array,
    points: Array,
    accuracy: float,
    softness: float,
    free: int,
    lit: Array | float = 1.0,
) -> tuple[float, Array]:
    """The smoothed share of `points` (N, 3) that miss the `accuracy`, and its gradient.

    The gradient (V, `free`) is by the first `free` columns of the layout. `lit` (N, 1, L) says
    which lamps have a line of sight to each point.
    """
    site = layouts.site(layout)
    gradient = whitened_gradient(site, points) * lit
    # The ridge keeps the gradient from vanishing where there is no fix at all.
    ridge = np.eye(site.axes) / (30 * accuracy) ** 2
    covariance = np.linalg.inv(gradient @ gradient.swapaxes(1, 2) + ridge)
    variance = np.maximum(np.einsum("nii->n", covariance), 1e-300)
    miss = expit(np.log(variance / accuracy**2) / (2 * softness))
    # d trace(F⁻¹) = −2 Σ (F⁻² g)·dg. Each g belongs to one VAP, so all VAPs step at once.
    weight = -miss * (1 - miss) / (softness * variance * len(points))
    by_gradient = weight[:, None, None] * (covariance @ covariance @ gradient)
    slope = np.empty((len(layout), free))
    for column in range(free):
        shifted = layouts.site(layout + _DIFFERENCE_STEP * np.eye(_COLUMNS)[column])
        change = np.einsum(
            "nil,nil->nl", by_gradient, whitened_gradient(shifted, points) * lit - gradient
        )
        # A step across the edge of the field of view is a jump, and no slope.
        change[np.abs(change) > 1e3 * _DIFFERENCE_STEP] = 0
        slope[:, column] = np.bincount(site.leds.vap, change.sum(axis=0)) / _DIFFERENCE_STEP
    return float(miss.mean()), slope


def design_step(site: Site, box: Array) -> float:
    """The step of the grid that `plan` optimises on."""
    size = box[1] - box[0]
    count = _GRID_POINTS * max(len(site.leds) / _SMALL_SITE, 1) ** 0.3
    return float((size[size > 0].prod() / count) ** (1 / max(int(np.count_nonzero(size)), 1)))


def relit(site: Site) -> Site:
    """`site`, with a building's ordinary light if it stands in one.

    Surveyed light holds only for the lamps as they hung, so layouts are compared under this.
    """
    in_building = site.floor_plan is not None or site.leds.building is not None
    return with_ordinary_light(site) if in_building else site


class _Search:
    """Descends from one layout to a better one, on direct light alone, which is quick."""

    def __init__(self, site: Site, box: Array, settings: PlanSettings) -> None:
        self.layouts, self._start, self._settings = Layouts(site), layout_of(site), settings
        self._points = floor_points(site, Grid.over(box, design_step(site, box)).points())
        self._free = _COLUMNS if settings.move else _ANGLES
        self._limits = _limits(site, self._start)
        self.walls = None if site.floor_plan is None else Walls(site, site.floor_plan)

    def out_of_walls(self, layout: Array) -> Array:
        """The layout with no lamp in a wall, if lamps may move."""
        if self.walls is None or not self._settings.move:
            return layout
        return np.column_stack([layout[:, :3], self.walls.out_of_walls(layout[:, 3:])])

    def descend(self, layout: Array, softness: float) -> tuple[float, Array]:
        """The lowest `soft_miss` near a layout, and the layout that has it."""
        lit = self._lit(layout)
        if self.walls is None or not self._settings.move:
            return self._minimum(layout, softness, lit, self._limits, 60)
        # Shadows have no gradient. So they are held fixed for a short stride, and then cast again.
        least = self._miss(layout, softness, lit)[0]
        for _ in range(_STRIDES):
            limits = self._limits.copy()
            stride = layout[:, 3:, None] + [-_STRIDE, _STRIDE]
            limits[:, 3:] = stride.clip(limits[:, 3:, :1], limits[:, 3:, 1:])
            trial = self.out_of_walls(self._minimum(layout, softness, lit, limits, 20)[1])
            lit = self._lit(trial)
            miss = self._miss(trial, softness, lit)[0]
            if miss >= least:
                break
            least, layout = miss, trial
        return least, layout

    def _lit(self, layout: Array) -> Array | float:
        if self.walls is None:
            return 1.0
        return self.walls.lit(self.layouts.site(layout).leds.position, self._points)[:, None]

    def _miss(self, layout: Array, softness: float, lit: Array | float) -> tuple[float, Array]:
        accuracy = self._settings.accuracy
        return soft_miss(self.layouts, layout, self._points, accuracy, softness, self._free, lit)

    def _minimum(
        self, layout: Array, softness: float, lit: Array | float, limits: Array, steps: int
    ) -> tuple[float, Array]:
        def whole(values: Array) -> Array:
            return np.column_stack([values.reshape(-1, self._free), self._start[:, self._free :]])

        def objective(values: Array) -> tuple[float, Array]:
            miss, slope = self._miss(whole(values), softness, lit)
            return miss, slope.ravel()

        options = {"maxiter": steps, "maxfun": steps * 3 // 2, "ftol": 1e-7}
        bounds, first = limits[:, : self._free].reshape(-1, 2), layout[:, : self._free].ravel()
        found = minimize(
            objective, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return found.fun, whole(found.x)


def plan(
    site: Site, box: Array, settings: PlanSettings, progress: Callable[[], object] = lambda: None
) -> Site:
    """The best layout found for the region `box` (2, 3): `site` itself, if none beats it.

    The best few are compared with reflections too, as a perfect survey would model them.
    """
    if len(site.leds) > MAX_LEDS:
        raise InputError(
            f"map.vaps has {len(site.leds)} LEDs; plan takes {MAX_LEDS}. Plan one bay of it"
        )
    search, start = _Search(site, box, settings), layout_of(site)
    random, results = np.random.default_rng(settings.seed), []
    for attempt in range(settings.starts):
        layout = start
        if attempt:
            layout = _random_layout(site, box, settings.move, search.walls, random)
        layout = search.out_of_walls(layout)
        for softness in _SOFTNESS[:-1]:
            miss, layout = search.descend(layout, softness)
        results.append((miss, layout))
        progress()
    results.sort(key=lambda result: result[0])
    layouts = [search.descend(layout, _SOFTNESS[-1])[1] for _, layout in results[:_FINALISTS]]
    sites = [relit(search.layouts.finished(layout)) for layout in layouts]
    has_lamp_in_wall = site.floor_plan and site.floor_plan.in_wall(site.leds.position).any()
    own = [] if has_lamp_in_wall and settings.move else [relit(site)]
    finer = Grid.over(box, design_step(site, box) * 0.7)
    best = max(
        own + sites,
        key=lambda each: coverage(without_model_error(each), finer, [settings.accuracy])[0, 0],
    )
    return site if best in own else best


def _limits(site: Site, start: Array) -> Array:
    """Lowest and highest value (V, 5, 2) of a layout."""
    limits = np.empty((len(start), _COLUMNS, 2))
    limits[:, :3] = np.radians([[-720, 720], [0, 90], [0, 60]])
    lone = np.array([len(vap.led_ids) == 1 for vap in site.vaps.values()])
    limits[lone, 2] = start[lone, 2, None]  # the other two angles aim a single LED
    limits[:, 3:, 0] = np.minimum(site.bounds[0, :2], start[:, 3:])
    limits[:, 3:, 1] = np.maximum(site.bounds[1, :2], start[:, 3:])
    return limits


def _random_layout(
    site: Site, box: Array, move: bool, walls: Walls | None, random: np.random.Generator
) -> Array:
    """Each VAP aimed at a random point of the region."""
    layout = layout_of(site)
    count, heights = len(layout), [vap.position[2] for vap in site.vaps.values()]
    if move and walls:
        layout[:, 3:] = walls.random_places(count, random)
    elif move:
        layout[:, 3:] = random.uniform(site.bounds[0, :2], site.bounds[1, :2], (count, 2))
    ray = random.uniform(box[0], box[1], (count, 3)) - np.column_stack([layout[:, 3:], heights])
    layout[:, 0] = np.arctan2(ray[:, 1], ray[:, 0])
    layout[:, 1] = np.arctan2(-ray[:, 2], np.hypot(ray[:, 0], ray[:, 1]))
    layout[:, 2] = random.uniform(math.radians(5), math.radians(35), count)
    limits = _limits(site, layout_of(site))
    return layout.clip(limits[..., 0], limits[..., 1])
