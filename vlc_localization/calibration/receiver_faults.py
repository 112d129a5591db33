"""What a robot does to every frame of a drive: a mast's shadow, and a sound card's own gain."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..model.site import Site
from ..model.types import Array, InputError
from .drive import Drive
from .problem.measurements import Measurements

ROUGH_MARGIN, MARGIN = 15.0, 4.0  # degrees on each side of a sector: by a guess, and by a fit

_BIN = 5  # degrees
_RINGS = np.linspace(0.25, 1.05, 9)  # lamp heights: nearer, a bearing is unsure; further, dim
_HIDDEN = 0.45  # of the light that is usual at that distance
_MOSTLY = 0.6
_MIN_READINGS = 20  # that are dark, in a sector
_WIDEST = 200  # degrees
_LEVELLED = 0.15  # the spread of a frame's whole light, against that of its brightest lamp


def check_gain(seen: Measurements) -> None:
    """Refuse readings whose level was held. Under any ceiling it falls toward the edges."""
    light, count = seen.rss.clip(0), len(seen.tilt)
    brightest = np.zeros(count)
    np.maximum.at(brightest, seen.frame, light)
    lit = brightest > 0

    def spread(levels: Array) -> float:
        steady = ndimage.median_filter(np.log(levels[lit]), 5)
        return float(np.ptp(np.quantile(steady, [0.01, 0.99])))

    wholes = (np.bincount(seen.frame, light**k, count) ** (1 / k) for k in (1, 2))
    if lit.any() and min(map(spread, wholes)) < _LEVELLED * spread(brightest):
        raise InputError(
            "its whole light stays level while each lamp's rises and falls, so the receiver has "
            "automatic gain. Turn that off (for a sound card: `amixer -c CARD sset 'Auto Gain "
            "Control' off`), and drive again"
        )


def with_hidden_sector(
    site: Site, drive: Drive, poses: Array, height: float, margin: float
) -> Site:
    """`site`, with the sector of the base in which lamps are nearly always dark, if any."""
    seen = drive.measurements(site)
    offset = _offsets(site, seen.led, poses[seen.frame])
    light, peak = seen.above_dark(), np.full(len(site.leds), 1e-300)
    np.maximum.at(peak, seen.led, light)
    light, ring = light / peak[seen.led], _RINGS.searchsorted(np.abs(offset) / height)
    told, dark = np.zeros((2, 360 // _BIN))
    for rows in (np.flatnonzero(ring == number) for number in range(1, len(_RINGS))):
        if len(rows):
            bins = (np.angle(offset[rows], deg=True) // _BIN).astype(int)
            np.add.at(told, bins, 1)
            np.add.at(dark, bins, light[rows] < _HIDDEN * np.quantile(light[rows], 0.75))
    told, dark = (each + np.roll(each, 1) + np.roll(each, -1) for each in (told, dark))
    hidden = dark > _MOSTLY * told
    runs = ndimage.label(np.tile(hidden, 2))[0]
    bins = np.flatnonzero(runs == np.bincount(runs, runs > 0).argmax())
    if _BIN * len(bins) > _WIDEST or dark[bins % len(dark)].sum() < 3 * _MIN_READINGS:
        return site
    middle = (_BIN * (bins.mean() + 0.5) + 180) % 360 - 180
    sector = float(middle), _BIN * len(bins) + 2 * margin
    return replace(site, receiver=replace(site.receiver, hidden_sector_deg=sector))


def unhidden(site: Site, drive: Drive, poses: Array) -> Drive:
    """The drive without the readings of lamps that were in the receiver's hidden sector."""
    if not site.receiver.hidden_sector_deg[1]:
        return drive
    frames = []
    for frame, pose in zip(drive.frames, poses, strict=True):
        offset = _offsets(site, site.index_of(frame.led_ids)[0], pose)
        kept = ~site.receiver.hides(np.angle(offset))
        frames.append(replace(frame, led_ids=frame.led_ids[kept], rss=frame.rss[kept]))
    return replace(drive, frames=frames)


def _offsets(site: Site, led: Array, poses: Array) -> Array:
    """From the photodiode to each lamp, on the base, as complex numbers."""
    offset = (site.leds.position[led, :2] - poses[..., :2]) @ [1, 1j]
    return offset * np.exp(-1j * poses[..., 3]) - complex(*site.receiver.mount_position[:2])
