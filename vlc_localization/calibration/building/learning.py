"""From the errors that a fit leaves in a building to each lamp's raster, with its model sigma."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.linalg import cholesky, lapack

from ...model.building.lighting import bare_light, faded
from ...model.building.rasters import ADDED, MODEL_SIGMA, VISIBILITY
from ...model.channel import Light
from ...model.site import Site
from ...model.types import Array
from ..folds import MAX_FIXES, Folds
from ..problem.field import Field, Spots, distances, likeness
from ..problem.fit import Fit
from ..problem.light_factor import scene_of
from ..survey import Survey

_CELL = 0.08  # lamp heights: readings so near each other are averaged
_ROUGH_REACH = 0.6  # lamp heights: a shadow's edge that the survey crossed goes on about so far
_OUTLIER = 2.0  # sigmas by which a cell is off its neighbours, if the light is rough there
_ROUGH_GAIN = 8.0  # a rough field's variance, over what a cell's neighbours leave of it
_HIDDEN = 0.5  # the fall in the logarithm of the light at which a beam is as likely hidden as not
_HIDDEN_TOGETHER = 3  # lamps behind one wall, whose errors there are one and the same
_STEP = 0.1  # in that logarithm: a larger gap to the nearest cell is a wall's, and not a slope's
_NEAR_SIDE = 0.75  # the chance that a place is on the same side of it as that cell
_UNRESOLVED = 0.25  # of the roughness is finer than the cells
_MAX_CELLS = 400
_FIELD_STEP = 0.08  # lamp heights between the nodes at which the field is worked out
_CORRELATION = 0.7  # lamp heights: beside a lane of the survey, an error lasts about so far
_WIDEST = 1.5  # the sigma of the field, beyond which its exponential means nothing
_TAIL_SIGMAS, _TAIL = 2.0, 0.046  # further out are shadows' edges, which the estimator excludes


class _Cells(NamedTuple):
    """One lamp's errors, averaged in N cells."""

    place: Array
    parts: Array
    error: Array
    level: Array  # the light itself, on the field's scale
    noise: Array  # the variance of `error` that is not the field's


def learnt_light(fit: Fit, survey: Survey) -> Folds:
    """The site of a fit that has a field, and those that each lack one fold of the survey.

    The model sigma is widened until it holds the readings of the regions that were held out.
    """
    learner, seen = _Learner(fit), fit.light.seen
    scene, fold = scene_of(fit.light.model, seen, fit.state), survey.folds()
    count = np.bincount(fold).cumsum()[:-1].searchsorted(MAX_FIXES) + 1
    fold, (predicted, sigma) = fold[seen.frame], np.zeros((2, len(seen.rss)))
    *sites, site = (learner.site(fold != number) for number in (*range(count), -1))
    for each, rows in zip(
        (*sites, site), (*(fold == n for n in range(count)), fold >= count), strict=True
    ):
        leds = each.leds.take(seen.led[rows, None])
        light = Light(leds, each.receiver, scene.position[rows], scene.normal[rows])
        assert light.model_sigma is not None
        predicted[rows], sigma[rows] = light.rss[:, 0], light.model_sigma[:, 0]
    predicted, held = fit.light.floored(predicted), fold < count
    noise = site.noise_variance[seen.led] + (site.receiver.relative_noise * predicted) ** 2
    factor = _widening((seen.rss - predicted)[held], noise[held], sigma[held])
    for each in (site, *sites):
        assert each.leds.building
        each.leds.building.values[MODEL_SIGMA] *= factor
    return Folds(site, sites, predicted)


def _widening(errors: Array, noise: Array, sigma: Array) -> float:
    """The least factor on `sigma`, from 1, under which the errors have a normal tail."""
    for factor in 1.1 ** np.arange(20):
        if np.mean(errors**2 > _TAIL_SIGMAS**2 * (noise + (factor * sigma) ** 2)) < _TAIL:
            break
    return float(factor)


class _Learner:
    """Kriges each lamp's errors. Where they are rougher than the field, it is made so too."""

    def __init__(self, fit: Fit) -> None:
        model = fit.light.model
        assert fit.light.field and model.building
        self._field, self._before, self._height = (
            fit.light.field.as_normal(),
            model.building,
            model.height,
        )
        site = self._field.noise(len(fit.leds)).given_to(fit.site)
        # The new rasters are this receiver's own.
        self._site = replace(site, receiver=replace(site.receiver, reflection_gain=1.0))
        self._gains = model.reflected(fit.state) * fit.leds.power / fit.site.leds.power
        self._spots, errors = fit.light.errors(fit.state)
        self._errors = np.column_stack([errors, np.arcsinh(fit.above_dark() / self._field.knee)])
        self._of_led = fit.light.seen.of_each_led(len(fit.leds))

    def site(self, readings: Array) -> Site:
        """With the light that the `readings` (R,) show."""
        site, field, building = self._site, self._field, self._before.copy()
        stride = max(round(_FIELD_STEP / building.step), 2)
        for led, (lamp, power) in enumerate(zip(site.leds.position, site.leds.power, strict=True)):
            rows = self._of_led[led][readings[self._of_led[led]]]
            raster, unit = building.raster(led), power * site.receiver.area
            bare, (visible, added, edge) = (
                bare_light(site, building, led) * unit,
                raster.astype(float),
            )
            direct, reflected = visible * bare, added * unit * self._gains[led]
            parts = field.shares(direct, reflected, edge * unit, bare - direct)
            places = building.nodes(led, lamp)[..., :2] / self._height
            cells = _averaged(field, self._spots.at(rows), self._errors[rows], lamp / self._height)
            some, modelled = (
                np.s_[::stride, ::stride],
                np.arcsinh((direct + reflected) / field.knee),
            )
            error, sigma = (
                ndimage.map_coordinates(
                    each, np.indices(bare.shape) / stride, order=1, mode="nearest"
                )
                for each in _kriged(field, cells, places[some], parts[some], modelled[some])
            )
            expected = modelled + error
            low, light, high = (
                field.knee * np.sinh(expected + k * sigma.clip(0, _WIDEST)) for k in (-1, 0, 1)
            )
            raster[VISIBILITY] *= (light / (direct + reflected + 1e-300)).clip(0, 1)
            raster[ADDED] = (light - raster[VISIBILITY] * bare).clip(0) / unit
            raster[MODEL_SIGMA] = (high - low) / 2 / unit
        building = replace(
            faded(building, site.leds.position), correlation=_CORRELATION * self._height
        )
        return replace(site, leds=replace(site.leds, building=building))


