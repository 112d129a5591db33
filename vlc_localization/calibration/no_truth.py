"""Calibration from lamps of known place, and frames that were taken nobody knows where."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..model.frame import Record
from ..model.site import Site
from ..model.types import Array, InputError
from ..views import Estimator
from . import freedoms
from .building.finishes import check_frame, cleared
from .building.surroundings import FIELD
from .drive import Drive, gather_drive
from .mapping.sketch import sketch
from .path_fit import (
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
from .problem.fit import Fit, lamp_height
from .problem.sightings import Sightings
from .problem.solver import POSE
from .receiver_faults import MARGIN, ROUGH_MARGIN, check_gain, unhidden, with_hidden_sector
from .result import Calibration
from .scoring import best_alignment, moved_poses
from .survey import no_readings

_MOST_FRAMES = 3000
_FEWEST_FRAMES = 20
_LEAST_SPREAD = 0.05  # lamp heights
_USUAL_FAULTS = {"aim": 0.05, "order": 0.15, "place": 0.02}
_SPARE_READINGS = 2  # of a frame, beyond those that its place takes up
_WORST_MISFIT = 0.3


def calibrate_without_truth(
    start: Site, records: Iterable[Record], progress: Callable[[str], None]
) -> Calibration:
    walled, start = start.is_walled, replace(start, leds=start.leds.bare)
    level = np.array([[0, 0, start.bounds[:, 2].mean() - start.receiver.mount_position[2], 0]])
    height = lamp_height(start, level)
    drive = gather_drive(start, records, height, _MOST_FRAMES)
    if not any(frame.rss.size for frame in drive.frames):
        raise no_readings(drive.unknown_ids)
    seen = drive.sightings(start)
    site, poses = seen.with_floor(start), _rough_poses(start, seen, level)
    if len(poses) < _FEWEST_FRAMES or poses[:, :2].std(axis=0).max() < _LEAST_SPREAD * height:
        raise InputError(
            "it has no true positions, and too few frames or too little motion to do without; "
            "drive under every lamp, or add the columns x and y (for a bag, --truth-topic)"
        )
    progress("power")
    if drive.has_odometry:
        check_gain(seen)
        sketched = _sketched(drive, seen, poses, height)
        site = with_hidden_sector(site, drive, sketched, height, ROUGH_MARGIN)
        whole, drive = drive, unhidden(site, drive, sketched)
        seen = drive.sightings(site)
    elif np.median(np.bincount(seen.frame)) < site.axes + _SPARE_READINGS:
        raise InputError(
            "it has no true positions and no odometry, and its frames have too few lamps to tell "
            "their beams from the places, so it cannot settle the lamps. Add true positions or "
            f"odometry{', or set receiver.fixed_height' * (site.axes == 3)}"
        )
    seen = seen.near(poses, site.leds.position)
    alone = replace(seen, headed=np.isfinite(drive.own_headings), trail=None)
    poses[:, 3] = np.nan_to_num(drive.own_headings)
    fit = Fit.of_powers(site, alone, poses, np.ones(len(seen.rss)))
    fit = next(freedoms.beam_width(fit), fit)
    for _ in range(2):
        fit = with_free_path(fit, poses).solved(10)
        fit = settled(fit, 2)
        poses = _located(fit, drive)
    fit = with_free_path(fit, poses)
    if drive.has_odometry:
        progress("path")
        poses = np.column_stack([poses[:, :3], drive.headings(poses)])
        fit = with_free_path(replace(fit, light=replace(fit.light, seen=seen)), poses, drive)
        fit = with_mount_and_lag(fit.solved(10))
    fit = settled(fit)
    if drive.has_odometry:
        site = with_hidden_sector(site, whole, fit.state[POSE], height, MARGIN)
        fit = fit.with_model(start=site)
        if site.axes == 2 and (walled or needs_a_field(fit, drive, progress)):
            return replace(_in_building(site, drive, sketched, height, progress), start=start)
    fit = loosened(fit, drive, np.zeros(len(site.leds), bool), progress)
    if fit.misfit() > _WORST_MISFIT:
        raise InputError(
            "its light fits the site's lamps nowhere; check led_ids and the lamps' places, or add "
            "true positions, which tell more of what is wrong"
        )
    progress("covariance")
    fit = without_invented_mount(fit) if drive.has_odometry else fit
    return replace(concluded(fit, drive, _unseen_shift(fit)), start=start)


def _sketched(drive: Drive, seen: Sightings, rough: Array, height: float) -> Array:
    """The odometry's path with its loops closed, laid on the `rough` poses."""
    poses = sketch(drive, seen, height).poses
    return moved_poses(best_alignment(poses, rough), poses) + rough * [0, 0, 1, 0]


def _in_building(
    site: Site, drive: Drive, poses: Array, height: float, progress: Callable[[str], None]
) -> Calibration:
    progress(FIELD)
    rows = drive.spaced(height)
    drive, poses = drive.only(rows), poses[rows]
    seen = drive.sightings(site).near(poses, site.leds.position)
    fit = Fit.of_powers(site, seen, poses, np.ones(len(seen.rss)))
    fit = without_invented_mount(among_walls(fit, lambda held: with_free_path(held, poses, drive)))
    if plan := site.floor_plan:
        check_frame(plan, fit.state[POSE])
        plan = cleared(plan, fit.state[POSE])
    return concluded_in_building(with_doubt_of_path(fit, False), drive, plan, progress)


def _unseen_shift(fit: Fit) -> float:
    """How far, in m, the usual faults of a site could move the path without showing."""
    loose = fit.freed("", **_USUAL_FAULTS)
    held = fit.holding(*(fit.priors.keys() - {POSE}))
    with_faults, without = (
        np.square(each.problem.doubts(fit.state)[0][POSE][:, :3]).sum(axis=1).mean(axis=-1)
        for each in (loose, held)
    )
    return float(np.sqrt(max(np.median(with_faults - without), 0) / fit.independence()))


def _rough_poses(site: Site, seen: Sightings, level: Array) -> Array:
    """Amid the spots that the bright lamps light."""
    leds, poses = site.leds, np.repeat(level, len(seen.tilt), axis=0)
    drop = site.bounds[:, 2].mean() - leds.position[:, 2]
    reach = np.abs(drop) / np.abs(leds.direction[:, 2]).clip(0.3)
    spots = (leds.position + reach[:, None] * leds.direction)[:, :2].clip(*site.bounds[:, :2])
    frames, lamps, weights = seen.brightest()
    poses[:, :2] = spots.mean(axis=0)
    poses[frames, :2] = np.einsum("mk,mki->mi", weights, spots[lamps])
    poses[:, 2] *= site.axes == 3
    return poses


def _located(fit: Fit, drive: Drive) -> Array:
    """The poses, where a search of the whole site finds them; a fit only walks downhill."""
    poses, axes = fit.state[POSE].copy(), fit.site.axes
    fixes = Estimator(fit.light.noise.given_to(fit.site)).locate_many(drive.frames)
    for pose, fix in zip(poses, fixes, strict=True):
        if fix.position is not None:
            pose[:axes] = fix.position[:axes]
    return poses
