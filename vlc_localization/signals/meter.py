"""A live level meter: the last second's signal and noise, and advice on what is wrong."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..model.types import Array, Vector
from .clocks import LIT_SIGMAS
from .demodulator import Demodulator, Flaw, Window
from .findings import CLIPPING_REMEDY, findings

_MEMORY = 1.0  # s
_MAX_FINDINGS = 4
_MIN_HEADROOM, _AMPLE_HEADROOM = 3.0, 12.0  # dB
_GOOD_SNR = 26.0  # dB: noise of 5 % moves a fix by some centimetres


class Levels(NamedTuple):
    """Each lamp's (L,) mean RSS, and the sigma of one reading; NaN if it was not read."""

    rss: Array
    noise: Array

    @property
    def lit(self) -> Array:
        return self.rss > LIT_SIGMAS * self.noise

    @property
    def snr_db(self) -> Array:
        return 20 * np.log10(np.maximum(self.rss / self.noise, 1))


class Meter:
    """`clip_levels` are the ends of the converter's range, or empty if they are not known."""

    def __init__(self, demodulator: Demodulator, clip_levels: Vector) -> None:
        self.demodulator, self.clip_levels = demodulator, clip_levels
        count = math.ceil(_MEMORY * demodulator.stated_rate / demodulator.size)
        self.windows: deque[Window] = deque(maxlen=count)
        self._samples, self._kept = np.zeros(0), count * demodulator.size

    def feed(self, samples: Array) -> None:
        self.windows.extend(self.demodulator.feed(samples))
        self._samples = np.append(self._samples, samples[np.isfinite(samples)])[-self._kept :]

    def clear(self) -> None:
        """Forget the last second. Call this when the samples have stopped."""
        self.windows.clear()
        self._samples = np.zeros(0)

    @property
    def extremes(self) -> Vector:
        """The lowest and the highest sample, if there is any."""
        return (self._samples.min(), self._samples.max()) if self._samples.size else ()

    @property
    def headroom_db(self) -> float:
        """How far the signal may grow about its mean before it clips; NaN if that is not known."""
        if self._has(Flaw.CLIPPED):
            return 0.0
        if not self.clip_levels or not self.extremes:
            return math.nan
        room, swing = np.abs(np.array([self.clip_levels, self.extremes]) - self._samples.mean())
        return 20 * math.log10(max((room / (swing + 1e-100)).min(), 1))

    def levels(self) -> Levels:
        shape = len(self.windows), 2, len(self.demodulator.tones)
        values = np.reshape([(each.rss, each.variance) for each in self.windows], shape)
        rss, variance = np.ma.filled(np.ma.masked_invalid(values).mean(axis=0), np.nan)
        return Levels(rss, np.sqrt(variance))

    def troubles(self) -> Iterator[str]:
        """What is wrong with the signal, each with its remedy, and the worst first."""
        if self._has(Flaw.CLIPPED):
            yield f"the signal is clipped or flat: {CLIPPING_REMEDY}"
            return
        if self._has(Flaw.LOST):
            yield "samples are being lost: lower the sample rate, or use a faster link"
        for finding in islice(findings(self.demodulator), _MAX_FINDINGS):
            yield finding.text
        levels, headroom = self.levels(), self.headroom_db
        if headroom < _MIN_HEADROOM:
            yield "little headroom is left for daylight: lower the gain"
        if np.isnan(levels.rss).all():
            return
        if not levels.lit.any():
            yield (
                "no lamp is heard: switch one on, and hold the photodiode under it. Then check "
                "the wiring, the channel, and that the lamp sends its tone"
            )
        elif np.nanmax(levels.snr_db) < _GOOD_SNR:
            gain = "raise the gain. If that does not help, " if headroom > _AMPLE_HEADROOM else ""
            yield f"the light is weak: {gain}move under a lamp, or use brighter lamps"

    def _has(self, flaw: Flaw) -> bool:
        return any(each.flaw is flaw for each in self.windows)
