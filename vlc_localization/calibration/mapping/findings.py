"""What an installer should know of a map: how sure each lamp is, and where to drive next."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.types import Array
from ..findings import change_warnings, lag_warnings, led_fits, led_warnings, sector_warnings
from ..schedule import FAR
from .frame import OWN_FRAME, WHEEL_SCALE
from .mapper import LampMap

_UNCERTAIN = 0.04  # m of sigma

_OTHER_HEIGHT = 0.06  # as a share of the lamps' height above the photodiode
_OTHER_SIZE = 1.5 * WHEEL_SCALE
_SLANTED = 10.0  # degrees
_MAX_PLACES = 6


class MappedLamp(NamedTuple):
    """One lamp. `sigma_m` is the RMS error to expect of its place."""

    led_id: int
    x: float
    y: float
    z: float
    sigma_m: float
    power: float
    lambertian_order: float
    misfit: float
    note: str


def sigmas(found: LampMap) -> Array:
    return np.sqrt(found.covariances.trace(axis1=1, axis2=2))


def is_uncertain(found: LampMap) -> Array:
    """Among walls no drive settles a lamp's place, and the learnt light makes up for its error."""
    loose = (sigmas(found) > _UNCERTAIN) & (found.result.site.leds.building is None)
    return found.new & (loose | _may_be_mirrored(found))


def _may_be_mirrored(found: LampMap) -> Array:
    return found.new & (np.linalg.norm(found.views.to_mirror_image, axis=1) > FAR)


def mapped_lamps(found: LampMap) -> list[MappedLamp]:
    notes = {
        "kept": ~found.new,
        "uncertain": is_uncertain(found),
        "one side": found.new & found.views.one_sided,
    }
    places, sigma = found.result.site.leds.position.tolist(), sigmas(found).tolist()
    return [
        MappedLamp(
            fit.led_id,
            places[n][0],
            places[n][1],
            places[n][2],
            sigma[n],
            fit.power,
            fit.lambertian_order,
            fit.misfit,
            ", ".join(note for note, holds in notes.items() if holds[n]),
        )
        for n, fit in enumerate(led_fits(found.result))
    ]


def next_places(found: LampMap) -> Array:
    """Where (M, 2) a drive would tell the most: beyond the least sure lamps."""
    lamps = np.flatnonzero(found.new & found.views.one_sided)
    worst = np.argsort(-sigmas(found)[lamps])
    return found.views.unseen_side[lamps[worst[:_MAX_PLACES]]]


def map_warnings(found: LampMap, ceiling: float) -> Iterator[str]:
    ids, sigma = found.result.site.leds.ids, sigmas(found)
    if (uncertain := is_uncertain(found)).any():
        mend = "Map again from a drive that also goes round them"
        if found.scale.sigma > WHEEL_SCALE / 4:
            mend = (
                f"The map's size rests on the odometry, which may be {found.scale.sigma:.1%} off. "
                "Give the places of two distant lamps with --lamp"
            )
        yield f"LED {_listed(ids[uncertain])}: uncertain by up to {sigma.max():.2f} m. {mend}"
    if (in_line := _may_be_mirrored(found)).any():
        yield (
            f"LED {_listed(ids[in_line])}: seen along one line only, and may hang on its other "
            "side. Drive across that line"
        )
    if found.dark_ids:
        yield (
            f"LED {_listed(np.array(found.dark_ids))}: gave too little light to be placed. Check "
            "that it works, and drive under it"
        )
    yield from _height_warnings(found, ceiling)
    slanted = found.new & (found.result.site.leds.direction[:, 2] > -np.cos(np.radians(_SLANTED)))
    if slanted.any():
        yield f"LED {_listed(ids[slanted])}: no plain downlight, so it may be misplaced. Measure it"
    yield from change_warnings(found.result)
    yield from sector_warnings(found.result)
    yield from lag_warnings(found.result, "odometry")
    yield from led_warnings(found.result, found.new, found.new)


def _height_warnings(found: LampMap, ceiling: float) -> Iterator[str]:
    site = found.result.site
    heights, limit = site.leds.position[:, 2], _OTHER_HEIGHT * (ceiling - site.bounds[0, 2])
    if abs(found.scale.factor - 1) > _OTHER_SIZE and found.frame == OWN_FRAME:
        yield (
            f"The heights make the map {found.scale.factor - 1:+.1%} in size against the odometry, "
            "and were believed. Check --ceiling, --height and the wheels' size, or give two "
            "distant lamps with --lamp"
        )
    usual = np.median(heights[found.new]) if found.new.any() else ceiling
    if abs(usual - ceiling) > limit:
        yield (
            f"The light and the odometry put the lamps at z = {usual:.2f} m, not at --ceiling "
            f"{ceiling:g}. Check --ceiling, --height and the wheels' size. If they are right, the "
            "beams only look like those of lamps at that height, and the site is good"
        )
    for n in np.flatnonzero(found.new & (np.abs(heights - usual) > limit)):
        yield f"LED {site.leds.ids[n]} seems to hang at z = {heights[n]:.2f} m, unlike the rest"


def advice(found: LampMap) -> Iterator[str]:
    ids = found.result.site.leds.ids[found.new & found.views.one_sided]
    if ids.size:
        places = ", ".join(f"({x:.1f}, {y:.1f})" for x, y in next_places(found))
        yield f"Seen from one side only: LED {_listed(ids)}. Drive next to {places}"


def _listed(ids: Array) -> str:
    return ", ".join(map(str, ids.tolist()))
