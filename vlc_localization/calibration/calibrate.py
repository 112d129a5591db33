"""From a rough site and a log to an accurate site with a true covariance."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from ..model.building.floor_plan import FloorPlan
from ..model.codes import by_led
from ..model.frame import Record
from ..model.site import Site
from ..model.types import Array, InputError
from ..views import Estimator
from .building.surroundings import in_building, shows_walls
from .drive import Drive
from .gross_errors import LONGEST_LAG, check_axes, misplaced_leds, rough_lag, with_swaps
from .localizing import MAX_FRAMES, MIN_FRAMES, rough_drive, usual_height
from .mapping.initial_guess import initial_guess
from .parts import LAG
from .path_fit import (
    PathFit,
    along_its_path,
    finished,
    with_free_path,
    with_lamp_parts,
    with_place_sigma,
)
from .problem.fit import Fit
from .problem.measurements import Measurements
from .problem.solver import POSE
from .refresh import along_old_path, better_of, may_stay, refreshed
from .schedule import with_all_parts
from .scoring import best_alignment, moved_poses
from .survey import Survey, gather_survey, most_frames, survey_along
from .trial import Calibration, PathSource, concluded

_LONGEST_WAIT = 20_000  # frames before the first true position
_SPARE_READINGS = 2  # of a frame, beyond those that its place takes up
_SAME_FRAME = 0.2  # lamp heights, which rough poses may be off as a whole


def calibrate(
    site: Site,
    records: Iterable[Record],
    progress: Callable[[str], None] = lambda _: None,
    plan: FloorPlan | None = None,
) -> Calibration:
    """Fit as much of the site as the log supports. It needs no truth, but is better for it.

    A `plan` takes the place of the site's own floor plan.
    """
    old, stream = by_led(site, records)
    start, first = replace(old, leds=old.leds.bare, floor_plan=plan or old.floor_plan), []
    walled = old.is_walled or start.is_walled
    for record in stream:
        first.append(record)
        if _has_truth(record) or len(first) > _LONGEST_WAIT:
            break
    if first and _has_truth(first[-1]):
        survey = gather_survey(start, filter(_has_truth, chain(first[-1:], stream)))
        result = refreshed(_with_truth(start, survey, walled, progress), old, progress)
    else:
        most = most_frames(start) if any(record.truth for record in first) else MAX_FRAMES
        drive, rough = rough_drive(start, chain(first, stream), most)
        result = _without_truth(old, start, drive, rough, progress)
    return replace(result, start=start)


def _without_truth(
    old: Site, site: Site, drive: Drive, rough: Array, progress: Callable[[str], None]
) -> Calibration:
    """By the surest path that there is. A bag's map→odom is seldom as good as a fitted site's."""
    walled = old.is_walled or site.is_walled
    if may_stay(old, site) and (kept := along_old_path(old, drive, site.floor_plan, progress)):
        if walled:
            return kept
        return better_of(_with_fitted_path(site, drive, rough, walled, progress), kept)
    fresh = _along_tf(site, drive, rough, walled, progress)
    fresh = fresh or _with_fitted_path(site, drive, rough, walled, progress)
    return refreshed(fresh, old, progress)


def _has_truth(record: Record) -> bool:
    return record.truth is not None and not record.truth_from_tf


def _with_truth(
    site: Site, survey: Survey, walled: bool, progress: Callable[[str], None]
) -> Calibration:
    # The truth's frame takes the place of a mapped one, and of its uncertainty.
    site = replace(site, region=replace(site.region, place_sigma=0.0, scale_sigma=0.0))
    check_axes(site, survey)
    lag = rough_lag(site, survey)
    swapped = misplaced_leds(site, survey, lag)
    site = survey.seen.with_floor(with_swaps(site, swapped))
    survey = survey.of_near_lamps(site).without_ends(lag)
    fit = Fit.of_powers(site, survey.seen, survey.poses, survey.shares())
    if lag:
        fit = replace(fit, state=fit.state | {"lag": np.array([lag])})
        fit = fit.freed(LAG, lag=LONGEST_LAG)
    result = _along_survey(fit, survey, walled, progress)
    return replace(result, swapped=swapped, path_source=PathSource.TRUTH)


def _along_tf(
    site: Site, drive: Drive, rough: Array, walled: bool, progress: Callable[[str], None]
) -> Calibration | None:
    """None unless the drive has poses from map→odom, and that map's frame is the site's."""
    rows = np.flatnonzero(drive.truth_weights)
    if len(rows) < max(len(rough) / 2, MIN_FRAMES):
        return None
    drive, places = drive.only(rows), drive.truth[rows, :2]
    gaps = np.linalg.norm(best_alignment(places, rough[rows]).moved(places) - places, axis=1)
    if gaps.mean() > _SAME_FRAME * usual_height(site):
        return None
    survey = survey_along(site, drive, drive.truth, drive.truth_weights)
    return replace(_with_truth(site, survey, walled, progress), path_source=PathSource.TF)


def _along_survey(
    fit: Fit, survey: Survey, walled: bool, progress: Callable[[str], None]
) -> Calibration:
    """Lamps in the open, unless they are known to be `walled`, or their light shows walls."""
    if not walled:
        in_the_open = with_all_parts(fit, survey, progress)
        if not shows_walls(fit, in_the_open, survey):
            progress("covariance")
            return concluded(in_the_open, survey)
    fit, finishes = in_building(fit, survey, progress)
    progress("covariance")
    return replace(concluded(fit, survey), finishes=finishes)


def _with_fitted_path(
    site: Site, drive: Drive, poses: Array, walled: bool, progress: Callable[[str], None]
) -> Calibration:
    """From rough `poses`. With odometry, this is `map` with no new lamps."""
    seen, height = drive.measurements(site), usual_height(site)
    none = np.zeros(len(site.leds), bool)
    if drive.has_odometry:
        rough = initial_guess(drive, seen, height)
        laid = moved_poses(best_alignment(rough.poses, poses), rough.poses) + poses * [0, 0, 1, 0]
        fit, drive = PathFit(site, drive, rough._replace(poses=laid), none).best(walled, progress)
    else:
        fit = with_lamp_parts(_frame_by_frame(site, drive, seen, poses), drive, progress)
        fit = finished(fit)
    return along_its_path(with_place_sigma(fit), drive, progress)


def _frame_by_frame(site: Site, drive: Drive, seen: Measurements, poses: Array) -> Fit:
    """With no odometry, each frame has a place of its own."""
    if np.median(np.bincount(seen.frame)) < site.axes + _SPARE_READINGS:
        raise InputError(
            "it has no true positions and no odometry, and its frames have too few lamps to tell "
            "their beams from the places, so it cannot settle the lamps. Add true positions or "
            f"odometry{', or set receiver.fixed_height' * (site.axes == 3)}"
        )
    site, seen = seen.with_floor(site), seen.near(poses, site.leds.position)
    poses[:, 3] = drive.headings(poses)
    fit = Fit.of_powers(site, seen, poses)
    fit = fit.with_beam_width()
    for _ in range(2):
        fit = with_free_path(fit, poses).solved(10).settled(2)
        # A fit only walks downhill, while a fix searches the whole site.
        fixes = Estimator(fit.light.noise.given_to(fit.site)).locate_many(drive.frames)
        for pose, fix in zip(poses := fit.state[POSE].copy(), fixes, strict=True):
            if fix.position is not None:
                pose[: site.axes] = fix.position[: site.axes]
    return with_free_path(fit, poses).settled()
