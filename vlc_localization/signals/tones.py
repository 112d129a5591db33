"""Choosing tones that a receiver can tell apart, and finding those that it cannot."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from ..model.codes import Codes
from ..model.health import listed
from ..model.site import Site
from ..model.types import Array, InputError
from .settings import CLOCK_PPM, DEFAULT_WINDOW

MAX_TONES = 256
UNNOTICED_HZ = 3000.0  # IEEE 1789 expects no effect on people above this
UNSEEN_HZ = (10_000.0, 6000.0)  # to prefer: some people see a phantom array even at 6 kHz
USABLE_BAND = 0.4  # of the sample rate; a sound card's filter sets in above
MAINS_HZ = np.unique(np.outer([50.0, 60.0], [1, 2, 3, 4, 6, 8, 10, 12]))

_HARMONICS = np.arange(2, 10)
_TONE_GAP, _LINE_GAP = 2.0, 1.0  # in bins of 1 / window: from a tone, and from any other line
_MARGINS = (4.0, 3.0, 2.5, 2.0, 1.5, 1.25, 1.0)  # factors on those gaps, best first
_AMPLE_MARGIN = 2.0
_MAX_PHASE_DRIFT = 0.4  # cycles
_FLICKER_GAP = 15.0  # Hz from the weak, high harmonics of flicker, where there is room for that
_MAX_CANDIDATES = 20_000
_MAX_WARNINGS = 10


def folded(frequency: Any, sample_rate: float | None) -> Array:
    """Where frequencies appear after sampling, which aliases those above half the rate."""
    if sample_rate is None:
        return np.asarray(frequency)
    return np.abs(frequency - sample_rate * np.round(frequency / sample_rate))


def blocks_in(window: float, highest_tone: float, clock_ppm: float = CLOCK_PPM) -> int:
    """Into how many blocks a window is cut, so that a clock drifts little within each."""
    return math.ceil(window * highest_tone * clock_ppm * 1e-6 / _MAX_PHASE_DRIFT)


def toned_leds(site: Site, sample_rate: float) -> Array:
    """The index in `site.leds` of one LED of each tone. Refuses tones that cannot be sampled."""
    codes, tones = Codes(site), site.leds.tone_hz
    if problem := _mixed_code(site):
        raise InputError(problem)
    index = codes.first[np.isfinite(tones[codes.first])]
    if not index.size:
        raise InputError(
            "no LED of the site has a tone; set map.leds.ID.tone_hz, or run vlc-loc tones"
        )
    if index.size > MAX_TONES:
        raise InputError(f"{index.size} LEDs have a tone; the limit is {MAX_TONES}. Split the site")
    top = index[site.leds.tone_hz[index].argmax()]
    if 2 * site.leds.tone_hz[top] >= sample_rate:
        raise InputError(
            f"map.leds.{site.leds.ids[top]}.tone_hz is {site.leds.tone_hz[top]:g}, which is not "
            f"under half the sample rate of {sample_rate:g}; sample faster, or choose lower tones"
        )
    return index


def _mixed_code(site: Site) -> str:
    """A message if LEDs share a code but not a tone; else empty."""
    codes, leds = Codes(site), site.leds
    first = codes.first[codes.group]
    for led in np.flatnonzero(~np.isclose(leds.tone_hz, leds.tone_hz[first], equal_nan=True)):
        return (
            f"LEDs {leds.ids[first[led]]} and {leds.ids[led]} share the code {site.codes[led]}, "
            "but not their tone_hz; give them one tone, or two codes"
        )
    return ""


class Plan(NamedTuple):
    tones: Array
    capacity: int  # how many would fit


def plan_tones(
    count: int,
    sample_rate: float,
    window: float,
    band: tuple[float, float],
    tolerance: float = 0.0,
    rate_tolerance: float = 0.0,
    *,
    taken: Sequence[float] = (),
    made: Callable[[Array], Array] = np.asarray,
    prefer_above: Sequence[float] = (),
) -> Plan:
    """Up to `count` tones within `band`, as far from other lines and those `taken` as can be.

    They stay apart while each lamp's clock is within `tolerance`, and a converter that is within
    `rate_tolerance` cannot move them all into each other's places. `made` gives the frequencies
    that a lamp sends when it is set to whole hertz. The tones lie above the first of
    `prefer_above` that leaves them ample room.
    """
    low, high = band
    step = max(1, math.ceil((high - low) / _MAX_CANDIDATES))
    candidates = np.unique(made(np.arange(math.floor(low) + 1.0, math.floor(high) + 1, step)))
    candidates = candidates[(candidates > low) & (candidates <= high)]
    # The pools of candidates and the margins are tried in order, and the first that fits wins.
    flicker_gap = np.minimum(folded(candidates, 100.0), folded(candidates, 120.0))
    pools = [candidates[flicker_gap >= _FLICKER_GAP], candidates]
    if (blocks := blocks_in(window, high)) > 1:  # lower tones allow longer blocks
        pools.append(candidates[[blocks_in(window, each) < blocks for each in candidates]])

    def packed(pool: Array, margin: float) -> Array:
        return _packed(pool, taken, sample_rate, window, margin, tolerance, rate_tolerance)

    plans = [packed(pool, margin) for pool in pools for margin in _MARGINS]
    capacity = max(map(len, plans))
    preferred = (
        packed(pool[pool > floor], margin)
        for floor in prefer_above
        for pool in pools
        for margin in _MARGINS
        if margin >= _AMPLE_MARGIN
    )
    count = min(count, capacity)
    best = next(plan for plan in chain(preferred, plans) if len(plan) >= count)
    return Plan(best[:count], capacity)


def _packed(
    free: Array,
    taken: Sequence[float],
    sample_rate: float,
    window: float,
    margin: float,
    tolerance: float,
    rate_tolerance: float,
) -> Array:
    """Take the lowest free frequency, strike out all that it rules out, and repeat."""
    if not free.size:
        return free
    unit_hz = margin * blocks_in(window, max([free[-1], *taken])) / window  # a bin, with the margin
    clock_error = CLOCK_PPM * 1e-6
    # Crystals show the converter's error by the pattern of their tones, and need no room for it.
    relative_gap = max(clock_error, 2 * tolerance, 2 * min(rate_tolerance, 2 * tolerance))

    def clear_of_harmonics(tone: Any, source: Any) -> Array:
        lines = _HARMONICS[:, None] * source
        gap = np.abs(folded(lines, sample_rate) - tone)
        return (gap >= _LINE_GAP * unit_hz + clock_error * (lines + tone)).all(axis=0)

    def free_beside(tone: float, free: Array) -> Array:
        lower, upper = np.minimum(free, tone), np.maximum(free, tone)
        is_clear = upper - lower >= _TONE_GAP * unit_hz + relative_gap * lower
        # A square wave's strongest harmonic stays clear of every tone, wherever the clocks are.
        is_clear &= np.abs(upper - 3 * lower) >= _LINE_GAP * unit_hz + 2 * tolerance * upper
        return free[is_clear & clear_of_harmonics(free, tone) & clear_of_harmonics(tone, free)]

    free = free[np.abs(free[:, None] - MAINS_HZ).min(axis=1) >= _LINE_GAP * unit_hz]
    free = free[np.minimum(free, sample_rate / 2 - free) >= _TONE_GAP * unit_hz]
    free = free[clear_of_harmonics(free, free)]
    for tone in taken:
        free = free_beside(tone, free)
    tones: list[float] = []
    while free.size and len(taken) + len(tones) < MAX_TONES:
        tones.append(free[0])
        free = free_beside(free[0], free)
    return np.array(tones)


def collisions(
    site: Site, sample_rate: float | None = None, window: float = DEFAULT_WINDOW
) -> Iterator[str]:
    """A warning for each tone that is hard to read. Aliases are known only with a sample rate."""
    found = _collisions(site, sample_rate, window)
    yield from islice(found, _MAX_WARNINGS)
    if next(found, None):
        yield "more tones collide; vlc-loc tones --retune chooses some that do not"


def _collisions(site: Site, sample_rate: float | None, window: float) -> Iterator[str]:
    given = np.isfinite(site.leds.tone_hz)
    first = np.sort(Codes(site).first)
    first = first[given[first]]
    ids, tones = site.leds.ids[first], site.leds.tone_hz[first]
    if problem := _mixed_code(site):
        yield problem
    if given.any() and not given.all():
        yield f"LED {listed(site.leds.ids[~given])} has no tone_hz, so it is not read from samples"
    if len(tones) > MAX_TONES:
        yield f"{len(tones)} LEDs have a tone; a receiver reads at most {MAX_TONES}"
        return
    bin_hz = 1 / window
    harmonics = folded(np.outer(tones, _HARMONICS), sample_rate)
    for at, (led_id, tone) in enumerate(zip(ids, tones, strict=True)):
        start = f"the tone of LED {led_id} ({tone:g} Hz) collides with"
        end = f"in windows of {window:g} s"
        if sample_rate and 2 * tone >= sample_rate:
            yield f"the tone of LED {led_id} ({tone:g} Hz) is not under half the sample rate"
        for other in np.flatnonzero(np.abs(tones[:at] - tone) < _TONE_GAP * bin_hz):
            yield f"{start} that of LED {ids[other]} ({tones[other]:g} Hz) {end}"
        for other, order in np.argwhere(np.abs(harmonics - tone) < _LINE_GAP * bin_hz):
            line = harmonics[other, order]
            how = "at" if line == tones[other] * _HARMONICS[order] else "folded to"
            which = f"harmonic {_HARMONICS[order]} of LED {ids[other]} ({how} {line:g} Hz)"
            yield f"{start} {which} {end}"
        for line in MAINS_HZ[np.abs(MAINS_HZ - tone) < _LINE_GAP * bin_hz][:1]:
            yield f"{start} mains flicker at {line:g} Hz {end}"
