"""What the search for the lamps' lines found amiss. `demodulate` and the node both print it."""

from collections.abc import Iterator

import numpy as np

from ..model.health import Finding, listed
from .demodulator import Demodulator
from .tones import MAINS_HZ

_STRONG = 0.1  # of the brightest lamp
_MOST_STRAYS = 3
_MAINS_TOLERANCE = 0.015  # the converter's error, and the grid's
_NOTABLE_RATE_ERROR = 500e-6  # a second in half an hour


def findings(demodulator: Demodulator) -> Iterator[Finding]:
    """A kind names one thing, so that each is told once."""
    roster = demodulator.roster
    for lamps in sorted(roster.confused):
        ids, tones = demodulator.led_ids[list(lamps)], demodulator.tones[list(lamps)]
        names = f"LED {listed(ids)} ({listed(f'{tone:g}' for tone in tones)} Hz)"
        text = (
            f"{names} cannot be told apart, for their clocks are off; none of them is read. "
            "Space the tones with vlc-loc tones, or put each lamp's real tone in the site"
            if len(lamps) > 1
            else f"two tones are within the tolerance of {names}, so it is not read. Look for a "
            "lamp that sends the wrong tone"
        )
        yield Finding(f"confused {listed(ids)}", text)
    hertz = roster.strays.hertz[roster.strays.amplitude > _STRONG * roster.strongest]
    mains = (np.abs(hertz[:, None] / MAINS_HZ - 1) < _MAINS_TOLERANCE).any(axis=1)
    for stray in hertz[~mains & (hertz > MAINS_HZ[0])][:_MOST_STRAYS].tolist():
        near = np.abs(demodulator.tones - stray).argmin()
        yield Finding(
            f"stray {stray:.2g}",
            f"a strong tone at {stray:.0f} Hz is not in the site; the nearest is LED "
            f"{demodulator.led_ids[near]}, at {demodulator.tones[near]:g} Hz. Add its lamp, mend "
            "that tone_hz, or check the sample rate and `tolerance`",
        )
    error, sigma = roster.shared_error
    if abs(error) > max(3 * sigma, _NOTABLE_RATE_ERROR):
        yield Finding(
            "rate",
            f"the converter takes {rate_text(demodulator)}, going by the lamps: {abs(error):.2%} "
            f"{'under' if error > 0 else 'over'} its stated rate. The light is read all the same; "
            "state that sample rate, so that stamps keep time",
            learnt=True,
        )


def rate_text(demodulator: Demodulator) -> str:
    rate, sigma = demodulator.true_rate
    return f"{rate:.1f} ± {sigma:.1f} samples a second"
