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
from . import freedoms
from .building.learning import learnt_light
from .building.surroundings import in_building
from .drive import Drive, gather_drive
from .mapping.sketch import sketch
from .path_fit import PathFit, concluded, loosened, with_doubt_of_path, with_free_path
from .problem.fit import Fit, lamp_height
from .problem.sightings import Sightings
from .problem.solver import POSE
from .receiver_faults import check_gain
from .refresh import refreshed
from .scoring import best_alignment, moved_poses
from .selection import Selection, folds_of, held_out
from .slips import LONGEST_LAG, check_axes, misplaced_leds, rough_lag, with_swaps
from .survey import Survey, gather_survey, no_readings
from .trial import Calibration, tried

# Of the mean error. Held-out regions hide what learnt light gives where the survey did go.
_CLEARLY_BETTER = 0.85
_LONGEST_WAIT = 20_000  # frames before the first true position
_BALANCES, _PLACES_TO_BALANCE = (2.0, 4.0), 100
_FEWEST_FRAMES, _MOST_FRAMES = 20, 3000  # of a log with no truth
_LEAST_SPREAD = 0.05  # lamp heights
_SPARE_READINGS = 2  # of a frame, beyond those that its place takes up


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
        if record.truth or len(first) > _LONGEST_WAIT:
            break
    if first and first[-1].truth:
        survey = gather_survey(start, chain(first[-1:], stream))
        result = _with_truth(start, survey, walled, progress)
    else:
        result = _without_truth(start, chain(first, stream), walled, progress)
    return replace(refreshed(result, old, progress), start=start)


def _with_truth(
    site: Site, survey: Survey, walled: bool, progress: Callable[[str], None]
) -> Calibration:
    # The truth's frame takes the place of a mapped one, and of its doubt.
    site = replace(site, region=replace(site.region, place_sigma=0.0, scale_sigma=0.0))
    check_axes(site, survey)
    lag = rough_lag(site, survey)
    swapped = misplaced_leds(site, survey, lag)
    site = survey.seen.with_floor(with_swaps(site, swapped))
    survey = replace(survey, seen=survey.seen.near(survey.poses, site.leds.position))
    fit = Fit.of_powers(site, survey.seen, survey.poses, survey.shares())
    if lag:
        fit = replace(fit, state=fit.state | {"lag": np.array([lag])})
        fit = fit.freed(freedoms.LAG, lag=LONGEST_LAG)
    return replace(_chosen(fit, survey, walled, progress), swapped=swapped)


def _chosen(fit: Fit, survey: Survey, walled: bool, progress: Callable[[str], None]) -> Calibration:
    """Lamps in the open, unless they are known to be `walled`, or their errors follow place."""
    some = survey.some_readings()
    thinned = replace(survey, seen=survey.seen.only(some))
    selection = Selection(thinned, fit.on(some), progress)
    loosest = None if walled else selection.beyond_any_beam()
    if walled or loosest:
        fit, finishes = in_building(fit, progress)
        progress("covariance")
        result = replace(tried(learnt_light(fit, survey), fit, survey), finishes=finishes)
        rival = loosest and tried(folds_of(held_out(loosest, thinned)), loosest, thinned)
        if not (rival and rival.betters(result, _CLEARLY_BETTER)):
            return result
    best = selection.best()
    progress("covariance")
    result = tried(folds_of(best), best.fit, thinned)
    # A wrong surveyed place shows in the bright LEDs, but does a fix no harm. Stray light shows in
    # the faint ones, and does. Only fixes can tell these apart, and it takes many.
    for balance in _BALANCES if survey.places > _PLACES_TO_BALANCE else ():
        if (
            rival := tried(folds_of(best, balance), best.fit, thinned)
        ).mean_error > result.mean_error:
            break
        result = rival
    return result


def _without_truth(
    site: Site, records: Iterable[Record], walled: bool, progress: Callable[[str], None]
) -> Calibration:
    """With odometry, this is `map` with no new lamps."""
    level = np.array([[0, 0, site.bounds[:, 2].mean() - site.receiver.mount_position[2], 0]])
    height = lamp_height(site, level)
    drive = gather_drive(site, records, height, _MOST_FRAMES)
    if not any(frame.rss.size for frame in drive.frames):
        raise no_readings(drive.unknown_ids)
    seen = drive.sightings(site)
    poses = _amid_bright_lamps(site, seen, level)
    if len(poses) < _FEWEST_FRAMES or poses[:, :2].std(axis=0).max() < _LEAST_SPREAD * height:
        raise InputError(
            "it has no true positions, and too few frames or too little motion to do without; "
            "drive under every lamp, or add the columns x and y (for a bag, --truth-topic)"
        )
    none = np.zeros(len(site.leds), bool)
    if drive.has_odometry:
        check_gain(seen)
        rough = sketch(drive, seen, height)
        laid = moved_poses(best_alignment(rough.poses, poses), rough.poses) + poses * [0, 0, 1, 0]
        fit, drive = PathFit(site, drive, rough._replace(poses=laid), none).best(walled, progress)
    else:
        fit = loosened(_frame_by_frame(site, drive, seen, poses), drive, none, progress)
    return concluded(with_doubt_of_path(fit), drive, progress)


def _amid_bright_lamps(site: Site, seen: Sightings, level: Array) -> Array:
    """Rough poses, from the spots that the lamps light."""
    leds, poses = site.leds, np.repeat(level, len(seen.tilt), axis=0)
    drop = site.bounds[:, 2].mean() - leds.position[:, 2]
    reach = np.abs(drop) / np.abs(leds.direction[:, 2]).clip(0.3)
    spots = (leds.position + reach[:, None] * leds.direction)[:, :2].clip(*site.bounds[:, :2])
    frames, lamps, weights = seen.brightest()
    poses[:, :2] = spots.mean(axis=0)
    poses[frames, :2] = np.einsum("mk,mki->mi", weights, spots[lamps])
    poses[:, 2] *= site.axes == 3
    return poses


def _frame_by_frame(site: Site, drive: Drive, seen: Sightings, poses: Array) -> Fit:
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
    fit = next(freedoms.beam_width(fit), fit)
    for _ in range(2):
        fit = with_free_path(fit, poses).solved(10).settled(2)
        # A fit only walks downhill, while a fix searches the whole site.
        fixes = Estimator(fit.light.noise.given_to(fit.site)).locate_many(drive.frames)
        for pose, fix in zip(poses := fit.state[POSE].copy(), fixes, strict=True):
            if fix.position is not None:
                pose[: site.axes] = fix.position[: site.axes]
    return with_free_path(fit, poses).settled()
