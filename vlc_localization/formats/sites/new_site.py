"""The keys of a first site, from a table of lamps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...model.building.floor_plan import FREE, FloorPlan
from ...model.types import Array, InputError
from .lamp_table import LampTable
from .site_keys import beam_table_keys

_HIGHEST_LAMP = 50.0  # m above the photodiode
_WIDEST_SPACING = 20.0  # in lamp heights
_TALLEST_ROBOT = 3.0  # m; under a photodiode further up, the floor is not at z = 0
_MARGIN = 0.6  # in lamp heights: how far beyond the outer lamps the bounds reach, at least
_LIT_FLOOR = 2.0  # in lamp heights: the same, at most, where a floor plan shows more floor
_OVERHANG = 0.75  # m from the free floor that a lamp may hang, as over a rack
_HEADROOM = 0.5  # m under the lowest lamp
# Until calibration, an ordinary downlight: 2.5 m under it, a reading is 100 times its noise.
_POWER_PER_SQUARE_METRE = 0.8
_ORDER = 1.5
_NOISE_VARIANCE = 1e-13
_RELATIVE_NOISE = 0.02
_NAME_THE_UNIT = "Lengths are metres, unless the headings name a unit, as in `x (mm)`"


def site_keys_for(table: LampTable, height: float, plan: FloorPlan | None) -> dict[str, Any]:
    """Dotted keys for a photodiode at map z `height`; None marks a key that is left out."""
    position = np.array([lamp.position for lamp in table.lamps])
    above = float(np.median(position[:, 2])) - height
    spacing = _spacing(position)[1]
    lowest = table.lamps[position[:, 2].argmin()]
    if lowest.position[2] <= height:
        raise InputError(
            f"lamp {lowest.led_id} is at z = {lowest.position[2]:.10g} m, not above --height "
            f"{height:.10g}. Check both: --height is the photodiode's map z, in metres"
        )
    if above > _HIGHEST_LAMP:
        raise InputError(f"the lamps are {above:g} m above --height. {_NAME_THE_UNIT}")
    if spacing > _WIDEST_SPACING * max(above, 1):
        raise InputError(f"the lamps are {spacing:g} m apart. {_NAME_THE_UNIT}")
    margin = max(spacing / 2, _MARGIN * above)
    if plan is None:
        box = np.array([position[:, :2].min(axis=0) - margin, position[:, :2].max(axis=0) + margin])
    else:
        plan = plan.around_floor(0.0)
        _check_frame(plan, position)
        _check_strays(plan, table, position)
        box = _lit_floor(plan, position, above)
    low = np.floor(box[0] * 10 + 1e-6) / 10
    high = np.ceil(box[1] * 10 - 1e-6) / 10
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
        vap = f"map.vaps.lamp_{lamp.led_id}"
        led = f"map.leds.{lamp.led_id}"
        keys |= {f"{vap}.position": list(lamp.position), f"{vap}.led_ids": [lamp.led_id]}
        keys[f"{vap}.azimuth_deg"] = lamp.azimuth_deg or None
        keys[f"{led}.beam"] = None if lamp.beam == shared else lamp.beam or None
        keys[f"{led}.tone_hz"] = lamp.tone_hz
    keys |= beam_table_keys(table.beams)
    return {name: value for name, value in keys.items() if value is not None}


def _check_frame(plan: FloorPlan, lamps: Array) -> None:
    """Refuse a floor plan that has no floor under most of the lamps (L, 3)."""
    around = _OVERHANG * (np.indices((5, 5)).reshape(2, -1).T / 2 - 1)
    over_floor = (plan.at(lamps[:, None, :2] + around) == FREE).any(axis=1)
    if 2 * over_floor.sum() <= len(lamps):
        floor = _free_places(plan)
        raise InputError(
            f"only {over_floor.sum()} of {len(lamps)} lamps hang over the free floor of "
            f"--floor-plan. That runs from {_extent(floor)}, and the lamps from "
            f"{_extent(lamps[:, :2])}. Give the lamps in the map's frame, or correct its origin, "
            "resolution or negate"
        )


def _extent(places: Array) -> str:
    return f"{places.min(axis=0).round(1).tolist()} to {places.max(axis=0).round(1).tolist()} m"


def _check_strays(plan: FloorPlan, table: LampTable, position: Array) -> None:
    if len(strays := plan.strays(position)):
        lamp = table.lamps[strays[0]]
        others = f", as are {len(strays) - 1} more" if len(strays) > 1 else ""
        raise InputError(
            f"line {lamp.line}: lamp {lamp.led_id} at {list(lamp.position)} is far beyond the "
            f"floor plan{others}; correct its x and y, or remove the row"
        )


def _free_places(plan: FloorPlan) -> Array:
    """The middles (N, 2) of the free cells; of a large map, of an even choice of them."""
    stride = int(np.sqrt(plan.cells.size / 1e6)) + 1
    cells = np.argwhere(plan.cells[::stride, ::stride] == FREE) * stride
    return plan.in_map((cells if len(cells) else np.argwhere(plan.cells == FREE))[:, ::-1] + 0.5)


def _lit_floor(plan: FloorPlan, lamps: Array, above: float) -> Array:
    """The corners (2, 2) of the free floor about the lamps."""
    floor, places = _free_places(plan), lamps[:, :2]
    reach = max(_LIT_FLOOR * above, _OVERHANG)
    beyond = abs(floor - floor.clip(places.min(axis=0), places.max(axis=0))).max(axis=1)
    floor = np.vstack([floor[beyond <= reach], places])
    return np.array([floor.min(axis=0), floor.max(axis=0)])


def table_warnings(table: LampTable, height: float) -> Iterator[str]:
    """Lamps that stand out as a mistyped number would."""
    ids = np.array([lamp.led_id for lamp in table.lamps])
    position = np.array([lamp.position for lamp in table.lamps])
    above = position[:, 2] - height
    nearest, spacing = _spacing(position)
    odd = {
        "is much higher or lower than most": np.abs(np.log(above / np.median(above))) > np.log(2.5),
        "is far from every other": nearest > 4 * max(spacing, float(np.median(above)) / 2),
    }
    for fault, which in odd.items():
        if which.any():
            others = f", as are {which.sum() - 1} more" if which.sum() > 1 else ""
            yield f"lamp {ids[which][0]} at {position[which][0].tolist()} {fault}{others}; check it"


def _spacing(position: Array) -> tuple[Array, float]:
    """How far each lamp is from the next place in the plan (L,), and the median of that."""
    places, place = np.unique(position[:, :2], axis=0, return_inverse=True)
    if len(places) == 1:
        return np.zeros(len(position)), 0.0
    nearest = KDTree(places).query(places, k=2)[0][:, 1]
    return nearest[place.ravel()], float(np.median(nearest))