def _averaged(field: Field, spots: Spots, errors: Array, lamp: Array) -> _Cells:
    """Far from the lamp the cells are larger."""
    away, side = 2 * np.arcsinh((spots.place - lamp[:2]) / 2), _CELL
    while True:
        cell = np.unique(np.floor(away / side) @ [1, 1j], return_inverse=True)[1]
        if cell.max(initial=0) < _MAX_CELLS:
            break
        side *= 1.2
    count = np.bincount(cell)

    def mean(columns: Array) -> Array:
        return np.column_stack([np.bincount(cell, each) / count for each in columns.T])

    noises = mean(spots.noises)
    noise = noises @ field.others[:2] / count + noises[:, 1] * field.others[2]
    error, level = mean(errors).T
    return _Cells(mean(spots.place), mean(spots.parts), error, level, noise)


def _kriged(
    field: Field, cells: _Cells, places: Array, parts: Array, modelled: Array
) -> tuple[Array, Array]:
    """The field and its sigma (X, Y) at `places` whose `modelled` light has these `parts`."""
    prior = parts**2 @ field.variances.sum(axis=1)
    if not len(cells.error):
        return 0 * prior, prior**0.5
    apart = distances(cells.place, cells.place)
    alike = likeness(apart)
    smooth = field.covariance(alike, cells.parts, cells.parts) + np.diag(cells.noise)
    inverse = _inverse_root(smooth)
    precision = np.square(inverse).sum(axis=0)
    missed = inverse.T @ (inverse @ cells.error) / precision
    excess = _ROUGH_GAIN * (missed**2 - _OUTLIER**2 / precision).clip(0)
    rough = _roughness(apart, excess)
    smooth += np.outer(rough, rough) * alike[0] + np.diag((_UNRESOLVED * rough) ** 2)
    inverse = _inverse_root(smooth)
    some, their = (each.reshape(-1, each.shape[-1]).astype(np.float32) for each in (places, parts))
    apart = distances(some, cells.place.astype(np.float32))
    alike, there = likeness(apart), _roughness(apart, excess.astype(np.float32))
    link = field.covariance(alike, their, cells.parts.astype(np.float32))
    link += np.outer(there, rough.astype(np.float32)) * alike[0]
    link = link @ np.where(np.abs(inverse) > 1e-9, inverse, 0).astype(np.float32).T
    mean = link @ (inverse @ cells.error)
    whole = prior.ravel() + there**2
    left = (whole - np.square(link).sum(axis=1)).clip(0) + (_UNRESOLVED * there) ** 2
    # Where the beam is hidden, its slope means nothing, and the light is more like that nearby.
    weights = 1 / np.square(np.square(apart) + _CELL**2 / 4)
    error, level = (weights @ np.column_stack([cells.error, cells.level])).T / weights.sum(axis=1)
    hidden = (-error / _HIDDEN - 0.5).clip(0, 1)
    gap = hidden * (level - modelled.ravel() - mean)
    # The field would ramp smoothly toward a lane behind a wall, but the light steps at the wall.
    nearest = apart.argmin(axis=1)
    step = (cells.error[nearest] - mean) * alike[-1].max(axis=1)
    step *= (
        _NEAR_SIDE
        * (1 - hidden)
        * step**2
        / (step**2 + _STEP**2 + _OUTLIER**2 * cells.noise[nearest])
    )
    mean, left = mean + gap / 2 + step, left + (gap / 2) ** 2 + step**2
    left *= 1 + (_HIDDEN_TOGETHER - 1) * hidden
    return mean.reshape(prior.shape), np.sqrt(left).reshape(prior.shape)


def _roughness(distance: Array, excess: Array) -> Array:
    """The sigma (N,) of what the field lacks, at places `distance` (N, M) from the cells."""
    weights = np.exp(-8 * np.log1p(np.square(distance / _ROUGH_REACH)))
    return np.sqrt(weights @ excess / weights.sum(axis=1))


def _inverse_root(covariance: Array) -> Array:
    return lapack.dtrtri(cholesky(covariance, lower=True, check_finite=False), lower=True)[0]
