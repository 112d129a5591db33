"""Data association before there is a site: which of the lamps that share a code gave a reading.

Two places where a code is bright are under one lamp if the other codes read alike at both.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ...model.frame import Frame, Record
from ...model.types import Array

_BRIGHT = 0.5  # of a frame's brightest reading: such a lamp is close by
_DARK = 0.1  # of a usual frame's brightest reading
_STEP, _REACH = 0.1, 2.0  # lamp heights: between keyframes, and across a lamp's light
# The cosine similarity of the roots of two frames' other readings, within half a lamp height of
# each other and within one. Unrelated places give about 0.6.
_SAME_PLACE, _NEIGHBOURS = 0.93, 0.85
_MIN_SHARED = 0.1  # of the codes; fewer may seem to be met twice where the odometry drifts


def associated(records: Iterable[Record], height: float) -> tuple[list[Record], dict[int, int]]:
    """The records by new LED ids, and the code of each id; unchanged if no codes are shared.

    The lamp that is met first keeps its code as its id. `height` is the lamps' over the photodiode.
    """
    records = list(records)
    usable = [each for each in records if each.odometry and not each.frame.shape_error()]
    if not usable:
        return records, {}
    places = np.array([each.odometry for each in usable])[:, :2]
    travelled = np.append(0, np.linalg.norm(np.diff(places, axis=0), axis=1).cumsum())
    steps = travelled // (_STEP * height)
    _, keyframes, keyframe_of = np.unique(steps, return_index=True, return_inverse=True)
    places, travelled = places[keyframes], travelled[keyframes]
    codes = np.unique(np.concatenate([each.frame.led_ids for each in usable]))
    light = _light_by_code([usable[row].frame for row in keyframes], codes)

    def clusters(similarity: float) -> list[list[Array]]:
        return _clusters(light, places, _REACH * height, similarity)

    counts = np.array([len(lamps) for lamps in clusters(-1.0)])
    if (counts > 1).sum() <= max(_MIN_SHARED * (counts > 0).sum(), 1):
        return records, {}

    code_of: dict[int, int] = {}
    ids, nearest = np.full(light.shape, -1), np.full(light.shape, _REACH * height)
    for column, lamps in enumerate(clusters(_NEIGHBOURS)):
        for number, rows in enumerate(lamps):
            led_id = int(max([codes[-1], *code_of]) + 1 if number else codes[column])
            code_of[led_id] = int(codes[column])
            # Odometry holds over a short way only, so a reading goes to a lamp met about then.
            away = np.abs(travelled[:, None] - travelled[rows]).min(axis=1)
            closer = away < nearest[:, column]
            ids[closer, column], nearest[closer, column] = led_id, away[closer]
    pairs = zip(usable, ids[keyframe_of], strict=True)
    return [_with_led_ids(record, codes, own) for record, own in pairs], code_of


def _light_by_code(frames: list[Frame], codes: Array) -> Array:
    """The readings (N, C) of N frames, with zero for a code that a frame lacks."""
    light = np.zeros((len(frames), len(codes)))
    for row, frame in zip(light, frames, strict=True):
        row[codes.searchsorted(frame.led_ids)] = np.nan_to_num(frame.rss, posinf=0).clip(0, 1e30)
    return light


def _clusters(light: Array, places: Array, reach: float, least: float) -> list[list[Array]]:
    """For each code, the frames in which it is bright, as one array of rows for each lamp.

    Frames that the odometry has within `reach` are of one lamp if they are at `least` so similar.
    """
    peak = light.max(axis=1, initial=0)
    is_bright = light > _BRIGHT * np.maximum(peak, _DARK * np.median(peak))[:, None]
    found = []
    for column in range(light.shape[1]):
        rows = np.flatnonzero(is_bright[:, column])
        others = np.sqrt(np.delete(light[rows], column, axis=1))
        others /= np.linalg.norm(others, axis=1, keepdims=True) + 1e-300
        similarity = others @ others.T
        is_near = cdist(places[rows], places[rows]) < reach
        is_same = (similarity > _SAME_PLACE) | (is_near & (similarity > least))
        count, lamp = connected_components(is_same, directed=False)
        found.append([rows[lamp == each] for each in range(count)])
    return found


def _with_led_ids(record: Record, codes: Array, ids: Array) -> Record:
    """With `ids` (C,) in place of `codes`, and without the readings whose id is −1."""
    frame = record.frame
    own = ids[codes.searchsorted(frame.led_ids)]
    known = own >= 0
    variance = None if frame.variance is None else frame.variance[known]
    frame = replace(frame, led_ids=own[known], rss=frame.rss[known], variance=variance)
    return replace(record, frame=frame)
