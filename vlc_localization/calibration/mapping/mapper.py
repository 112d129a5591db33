"""From one drive with RSS and odometry to a site."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...model.building.floor_plan import FloorPlan
from ...model.frame import Record
from ...model.site import Site
from ...model.types import Array, InputError
from ..drive import Drive, gather_drive
from ..localizing import is_fitted
from ..path_fit import PathFit, along_its_path, with_place_sigma
from ..problem.fit import Fit
from ..problem.motion import WHEELS
from ..problem.solver import POSE
from ..receiver_faults import check_gain
from ..refresh import may_stay, refreshed
from ..scoring import Alignment
from ..trial import Calibration
from .checks import DRIVE_AGAIN, MIN_LAMPS, aligned, check_odometry, check_places, lit_lamps
from .extension import check_codes, onto_site, with_old_light, with_tracked_poses
from .frame import OWN_FRAME, Scale, in_own_frame, in_plan, lamp_covariances, to_origin
from .initial_guess import initial_guess
from .lamps import Views, bounded, views_of, with_lamps

MAX_LAMPS = 1200

_MAX_FRAMES = 16_000
_NONE = np.zeros(0, int)


@dataclass(frozen=True, eq=False)
class LampMap:
    """A site, and how well each of its L lamps is known."""

    result: Calibration
    new: Array  # (L,): lamps that this drive placed
    covariances: Array  # (L, 2, 2), of their places
    views: Views
    scale: Scale
    frame: str  # in words
    dark_ids: list[int]  # heard, but left out
    odometry: Array  # (N, 2): the path before, from the same start
    wheels: Array  # (4,): the odometry's errors, as the path's fit found them


def map_lamps(
    base: Site,
    ceiling: float,
    records: Iterable[Record],
    progress: Callable[[str], None] = lambda _: None,
    anchors: Mapping[int, Array] | None = None,
    extend: bool = False,
    plan: FloorPlan | None = None,
) -> LampMap:
    """Find lamps at about map z `ceiling`, for the receiver of `base`.

    To `extend` keeps the lamps of `base` and its frame. `anchors` are the x and y of some lamps.
    With a floor plan, `plan` or else that of `base`, the map is in the frame of that.
    """
    height, plan = ceiling - base.bounds[0, 2], plan or base.floor_plan
    drive = gather_drive(None, records, height, _MAX_FRAMES)
    check_odometry(drive, height)
    progress("loops")
    ids, dark_ids = _lit_ids(base, drive)
    start, frame = _start(replace(base, floor_plan=plan), drive, ids, ceiling, extend)
    fit, drive = start.best(base.is_walled or plan is not None, progress)
    progress("frame")
    covariances, heading = _covariances(fit, start), fit.state[POSE][0, 3]
    check_places(covariances[start.new])
    fit, scale = with_place_sigma(fit, start.own_frame), Scale(1.0, 0.0)
    if start.own_frame:
        fit, scale = in_own_frame(fit, height, anchors)
        if anchors:
            frame = "that of the lamps given with --lamp"
        elif plan:
            fit, frame = in_plan(fit, drive, plan), "that of the floor plan"
    lamps, first = fit.leds.position[:, :2], fit.state[POSE][0]
    turn = Alignment(first[3] - heading, np.zeros(2)).rotation()
    covariances = turn @ covariances @ turn.T + _outer(scale.sigma * (lamps - lamps.mean(axis=0)))
    odometry = to_origin(drive.odometry[0]).moved(drive.odometry[:, :2])
    odometry = Alignment(first[3], first[:2]).moved(odometry)

    result = along_its_path(bounded(fit, start.new), drive, progress)
    if extend and may_stay(base, result.site):
        result = refreshed(result, base, progress)
    elif extend and is_fitted(base):
        result = with_old_light(result, base)
    views, wheels = views_of(fit), fit.state[WHEELS]
    return LampMap(result, start.new, covariances, views, scale, frame, dark_ids, odometry, wheels)


def _lit_ids(base: Site, drive: Drive) -> tuple[Array, list[int]]:
    """The LEDs that gave light, and those that were only heard."""
    heard = np.unique(np.concatenate([frame.led_ids for frame in drive.frames])).astype(int)
    lit = np.zeros(0, bool)
    if heard.size:
        lit = lit_lamps(drive.measurements(_unplaced(base, heard)), len(heard))
    if lit.sum() < MIN_LAMPS:
        raise InputError(
            f"the light of {lit.sum()} lamps rises and falls along the way, and a map needs "
            f"{MIN_LAMPS}; check the receiver, and {DRIVE_AGAIN}"
        )
    if lit.sum() > MAX_LAMPS:
        raise InputError(
            f"it has {lit.sum()} lamps, and the limit of one drive is {MAX_LAMPS}; map a part, "
            "and add the rest with --extend"
        )
    return heard[lit], heard[~lit].tolist()


def _unplaced(base: Site, ids: Array) -> Site:
    """A site of these lamps alone, by which to number their readings."""
    return with_lamps(base, _NONE, ids.tolist(), np.zeros((len(ids), 3)))


def _start(
    base: Site, drive: Drive, ids: Array, ceiling: float, extend: bool
) -> tuple[PathFit, str]:
    """The fit of the lamps `ids` from their initial guess, and the name of its frame."""
    seen = drive.measurements(_unplaced(base, ids))
    check_gain(seen)
    guess, frame = initial_guess(drive, seen, ceiling - base.bounds[0, 2]), OWN_FRAME
    kept, is_posed = _NONE, np.isfinite(drive.truth[:, 0])
    if extend:
        guess, frame = guess.moved(onto_site(base, ids, guess.lamps)), "that of the site"
        check_codes(base, ids, seen, guess.poses)
        kept = np.arange(len(base.leds))
    elif is_posed.sum() >= MIN_LAMPS:
        alignment = aligned(guess.poses[is_posed], drive.truth[is_posed], "the log's poses")
        guess, frame = guess.moved(alignment), "that of the log's poses"
    is_new = ~np.isin(ids, base.leds.ids[kept])
    if extend and is_new.any() and is_fitted(base):
        drive = with_tracked_poses(drive, base)
    places = np.insert(guess.lamps[is_new], 2, ceiling, axis=1)
    site = with_lamps(base, kept, ids[is_new].tolist(), places)
    new = np.isin(site.leds.ids, ids[is_new])
    return PathFit(site, drive, guess, new, own_frame=frame == OWN_FRAME), frame


def _covariances(fit: Fit, start: PathFit) -> Array:
    """Those (L, 2, 2) of the lamps' places, which hold both sides of a path along one line."""
    if not start.new.any():
        return np.zeros((len(start.new), 2, 2))
    mirror_images = views_of(fit).to_mirror_image * start.new[:, None]
    return lamp_covariances(fit, start.own_frame) + _outer(mirror_images) / 2


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None, :]
