"""From one drive with RSS and odometry to a site."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...model.frame import Record
from ...model.site import Site
from ...model.types import Array, InputError
from .. import freedoms
from ..building.finishes import check_frame, cleared
from ..building.refresh import with_older_light
from ..building.surroundings import FIELD, likeliest
from ..drive import Drive, gather_drive
from ..path_fit import (
    among_walls,
    concluded,
    concluded_in_building,
    loosened,
    needs_a_field,
    settled,
    with_doubt_of_path,
    with_free_path,
    with_mount_and_lag,
    without_invented_mount,
)
from ..problem.fit import Fit
from ..problem.motion import WHEEL_PRIOR, WHEELS
from ..problem.sightings import Sightings
from ..problem.solver import POSE, Prior
from ..receiver_faults import MARGIN, ROUGH_MARGIN, check_gain, unhidden, with_hidden_sector
from ..result import Calibration
from ..scoring import Alignment, moved_poses
from .checks import DRIVE_AGAIN, FEWEST_LAMPS, aligned, check_odometry, heard_ids, lit_lamps
from .frame import OWN_FRAME, Scale, in_own_frame, in_plan, lamp_covariances, to_origin
from .lamps import reseated, with_lamps
from .sketch import Sketch, sketch
from .stretch import unstretched
from .views import Views, views_of

MOST_LAMPS = 1200

_MOST_FRAMES = 16_000
_SLAM = np.array([0.05, 0.05, 0.0, 0.1])  # the sigma of a pose in the log, m and rad
_MARGIN = 0.5  # lamp heights of lit floor around the lamps
_WORST_MISFIT = 0.25
_CEILING, _UNEVEN = 0.1, 0.3  # lamp heights: the sigma of --ceiling, and of a lamp under a slope
_MUCH_LESS = 0.6
_STRAINED = 0.03  # wheels measure a few steps better than this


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
    If `base` has a floor plan, the map is in the frame of that.
    """
    height, plan = ceiling - base.bounds[0, 2], base.floor_plan
    old, base = base, replace(base, leds=base.leds.bare)
    whole = gather_drive(None, records, height, _MOST_FRAMES)
    check_odometry(whole, height)
    progress("loops")
    site, frame, rough, dark_ids = _sketched(base, whole, ceiling, extend)
    new, own_frame = ~np.isin(site.leds.ids, base.leds.ids[: None if extend else 0]), not frame
    site = with_hidden_sector(site, whole, rough.poses, height, ROUGH_MARGIN)
    drive = unhidden(site, whole, rough.poses)
    progress("lamps")
    fit = _first_fit(site, drive, rough, new, own_frame)
    sector = with_hidden_sector(fit.site, whole, fit.state[POSE], height, MARGIN).receiver
    site = fit.light.model.start
    receiver = replace(site.receiver, hidden_sector_deg=sector.hidden_sector_deg)
    fit = fit.with_model(start=(site := replace(site, receiver=receiver)))
    rows = drive.spaced(height)
    spaced, rough = drive.only(rows), rough._replace(poses=rough.poses[rows])
    # A path that was torn to fit the light leaves no error in the light to show it.
    strain = spaced.strain(fit.state[POSE][rows])
    walled = old.is_walled or needs_a_field(fit, drive, progress)
    if walled or strain > _STRAINED:
        progress(FIELD)
        rival = _among_walls(site, spaced, rough, new, own_frame)
        walled = walled or spaced.strain(rival.state[POSE]) < _MUCH_LESS * strain
    if walled:
        fit, drive = rival, spaced
    else:
        fit = _in_the_open(fit, drive, new, own_frame, progress)
    progress("frame")
    fit, scale = without_invented_mount(fit), Scale(1.0, 0.0)
    covariances = lamp_covariances(fit, own_frame) if new.any() else np.zeros((len(new), 2, 2))
    before = fit.state[POSE][0, 3]
    fit = with_doubt_of_path(fit, own_frame) if walled else fit
    if own_frame:
        fit, scale = in_own_frame(fit, height, anchors)
        frame = "that of the lamps given with --lamp" if anchors else OWN_FRAME
        if plan and not anchors:
            fit, frame = in_plan(fit, drive, plan), "that of the floor plan"
        fit = fit.with_region(scale_sigma=scale.sigma)
    fit, lamps, poses = _bounded(fit, new, extend), fit.leds.position[:, :2], fit.state[POSE]
    turn = Alignment(poses[0, 3] - before, np.zeros(2)).rotation()
    covariances = turn @ covariances @ turn.T
    if plan:
        check_frame(plan, poses)
    if walled:
        result = concluded_in_building(fit, drive, plan and cleared(plan, poses), progress)
        result = with_older_light(result, old)
    else:
        progress("covariance")
        squares = covariances[new].trace(axis1=1, axis2=2)
        result = concluded(fit, drive, np.median(squares) ** 0.5 if new.any() else 0.0)
    arms = scale.sigma * (lamps - lamps.mean(axis=0))
    odometry = to_origin(drive.odometry[0]).moved(drive.odometry[:, :2])
    return LampMap(
        result,
        new,
        covariances + arms[:, :, None] * arms[:, None, :],
        views_of(fit.light.seen, fit.above_dark(), poses, lamps, height),
        scale,
        frame,
        dark_ids,
        Alignment(poses[0, 3], poses[0, :2]).moved(odometry),
    )


