"""The steady tones in a stretch of samples, whoever sent them."""

from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .tones import folded
from .waveforms import ORDERS

RESOLUTION = 3.0  # bins of 1 / the stretch: closer lines are seen as one

_SIGMAS = 5.5  # noise alone gives such a peak in one bin of four million
_FAINTEST = 1e-6  # of the largest amplitude: the rounding of a 20-bit converter
_FLOOR_POINTS = 128  # of the spectrum, that share one level of noise
_MOST_LINES, _MOST_SOURCES = 2000, 300
_LEAST_SIGMA = 0.03  # bins: light that changes bends its peak by this
_NARROWEST_PULSE = 4.0  # harmonic h is at most this / h of its tone, down to a duty of 8 %
_RIPPLE_HZ = np.array([100.0, 120.0])  # a cheap driver's, which gives a tone two sidebands


class Lines(NamedTuple):
    """Arrays (P,), strongest first."""

    hertz: Array
    sigma: Array  # of `hertz`
    amplitude: Array
    noise: Array  # the sigma of `amplitude`

    def take(self, which: Array) -> "Lines":
        return Lines(*(each[which] for each in self))


def lines_in(samples: Array, sample_rate: float) -> Lines:
    """Those that are no harmonic, skirt or sideband of a stronger one."""
    size, width = 2 ** (4 * len(samples) // 3).bit_length(), sample_rate / len(samples)
    taper = np.hanning(len(samples))
    spectrum = np.abs(np.fft.rfft((samples - samples.mean()) * taper, size)) * (2 / taper.sum())
    step = sample_rate / size
    lines = _peaks(spectrum, step, width)
    # A shadow that falls within the stretch spreads a line, as 1 / the distance from it.
    sources = lines.take(np.arange(min(len(lines.hertz), _MOST_SOURCES)))
    bins = np.abs(lines.hertz[:, None] - sources.hertz) / width
    spread = lines.amplitude[:, None] * np.where(bins < RESOLUTION, 1, bins)
    lines = lines.take(~(spread < sources.amplitude).any(axis=1))
    if not len(lines.hertz):
        return lines
    return lines.take(~(_harmonics(lines, spectrum, sample_rate) | _sidebands(lines, width)))


def _peaks(spectrum: Array, step: float, width: float) -> Lines:
    points = min(_FLOOR_POINTS, len(spectrum) - 1)
    floor = np.median(spectrum[:-1].reshape(-1, points)[:, ::2], axis=1) / np.log(4) ** 0.5
    # A median of few points is rough, and too low a floor makes lines of noise.
    beside = np.pad(floor, 1, "edge")
    floor = np.maximum(floor, (beside[:-2] + floor + beside[2:]) / 3)
    floor = np.maximum(floor, _FAINTEST * spectrum.max() + 1e-100).repeat(points)
    at = np.flatnonzero(spectrum[1:-1] > _SIGMAS * floor[1:]) + 1
    at = at[(spectrum[at] > spectrum[at - 1]) & (spectrum[at] >= spectrum[at + 1])]
    at = at[np.argsort(-spectrum[at])[:_MOST_LINES]]
    below, top, above = np.log(spectrum[at + np.array([[-1], [0], [1]])] + 1e-200)
    hertz = step * (at + (above - below) / (2 * (2 * top - below - above) + 1e-12))
    sigma = width * np.hypot(_LEAST_SIGMA, floor[at] / spectrum[at])
    return Lines(hertz, sigma, spectrum[at], floor[at])


def _nearest(lines: Lines, hertz: Array) -> Array:
    order = lines.hertz.argsort()
    rising = lines.hertz[order]
    return order[((rising[1:] + rising[:-1]) / 2).searchsorted(hertz)]


def _harmonics(lines: Lines, spectrum: Array, sample_rate: float) -> Array:
    """Which lines are at a multiple of a stronger one, whose series has not died out before."""
    most = np.outer(lines.amplitude[:_MOST_SOURCES], np.minimum(_NARROWEST_PULSE / ORDERS, 1))
    source, column = np.nonzero(most > lines.amplitude[-1])
    order, tone = ORDERS[column], lines.hertz[source]
    expected = folded(order * tone, sample_rate)
    line = _nearest(lines, expected)
    sigma = np.hypot(order * lines.sigma[source], lines.sigma[line])
    fits = np.abs(lines.hertz[line] - expected) < 3 * sigma
    fits &= lines.amplitude[line] < most[source, column]
    line, order, tone = line[fits], order[fits], tone[fits]
    # A square wave has only every second harmonic, so the four before are taken in pairs.
    earlier = folded(np.maximum(order - np.arange(1, 5).reshape(2, 2, 1), 1) * tone, sample_rate)
    points = np.rint(earlier * (2 * (len(spectrum) - 1) / sample_rate)).astype(int)
    alive = spectrum[points].max(axis=1).min(axis=0) > 0.4 * lines.amplitude[line]
    return np.bincount(line[alive], minlength=len(lines.hertz)) > 0


def _sidebands(lines: Lines, width: float) -> Array:
    """Which lines are an even pair about a stronger one, at the distance of the mains' ripple."""
    carrier = lines.hertz[:_MOST_SOURCES, None]
    low, high = (_nearest(lines, carrier + side * _RIPPLE_HZ) for side in (-1, 1))
    down, up = carrier - lines.hertz[low], lines.hertz[high] - carrier
    paired = (np.abs(down - up) < width / 2) & (np.abs(up / _RIPPLE_HZ - 1) < 0.015)
    paired &= np.abs(lines.amplitude[low] / lines.amplitude[high] - 1) < 0.2
    paired &= lines.amplitude[high] < lines.amplitude[:_MOST_SOURCES, None] / 2
    return np.isin(np.arange(len(lines.hertz)), [low[paired], high[paired]])
