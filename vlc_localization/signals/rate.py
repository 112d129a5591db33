"""Finding a converter that is far off its stated rate, from the pattern of the lamps' tones.

Its error moves every line by one ratio. So the lines are slid along the site's tones on a
logarithmic scale, and each shift gets a posterior from how well they then match.
"""

from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .clock_errors import CRYSTAL, GRID_STEP, lamp_density, uniform_density
from .lines import Lines

_REACH = round(0.31 / GRID_STEP)  # steps: a rate that is a quarter off, and a little more
_FAR = 0.01  # the probability that a converter is beyond its tolerance
_OTHER_SITE = 0.01  # the probability that no line is from this site's lamps
_STRAY = 0.1  # the probability that a given line is no lamp's
_CONFIRMED = 1e-6  # the chance of a far rate, under which it is not sought again
_MAX_LINES = 16


class FarRate(NamedTuple):
    """The true rate over the assumed one, and the probability that this is about right."""

    ratio: float
    probability: float


class RateSearch:
    """`tolerances` (L,) are those of the lamps' clocks, and `rate_tolerance` the converter's."""

    def __init__(self, tones: Array, tolerances: Array, rate_tolerance: float) -> None:
        self._shifts = GRID_STEP * np.arange(-_REACH, _REACH + 1)
        self._is_far = np.abs(self._shifts) > rate_tolerance + 4 * CRYSTAL
        within_tolerance = uniform_density(self._shifts, rate_tolerance)
        self._prior = GRID_STEP * (1 - _FAR - _OTHER_SITE) * within_tolerance
        self._prior += _FAR / len(self._shifts)
        self._count, self._tolerance = min(len(tones), _MAX_LINES), tolerances.mean()
        # A line is tried at each shift, so the table reaches twice as far as the shifts do.
        self._lowest = np.log(tones.min()) - 2 * _REACH * GRID_STEP
        band = np.log(tones.max() / tones.min()) + 2 * _REACH * GRID_STEP
        places = self._lowest + GRID_STEP * np.arange(round(band / GRID_STEP) + 2 * _REACH)
        density = np.zeros((2, len(places)))
        for tone, tolerance in zip(np.log(tones), tolerances, strict=True):
            near = np.abs(places - tone) < 2 * tolerance + 5 * CRYSTAL
            density[:, near] += lamp_density(places[near] - tone, tolerance) / len(tones)
        # The log likelihood ratio of a line at each place, against one that is anywhere.
        self._log_ratios = np.log(_STRAY + (1 - _STRAY) * band * density)
        self._is_confirmed = False

    def __call__(self, lines: Lines) -> FarRate | None:
        """The far rate that the lines suggest; None unless that is likelier than not."""
        if self._is_confirmed:
            return None
        at = np.rint((np.log(lines.hertz) - self._lowest) / GRID_STEP).astype(int)
        at = at[(at >= _REACH) & (at < self._log_ratios.shape[1] - _REACH)][: self._count]
        evidence = np.zeros((2, len(self._shifts)))
        for each in at:
            evidence += self._log_ratios[:, each - _REACH : each + _REACH + 1]
        posterior = self._prior * np.exp(evidence).mean(axis=0)
        posterior /= posterior.sum() + _OTHER_SITE
        far = posterior * self._is_far
        self._is_confirmed = posterior[~self._is_far].sum() > 1 - _CONFIRMED
        if far.sum() < 0.5:
            return None
        is_near_peak = np.abs(self._shifts - self._shifts[far.argmax()]) < 2 * self._tolerance
        peak = posterior * is_near_peak
        return FarRate(float(np.exp(peak @ self._shifts / peak.sum())), float(peak.sum()))
