"""From the codes that a receiver reports to the LEDs that sent them, where far LEDs share a code.

The codes that are bright together show roughly where a frame is from, and at that place each code's
light is nearly all from one LED. A *probe* is a point of a coarse grid over the site, and its
*pattern* is the light of each code there. Everything downstream sees only LED ids.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .channel import Light
from .frame import Frame, Record
from .site import Site
from .types import Array

ALIKE = 0.04
"""The largest misfit between the pattern at any place and that of its nearest probe."""

_TILE = 6  # probes along a side
_NEAR_LEDS = 4  # of each code, on average, that are counted at a probe
_MAX_PROBES = 100_000
_LEADING = 4  # a frame's brightest code is among this many at its place, in spite of shadows


class Tile(NamedTuple):
    places: Array  # (P, 3)
    leds: Array  # (N,): the indices of those that are near
    signal: Array  # (P, N)


def tiles(site: Site, code_count: int) -> Iterator[Tile]:
    """The light at the probes, a tile at a time. They lie close enough to show every pattern."""
    leds, (low, high) = site.leds, site.bounds
    height = max(float(np.median(np.abs(leds.position[:, 2] - (low[2] + high[2]) / 2))), 0.5)
    # On a level floor the light falls off as cos^(order + 3), which sets the width of a spot.
    spacing = 0.7 * height / math.sqrt(np.median(leds.order) + 3)
    levels = np.unique(low[2] + (high[2] - low[2]) * np.array([0.05, 0.45, 0.85]))
    spacing = max(spacing, math.sqrt((high - low)[:2].prod() * len(levels) / _MAX_PROBES))
    counts = np.ceil((high - low)[:2] / spacing).astype(int)
    strips = []
    for axis, count in enumerate(counts):
        centres = low[axis] + (np.arange(count) + 0.5) * (high - low)[axis] / count
        strips.append(np.array_split(centres, math.ceil(count / _TILE)))
    # The robot's tilt is not known here, so nothing is out of view.
    receiver = replace(site.receiver, fov_deg=90.0)
    count = min(max(_NEAR_LEDS * code_count, 100), len(leds))
    for x, y in product(*strips):
        places = np.stack(np.meshgrid(x, y, levels), axis=-1).reshape(-1, 3)
        away = np.square(leds.position[:, :2] - places[:, :2].mean(axis=0)).sum(axis=1)
        near = away.argpartition(count - 1)[:count]
        yield Tile(places, near, Light(leds.take(near), receiver, places, receiver.upright).signal)


class Patterns(NamedTuple):
    """The light of C codes at P probes."""

    places: Array  # (P, 3)
    total: Array  # (P, C): each code's signal
    owner: Array  # (P, C): the index of the code's brightest LED there
    others: Array  # (P, C): the signal of the code's other LEDs


_PATTERNS: WeakKeyDictionary[Site, Patterns] = WeakKeyDictionary()


class Codes:
    """The codes of a site.

    `values` (C,) are the codes in rising order, `first` (C,) is the index of each one's first LED,
    and `shared` (C,) says which have several LEDs. `group` (L,) is each LED's index in `values`.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self.values, self.first, self.group = np.unique(
            site.codes, return_index=True, return_inverse=True
        )
        self.shared: Array = np.bincount(self.group) > 1
        self._by_brightest: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def patterns(self) -> Patterns:
        """They are computed once for each site, since a large one takes seconds."""
        if self._site not in _PATTERNS:
            _PATTERNS[self._site] = self._computed_patterns()
        return _PATTERNS[self._site]

    def _computed_patterns(self) -> Patterns:
        parts, count = [], len(self.values)
        for places, near, signal in tiles(self._site, count):
            # For each probe and LED, the flat index of that probe and the LED's code.
            cell = np.arange(len(places))[:, None] * count + self.group[near]
            total = np.bincount(cell.ravel(), signal.ravel(), len(places) * count)
            best, owner = np.zeros_like(total), np.tile(self.first, len(places))
            np.maximum.at(best, cell.ravel(), signal.ravel())
            row, column = np.nonzero((signal == best[cell]) & (signal > 0))
            owner[cell[row, column]] = near[column]
            total, owner, best = (each.reshape(-1, count) for each in (total, owner, best))
            parts.append(Patterns(places, total, owner, total - best))
        return Patterns(*map(np.concatenate, zip(*parts, strict=True)))

    def misfits(self, light: Array, read: Array | None = None) -> tuple[Array, Array]:
        """The probes (N,) that `light` (..., C) may be from, and its misfit (..., N) at each.

        Every row of `light` must have the same brightest code. `read` (C,) is 0 for a code with no
        reading. A misfit, from 0 to 1, is the share of the light that a probe's pattern does not
        explain at any gain. It compares square roots, so that no one lamp's shadow decides it.
        """
        probes, roots = self._probes_led_by(int(light.reshape(-1, light.shape[-1])[0].argmax()))
        expected = 1.0 if read is None else np.square(roots) @ read + 1e-30
        shares = np.sqrt(light / light.sum(axis=-1, keepdims=True))
        return probes, 1 - (shares @ roots.T) ** 2 / expected

    def with_led_ids(self, frame: Frame, near: Array | None = None) -> Frame | None:
        """The frame with LED ids in place of codes; None if it fits two places equally well.

        If `near` is given, which starts with x and y, the place that is nearest to it is taken.
        """
        if not self._site.renamed or frame.shape_error():
            return frame
        column = self.values[:-1].searchsorted(frame.led_ids)
        is_known = self.values[column] == frame.led_ids
        leds, rss, variance = self._site.leds, frame.rss, frame.variance
        owner = self.first[column]
        light, read = np.zeros((2, len(self.values)))
        if self.shared.any():
            usable = is_known & np.isfinite(rss)
            light[column[usable]] = np.maximum(rss - leds.offset[owner], 0)[usable]
            read[column[usable]] = 1
        if light.any():
            probe = self._best_probe(light, None if read.all() else read, near)
            if probe is None:
                return None
            patterns = self.patterns
            owner = patterns.owner[probe, column]
            expected_light = patterns.total[probe] @ read
            crosstalk = patterns.others[probe, column] * light.sum() / expected_light
            noise = self._site.noise_variance[owner]
            if variance is not None:
                noise = np.where(variance > 0, variance, noise)
            # The far LEDs have other clocks, so a receiver may catch any part of their light.
            rss, variance = rss - crosstalk, noise + crosstalk**2

        # A code that the site lacks must not pass for the LED that has that number as its id.
        is_an_id = self._site.index_of(frame.led_ids)[1]
        ids = np.where(is_known, leds.ids[owner], np.where(is_an_id, -1, frame.led_ids))
        kept = np.flatnonzero(ids >= 0)
        kept = kept[ids[kept].argsort(kind="stable")]
        variance = None if variance is None else variance[kept]
        return replace(frame, led_ids=ids[kept], rss=rss[kept], variance=variance)

    def _best_probe(self, light: Array, read: Array | None, near: Array | None) -> int | None:
        probes, misfit = self.misfits(light, read)
        if not len(probes) or misfit.min() >= 1:
            return None
        plausible = probes[misfit < 2 * misfit.min() + ALIKE]
        # Two probes are at the same place if the brightest code is the same LED's at both.
        brightest_led = self.patterns.owner[:, light.argmax()]
        if near is not None:
            distance = np.square(self.patterns.places[plausible, :2] - near[:2]).sum(axis=1)
            nearest = plausible[distance.argmin()]
            misfit = np.where(brightest_led[probes] == brightest_led[nearest], misfit, np.inf)
        elif np.ptp(brightest_led[plausible]):
            return None
        return int(probes[misfit.argmin()])

    def _probes_led_by(self, code: int) -> tuple[Array, Array]:
        """The probes at which a code is among the brightest, and the roots of their shares."""
        if code not in self._by_brightest:
            total = self.patterns.total
            probes = np.flatnonzero(total[:, code] >= self._least_to_lead)
            shares = total[probes] / total[probes].sum(axis=1, keepdims=True)
            self._by_brightest[code] = probes, np.sqrt(shares)
        return self._by_brightest[code]

    @cached_property
    def _least_to_lead(self) -> Array:
        """The least signal (P,) of a code that may be the brightest at each probe."""
        rising = np.sort(self.patterns.total, axis=1)
        brightest, last_of_leading = rising[:, -1], rising[:, -_LEADING:][:, 0]
        return np.maximum(np.minimum(last_of_leading, brightest / 2), 1e-300)


def by_led(site: Site, records: Iterable[Record]) -> tuple[Site, Iterator[Record]]:
    """The site without its codes, and the records with LED ids in place of codes.

    A record that fits two places loses its readings, unless it has a truth to decide by.
    """
    codes = Codes(site)

    def named(record: Record) -> Record:
        frame = codes.with_led_ids(record.frame, record.truth and np.array(record.truth))
        frame = frame or replace(record.frame, led_ids=np.zeros(0), rss=np.zeros(0), variance=None)
        return replace(record, frame=frame)

    if not site.renamed:
        return site, iter(records)
    return replace(site, renamed={}), map(named, records)
