"""From one drive with RSS and odometry to a site."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...model.frame import Record
from ...model.site import Site
from ...model.types import Array, InputError
from .. import freedoms
from ..drive import Drive, gather_drive
from ..path_fit import (
    concluded,
    loosened,
    settled,
    with_free_path,
    with_mount_and_lag,
    without_invented_mount,
)
from ..problem.fit import Fit
from ..problem.motion import WHEEL_PRIOR, WHEELS
from ..problem.sightings import Sightings
from ..problem.solver import POSE, Prior
from ..result import Calibration
from ..scoring import Alignment
from .checks import DRIVE_AGAIN, FEWEST_LAMPS, aligned, check_odometry, heard_ids, lit_lamps
from .frame import OWN_FRAME, Scale, in_own_frame, lamp_covariances, to_origin
from .lamps import reseated, with_lamps
from .sketch import Sketch, sketch
from .stretch import unstretched
from .views import Views, views_of

MOST_LAMPS = 1200

_MOST_FRAMES = 16_000
_SLAM = np.array([0.05, 0.05, 0.0, 0.1])  # the sigma of a pose in the log, m and rad
_MARGIN = 0.5  # lamp heights of lit floor around the lamps
_WORST_MISFIT = 0.25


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


def map_lamps(
    base: Site,
    ceiling: float,
    records: Iterable[Record],
    progress: Callable[[str], None] = lambda _: None,
    anchors: Mapping[int, Array] | None = None,
    extend: bool = False,
) -> LampMap:
    """Find lamps at about map z `ceiling`, for the receiver of `base`.

    To `extend` keeps the lamps of `base` and its frame. `anchors` are the x and y of some lamps.
    """
    height = ceiling - base.bounds[0, 2]
    drive = gather_drive(None, records, height, _MOST_FRAMES)
    check_odometry(drive, height)
    kept = np.arange(len(base.leds) * extend)
    ids, dark_ids = _lit_ids(base, drive)
    progress("loops")
    site = with_lamps(base, kept[:0], ids, np.zeros((len(ids), 3)))
    seen = drive.sightings(site)
    rough = sketch(drive, seen, height)
    old = np.isin(ids, base.leds.ids[kept])
    frame, rough = _framed(rough, drive, base if extend else None, np.array(ids))
    places = np.insert(rough.lamps[~old], 2, ceiling, axis=1)
    site = with_lamps(base, kept, np.array(ids)[~old].tolist(), places)
    new, own_frame = ~np.isin(site.leds.ids, base.leds.ids[kept]), not frame
    progress("lamps")
    fit = _first_fit(site, drive, rough, new, own_frame)
    if own_frame and (mended := unstretched(fit, drive)) is not fit:
        fit = settled(mended, 2)
    fit = loosened(fit, drive, new, progress)
    if fit.misfit() > _WORST_MISFIT:
        raise InputError(
            f"the light and the odometry fit no one map: {fit.misfit():.0%} of the light is left "
            "over. Check --ceiling and --height, and that the odometry is not reversed or slipping"
        )
    progress("covariance")
    fit, scale = without_invented_mount(fit), Scale(1.0, 0.0)
    if own_frame:
        fit, scale = in_own_frame(unstretched(fit, drive), height, anchors)
        frame = "that of the lamps given with --lamp" if anchors else OWN_FRAME
    lamps, poses = fit.site.leds.position[:, :2], fit.state[POSE]
    covariances = lamp_covariances(fit, own_frame) if new.any() else np.zeros((len(new), 2, 2))
    sigma = np.median(covariances[new].trace(axis1=1, axis2=2)) ** 0.5 if new.any() else 0.0
    # A map that is too large or too small is true to itself, so fixes need not allow for that.
    arms = scale.sigma * (lamps - lamps.mean(axis=0))
    odometry = to_origin(drive.odometry[0]).moved(drive.odometry[:, :2])
    return LampMap(
        concluded(_bounded(fit, new, extend), drive, sigma),
        new,
        covariances + arms[:, :, None] * arms[:, None, :],
        views_of(fit.light.seen, fit.above_dark(), poses, lamps, height),
        scale,
        frame,
        dark_ids,
        Alignment(poses[0, 3], poses[0, :2]).moved(odometry),
    )


def _lit_ids(base: Site, drive: Drive) -> tuple[list[int], list[int]]:
    """The LEDs that gave light, and those that were only heard."""
    heard = np.array(heard_ids(drive), int)
    lit = np.zeros(0, bool)
    if heard.size:
        site = with_lamps(base, np.zeros(0, int), heard.tolist(), np.zeros((len(heard), 3)))
        seen = drive.sightings(site)
        lit = lit_lamps(seen, seen.above_dark(), len(heard))
    if lit.sum() < FEWEST_LAMPS:
        raise InputError(
            f"the light of {lit.sum()} lamps rises and falls along the way, and a map needs "
            f"{FEWEST_LAMPS}; check the receiver, and {DRIVE_AGAIN}"
        )
    if lit.sum() > MOST_LAMPS:
        raise InputError(
            f"it has {lit.sum()} lamps, and the limit of one drive is {MOST_LAMPS}; map a part, "
            "and add the rest with --extend"
        )
    return heard[lit].tolist(), heard[~lit].tolist()


def _framed(rough: Sketch, drive: Drive, known: Site | None, ids: Array) -> tuple[str, Sketch]:
    """The sketch in the frame of the known lamps or of the log's poses, and that frame's name."""
    posed = np.isfinite(drive.truth[:, 0])
    if known is not None:
        index, old = known.index_of(ids)
        if old.sum() < FEWEST_LAMPS:
            raise InputError(
                f"it passes {old.sum()} lamps of the site, and needs {FEWEST_LAMPS} to join it; "
                "begin the drive in the part that is mapped"
            )
        frame, pair = "that of the site", (rough.lamps[old], known.leds.position[index[old]])
    elif posed.sum() >= FEWEST_LAMPS:
        frame, pair = "that of the log's poses", (rough.poses[posed], drive.truth[posed])
    else:
        return "", rough
    alignment = aligned(*pair, frame.removeprefix("that of "))
    poses = np.column_stack(
        [alignment.moved(rough.poses[:, :3]), rough.poses[:, 3] + alignment.turn]
    )
    return frame, Sketch(poses, alignment.moved(rough.lamps), rough.wheels)


def _first_fit(site: Site, drive: Drive, rough: Sketch, new: Array, own_frame: bool) -> Fit:
    seen = drive.sightings(site)
    site, seen = seen.with_floor(site), seen.near(rough.poses, site.leds.position)
    fit = Fit.of_powers(site, seen, rough.poses, np.ones(len(seen.rss)))
    height = fit.light.model.height
    _check_spread(seen, rough.poses, site, new, height)
    fit = next(freedoms.beam_width(fit), fit).freed(
        "places", place=np.outer(new, [1, 1, 0]) * height
    )
    fit = reseated(fit.solved(5), new)
    fit = with_free_path(replace(fit, state=fit.state | {WHEELS: rough.wheels}), rough.poses, drive)
    priors = dict(fit.priors)
    if own_frame:
        priors[WHEELS] = Prior(WHEEL_PRIOR.sigma * np.array([0, 1, 1, 1]))
    elif new.all():
        priors[POSE] = _on_logged_poses(priors[POSE], drive.truth, rough.poses)
    fit = replace(fit, priors=priors).solved(10)
    fit = settled(reseated(fit.with_noise_of(fit.predicted), new), 1)
    fit = with_mount_and_lag(reseated(fit, new)).freed(all_height=0.1 * height * bool(new.all()))
    return settled(fit)


def _on_logged_poses(free: Prior, truth: Array, poses: Array) -> Prior:
    turn = (truth[:, 3] - poses[:, 3] + np.pi) % (2 * np.pi) - np.pi
    logged = np.column_stack([truth[:, :2], poses[:, 2], poses[:, 3] + turn])
    known = np.isfinite(logged)
    return Prior(np.where(known, _SLAM, free.sigma), np.where(known, logged, poses))


def _check_spread(seen: Sightings, poses: Array, site: Site, new: Array, height: float) -> None:
    views = views_of(seen, seen.above_dark(), poses, site.leds.position[:, :2], height)
    if new.any() and views.in_line[new].mean() > 0.6:
        raise InputError(
            "it passes the lamps along one straight line, which cannot tell on which side of it "
            f"they hang; {DRIVE_AGAIN}"
        )


def _bounded(fit: Fit, new: Array, extend: bool) -> Fit:
    """With bounds that cover the lit floor and the path."""
    start, margin = fit.light.model.start, _MARGIN * fit.light.model.height
    lamps, path = fit.site.leds.position[new, :2], fit.state[POSE][:, :2]
    corners = [lamps - margin, lamps + margin, path - margin / 2, path + margin / 2]
    points = np.vstack([*corners, *[start.bounds[:, :2]] * extend])
    low, high = np.floor(10 * points.min(axis=0)) / 10, np.ceil(10 * points.max(axis=0)) / 10
    bottom, top = start.region.bounds_min[2], start.region.bounds_max[2]
    region = replace(start.region, bounds_min=(*low, bottom), bounds_max=(*high, top))
    return fit.with_model(start=replace(start, region=region))
