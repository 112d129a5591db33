"""Clustering lamps by the shape of their beams, and finding how each is turned."""

from collections.abc import Iterator

import numpy as np

from ..model.types import Array
from .problem.fit import Fit
from .problem.light_factor import scene_of
from .problem.shapes import HARMONIC, PHASE, RIPPLE, SMOOTHNESS, Shapes, terms

_MAX_SHAPES = 4
_COARSE = (HARMONIC <= 2) & (RIPPLE < 5)
_TURNS = np.radians(np.arange(0.0, 360, 15))
_MODEL_SIGMA = 0.1  # of the light: lamps that differ by less have one shape
_READINGS_A_LAMP = 60  # more share their errors, and say no more
_TO_TURN, _TO_SPLIT = 8.0, 10.0  # evidence that is asked for, in 2 log likelihood


def groupings(fit: Fit) -> Iterator[Shapes]:
    """The lamps grouped as the site has them; then as their light shows, if that is otherwise."""
    leds = fit.site.leds
    kinds = np.zeros(len(leds), int) if leds.beams is None else leds.beams.kind
    azimuth = np.zeros(len(leds)) if leds.beams is None else leds.beams.azimuth
    group = np.unique(kinds, return_inverse=True)[1]
    if group.max() < _MAX_SHAPES:
        yield Shapes.of(leds, group, azimuth)
    if leds.beams is None:
        group, azimuth = _clustered(*_normal_equations(fit))
        if group.any() or azimuth.any():
            yield Shapes.of(leds, group, azimuth)


def _normal_equations(fit: Fit) -> tuple[Array, Array]:
    """Each lamp's normal equations (L, K, K) and (L, K) for a coarse shape, whatever its gain."""
    light, seen = fit.light, fit.light.seen
    scene = scene_of(light.model, seen, fit.state)
    read, due = seen.rss - scene.leds.offset[:, 0], scene.light.signal[:, 0]
    c, gamma = scene.leds.angles_to(scene.position)
    basis = terms(c[:, 0], gamma[:, 0])[:, _COARSE] * SMOOTHNESS[_COARSE]
    normals, rights = [], []
    for rows in seen.of_each_led(len(fit.site.leds)):
        faint = 0.05 * read[rows].max(initial=0)
        rows = rows[(np.minimum(read[rows], due[rows]) > faint / 2) & (faint > 0)]
        weight = light.share[rows] / (_MODEL_SIGMA**2 + (0.3 * faint / read[rows]) ** 2)
        weight *= _READINGS_A_LAMP / max(light.share[rows].sum(), _READINGS_A_LAMP)
        centred = basis[rows] - weight @ basis[rows] / max(weight.sum(), 1e-9)
        normals.append(centred.T * weight @ centred)
        rights.append(centred.T * weight @ np.log(read[rows] / due[rows]))
    return np.array(normals), np.array(rights)


def _clustered(normals: Array, rights: Array) -> tuple[Array, Array]:
    """Each lamp joins the group, at the turn, that best explains it. The best seen go first."""
    turns, count = _turn_matrices(), len(normals)
    group, turn = np.full(count, -1), np.zeros(count, int)
    pooled_normal = np.tile(np.eye(rights.shape[1]), (_MAX_SHAPES, 1, 1))
    pooled_right = np.zeros((_MAX_SHAPES, rights.shape[1]))
    order = np.argsort(-np.linalg.slogdet(normals + pooled_normal[0])[1])
    for lamp in [*order, *order]:
        normal, right = turns @ normals[lamp] @ turns.swapaxes(1, 2), turns @ rights[lamp]
        if group[lamp] >= 0:
            pooled_normal[group[lamp]] -= normal[turn[lamp]]
            pooled_right[group[lamp]] -= right[turn[lamp]]
            group[lamp] = -1
        sizes = np.bincount(group[group >= 0], minlength=_MAX_SHAPES)
        candidates = np.append(np.flatnonzero(sizes), np.flatnonzero(sizes == 0)[:1])
        before = pooled_normal[candidates, None], pooled_right[candidates, None]
        gain = _likelihood(before[0] + normal, before[1] + right) - _likelihood(*before)
        gain -= _TO_TURN * (_TURNS > 0) + _TO_SPLIT * (sizes[candidates, None] == 0)
        chosen, turn[lamp] = np.unravel_index(gain.argmax(), gain.shape)
        group[lamp] = candidates[chosen]
        pooled_normal[group[lamp]] += normal[turn[lamp]]
        pooled_right[group[lamp]] += right[turn[lamp]]
    return np.unique(group, return_inverse=True)[1], _TURNS[turn]


def _likelihood(normal: Array, right: Array) -> Array:
    """2 log of the marginal likelihood, but for a constant."""
    explained = (right * np.linalg.solve(normal, right[..., None])[..., 0]).sum(axis=-1)
    return explained - np.linalg.slogdet(normal)[1]


def _turn_matrices() -> Array:
    """(T, K, K): what takes the terms at C to those at C less each turn."""
    harmonic, phase, ripple = HARMONIC[_COARSE], PHASE[_COARSE], RIPPLE[_COARSE]
    paired = (harmonic[:, None] == harmonic) & (ripple[:, None] == ripple)
    angle = _TURNS[:, None, None] * harmonic + np.pi / 2 * (phase[:, None] - phase)
    return paired * np.cos(angle)
