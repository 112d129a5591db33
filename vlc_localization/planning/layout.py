"""Aiming and placing the VAPs so that the most of a region reaches an accuracy."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from ..model.crlb import whitened_gradient
from ..model.leds import Leds
from ..model.options import Settings, option
from ..model.site import Site, led_directions
from ..model.types import Array, InputError
from .coverage import Grid, coverage

MOST_LEDS = 200

_SOFTNESS = (0.4, 0.15, 0.05)  # of the step at the limit, in log CRLB: coarse first, then sharp
_FINALISTS = 3
_GRID_POINTS, _SMALL_SITE = 900, 16
_NUDGE = 1e-6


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
    """A site under other layouts. Aims that were set for single LEDs give way to their VAP's."""

    def __init__(self, site: Site) -> None:
        self._site, self._start = site, layout_of(site)
        self._roll = np.empty(len(site.leds))
        for vap in site.vaps.values():
            self._roll[site.index_of(np.array(vap.led_ids))[0]] = vap.rolls()

    def site(self, layout: Array) -> Site:
        """The site with its LEDs laid out anew. Its `vaps` are not kept up; see `finished`."""
        leds = self._site.leds
        position = leds.position.copy()
        position[:, :2] += (layout - self._start)[leds.vap, 3:]
        azimuth, ceiling, polar = layout[leds.vap, :3].T
        direction = led_directions(azimuth, ceiling, polar, self._roll)
        beams = leds.beams and leds.beams._replace(
            azimuth=leds.beams.azimuth + (layout - self._start)[leds.vap, 0]
        )
        leds = replace(leds, position=position, direction=direction, beams=beams)
        return replace(self._site, leds=leds)

    def finished(self, layout: Array) -> Site:
        """The same, rounded to what an installer can set, and with its `vaps`."""
        angles, places = np.degrees(layout[:, :3]), layout[:, 3:].round(3)
        down = (angles[:, 1].round(1) == 90) & (angles[:, 2].round(1) == 0)
        down[self._site.leds.vap[_not_round(self._site.leds)]] = False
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
        return replace(self.site(layout_of(replace(self._site, vaps=vaps))), vaps=vaps)


def _not_round(leds: Leds) -> Array:
    """Which LEDs (L,) give other light when they are turned about their axis."""
    if leds.beams is None:
        return leds.tabulated
    planes = np.array([len(beam.c_deg) for beam in leds.beams.catalogue.beams])
    return leds.tabulated & (planes[leds.beams.kind] > 1)


def soft_miss(
    layouts: Layouts, layout: Array, points: Array, accuracy: float, softness: float, free: int
) -> tuple[float, Array]:
    """A smooth share of `points` (N, 3) over the limit, and its gradient (V, `free`)."""
    site = layouts.site(layout)
    gradient = whitened_gradient(site, points)
    # The ridge keeps a slope alive where there is no fix at all.
    ridge = np.eye(site.axes) / (30 * accuracy) ** 2
    covariance = np.linalg.inv(gradient @ gradient.swapaxes(1, 2) + ridge)
    variance = np.maximum(np.einsum("nii->n", covariance), 1e-300)
    miss = expit(np.log(variance / accuracy**2) / (2 * softness))
    # d trace(F⁻¹) = −2 Σ (F⁻² g)·dg. Each g belongs to one VAP, so one nudge serves them all.
    weight = -miss * (1 - miss) / (softness * variance * len(points))
    pull = weight[:, None, None] * (covariance @ covariance @ gradient)
    slope = np.empty((len(layout), free))
    for column in range(free):
        nudged = layouts.site(layout + _NUDGE * np.eye(5)[column])
        change = np.einsum("nil,nil->nl", pull, whitened_gradient(nudged, points) - gradient)
        change[np.abs(change) > 1e3 * _NUDGE] = 0  # the edge of the field of view was crossed
        slope[:, column] = np.bincount(site.leds.vap, change.sum(axis=0)) / _NUDGE
    return float(miss.mean()), slope


