"""The faults that the search for the lamps' lines finds, for `demodulate` and the node."""

from collections.abc import Iterator

import numpy as np

from ..model.health import Finding, listed
from .demodulator import Demodulator
from .lines import Lines
from .tones import MAINS_HZ

CLIPPING_REMEDY = "shade the photodiode from sunlight, lower the gain, or check the wiring"

_STRONG = 0.1  # of the brightest lamp
_MAX_STRAYS = 3
_NOTABLE_RATE_ERROR = 500e-6  # a second in half an hour


def findings(demodulator: Demodulator) -> Iterator[Finding]:
    """Each finding's kind names one lamp or one line, so that a caller can print it once."""
    search = demodulator.search
    if search.likely_rate:
        yield Finding(
            "rate",
            f"the converter seems to take about {search.likely_rate:.0f} samples a second, and not "
            f"{demodulator.stated_rate:g}. Too few lamps are in view to be sure, so none is read. "
            "Move under more lamps, or state the true sample rate",
        )
        return
    yield from _rate(demodulator)
    if not demodulator.is_clipping:  # clipping makes lines of its own
        yield from _confused(demodulator)
        yield from _interference(demodulator)


def unknown_tones(demodulator: Demodulator) -> Lines:
    """The steady lines that are neither a lamp's of the site nor the mains' flicker."""
    strays = demodulator.search.strays
    return strays.take(~strays.is_mains & (strays.hertz > MAINS_HZ[0]))


def _confused(demodulator: Demodulator) -> Iterator[Finding]:
    association = demodulator.search.association
    for lamps in sorted(association.confused):
        ids, tones = demodulator.led_ids[list(lamps)], demodulator.tones[list(lamps)]
        names = f"LED {listed(ids)} ({listed(f'{tone:g}' for tone in tones)} Hz)"
        if len(lamps) > 1:
            text = (
                f"{names} cannot be told apart, because their clocks are off; none of them is "
                "read. Space the tones with vlc-loc tones, or put each lamp's real tone in the site"
            )
        else:
            text = (
                f"two tones are within the tolerance of {names}, so it is not read. Look for a "
                "lamp that sends the wrong tone"
            )
        yield Finding(f"confused {listed(ids)}", text)


def _interference(demodulator: Demodulator) -> Iterator[Finding]:
    search = demodulator.search
    is_covered = search.interference.covered
    sources = search.interference.covered_by[is_covered]
    for led_id, source in zip(demodulator.led_ids[is_covered], sources, strict=True):
        yield Finding(
            f"covered {led_id}",
            f"LED {led_id} is left out: a light that flickers at {source:.1f} Hz, such as a PWM "
            "dimmer, covers its tone. Shade that light, or change its rate or the tone",
        )
    strays = unknown_tones(demodulator)
    is_named = (np.abs(strays.hertz[:, None] - sources) < 4 * strays.sigma[:, None]).any(axis=1)
    is_strong = strays.amplitude > _STRONG * search.association.strongest
    for stray in strays.hertz[is_strong & ~is_named][:_MAX_STRAYS].tolist():
        near = np.abs(demodulator.tones - stray).argmin()
        yield Finding(
            f"stray {stray:.2g}",
            f"a strong tone at {stray:.0f} Hz is not in the site; the nearest is LED "
            f"{demodulator.led_ids[near]}, at {demodulator.tones[near]:g} Hz. If it is a lamp "
            "of yours, add it or correct that tone_hz. Any other light is filtered out",
        )


def _rate(demodulator: Demodulator) -> Iterator[Finding]:
    (rate, sigma), stated = demodulator.true_rate, demodulator.stated_rate
    if abs(rate - stated) <= max(3 * sigma, _NOTABLE_RATE_ERROR * stated):
        return
    aliased = demodulator.led_ids[demodulator.search.aliased]
    outcome = "The light is read all the same"
    if aliased.size:
        outcome = f"LED {listed(aliased)} is not read, and needs another tone at that rate"
    yield Finding(
        "rate",
        f"the converter takes {rate_text(demodulator)}, going by the lamps: "
        f"{abs(rate / stated - 1):.2%} {'under' if rate < stated else 'over'} its stated rate. "
        f"{outcome}; state that sample rate, so that stamps keep time",
        learnt=not aliased.size,
    )


def rate_text(demodulator: Demodulator) -> str:
    rate, sigma = demodulator.true_rate
    return f"{rate:.1f} ± {sigma:.1f} samples a second"
