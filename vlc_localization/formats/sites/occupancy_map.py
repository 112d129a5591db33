"""Nav2's occupancy maps: a YAML file and an image, read by the rules of `nav2_map_server`."""

import os
import re
import warnings
from dataclasses import MISSING, dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import yaml
from PIL import Image, UnidentifiedImageError

from ...model.building.floor_plan import FREE, OCCUPIED, UNKNOWN, FloorPlan
from ...model.options import Settings, option, options_of
from ...model.site import MAX_COORDINATE
from ...model.types import Array, InputError, Vector
from ..outputs import all_or_none, replacing, spare_path, write_text
from ..text import read_text
from .pgm import read_pgm
from .ros_rules import scalar_of
from .ros_yaml import described

MAX_CELLS = 50_000_000  # a square of 350 m, at 5 cm

_MAX_BYTES = 20_000
_IMAGE_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "GIF", "TIFF")  # PPM stands for PGM and PBM too
_NAME_THE_MAP = "name the .yaml file that Nav2's map server loads"
# As Nav2's map saver writes a trinary map.
_SHADES = {FREE: 254, OCCUPIED: 0, UNKNOWN: 205}
_THRESHOLDS = (0.65, 0.196)


@dataclass(frozen=True)
class _Description(Settings):
    image: str = option(MISSING, "the image's path, from this file's folder", kind=str)
    resolution: float = option(MISSING, "the side of a cell, in metres", 1e-3, 2.0)
    origin: Vector = option(
        MISSING, "[x, y, yaw] of the lower left corner", -MAX_COORDINATE, MAX_COORDINATE, length=0
    )
    negate: float = option(MISSING, "0 if walls are black, or 1 if they are white")
    occupied_thresh: float = option(MISSING, "a darker cell is a wall; usually 0.65", 0.0, 1.0)
    free_thresh: float = option(MISSING, "a paler cell is free; usually 0.196", 0.0, 1.0)
    mode: str = option("trinary", "", choices=("trinary", "scale", "raw"))


def read_floor_plan(path: Path) -> FloorPlan:
    """The map that Nav2's map server would publish from this YAML file. Raises InputError.

    As in AMCL, a cell that is neither 0 nor 100 is unknown. Unlike in Nav2, so is the grey that a
    map saver gives to unknown cells, whatever `free_thresh` says.
    """
    path = path.expanduser()
    description = _described_in(path)
    shades, transparent = _pixels(image_of(path), path)
    cells = _cell_of_each_shade(description, shades)[shades]
    if transparent is not None and description.mode != "raw":
        cells[transparent] = UNKNOWN
    free, walls = (np.count_nonzero(cells == kind) for kind in (FREE, OCCUPIED))
    if not free or not walls:
        raise InputError(
            f"{path}: no cell is {'a wall' if free else 'free'}; check its image, mode, negate "
            "and thresholds"
        )
    x, y, yaw = description.origin
    return FloorPlan(np.ascontiguousarray(cells[::-1]), description.resolution, (x, y, yaw))


def image_of(path: Path) -> Path:
    """The image that a map's YAML file names; or, if the map was copied, the one beside it."""
    name = _described_in(path).image
    stated = path.parent / name
    beside = path.parent / PureWindowsPath(name).name  # which splits at either slash
    return beside if not os.access(stated, os.R_OK) and os.access(beside, os.R_OK) else stated


def write_floor_plan(path: Path, plan: FloorPlan) -> Path:
    """Write the YAML file `path` for Nav2's map server, and a PGM image, whose path it returns."""
    # The comment tells this map's image from that of any other map with the same stem.
    head = f"P5\n# Written by vlc-loc for {path.name!a}\n".encode()
    image = spare_path(path.with_suffix(".pgm"), re.compile(re.escape(head)))
    shades = np.empty(plan.cells.shape, np.uint8)
    for kind, shade in _SHADES.items():
        shades[plan.cells[::-1] == kind] = shade
    keys = {"image": image.name, "mode": "trinary", "resolution": float(plan.resolution)}
    keys |= {"origin": [float(each) for each in plan.origin], "negate": 0}
    keys |= dict(zip(("occupied_thresh", "free_thresh"), _THRESHOLDS, strict=True))
    with all_or_none():
        with replacing(image) as temporary:
            # Not by Pillow, which takes a write that the disk cut short for a whole one.
            temporary.write_bytes(head + b"%d %d\n255\n" % shades.shape[::-1] + shades.tobytes())
        with write_text(path) as file:
            yaml.safe_dump(keys, file, default_flow_style=None, sort_keys=False, allow_unicode=True)
    return image