def design_step(site: Site, box: Array) -> float:
    """The step of the grid that `plan` optimises on."""
    size = box[1] - box[0]
    count = _GRID_POINTS * max(len(site.leds) / _SMALL_SITE, 1) ** 0.3
    return float((size[size > 0].prod() / count) ** (1 / max(int(np.count_nonzero(size)), 1)))


def plan(
    site: Site, box: Array, settings: PlanSettings, progress: Callable[[], object] = lambda: None
) -> Site:
    """The best layout found for the region `box` (2, 3): `site` itself, if none beats it."""
    if len(site.leds) > MOST_LEDS:
        raise InputError(
            f"map.vaps has {len(site.leds)} LEDs; plan takes {MOST_LEDS}. Plan one bay of it"
        )
    layouts, start, free = Layouts(site), layout_of(site), 5 if settings.move else 3
    points = Grid.over(box, design_step(site, box)).points().reshape(-1, 3)
    limits = _limits(site, start)[:, :free]

    def descend(layout: Array, softness: float) -> tuple[float, Array]:
        def objective(values: Array) -> tuple[float, Array]:
            trial = np.column_stack([values.reshape(-1, free), start[:, free:]])
            miss, slope = soft_miss(layouts, trial, points, settings.accuracy, softness, free)
            return miss, slope.ravel()

        options = {"maxiter": 60, "maxfun": 90, "ftol": 1e-7}
        bounds, first = limits.reshape(-1, 2), layout[:, :free].ravel()
        found = minimize(
            objective, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return found.fun, np.column_stack([found.x.reshape(-1, free), start[:, free:]])

    random, results = np.random.default_rng(settings.seed), []
    for attempt in range(settings.starts):
        layout = _random_layout(site, box, settings.move, random) if attempt else start
        for softness in _SOFTNESS[:-1]:
            miss, layout = descend(layout, softness)
        results.append((miss, layout))
        progress()
    results.sort(key=lambda result: result[0])
    sites = [site] + [
        layouts.finished(descend(r[1], _SOFTNESS[-1])[1]) for r in results[:_FINALISTS]
    ]
    finer = Grid.over(box, design_step(site, box) * 0.7)
    return max(sites, key=lambda each: coverage(each, finer, [settings.accuracy])[0, 0])


def _limits(site: Site, start: Array) -> Array:
    """Lowest and highest value (V, 5, 2) of a layout."""
    limits = np.empty((len(start), 5, 2))
    limits[:, :3] = np.radians([[-720, 720], [0, 90], [0, 60]])
    lone = np.array([len(vap.led_ids) == 1 for vap in site.vaps.values()])
    limits[lone, 2] = start[lone, 2, None]  # the other two angles aim a single LED
    limits[:, 3:, 0] = np.minimum(site.bounds[0, :2], start[:, 3:])
    limits[:, 3:, 1] = np.maximum(site.bounds[1, :2], start[:, 3:])
    return limits


def _random_layout(site: Site, box: Array, move: bool, random: np.random.Generator) -> Array:
    """Each VAP aimed at a random point of the region."""
    layout = layout_of(site)
    count, heights = len(layout), [vap.position[2] for vap in site.vaps.values()]
    if move:
        layout[:, 3:] = random.uniform(site.bounds[0, :2], site.bounds[1, :2], (count, 2))
    ray = random.uniform(box[0], box[1], (count, 3)) - np.column_stack([layout[:, 3:], heights])
    layout[:, 0] = np.arctan2(ray[:, 1], ray[:, 0])
    layout[:, 1] = np.arctan2(-ray[:, 2], np.hypot(ray[:, 0], ray[:, 1]))
    layout[:, 2] = random.uniform(math.radians(5), math.radians(35), count)
    limits = _limits(site, layout_of(site))
    return layout.clip(limits[..., 0], limits[..., 1])
