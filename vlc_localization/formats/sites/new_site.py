"""The keys of a first site, from a table of lamps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...model.types import Array, InputError
from .lamp_table import LampTable
from .site_keys import table_keys

_HIGHEST_LAMP = 50.0  # m above the photodiode
_WIDEST_SPACING = 20.0  # in lamp heights
_TALLEST_ROBOT = 3.0  # m; under a photodiode further up, the floor is not at z = 0
_MARGIN = 0.6  # in lamp heights: how far beyond the outer lamps the bounds reach, at least
_HEADROOM = 0.5  # m under the lowest lamp
# Until calibration, an ordinary downlight: 2.5 m under it, a reading is 100 times its noise.
_POWER_PER_SQUARE_METRE, _ORDER, _NOISE_VARIANCE, _RELATIVE_NOISE = 0.8, 1.5, 1e-13, 0.02
_NAME_THE_UNIT = "Lengths are metres, unless the headings name a unit, as in `x (mm)`"


def site_keys_for(table: LampTable, height: float) -> dict[str, Any]:
    """Dotted keys for a photodiode at map z `height`; None marks a key that is left out."""
    position = np.array([lamp.position for lamp in table.lamps])
    above, spacing = float(np.median(position[:, 2])) - height, _spacing(position)[1]
    lowest = table.lamps[position[:, 2].argmin()]
    if lowest.position[2] <= height:
        raise InputError(
            f"lamp {lowest.led_id} is at z = {lowest.position[2]:g} m, not above --height "
            f"{height:g}. Check both: --height is the photodiode's map z, in metres"
        )
    if above > _HIGHEST_LAMP:
        raise InputError(f"the lamps are {above:g} m above --height. {_NAME_THE_UNIT}")
    if spacing > _WIDEST_SPACING * max(above, 1):
        raise InputError(f"the lamps are {spacing:g} m apart. {_NAME_THE_UNIT}")
    margin = max(spacing / 2, _MARGIN * above)
    low = np.floor((position[:, :2].min(axis=0) - margin) * 10 + 1e-6) / 10
    high = np.ceil((position[:, :2].max(axis=0) + margin) * 10 - 1e-6) / 10
    floor = 0.0 if 0 <= height <= _TALLEST_ROBOT else height
    beams = {lamp.beam for lamp in table.lamps}
    shared = next(iter(beams)) if len(beams) == 1 else ""
    keys: dict[str, Any] = {
        "receiver.noise_variance": _NOISE_VARIANCE,
        "receiver.relative_noise": _RELATIVE_NOISE,
        "receiver.mount_position": [0.0, 0.0, height - floor],
        "receiver.fixed_height": height,
        "map.frame_id": "map",
        "map.bounds_min": [*low.tolist(), floor],
        "map.bounds_max": [*high.tolist(), max(height, round(lowest.position[2] - _HEADROOM, 2))],
        "map.led_defaults.power": float(f"{_POWER_PER_SQUARE_METRE * above**2:.2g}"),
        "map.led_defaults.lambertian_order": _ORDER if "" in beams else None,
        "map.led_defaults.beam": shared or None,
    }
    for lamp in table.lamps:
        vap, led = f"map.vaps.lamp_{lamp.led_id}", f"map.leds.{lamp.led_id}"
        keys |= {f"{vap}.position": list(lamp.position), f"{vap}.led_ids": [lamp.led_id]}
        keys[f"{vap}.azimuth_deg"] = lamp.azimuth_deg or None
        keys[f"{led}.beam"] = None if lamp.beam == shared else lamp.beam or None
        keys[f"{led}.tone_hz"] = lamp.tone_hz
    keys |= table_keys(table.beams)
    return {name: value for name, value in keys.items() if value is not None}


def slips(table: LampTable, height: float) -> Iterator[str]:
    """Lamps that stand out as a mistyped number would."""
    ids = np.array([lamp.led_id for lamp in table.lamps])
    position = np.array([lamp.position for lamp in table.lamps])
    above, (nearest, spacing) = position[:, 2] - height, _spacing(position)
    odd = {
        "is much higher or lower than most": np.abs(np.log(above / np.median(above))) > np.log(2.5),
        "is far from every other": nearest > 4 * max(spacing, float(np.median(above)) / 2),
    }
    for fault, which in odd.items():
        if which.any():
            others = f", as are {which.sum() - 1} more" * bool(which.sum() > 1)
            yield f"lamp {ids[which][0]} at {position[which][0].tolist()} {fault}{others}; check it"


def _spacing(position: Array) -> tuple[Array, float]:
    """How far each lamp is from the next place in the plan (L,), and the median of that."""
    places, place = np.unique(position[:, :2], axis=0, return_inverse=True)
    if len(places) == 1:
        return np.zeros(len(position)), 0.0
    nearest = KDTree(places).query(places, k=2)[0][:, 1]
    return nearest[place.ravel()], float(np.median(nearest))
