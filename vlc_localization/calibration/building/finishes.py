"""The heights and the reflectances of a floor plan, from the light of a survey."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from scipy.special import softmax

from ...model.building.floor_plan import FREE, UNKNOWN, FloorPlan
from ...model.building.obstacles import Obstacles
from ...model.building.radiosity import ORDINARY_REFLECTANCES, Radiosity
from ...model.types import Array, InputError
from ..problem.field import FIELD_TAIL
from ..problem.fit import Fit
from ..problem.light_factor import Scene, scene_of
from ..problem.solver import student_loss

_LEVELS = 14  # heights that a piece may have
_DIRECT, _REFLECTED = 0.15, 0.6  # the sigma of each before the fit, as a share of it
_WORTH = 0.3  # of an independent reading: neighbours share their errors
_ORDINARY = 1.5  # log odds that a piece has its ordinary height, against any one other
_STEP = 4.0  # log odds against a change of height from one piece to the next
_FAINT = 0.02  # of the brightest light: what may come over or through anything
_SWEEPS = 8
_SAMPLES_AT_ONCE = 2_000_000
_REFLECTANCE_SIGMA = 0.15
_PLAN_ERROR, _ERRORS_A_LAMP = 0.1, 20  # of a lamp's light, and how many such are independent
_MAX_IN_WALLS, _MAX_UNKNOWN = 0.08, 0.5  # of the square metres that a survey passes


class Finishes(NamedTuple):
    """What a floor plan does not say."""

    obstacles: Obstacles
    tops: Array
    reflectances: Array


def driven_through(plan: FloorPlan, places: Array) -> FloorPlan:
    """With the cells free that a survey was in, as for a door that was shut when the plan was made.

    A plan that the survey is plainly not on is refused.
    """
    index, cells = np.floor(plan.in_cells(places)).astype(int), plan.cells.copy()
    within = ((index >= 0) & (index < cells.shape[::-1])).all(axis=1)
    square = np.unique(np.floor(places[:, :2]) @ [1, 1j], return_inverse=True)[1]
    walled = np.mean(np.bincount(square, plan.in_wall(places) | ~within) > 0)
    unknown = np.mean(plan.at(places) == UNKNOWN)
    if walled > _MAX_IN_WALLS or unknown > _MAX_UNKNOWN:
        raise InputError(
            f"{max(walled, unknown):.0%} of its path is not on the floor plan's free space, so the "
            "plan is in another frame. Give the lamps and the true positions in the frame of that "
            "map, or mend the map's `origin` and `resolution`"
        )
    cells[index[within, 1], index[within, 0]] = FREE
    return replace(plan, cells=cells)


def fitted_tops(obstacles: Obstacles, fit: Fit) -> Array:
    """A ray that is lit passes over all that it crosses, and one that is dark meets something."""
    scene = scene_of(fit.light.model, fit.light.seen, fit.state)
    lit = _WORTH * _odds_of_light(fit, scene)
    # A faint beam is lost in the error of the reflections, which many readings share.
    faint = scene.reflected + _FAINT * scene.bare.max() + 3 * fit.light.noise.sigma.mean()
    told = np.flatnonzero(scene.bare > faint)
    levels = np.linspace(obstacles.floor, obstacles.ceiling, _LEVELS)
    ray, piece, z = _crossings(obstacles, scene.position[told], scene.leds.position[told, 0])
    lowest, lit = levels.searchsorted(z).clip(0, _LEVELS - 1), lit[told]
    ordinary = obstacles.ordinary_tops()
    usual = np.abs(levels - ordinary[:, None]).argmin(axis=1)
    prior = _ORDINARY * np.eye(_LEVELS)[usual]
    prior = prior + 0.5 * np.linspace(0, 1, _LEVELS)  # of heights that fit alike, the greatest
    over = fit.leds.position[:, 2].min()
    prior[np.ix_(obstacles.under_lamps, levels > over - (levels[1] - levels[0]))] = -1e3
    blame = np.where(lit[ray] > 0, 1.0, 1 / np.bincount(ray)[ray])
    messages = np.zeros((2 * obstacles.neighbours.shape[1], _LEVELS))
    for _ in range(_SWEEPS):
        votes = np.zeros(prior.shape)
        np.add.at(votes, (piece, lowest), -lit[ray] * blame)
        belief, messages = _agreed(prior + votes.cumsum(axis=1), obstacles.neighbours, messages)
        # A dark ray counts for a piece as far as no other blocks it.
        passes = np.log(belief.cumsum(axis=1)[piece, np.maximum(lowest - 1, 0)] + 1e-6)
        alone = np.exp(np.bincount(ray, passes)[ray] - passes)
        blame = np.where(lit[ray] > 0, 1.0, (blame + np.minimum(alone, 1)) / 2)
    return np.where(belief.argmax(axis=1) == usual, ordinary, levels[belief.argmax(axis=1)])


def _odds_of_light(fit: Fit, scene: Scene) -> Array:
    """The log odds (R,) that each reading has its lamp's direct light."""
    read = fit.light.seen.rss - scene.leds.offset[:, 0] - scene.reflected
    noise = fit.light.noise.sigma[fit.light.seen.led]
    sigma = np.sqrt(noise**2 + (_REFLECTED * scene.reflected) ** 2 + (_DIRECT * scene.bare) ** 2)
    dark, lit = (student_loss((read.clip(0) - x) / sigma, 4.0) for x in (0, scene.bare))
    return (dark - lit) / 2


