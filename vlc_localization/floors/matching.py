"""How well the pattern of one frame's light fits a site, at the best place and any brightness."""

from typing import NamedTuple

import numpy as np

from ..model.attitude import place_receiver
from ..model.channel import Light
from ..model.codes import Codes
from ..model.frame import Frame, mounted
from ..model.site import Site
from ..model.types import Array

MODEL_MISFIT = 0.01
"""The misfit that errors of 20 % in the light give, at the right place on the right floor."""

_NEAR_LEDS = 48  # around the brightest, whose light is predicted
_ROUNDS = 3  # of the grid search
_SIDE = 7  # places along x and y
_LEVELS = 5  # places along z
_SHRINK = 3.0  # from one round to the next
_SHADOW = 0.015  # the penalty for treating a lamp as occluded
_MAX_HIDDEN = 2


class Match(NamedTuple):
    """`misfit` is the share of the light that is not explained, from 0 to 1."""

    misfit: float
    place: Array | None  # (3,), of the photodiode; None if the site has none of the lit lamps


class Matcher:
    def __init__(self, site: Site) -> None:
        self._site, self._codes = site, Codes(site)

    def match(self, frame: Frame, total: float) -> Match:
        """`total` is all the frame's light, with that of lamps which this site lacks."""
        site = self._site
        named = self._codes.with_led_ids(frame, site.bounds.mean(axis=0))
        if named is None:
            return Match(1.0, None)
        index, is_known = site.index_of(named.led_ids)
        index = index[is_known]
        light = np.maximum(named.rss[is_known] - site.leds.offset[index], 0)
        if not light.any():
            return Match(1.0, None)
        brightest = index[light.argmax()]
        away = np.linalg.norm(site.leds.position[index] - site.leds.position[brightest], axis=1)
        near = away.argsort()[:_NEAR_LEDS]
        leds = site.leds.take(index[near])
        roots = np.sqrt(light[near] / max(total, light.sum()))
        normal = place_receiver(mounted(site.receiver, frame.mount), frame.attitude).normal
        place, reach = self._lit_by(brightest)
        for _ in range(_ROUNDS):
            places = self._grid(place, reach)
            misfits = _misfits(roots, Light(leds, site.receiver, places, normal).signal)
            place = places[misfits.argmin()]
            reach = reach / _SHRINK
        return Match(float(misfits.min()), place)

    def _lit_by(self, led: int) -> tuple[Array, float]:
        """Where (3,) an LED's beam points, and how far from there it may be the brightest."""
        leds, bounds = self._site.leds, self._site.bounds
        drop = abs(leds.position[led, 2] - bounds[:, 2].mean())
        length = drop / max(abs(leds.direction[led, 2]), 0.5)
        return (leds.position[led] + length * leds.direction[led]).clip(*bounds), max(length, 1.0)

    def _grid(self, middle: Array, reach: float) -> Array:
        """Places (P, 3) around a middle, within the bounds."""
        low, high = np.clip([middle - reach, middle + reach], *self._site.bounds)
        counts = _SIDE, _SIDE, _LEVELS if self._site.axes == 3 else 1
        axes = map(np.linspace, low, high, counts)
        return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)


def _misfits(roots: Array, expected: Array) -> Array:
    """Of each place (P,), from the square roots of the measured shares (L,) and the light (P, L).

    It compares square roots, as `Codes.misfits` does, so that no one lamp's gain decides it.
    """
    expected = np.sqrt(expected.clip(0))
    rows = np.arange(len(expected))
    best = np.ones(len(expected))
    for hidden in range(_MAX_HIDDEN + 1):
        expected /= np.linalg.norm(expected, axis=1, keepdims=True) + 1e-300
        cosine = expected @ roots
        best = np.minimum(best, 1 - cosine**2 + hidden * _SHADOW)
        most_missed = (expected * cosine[:, None] - roots).argmax(axis=1)
        expected[rows, most_missed] = roots[most_missed]
    return best
