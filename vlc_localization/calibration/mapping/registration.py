"""Registering a map that is in a frame of its own to a floor plan.

Free space allows a few alignments. The walls' light chooses among them, and refines the choice.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.fft import irfft2, next_fast_len, rfft2
from scipy.optimize import least_squares

from ...model.building.floor_plan import FREE, FloorPlan
from ...model.building.obstacles import Obstacles
from ...model.building.radiosity import ORDINARY_REFLECTANCES, Radiosity
from ...model.site import Site
from ...model.types import Array, InputError
from ..problem.fit import Fit
from ..problem.light_factor import scene_of
from ..problem.measurements import Measurements
from ..problem.solver import POSE, student_loss
from ..scoring import Alignment

_CELL, _MAX_CELLS = 0.1, 40_000  # m; of the search
_ROBOT, _CLEAR = 0.15, 0.8  # m from a wall: no robot is nearer, and further is as good as anywhere
_MAX_IN_WALLS = 0.04  # of the path
_MAX_CANDIDATES = 6
_DISTINCT = 0.8  # m RMS between the paths under two alignments, if they are two
_MAX_LAMPS = 12
_KNEE = 0.1  # of a lamp's brightest reading: errors are relative above it, and absolute below
_MODEL_SIGMA = 0.02  # on that scale
_PRIOR_SIGMA = 0.1**0.5  # of each lamp's gains and shifts
_AMBIGUOUS = 1.25  # times the least cost


class _Candidate(NamedTuple):
    cost: float
    alignment: Alignment


def registration(fit: Fit, seen: Measurements, plan: FloorPlan) -> Alignment:
    """What lays the path of `fit`, along which all of `seen` was read, in the plan."""
    path = fit.state[POSE][:, :2]
    coarse = _by_free_space(path, plan)
    if not coarse:
        raise InputError(
            "its path fits the floor plan's free space nowhere. Check that the plan is of this "
            "floor, and its `resolution`"
        )
    light = _WallLight(fit, seen, plan, coarse)
    best, *others = sorted(map(light.refined, coarse), key=lambda each: each.cost)
    for other in others:
        if other.cost < _AMBIGUOUS * best.cost and _differ(path, best.alignment, other.alignment):
            one, two = (
                "x = {:.1f}, y = {:.1f}".format(*each.alignment.moved(path[0]))
                for each in (best, other)
            )
            raise InputError(
                f"two placings in the floor plan fit it: it began at {one}, or at {two}. Give the "
                "places of two lamps in the plan's frame with --lamp"
            )
    return best.alignment


def _differ(path: Array, one: Alignment, other: Alignment) -> bool:
    return bool(np.square(one.moved(path) - other.moved(path)).sum(axis=1).mean() > _DISTINCT**2)


def _by_free_space(path: Array, plan: FloorPlan) -> list[Alignment]:
    """The best local maxima of the path's correlation with free space, over turns and shifts."""
    pool = max(round(_CELL / plan.resolution), round((plan.cells.size / _MAX_CELLS) ** 0.5), 1)
    blobs = ndimage.label(plan.cells != FREE, np.ones((3, 3)))[0]
    specks = np.bincount(blobs.ravel()) * plan.resolution**2 < _ROBOT
    free = np.pad((plan.cells == FREE) | specks[blobs], 1)
    clearance = ndimage.distance_transform_edt(free)[1:-1:pool, 1:-1:pool].T * plan.resolution
    closeness = (1 - clearance / _CLEAR).clip(0)
    cell_score = (clearance >= _ROBOT) * (1 - _MAX_IN_WALLS * closeness**2)
    middle, cell = path.mean(axis=0), pool * plan.resolution
    arms = (path - middle) @ [1, 1j] / cell
    reach = int(np.abs(arms).max()) + 2
    shape = [next_fast_len(size + 2 * reach) for size in cell_score.shape]
    spectrum, found = rfft2(cell_score, shape), []
    for turn in np.linspace(0, 2 * np.pi, 4 * reach, endpoint=False):
        turned, visits = arms * np.exp(1j * turn), np.zeros(shape)
        np.add.at(visits, (np.rint(turned.real).astype(int), np.rint(turned.imag).astype(int)), 1)
        score = irfft2(spectrum * rfft2(visits).conj(), shape) / len(path)
        peaks = (score > 1 - 2 * _MAX_IN_WALLS) & (score == ndimage.maximum_filter(score, 7))
        for at in np.argwhere(peaks)[np.argsort(-score[peaks])[:_MAX_CANDIDATES]]:
            about = Alignment(turn + plan.origin[2], np.zeros(2))
            shift = plan.in_map(at * pool + 0.5) - about.moved(middle)
            found.append((score[tuple(at)], about._replace(shift=shift)))
    chosen: list[Alignment] = []
    found.sort(key=lambda each: -each[0])
    for score, alignment in found:
        close = score > found[0][0] - _MAX_IN_WALLS / 2 and len(chosen) < _MAX_CANDIDATES
        if close and all(_differ(path, alignment, each) for each in chosen):
            chosen.append(alignment)
    return chosen


