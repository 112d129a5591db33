"""How well a drive saw each lamp, and where it should go to see it better."""

from typing import NamedTuple

import numpy as np

from ...model.types import Array
from ..problem.sightings import Sightings

_LIT = 0.15  # of a lamp's brightest reading
_LINE = 0.06  # lamp heights: places that spread less than this across lie along one line
_NEXT = 0.4  # lamp heights beyond a lamp


class Views(NamedTuple):
    """For each lamp (L, ...), of the places from which it was seen."""

    middle: Array
    across: Array  # the unit vector in which they spread least
    in_line: Array
    one_sided: Array
    unseen_side: Array  # a place to drive to


def views_of(seen: Sightings, light: Array, poses: Array, lamps: Array, height: float) -> Views:
    """`light` (R,) is each reading above its dark level, and `lamps` (L, 2) their places."""
    found = []
    for lamp, rows in zip(lamps, seen.of_each_led(len(lamps)), strict=True):
        rows = rows[light[rows] > _LIT * light[rows].max(initial=0)]
        if not rows.size:
            found.append((lamp, np.array([1.0, 0.0]), True, True, lamp))
            continue
        places, weight = poses[seen.frame[rows], :2], light[rows] / light[rows].sum()
        middle = weight @ places
        spreads, axes = np.linalg.eigh((places - middle).T * weight @ (places - middle))
        bearings = np.sort(np.angle((places - lamp) @ [1, 1j]))
        gaps = np.diff(bearings, append=bearings[0] + 2 * np.pi)
        unseen = bearings[gaps.argmax()] + gaps.max() / 2
        beyond = lamp + _NEXT * height * np.array([np.cos(unseen), np.sin(unseen)])
        in_line = spreads[0] < (_LINE * height) ** 2
        found.append((middle, axes[:, 0], in_line, in_line or gaps.max() > np.pi, beyond))
    return Views(*(np.array(column) for column in zip(*found, strict=True)))
