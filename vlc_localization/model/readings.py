"""Screening a frame: which of its readings can be used, and what is wrong with the rest."""

from typing import NamedTuple

import numpy as np

from .frame import Frame, Reason
from .health import listed
from .site import Site
from .types import Array

# A reading this many sigmas above the dark level is surely light, or probably light.
LIT_SIGMAS = 4.0
FAINT_SIGMAS = 2.0

_NEAREST_LAMP = 0.01  # m; what an LED gives on its axis at this range bounds its readings
_MIN_VARIANCE, _MAX_VARIANCE = 1e-60, 1e60  # under: not given. Over: not measured
_MAX_LIT = 128
_MAX_DARK = 24


class Readings(NamedTuple):
    """The usable readings (N,) of a frame, in the order of the site's LEDs."""

    leds: Array  # their indices in the site
    rss: Array
    weight: Array  # 1 / the sigma of the constant noise
    rejected_ids: tuple[int, ...] = ()  # saturated, or impossible for that LED
    complaints: tuple[tuple[str, str], ...] = ()  # (kind, message)
    refusal: Reason = Reason.NONE  # the reason to give, if too few are left for a fix

    def kept(self, keep: Array) -> "Readings":
        """Only those that a mask or an index picks."""
        return self._replace(leds=self.leds[keep], rss=self.rss[keep], weight=self.weight[keep])

    def without(self, site: Site, rejected: Array) -> "Readings":
        """Without those in the mask `rejected` (N,), whose ids join `rejected_ids`."""
        ids = sorted((*self.rejected_ids, *site.leds.ids[self.leds[rejected]].tolist()))
        return self.kept(~rejected)._replace(rejected_ids=tuple(ids))


class _Match(NamedTuple):
    """What follows from a frame's ids alone."""

    entries: Array  # the indices in the frame of the readings to use
    leds: Array
    complaints: tuple[tuple[str, str], ...]
    weight: Array
    limits: tuple[Array, Array]  # the least and the most that each can read


class Screen:
    """Called with a frame, it gives the readings that are possible in one site."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._last: tuple[bytes, _Match] | None = None

    def __call__(self, frame: Frame) -> Readings:
        if shape_error := frame.shape_error():
            empty, complaint = np.zeros(0), ("shape", shape_error)
            return Readings(empty.astype(int), empty, empty, (), (complaint,), Reason.MALFORMED)
        # Most drivers send the same ids each time.
        if self._last is None or self._last[0] != frame.led_ids.tobytes():
            self._last = frame.led_ids.tobytes(), self._matched(frame.led_ids)
        match = self._last[1]
        leds, weight, complaints = match.leds, match.weight, match.complaints
        least, most = match.limits
        rss = frame.rss[match.entries]
        if frame.variance is not None:
            variance = frame.variance[match.entries]
            is_given = (variance > _MIN_VARIANCE) & (variance < _MAX_VARIANCE)
            weight = np.where(is_given, variance, weight**-2) ** -0.5
            rss[variance >= _MAX_VARIANCE] = np.nan
            least, most = self._limits(leds, weight)
        usable = (rss >= least) & (rss < most)
        if np.count_nonzero(usable) == len(rss):
            return Readings(leds, rss, weight, (), complaints)
        rejected, ids = ~usable & ~np.isnan(rss), self._site.leds.ids[leds]
        ceiling = self._site.receiver.rss_ceiling
        impossible = ids[rejected if ceiling is None else rejected & (rss < ceiling)]
        if impossible.size:
            message = (
                f"LED {listed(impossible)}: RSS is infinite, negative or more than the LED can "
                "give. RSS must be linear, not dBm, and `power` in its unit: see vlc-loc calibrate"
            )
            complaints += (("value", message),)
        rejected_ids = tuple(ids[rejected].tolist())
        refusal = Reason.INCONSISTENT if len(rejected_ids) > 1 else Reason.NONE
        return Readings(leds, rss, weight, rejected_ids, complaints, refusal).kept(usable)

    def _matched(self, led_ids: Array) -> _Match:
        ids, from_end, counts = np.unique(led_ids[::-1], return_index=True, return_counts=True)
        index, known = self._site.index_of(ids)
        complaints = []
        if not known.all():
            remedy = "check that this is the right site, or add it to map.vaps"
            message = f"LED {listed(ids[~known])} is not in the site; {remedy}"
            complaints.append(("unknown", message))
        if len(ids) < len(led_ids):
            message = f"LED {listed(ids[counts > 1])} is repeated in a frame; using the last"
            complaints.append(("repeated", message))
        leds = index[known]
        weight = self._site.noise_variance[leds] ** -0.5
        entries = len(led_ids) - 1 - from_end[known]
        return _Match(entries, leds, tuple(complaints), weight, self._limits(leds, weight))

    def _limits(self, index: Array, weight: Array) -> tuple[Array, Array]:
        """The least and the most that these LEDs can read."""
        leds, receiver = self._site.leds, self._site.receiver
        offset = leds.offset[index]
        margin = 8 * (1 / weight + receiver.relative_noise * np.abs(offset))
        least = np.minimum(offset, min(receiver.rss_floor or 0, 0)) - margin
        most = offset + margin + leds.intensity[index] * receiver.area / _NEAREST_LAMP**2
        if receiver.rss_floor is not None:
            most = np.maximum(most, receiver.rss_floor + margin)
        return least, most if receiver.rss_ceiling is None else most.clip(max=receiver.rss_ceiling)


def in_view(site: Site, readings: Readings) -> Readings:
    """A long frame, cut to its lit LEDs and the nearest dark ones. The rest add no information."""
    if len(readings.leds) <= 2 * _MAX_DARK:
        return readings
    snr = signal_over_noise(site, readings)
    strongest = np.argsort(-snr)[:_MAX_LIT]
    lit = strongest[snr[strongest] > LIT_SIGMAS]
    places = site.leds.position[readings.leds]
    distance = np.square(places - places[strongest[0]]).sum(axis=1)
    distance[lit] = -1
    count = min(len(lit) + _MAX_DARK, len(distance))
    return readings.kept(np.sort(np.argpartition(distance, count - 1)[:count]))


def signal_over_noise(site: Site, readings: Readings) -> Array:
    """Each reading's height above the dark level, in sigmas; zero at or under the floor."""
    snr = (readings.rss - site.leds.offset[readings.leds]) * readings.weight
    floor = site.receiver.rss_floor
    return snr if floor is None else snr * (readings.rss > floor)
