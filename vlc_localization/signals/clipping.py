"""Telling whether samples have hit the end of the converter's range."""

import math

import numpy as np

from ..model.types import Array, Vector

_USUAL_ENDS = {0.0, 1.0, *(2.0**bits - less for bits in range(7, 33) for less in (0, 1))}
_NEIGHBOURS = 4


class Clipping:
    """An amplifier may clip short of the converter's `levels`, and a CSV file states none.

    So, unless they are `certain`, an extreme at which samples pile up is an end of the range too.
    """

    def __init__(self, levels: Vector, certain: bool) -> None:
        self._levels, self._certain = levels or (-math.inf, math.inf), certain
        self._ends = (_End(), _End())

    def __call__(self, samples: Array) -> bool:
        low, high = samples.min(), samples.max()
        if low <= self._levels[0] or high >= self._levels[1] or low == high:
            return True
        if self._certain:
            return False
        return self._ends[0].reached(-samples, -low) | self._ends[1].reached(samples, high)


class _End:
    """The upper end of the range, once it has shown itself."""

    def __init__(self) -> None:
        self._level, self._highest = math.nan, -math.inf

    def reached(self, samples: Array, top: float) -> bool:
        self._highest = max(self._highest, top)
        if top > self._level:
            self._level = math.nan
        if top != self._level and (pile := np.count_nonzero(samples == top)) > 1:
            # Noise thins out toward its extremes; a wave with no noise piles up at every level.
            below = np.unique(samples, return_counts=True)[1][-1 - _NEIGHBOURS : -1].max()
            if top < self._highest:  # only a glitch can have been beyond a true end
                chance = 3 * below + len(samples) / 10
            else:
                chance = 2 * below if abs(top) in _USUAL_ENDS else 3 * below + 2
            if pile > chance:
                self._level = top
        return bool(top == self._level)
