"""Flickering light that is not from the site's lamps, such as a neighbour's PWM dimmer.

Each stray line is taken for the fundamental of a periodic wave. The harmonics that would leak into
a tone are fitted beside it. One that lies on a tone cannot be, so that lamp is left out.
"""

from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .association import Association
from .lines import RESOLUTION, SIGMAS, Lines
from .periodogram import HANN_BANDWIDTH, ORDERS, Periodogram
from .tones import folded

_MAX_SOURCES, _MAX_FITTED = 8, 40
_SLOWEST = 2.0  # bins of 1 / block: the fit takes anything slower for daylight
_ON_A_TONE = 0.4  # bins of 1 / block: nearer than this, a fit cannot separate the two
_HARMLESS_SHARE = 0.03  # of a lamp's own light
_HARMLESS_SIGMAS = 2.0  # of its noise
_MIN_LEAK = 0.3  # sigmas of a reading's noise, for a line to be worth its columns


class Interference(NamedTuple):
    """P interfering lines, and their effect on L lamps."""

    hertz: Array  # (P,)
    amplitude: Array  # (P,)
    is_fitted: Array  # (P,): whether it gets terms in the block's fit
    covered_by: Array  # (L,): the fundamental in Hz whose harmonic hides the lamp's tone, or NaN

    @property
    def covered(self) -> Array:
        return np.isfinite(self.covered_by)


def no_interference(lamps: int) -> Interference:
    return Interference(np.zeros(0), np.zeros(0), np.zeros(0, bool), np.full(lamps, np.nan))


def interference_in(
    spectrum: Periodogram, strays: Lines, association: Association, bin_hz: float
) -> Interference:
    """The interference from the `strays` of a spectrum. `bin_hz` is 1 / a block's length."""
    strays = strays.take(strays.hertz > _SLOWEST * bin_hz)
    sources = zip(strays.hertz[:_MAX_SOURCES], strays.sigma, strict=False)
    series = [_harmonic_series(spectrum, hertz, sigma) for hertz, sigma in sources]
    if not series:
        return no_interference(len(association.hertz))
    # The fainter strays count as single lines.
    found = np.hstack([*series, [strays.hertz, strays.hertz, strays.amplitude]])
    # A line may be in several series, and is kept once.
    _, once = np.unique(np.rint(found[1] * spectrum.span / RESOLUTION), return_index=True)
    source, hertz, amplitude = found[:, once]
    tones = spectrum.points(association.hertz)
    noise = spectrum.floor[tones] * (spectrum.span * bin_hz / HANN_BANDWIDTH) ** 0.5
    bins = np.abs(hertz[:, None] - association.hertz) / bin_hz

    is_near = bins < _ON_A_TONE + association.leeway / bin_hz
    harmless = np.maximum(_HARMLESS_SIGMAS * noise, _HARMLESS_SHARE * spectrum.amplitude[tones])
    is_harmful = amplitude[:, None] > harmless
    cover = amplitude[:, None] * (is_near & is_harmful)
    covered_by = np.where(cover.any(axis=0), source[cover.argmax(axis=0)], np.nan)

    # Each line's worst leak into a reading, in sigmas. Its side lobes fall as 1 / (π bins).
    leak = (amplitude[:, None] / np.maximum(np.pi * bins, 1) / noise).max(axis=1)
    leak[bins.min(axis=1) < _ON_A_TONE] = 0  # the lamp's own terms absorb these
    is_fitted = leak > _MIN_LEAK
    is_fitted[np.argsort(-leak)[_MAX_FITTED:]] = False
    return Interference(hertz, amplitude, is_fitted, covered_by)


def _harmonic_series(spectrum: Periodogram, hertz: float, sigma: float) -> Array:
    """The fundamental, frequency and amplitude (3, P) of a line and of each harmonic it has."""
    trials = hertz + sigma * np.linspace(-3, 3, 31)[:, None]
    lines = folded(trials * np.append(1, ORDERS), spectrum.sample_rate)
    points = spectrum.points(lines)
    amplitude, least = spectrum.amplitude[points], SIGMAS * spectrum.floor[points]
    # What is there may be a lamp's light, so it counts only as far as the series allows.
    allowed = np.minimum(spectrum.envelope(trials), amplitude[:, :1])
    amplitude[:, 1:] = np.minimum(amplitude[:, 1:], allowed)
    # Where a multiple of the fundamental folds to 0 Hz, higher orders repeat the lower ones.
    multiples = folded(trials * np.arange(1, 2 * ORDERS[-1] + 1), spectrum.sample_rate)
    repeats = np.logical_or.accumulate(multiples < RESOLUTION / spectrum.span, axis=1)[:, ::2]
    is_present = (amplitude > least) & ~repeats
    # The harmonics give the frequency more precisely than the fundamental does alone.
    match = (is_present * np.log(spectrum.amplitude[points] / least + 1e-100)).sum(axis=1)
    best = (match - ((trials[:, 0] - hertz) / sigma) ** 2 / 2).argmax()
    series = np.broadcast_arrays(trials[best], lines[best], amplitude[best])
    return np.array(series)[:, is_present[best]]
