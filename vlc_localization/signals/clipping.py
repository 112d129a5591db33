"""Detecting samples that have hit the end of the converter's range, or of the amplifier's."""

import math

import numpy as np

from ..model.types import Array, Vector

_USUAL_ENDS = {0.0, 1.0, *(2.0**bits - less for bits in range(7, 33) for less in (0, 1))}
_NEIGHBOURS = 4
_MAX_MIXED = 6  # tones, whose intermodulation products are measured
# The change of gain over one sigma of the lamps' light. A real, healthy receiver has shown 0.12.
_DISTORTION = 0.17
_SIGMAS = 5.0
_HOLD = 0.25  # s for which saturation is held after it ends
_MEMORY = 30.0  # s over which the light before saturation is forgotten


def is_distorted(tones: Array, bins: Array, residual: Array, variance: Array) -> bool:
    """Whether the amplifier saturates. Later noise hides the flat top, but not intermodulation.

    A curvature k of its response mixes tones a and b into k a b at the sum of their frequencies,
    and k a b* at the difference. This is a matched filter for k. `tones` (L,) are complex
    amplitudes at the points `bins` of the spectrum `residual`, whose noise has this `variance`.
    """
    strongest = np.argsort(-np.abs(tones))[:_MAX_MIXED]
    rising = strongest[bins[strongest].argsort()]
    low, high = (rising[each] for each in np.triu_indices(len(rising), 1))
    points = np.rint([bins[high] + bins[low], bins[high] - bins[low]]).astype(int)
    products = np.array([tones[high] * tones[low], tones[high] * tones[low].conj()])
    in_band = points < len(residual)
    if np.count_nonzero(in_band) < 2:
        return False
    points, products = points[in_band], products[in_band]
    matches = (residual[points] * products.conj()).real / variance[points]
    information = np.abs(products) ** 2 / variance[points]
    # Some unknown line may lie on one product by chance, so the best match does not count.
    others = np.argsort(np.abs(matches))[:-1]
    match, total = abs(matches[others].sum()), information[others].sum()
    swing = np.linalg.norm(tones) / 2**0.5
    return bool(match > _SIGMAS * total**0.5 and 2 * swing * match > _DISTORTION * total)


class Saturation:
    """An amplifier that is deep in saturation passes nothing, and so shows no distortion.

    So it counts as saturated from its last distortion until the light is back, and a little longer.
    """

    def __init__(self, window: float) -> None:
        self._hold, self._windows_left = math.ceil(_HOLD / window), 0  # windows
        self._decay = math.exp(-window / _MEMORY)  # the robot may have driven to a dimmer place
        self._light = 0.0  # the most since saturation began

    def __call__(self, distorted: bool, light: float) -> bool:
        """Take one window's distortion and summed light, and say whether it is saturated."""
        self._light = max(self._decay * self._light, light) if self._windows_left else light
        is_held = distorted or (self._windows_left > 0 and light < self._light / 3)
        self._windows_left = self._hold + 1 if is_held else max(self._windows_left - 1, 0)
        return self._windows_left > 0


class Clipping:
    """Called with a window of samples, it says whether they reach an end of the range.

    An amplifier may clip short of the converter's `levels`, and a CSV file states none. So, unless
    the levels `are_certain`, an extreme at which samples pile up is taken for an end too.
    """

    def __init__(self, levels: Vector, are_certain: bool) -> None:
        self._levels, self._are_certain = levels or (-math.inf, math.inf), are_certain
        self._ends = (_End(), _End())

    def __call__(self, samples: Array) -> bool:
        low, high = samples.min(), samples.max()
        if low <= self._levels[0] or high >= self._levels[1] or low == high:
            return True
        if self._are_certain:
            return False
        return self._ends[0].reached(-samples, -low) | self._ends[1].reached(samples, high)


class _End:
    """Learns the upper end of the range from the samples."""

    def __init__(self) -> None:
        self._level, self._highest = math.nan, -math.inf

    def reached(self, samples: Array, top: float) -> bool:
        self._highest = max(self._highest, top)
        if top > self._level:
            self._level = math.nan
        if top != self._level and (count_at_top := np.count_nonzero(samples == top)) > 1:
            # Noise thins out toward its extremes; a wave with no noise piles up at every level.
            below = np.unique(samples, return_counts=True)[1][-1 - _NEIGHBOURS : -1].max()
            if top < self._highest:  # only a glitch can have been beyond a true end
                threshold = 3 * below + len(samples) / 10
            else:
                threshold = 2 * below if abs(top) in _USUAL_ENDS else 3 * below + 2
            if count_at_top > threshold:
                self._level = top
        return bool(top == self._level)