def _crossings(obstacles: Obstacles, places: Array, lamps: Array) -> tuple[Array, Array, Array]:
    """For each piece that a ray crosses: the ray, the piece, and the ray's lowest z over it."""
    grid = obstacles.grid
    start, end = grid.in_cells(places), grid.in_cells(lamps)
    steps = np.ceil(1.5 * np.hypot(*(end - start).T)).astype(int) + 1
    found: list[tuple[Array, ...]] = []
    count = int(steps.sum()) // _SAMPLES_AT_ONCE + 1
    batches: list[Array] = np.array_split(np.arange(len(steps)), count)
    for rays in batches:
        ray: Array = np.repeat(rays, steps[rays])
        along = (np.arange(len(ray)) - ray.searchsorted(rays)[ray - rays[:1]]) / steps[ray]
        column, row = (
            (start[ray, k] + along * (end - start)[ray, k]).astype(int).clip(0, size - 1)
            for k, size in enumerate(grid.cells.shape[::-1])
        )
        piece = grid.cells[row, column]
        hit = np.flatnonzero(piece)
        hit = hit[np.unique(ray[hit] * obstacles.count + piece[hit], return_index=True)[1]]
        ray = ray[hit]
        found.append((ray, piece[hit], places[ray, 2] + along[hit] * (lamps - places)[ray, 2]))
    ray, piece, z = map(np.concatenate, zip(*found, strict=True))
    return ray, piece, z


def _agreed(own: Array, pairs: Array, messages: Array) -> tuple[Array, Array]:
    """Belief propagation: each piece's chances (pieces, levels), and what neighbours tell them."""
    sender, receiver = np.hstack([pairs, pairs[::-1]])
    entries = np.ones(len(sender)), (receiver, np.arange(len(sender)))
    heard = sparse.csr_matrix(entries, (len(own), len(sender)))
    for _ in range(3):
        told = (own + heard @ messages)[sender] - np.roll(messages, len(sender) // 2, axis=0)
        messages = (messages + np.log(softmax(told, axis=1) + np.exp(-_STEP))) / 2
    return softmax(own + heard @ messages, axis=1), messages


def fitted_reflectances(radiosity: Radiosity, fit: Fit) -> Array:
    """By the lamps of the tile that has the most readings."""
    light, site = fit.light, fit.site
    assert light.field
    scene, lamps = scene_of(light.model, light.seen, fit.state), site.leds.position
    of_led = light.seen.of_each_led(len(lamps))
    leds = max(radiosity.groups(lamps), key=lambda group: sum(len(of_led[led]) for led in group))
    tile, places = radiosity.tile(site, leds), [scene.position[of_led[led]] for led in leds]
    visible = np.concatenate(list(map(radiosity.visible, places, lamps[leds])))
    rows = np.concatenate([of_led[led] for led in leds])
    led, scale = light.seen.led[rows], light.field.scale(len(lamps))
    direct, unit = scene.bare[rows] * visible, site.leds.power[led] * site.receiver.area
    read = light.seen.rss[rows] - site.leds.offset[led]
    worth = min(_ERRORS_A_LAMP * len(leds) / len(rows), 1)

    def residuals(reflectances: Array) -> Array:
        reflected = map(radiosity.at, radiosity.floors(tile, reflectances), places)
        due = direct + unit * np.concatenate(list(reflected))
        gain = np.bincount(led, due * read)[led] / (np.bincount(led, due * due)[led] + 1e-300)
        errors = scale.residual(led, read, gain * due) / _PLAN_ERROR
        prior = (reflectances - ORDINARY_REFLECTANCES) / _REFLECTANCE_SIGMA
        return np.append(np.sign(errors) * (worth * student_loss(errors, FIELD_TAIL)) ** 0.5, prior)

    options = {"diff_step": 0.02, "max_nfev": 8, "ftol": 1e-3}
    return least_squares(residuals, ORDINARY_REFLECTANCES, bounds=(0.01, 0.92), **options).x