def _sketched(
    base: Site, drive: Drive, ceiling: float, extend: bool
) -> tuple[Site, str, Sketch, list[int]]:
    """The lamps at rough places, the name of their frame if it is known, and the dark LEDs."""
    kept = np.arange(len(base.leds) * extend)
    ids, dark_ids = _lit_ids(base, drive)
    seen = drive.sightings(with_lamps(base, kept[:0], ids, np.zeros((len(ids), 3))))
    check_gain(seen)
    rough = sketch(drive, seen, ceiling - base.bounds[0, 2])
    old = np.isin(ids, base.leds.ids[kept])
    frame, rough = _framed(rough, drive, base if extend else None, np.array(ids))
    places = np.insert(rough.lamps[~old], 2, ceiling, axis=1)
    return with_lamps(base, kept, np.array(ids)[~old].tolist(), places), frame, rough, dark_ids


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
    poses = moved_poses(alignment, rough.poses)
    return frame, Sketch(poses, alignment.moved(rough.lamps), rough.wheels)


def _of_lamps(site: Site, drive: Drive, rough: Sketch, new: Array) -> Fit:
    """Unsolved, with the path held to the sketch."""
    seen = drive.sightings(site)
    site, seen = seen.with_floor(site), seen.near(rough.poses, site.leds.position)
    fit = Fit.of_powers(site, seen, rough.poses, np.ones(len(seen.rss)))
    height = fit.light.model.height
    _check_spread(seen, rough.poses, site, new, height)
    fit = next(freedoms.beam_width(fit), fit)
    return fit.freed("places", place=np.outer(new, [1, 1, 0]) * height)


def _with_path(fit: Fit, drive: Drive, rough: Sketch, new: Array, own_frame: bool) -> Fit:
    fit = with_free_path(replace(fit, state=fit.state | {WHEELS: rough.wheels}), rough.poses, drive)
    priors = dict(fit.priors)
    if own_frame:
        priors[WHEELS] = Prior(WHEEL_PRIOR.sigma * np.array([0, 1, 1, 1]))
    elif new.all():
        priors[POSE] = _on_logged_poses(priors[POSE], drive.truth, rough.poses)
    return replace(fit, priors=priors)


def _first_fit(site: Site, drive: Drive, rough: Sketch, new: Array, own_frame: bool) -> Fit:
    """Of lamps in the open."""
    fit = reseated(_of_lamps(site, drive, rough, new).solved(5), new)
    fit, height = _with_path(fit, drive, rough, new, own_frame).solved(10), fit.light.model.height
    fit = settled(reseated(fit.with_noise_of(fit.predicted), new), 1)
    fit = with_mount_and_lag(reseated(fit, new)).freed(
        all_height=_CEILING * height * bool(new.all())
    )
    fit = settled(fit)
    for uneven in freedoms.heights(fit, new, _UNEVEN):
        if (uneven := uneven.solved(6)).misfit() < _MUCH_LESS * fit.misfit():
            fit = settled(uneven)
    if own_frame and (mended := unstretched(fit, drive)) is not fit:
        fit = settled(mended, 2)
    return fit


def _in_the_open(
    fit: Fit, drive: Drive, new: Array, own_frame: bool, progress: Callable[[str], None]
) -> Fit:
    fit = loosened(fit, drive, new, progress)
    if fit.misfit() > _WORST_MISFIT:
        raise InputError(
            f"the light and the odometry fit no one map: {fit.misfit():.0%} of the light is left "
            "over. Check --ceiling and --height, and that the odometry is not reversed or slipping"
        )
    return unstretched(fit, drive) if own_frame else fit


def _among_walls(site: Site, drive: Drive, rough: Sketch, new: Array, own_frame: bool) -> Fit:
    """Afresh from the sketch, since lamps in the open bend the path to explain the walls."""
    fit = _bounded(_of_lamps(site, drive, rough, new), new, not new.all())
    fit = among_walls(
        fit, partial(_with_path, drive=drive, rough=rough, new=new, own_frame=own_frame)
    )
    fit = fit.freed(all_height=_CEILING * fit.light.model.height * bool(new.all())).solved(4)
    uneven = likeliest(fit, freedoms.heights(fit, new, _UNEVEN), new.sum())
    return fit if uneven is fit else settled(uneven, 2)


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
    return fit.with_region(bounds_min=(*low, bottom), bounds_max=(*high, top))
