"""A survey: readings at known places, thinned to a size that a fit can hold."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..model.attitude import UNKNOWN_HEADING, Heading
from ..model.frame import Frame, Record
from ..model.rotations import rotation_from_rpy
from ..model.site import MAX_RSS, Site
from ..model.types import Array, InputError

FEWEST_PLACES, ENOUGH_PLACES = 6, 20

_MOST_FRAMES = 3000
_MOST_READINGS = 60_000
_MOST_LEDS_A_FRAME = 32
_SAME_PLACE = 0.01  # m
_DRIVE_STEP = 0.25  # m; rows that are closer than this share their errors
_BLOCKS_A_FOLD = 4


@dataclass(frozen=True, eq=False)
class Survey:
    """N frames with R readings between them."""

    frames: list[Frame]  # as `locate` would see them
    headed: list[Frame]  # with the true heading, where it is known
    base: Array  # (N, 3); z is NaN under `fixed_height`
    rotation: Array  # (N, 3, 3): the mean of the base's rotation
    has_heading: bool
    place: Array  # (N,): frames that were taken at one place share a number
    frame: Array  # (R,)
    led: Array  # (R,), into the site's LEDs
    rss: Array  # (R,)
    unknown_ids: tuple[int, ...]

    @property
    def places(self) -> int:
        return int(self.place.max()) + 1

    def folds(self) -> Array:
        """The fold (N,) of each frame. A place is never split, and a drive is cut in blocks."""
        _, first, order = np.unique(self.place, return_index=True, return_inverse=True)
        count = min(len(first), 10 if len(first) < 200 else 5)
        steps = np.linalg.norm(np.diff(self.base[first, :2], axis=0), axis=1)
        if np.median(steps) < _DRIVE_STEP and len(first) > count * _BLOCKS_A_FOLD:
            order = order * (count * _BLOCKS_A_FOLD) // len(first)
        return order % count


def gather_survey(site: Site, records: Iterable[Record]) -> Survey:
    """Read a log once, in bounded memory. Errors name no file: the caller knows it."""
    kept, unknown = _thinned(site, records)
    if not kept:
        raise InputError(
            f"none of its LED ids ({', '.join(map(str, sorted(unknown)[:8]))}) is in the site; "
            "check led_ids"
            if unknown
            else "it has no readings with a true position; add the columns x and y, or for a bag "
            "pass --truth-topic"
        )
    truth = np.array([record.truth for record in kept])
    if site.axes == 3 and np.isnan(truth[:, 2]).any():
        raise InputError("a true z is missing; add the column z, or set receiver.fixed_height")
    _check_units(site, truth)
    frames = [record.frame for record in kept]
    headed = [_with_heading(frame, yaw) for frame, yaw in zip(frames, truth[:, 3], strict=True)]
    base = truth[:, :3] * [1, 1, np.nan if site.axes == 2 else 1]
    cells = [tuple(cell) for cell in np.round(np.nan_to_num(base) / _SAME_PLACE).tolist()]
    numbers: dict[tuple[float, ...], int] = {}
    place = np.array([numbers.setdefault(cell, len(numbers)) for cell in cells])
    if len(numbers) < FEWEST_PLACES:
        raise InputError(
            f"it has {len(numbers)} places; survey {FEWEST_PLACES} at least, better {ENOUGH_PLACES}"
        )
    return Survey(
        frames,
        headed,
        base,
        np.array([_mean_rotation(frame) for frame in headed]),
        all(frame.attitude.heading is not UNKNOWN_HEADING for frame in headed),
        place,
        np.repeat(np.arange(len(frames)), [len(frame.rss) for frame in frames]),
        site.index_of(np.concatenate([frame.led_ids for frame in frames]))[0],
        np.concatenate([frame.rss for frame in frames]),
        tuple(sorted(unknown)),
    )


def _thinned(site: Site, records: Iterable[Record]) -> tuple[list[Record], set[int]]:
    """Every record, or every second, or every fourth: as many as fit."""
    kept: list[Record] = []
    unknown: set[int] = set()
    stride, readings = 1, 0
    ceiling = MAX_RSS if site.receiver.rss_ceiling is None else site.receiver.rss_ceiling
    surveyed = (record for record in records if record.truth and not record.frame.fault())
    for count, record in enumerate(surveyed):
        if count % stride:
            continue
        frame = record.frame
        known, finite = site.index_of(frame.led_ids)[1], np.abs(frame.rss) < MAX_RSS
        unknown.update(frame.led_ids[~known & finite].tolist()[: max(100 - len(unknown), 0)])
        usable = np.flatnonzero(known & finite & (frame.rss < ceiling))
        usable = usable[np.argsort(-frame.rss[usable], kind="stable")[:_MOST_LEDS_A_FRAME]]
        if usable.size:
            frame = Frame(
                frame.stamp, frame.led_ids[usable], frame.rss[usable], None, frame.attitude
            )
            kept.append(replace(record, frame=frame))
            readings += usable.size
        if len(kept) > _MOST_FRAMES or readings > _MOST_READINGS:
            kept, stride = kept[::2], 2 * stride
            readings = sum(len(each.frame.rss) for each in kept)
    return kept, unknown


def _check_units(site: Site, truth: Array) -> None:
    low, high = site.bounds[:, :2]
    outside = np.linalg.norm(truth[:, :2] - truth[:, :2].clip(low, high), axis=1)
    if np.median(outside) > max(0.5 * np.linalg.norm(high - low), 1.0):
        raise InputError(
            f"its positions lie {np.median(outside):.0f} m outside the site's bounds; x, y and z "
            "must be metres in the map frame, not millimetres or centimetres"
        )
    if (
        np.nan_to_num(np.abs(truth[:, 3])).max() > 45
        and np.median(np.abs(np.diff(truth[:, 3]))) > 4
    ):
        raise InputError("its yaw looks like degrees; give radians, or name the column yaw_deg")


def _with_heading(frame: Frame, yaw: float) -> Frame:
    if math.isnan(yaw):
        return frame
    return replace(frame, attitude=replace(frame.attitude, heading=Heading.from_yaw(yaw)))


def _mean_rotation(frame: Frame) -> Array:
    cos, sin = frame.attitude.heading.mean
    tilt = rotation_from_rpy(frame.attitude.roll, frame.attitude.pitch, 0.0)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ tilt
