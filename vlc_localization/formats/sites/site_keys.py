"""From dotted parameter names to a site. The nodes and `vlc-loc` both come through here."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from difflib import get_close_matches
from typing import Any

import numpy as np

from ...model.beams import LAMBERTIAN, Beam
from ...model.leds import Leds
from ...model.options import Option, options_of, unknown_key
from ...model.site import (
    Emission,
    LedOverride,
    Receiver,
    Region,
    Site,
    Vap,
    build_site,
    check_led_count,
)
from ...model.types import InputError
from .node_settings import own_keys

SECTIONS = ("map", "receiver", "estimator", "tracker")
_MAP_GROUPS = ("led_defaults", "vaps", "leds", "beams")
COMPANION_KEY = "map.companion"
COMPANION = Option(
    "", "The file beside the site with its floor plan and light. `vlc-loc` writes it.", str
)
_SETTINGS_BY_PREFIX = {
    "map": Region,
    "map.led_defaults": Emission,
    "map.vaps.NAME": Vap,
    "map.leds.ID": LedOverride,
    "map.beams.NAME": Beam,
    "receiver": Receiver,
}


def site_options() -> dict[str, Option]:
    """Every key of a site, with NAME and ID standing for any VAP or beam, and any LED."""
    options = {
        f"{prefix}.{name}": option
        for prefix, settings in _SETTINGS_BY_PREFIX.items()
        for name, option in options_of(settings).items()
    }
    options[COMPANION_KEY] = COMPANION
    return options


def canonical(name: str) -> str:
    """A parameter's name in lower case. VAP names and other nodes' keys keep their case."""
    parts = [part.strip() for part in name.split(".")]
    lower = [part.lower() for part in parts]
    if lower[:2] == ["map", "vaps"]:
        lower[2:-1] = parts[2:-1]  # the VAP's name, which may contain dots
    return ".".join(lower) if lower[0] in (*SECTIONS, "method") else name


def section(parameters: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """The keys under `prefix`, without it."""
    found: dict[str, Any] = {}
    for name, value in parameters.items():
        name = canonical(name)
        if name == prefix:
            raise InputError(f"{prefix} is {value!r}; expected keys under it, as `key: value`")
        if name.startswith(f"{prefix}."):
            key = name.removeprefix(f"{prefix}.")
            if key in found:
                raise InputError(f"{name} is repeated in another letter case; keep one")
            found[key] = value
    return found


def site_from_parameters(parameters: Mapping[str, Any]) -> Site:
    """The site that the `map` and `receiver` keys describe. The companion file is not read."""
    _check_sections(parameters)
    region: dict[str, Any] = {}
    groups: dict[str, dict[str, Any]] = {group: {} for group in _MAP_GROUPS}
    for key, value in section(parameters, "map").items():
        group, _, rest = key.partition(".")
        if group in groups and rest:
            groups[group][rest] = value
        elif group in groups:
            raise InputError(f"map.{group} is {value!r}; expected keys under it, as `key: value`")
        elif key in options_of(Region):
            region[key] = value
        elif key != "companion":
            raise unknown_key(group, [*options_of(Region), *_MAP_GROUPS, "companion"], "map.")
    if not region and not groups["vaps"]:
        raise InputError(
            "map.vaps, map.bounds_min and map.bounds_max are missing; pass a site file whose keys "
            "are under `/**:` and `ros__parameters:`"
        )
    vap_keys = _grouped_by_name(groups["vaps"], "map.vaps")
    check_led_count(len(vap_keys))
    vaps = {name: Vap.from_keys(keys, f"map.vaps.{name}.") for name, keys in vap_keys.items()}
    defaults = Emission.from_keys(groups["led_defaults"], "map.led_defaults.")
    overrides: dict[int, LedOverride] = {}
    for name, keys in _grouped_by_name(groups["leds"], "map.leds").items():
        if not name.isdecimal() or int(name) in overrides:
            raise InputError(f"map.leds.{name} must be an LED id that is listed once, such as 7")
        overrides[int(name)] = LedOverride.from_keys(asdict(defaults) | keys, f"map.leds.{name}.")
    receiver = Receiver.from_keys(section(parameters, "receiver"), "receiver.")
    beams = {
        name: Beam.from_keys(keys, f"map.beams.{name}.")
        for name, keys in _grouped_by_name(groups["beams"], "map.beams").items()
    }
    return build_site(Region.from_keys(region, "map."), vaps, receiver, defaults, overrides, beams)


def beam_keys(leds: Leds) -> dict[str, Any]:
    """The keys that give these LEDs their tabulated beams; None marks a key to remove."""
    if leds.beams is None:
        return {}
    catalogue, kinds, azimuths = leds.beams
    keys: dict[str, Any] = {}
    wrapped_deg = (np.degrees(azimuths) + 180) % 360 - 180
    azimuths_deg = wrapped_deg.round(3).tolist()
    for led_id, kind, azimuth in zip(leds.ids, kinds, azimuths_deg, strict=True):
        if kind != LAMBERTIAN:
            keys[f"map.leds.{led_id}.beam"] = catalogue.names[kind]
            keys[f"map.leds.{led_id}.azimuth_deg"] = azimuth
            keys[f"map.leds.{led_id}.lambertian_order"] = None
    beams = dict(zip(catalogue.names, catalogue.beams, strict=True))
    return keys | beam_table_keys(beams)


def beam_table_keys(beams: Mapping[str, Beam]) -> dict[str, Any]:
    """The keys under `map.beams`, which hold each beam's table of intensities."""
    return {
        f"map.beams.{name}.{key}": list(getattr(beam, key))
        for name, beam in beams.items()
        for key in options_of(Beam)
    }


def _check_sections(parameters: Mapping[str, Any]) -> None:
    """Catch a misspelt or misplaced key, which would otherwise pass for another node's."""
    receiver_only = options_of(Receiver).keys() - own_keys()
    for name in parameters:
        head, _, rest = canonical(name).partition(".")
        if head in receiver_only:
            raise unknown_key(head, [f"receiver.{head}"])
        is_unknown_section = bool(rest) and head not in SECTIONS
        if is_unknown_section and get_close_matches(head.lower(), SECTIONS, cutoff=0.8):
            raise unknown_key(head, list(SECTIONS))


def _grouped_by_name(keys: Mapping[str, Any], prefix: str) -> dict[str, dict[str, Any]]:
    """Nest the keys by name: {"door.position": p} becomes {"door": {"position": p}}."""
    named: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, value in keys.items():
        name, _, field = key.rpartition(".")
        if not name:
            raise InputError(f"{prefix}.{key} needs a name above it, as in `name: {{{key}: ...}}`")
        named[name][field] = value
    return named