def _described_in(path: Path) -> _Description:
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise InputError(f"{path} is an image, which has no scale or origin; {_NAME_THE_MAP}")
    text = read_text(path, _MAX_BYTES, _NAME_THE_MAP)
    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise InputError(f"{path}{described(error, text, _NAME_THE_MAP)}") from None
    except RecursionError:
        root = None
    keys: dict[str, Any] = {}
    pairs = root.value if isinstance(root, yaml.MappingNode) else []
    for key, node in pairs:
        name = key.value.strip().lower() if isinstance(key, yaml.ScalarNode) else ""
        if name in keys:
            raise InputError(f"{path}: {name} is repeated; keep one")
        if name in options_of(_Description):
            listed = isinstance(node, yaml.SequenceNode)
            keys[name] = list(map(_text_of, node.value)) if listed else _text_of(node)
    if not keys:
        raise InputError(f"{path} is no occupancy map; {_NAME_THE_MAP}")
    if isinstance(word := keys.get("negate"), str) and isinstance(scalar_of(word), bool):
        keys["negate"] = int(scalar_of(word))
    if isinstance(origin := keys.get("origin"), list) and "nan" in "".join(origin[2:]).lower():
        raise InputError(
            f"{path}: the yaw in origin is {origin[-1]}, as some map savers write for a map that "
            "is not turned; write 0 there"
        )
    description = _Description.from_keys(keys, f"{path}: ")
    if description.mode != "raw" and description.free_thresh > description.occupied_thresh:
        raise InputError(
            f"{path}: free_thresh is above occupied_thresh; swap them. They are usually "
            "0.196 and 0.65"
        )
    if len(description.origin) != 3:
        raise InputError(
            f"{path}: origin has {len(description.origin)} values; expected x, y and yaw, with "
            "decimal points"
        )
    if not description.image:
        raise InputError(f"{path}: image is empty; name the map's image")
    return description


def _text_of(node: yaml.Node) -> str:
    return node.value if isinstance(node, yaml.ScalarNode) else "..."


def _pixels(path: Path, named_by: Path) -> tuple[Array, Array | None]:
    """The shades of grey (rows, columns), from 0 to 255; and which are not opaque, if any are."""
    where = f"{path}, the image of {named_by.name},"
    too_large = f"{where} has over {MAX_CELLS:,} cells, the limit; crop it, or use larger cells"
    if path.exists() and not path.is_file():
        raise InputError(f"{where} is no file; name the map's image")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of its size, which is checked here
            with read_pgm(path, MAX_CELLS) or Image.open(path, formats=_IMAGE_FORMATS) as image:
                if image.width * image.height > MAX_CELLS:
                    raise InputError(too_large)
                return _grey(image)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(too_large) from None
    except UnidentifiedImageError:
        raise InputError(f"{where} is no PGM, PNG or BMP image; save it as one") from None
    except Exception as error:  # each format's decoder has errors of its own
        if reason := getattr(error, "strerror", None):
            raise InputError(f"{where} cannot be read ({reason}); keep the two together") from None
        raise InputError(f"{where} is damaged or cut off ({error}); save the map again") from None


def _grey(image: Image.Image) -> tuple[Array, Array | None]:
    key = image.info.get("transparency")  # of a PNG: the one colour that is transparent
    if image.mode.startswith("I"):  # 16 bits, which `convert` would clip
        deep = np.asarray(image, np.uint32)
        return ((deep + 128) // 257).astype(np.uint8), None if key is None else deep == key
    if isinstance(key, tuple) and max(key) > 255:  # Pillow cuts the pixels to 8 bits, but not this
        image.info["transparency"] = tuple(each >> 8 for each in key)
    if image.mode[-1] != "A" and key is None:
        return np.asarray(image.convert("L")), None
    pixels = np.asarray(image.convert("RGBA").convert("LA"))
    return pixels[..., 0], pixels[..., 1] < 255


def _cell_of_each_shade(description: _Description, shades: Array) -> Array:
    """(256,), in the single precision of Nav2, since a shade may lie right on a threshold."""
    percent = shade = np.arange(256, dtype=np.float32)
    if description.mode != "raw":
        darkness = shade / 255 if description.negate else 1 - shade / 255
        low, high = np.array([description.free_thresh, description.occupied_thresh], np.float32)
        percent = np.full(256, np.nan)
        if description.mode == "scale" and high > low:
            percent = np.floor(100 * (darkness - low) / (high - low) + 0.5)
        percent[darkness >= high] = OCCUPIED
        percent[darkness <= low] = FREE
        # Map savers write a free_thresh of 0.25, under which their own unknown grey would be free.
        grey = 255 - _SHADES[UNKNOWN] if description.negate else _SHADES[UNKNOWN]
        palest = shades.min() if description.negate else shades.max()
        if darkness[palest] < darkness[grey] and (shades == grey).any():
            percent[(percent == FREE) & (darkness >= darkness[grey])] = np.nan
    return np.where((percent == FREE) | (percent == OCCUPIED), percent, UNKNOWN).astype(np.int8)
