"""Where a survey left a building's light uncertain, and so where it should go next."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...model.building.floor_plan import FREE, OCCUPIED
from ...model.channel import Light
from ...model.types import Array
from ..trial import Calibration

# In lamp heights: the grid; how far from the survey a gap begins, and two gaps lie apart; and
# how far from the survey or a lamp there is taken to be floor, where no plan says.
_STEP, _SURVEYED, _APART, _FLOOR = 0.08, 0.15, 0.8, 0.4
_ROBOT = 0.35  # m that it keeps from a wall
_NEAREST_LAMPS = 8
_MAX_PLACES = 6
_WORTH_A_VISIT = 2.0  # times the sigma along the survey


class Gaps(NamedTuple):
    """`sigma` (X, Y) is a share of the light at `places` (X, Y, 3), and NaN off the floor."""

    places: Array
    sigma: Array
    next_places: Array  # (M, 2)


def gaps_of(result: Calibration) -> Gaps | None:
    """None for lamps in the open."""
    site, height = result.site, result.survey.height
    if site.leds.building is None:
        return None
    x, y = (np.arange(low, high, _STEP * height) for low, high in site.bounds[:, :2].T)
    places = np.stack(np.broadcast_arrays(x[:, None], y, site.leds.building.level), axis=-1)
    count = min(_NEAREST_LAMPS, len(site.leds))
    to_lamp, near = KDTree(site.leds.position[:, :2]).query(places[..., :2], range(1, count + 1))
    light = Light(site.leds.take(near), site.receiver, places, site.receiver.upright)
    assert light.model_sigma is not None
    sigma = np.linalg.norm(light.model_sigma, axis=-1) / np.linalg.norm(light.signal, axis=-1)
    to_survey = KDTree(result.survey.poses[:, :2]).query(places[..., :2])[0] / height
    surveyed = to_survey < _SURVEYED
    floor = np.minimum(to_survey, to_lamp[..., 0] / height) < _FLOOR
    if plan := site.floor_plan:
        walls = plan.in_map(np.argwhere(plan.cells.T == OCCUPIED) + 0.5)
        room = KDTree(walls[plan.in_wall(walls)]).query(places[..., :2])[0]
        free = (plan.at(places) == FREE) & (room > _ROBOT)
        parts = ndimage.label(free)[0]
        floor = free & np.isin(parts, parts[surveyed])
    bar = _WORTH_A_VISIT * np.median(sigma[surveyed]) if surveyed.any() else 0.0
    # A lone cell is the edge of a shadow, which no survey settles.
    need, chosen = ndimage.median_filter(sigma, 3) * (floor & ~surveyed), list[Array]()
    while len(chosen) < _MAX_PLACES and need.max() > bar:
        chosen.append(places[..., :2].reshape(-1, 2)[need.argmax()])
        need[np.linalg.norm(places[..., :2] - chosen[-1], axis=-1) < _APART * height] = 0
    return Gaps(places, np.where(floor, sigma, np.nan), np.reshape(chosen, (-1, 2)))