class _WallLight:
    """How well the plan's walls explain the light of some lamps, under any alignment."""

    def __init__(
        self, fit: Fit, seen: Measurements, plan: FloorPlan, coarse: list[Alignment]
    ) -> None:
        site, self._path = fit.site, fit.state[POSE][:, :2]
        lamps = site.leds.position
        self._leds = np.unique(np.linspace(0, len(lamps) - 1, _MAX_LAMPS).round().astype(int))
        seen = seen.only(np.isin(seen.led, self._leds))
        scene = scene_of(fit.light.model, seen, fit.state)
        self._rows = [np.flatnonzero(seen.led == led) for led in self._leds]
        self._places, self._read = scene.position, seen.rss - scene.leds.offset[:, 0]
        self._bare, self._site = scene.bare, site
        scene.light.signal = scene.bare[:, None]
        self._by_shift = -scene.light.position_gradient()[:, :2, 0]
        ray = lamps[seen.led] - scene.position
        self._log_cosine = np.log(np.abs(ray[:, 2]) / np.linalg.norm(ray, axis=1))
        covered = np.vstack([each.moved(self._path) for each in coarse])
        low, high = ((*x, site.bounds[0, 2]) for x in (covered.min(0), covered.max(0)))
        whole = self._moved(coarse[0])
        whole = replace(whole, region=replace(site.region, bounds_min=low, bounds_max=high))
        # The lamps may yet be anywhere, so none is taken to hang over anything.
        obstacles = replace(Obstacles.of(whole, plan), under_lamps=np.zeros(0, int))
        self._radiosity = Radiosity(whole, obstacles, obstacles.ordinary_tops())

    def refined(self, start: Alignment) -> _Candidate:
        """After three robust Gauss-Newton steps, whose slopes are finite differences."""
        middle = self._path.mean(axis=0)
        arm = float(np.linalg.norm(self._path.std(axis=0)))

        def at(step: Array) -> Alignment:
            about = Alignment(start.turn + step[2] / arm, np.zeros(2))
            return about._replace(shift=start.moved(middle) + step[:2] - about.moved(middle))

        step, shifts = np.zeros(3), self._errors(start, np.zeros((len(self._leds), 2)))[1]
        for size in (0.1, 0.07, 0.05):
            errors, better = self._errors(at(step), shifts)
            slopes = [
                self._errors(at(step + each), shifts)[0] - errors for each in size * np.eye(3)
            ]
            change = least_squares(
                lambda x, jacobian, errors: errors + jacobian @ x,
                np.zeros(3),
                loss="cauchy",
                bounds=(-3 * size, 3 * size),
                args=(np.column_stack(slopes) / size, errors),
            )
            step, shifts = step + change.x, better
        errors = self._errors(at(step), shifts)[0]
        return _Candidate(float(student_loss(errors, 4.0).mean()), at(step))

    def _moved(self, alignment: Alignment, shifts: Array | float = 0.0) -> Site:
        lamps = self._site.leds.position.copy()
        lamps[self._leds, :2] += shifts
        return replace(self._site, leds=replace(self._site.leds, position=alignment.moved(lamps)))

    def _errors(self, alignment: Alignment, shifts: Array) -> tuple[Array, Array]:
        """The residuals in sigmas, and the best shifts (K, 2) of the lamps.

        The map was fitted among unknown walls, which drew its lamps aside. So their places are
        fitted here too, with each lamp's gain and reflections and the beam width of all.
        """
        site, radiosity, count = self._moved(alignment, shifts), self._radiosity, len(self._leds)
        floors = radiosity.floors(radiosity.tile(site, self._leds), ORDINARY_REFLECTANCES)
        places, errors = alignment.moved(self._places), np.zeros(len(self._read))
        columns = np.zeros((len(errors), 4 * count + 1))
        for n, (led, rows, floor) in enumerate(zip(self._leds, self._rows, floors, strict=True)):
            visible = radiosity.visible(places[rows], site.leds.position[led])
            by_shift = self._by_shift[rows] * visible[:, None]
            direct = self._bare[rows] * visible + by_shift @ shifts[n]
            unit = site.leds.power[led] * site.receiver.area
            reflected = radiosity.at(floor, places[rows]) * unit
            knee, due = _KNEE * self._read[rows].max(initial=1e-300), direct + reflected
            errors[rows] = np.arcsinh(self._read[rows] / knee) - np.arcsinh(due / knee)
            slopes = np.column_stack([due, by_shift, reflected, direct * self._log_cosine[rows]])
            own = [*range(4 * n, 4 * n + 4), -1]
            columns[rows[:, None], own] = slopes / np.hypot(due, knee)[:, None]
        left = errors
        for _ in range(5):  # reweighted least squares, under a Cauchy loss
            weighted = columns.T / (left**2 + (2 * _MODEL_SIGMA) ** 2)
            best = np.linalg.solve(
                weighted @ columns + np.eye(len(weighted)) / _PRIOR_SIGMA**2, weighted @ errors
            )
            left = errors - columns @ best
        return left / _MODEL_SIGMA, shifts + best[:-1].reshape(-1, 4)[:, 1:3]
