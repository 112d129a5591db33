"""The spectral lines of a stretch of samples: its steady tones, from whatever source."""

from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .periodogram import ORDERS, Periodogram
from .tones import MAINS_HZ, folded

RESOLUTION = 3.0  # bins of 1 / the stretch: closer lines are seen as one
SIGMAS = 5.5  # noise alone gives such a peak in one bin of four million

_MAX_LINES = 2000
_MAX_SOURCES = 100  # the strongest lines, whose side lobes, harmonics and sidebands are sought
_MAX_MIXED = 8  # the strongest lines, whose intermodulation products are sought
_MIN_SIGMA = 0.03  # bins by which a changing amplitude shifts a peak
_OVER_ENVELOPE = 2.5  # a harmonic is at most this many times the size of its neighbours
_NOISE_ENVELOPE = 1.5  # sigmas: what noise alone gives for neighbours
_SCALLOPING = 1.15  # of two equal lines, one may seem larger by this factor
_MAINS_TOLERANCE = 0.015  # the converter's error, and the grid's
_RIPPLE_HZ = np.array([100.0, 120.0])  # a cheap driver's, which gives a tone two sidebands


class Lines(NamedTuple):
    """Arrays (P,), strongest first."""

    hertz: Array
    sigma: Array  # of `hertz`
    amplitude: Array
    noise: Array  # the sigma of `amplitude`

    @property
    def is_mains(self) -> Array:
        """Which may be the flicker of lamps on the mains."""
        return (np.abs(self.hertz[:, None] / MAINS_HZ - 1) < _MAINS_TOLERANCE).any(axis=1)

    def take(self, which: Array) -> "Lines":
        return Lines(*(each[which] for each in self))


def lines_in(spectrum: Periodogram) -> Lines:
    """The peaks that are not a harmonic, a side lobe or a sideband of a stronger one."""
    lines, width = _peaks(spectrum), 1 / spectrum.span
    # A shadow that falls within the stretch spreads a line, as 1 / the distance from it.
    sources = lines.take(np.arange(min(len(lines.hertz), _MAX_SOURCES)))
    bins = np.abs(lines.hertz[:, None] - sources.hertz) / width
    needed_source = lines.amplitude[:, None] * np.where(bins < RESOLUTION, 1, bins)
    is_side_lobe = (needed_source < sources.amplitude).any(axis=1)
    lines = lines.take(~is_side_lobe)
    if not len(lines.hertz):
        return lines
    return lines.take(~(_harmonics(lines, spectrum) | _sidebands(lines, width)))


def without_products(strays: Lines, lines: Lines, sample_rate: float) -> Lines:
    """The `strays` that are not intermodulation products of stronger `lines`, as clipping makes."""
    first, second = np.triu_indices(min(len(lines.hertz), _MAX_MIXED), 1)
    mixed = lines.hertz[first] + np.array([[1], [-1]]) * lines.hertz[second]
    gap = np.abs(strays.hertz[:, None, None] - folded(mixed, sample_rate))
    fits = gap < 5 * strays.sigma[:, None, None]
    fits &= strays.amplitude[:, None, None] < lines.amplitude[second] / 2
    return strays.take(~fits.any(axis=(1, 2)))


def _peaks(periodogram: Periodogram) -> Lines:
    spectrum, floor, step = periodogram.amplitude, periodogram.floor, periodogram.step
    at = np.flatnonzero(spectrum[1:-1] > SIGMAS * floor[1:-1]) + 1
    at = at[(spectrum[at] > spectrum[at - 1]) & (spectrum[at] >= spectrum[at + 1])]
    at = at[np.argsort(-spectrum[at])[:_MAX_LINES]]
    # A parabola through the logarithms of three points gives the frequency between them.
    below, top, above = np.log(spectrum[at + np.array([[-1], [0], [1]])] + 1e-200)
    hertz = step * (at + (above - below) / (2 * (2 * top - below - above) + 1e-12))
    sigma = np.hypot(_MIN_SIGMA, floor[at] / spectrum[at]) / periodogram.span
    return Lines(hertz, sigma, spectrum[at], floor[at])


def _nearest(lines: Lines, hertz: Array) -> Array:
    """The index of the line that is nearest to each frequency."""
    order = lines.hertz.argsort()
    rising = lines.hertz[order]
    return order[((rising[1:] + rising[:-1]) / 2).searchsorted(hertz)]


def _harmonics(lines: Lines, spectrum: Periodogram) -> Array:
    """Which lines are at a multiple of a stronger one, whose series is about as strong there."""
    # The candidates (2, sources, ORDERS) are the lines on either side of each multiple.
    expected = folded(np.outer(lines.hertz[:_MAX_SOURCES], ORDERS), spectrum.sample_rate)
    order = lines.hertz.argsort()
    above = lines.hertz[order].searchsorted(expected)
    line = order.take([above - 1, above], mode="clip")
    sigma = np.hypot(np.outer(lines.sigma[:_MAX_SOURCES], ORDERS), lines.sigma[line])
    fits = np.abs(lines.hertz[line] - expected) < 3 * sigma
    fits &= line != np.arange(len(expected))[:, None]
    fits &= lines.amplitude[line] < _SCALLOPING * lines.amplitude[:_MAX_SOURCES, None]

    # From here on, arrays have one entry for each candidate that fits.
    _, source, column = np.nonzero(fits)
    line = line[fits]
    envelope = spectrum.envelope(lines.hertz[:_MAX_SOURCES])[source, column]
    envelope -= _NOISE_ENVELOPE * lines.noise[line]
    is_harmonic = lines.amplitude[line] < _OVER_ENVELOPE * envelope
    # A dimmer's rate is often a multiple of the mains' too, so those lines stay.
    is_harmonic &= ~(lines.is_mains[source] & lines.is_mains[line])
    # Some multiple of a narrow pulse's harmonic may fold back onto its fundamental, which stays.
    is_folded = 2 * ORDERS[column] * lines.hertz[source] > spectrum.sample_rate
    is_alike = _SCALLOPING * lines.amplitude[line] > lines.amplitude[source]
    fundamentals = source[is_harmonic & is_alike & ~is_folded]
    is_harmonic &= ~(is_folded & is_alike & np.isin(line, fundamentals))
    return np.isin(np.arange(len(lines.hertz)), line[is_harmonic])


def _sidebands(lines: Lines, width: float) -> Array:
    """Which lines are a symmetric pair about a stronger one, as the mains' ripple makes."""
    carrier = lines.hertz[:_MAX_SOURCES, None]
    low, high = (_nearest(lines, carrier + side * _RIPPLE_HZ) for side in (-1, 1))
    down, up = carrier - lines.hertz[low], lines.hertz[high] - carrier
    paired = (np.abs(down - up) < width / 2) & (np.abs(up / _RIPPLE_HZ - 1) < _MAINS_TOLERANCE)
    paired &= np.abs(lines.amplitude[low] / lines.amplitude[high] - 1) < 0.2
    paired &= lines.amplitude[high] < lines.amplitude[:_MAX_SOURCES, None] / 2
    return np.isin(np.arange(len(lines.hertz)), [low[paired], high[paired]])
