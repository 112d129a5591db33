"""The path of a drive through a site: roughly in any, and closely in one that is fitted."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..model.frame import Odometry, Record
from ..model.site import Site
from ..model.types import Array, InputError
from ..views import Estimator, Tracker
from .drive import Drive, gather_drive
from .problem.fit import lamp_height
from .problem.measurements import Measurements
from .receiver_faults import check_gain
from .smoothing import smoothed
from .survey import no_readings

MIN_FRAMES, MAX_FRAMES = 20, 3000  # of a log with no truth

_MIN_SPREAD = 0.05  # lamp heights


def usual_height(site: Site) -> float:
    """That of the lamps over a photodiode in the middle of the bounds."""
    return lamp_height(site, _level_of(site))


def _level_of(site: Site) -> Array:
    return np.array([[0, 0, site.bounds[:, 2].mean() - site.receiver.mount_position[2], 0]])


def rough_drive(site: Site, records: Iterable[Record], most: int) -> tuple[Drive, Array]:
    """At `most` so many frames, and rough poses (N, 4). Refuses a log that can settle nothing."""
    height = usual_height(site)
    drive = gather_drive(site, records, height, most)
    if not any(frame.rss.size for frame in drive.frames):
        raise no_readings(drive.unknown_ids)
    seen = drive.measurements(site)
    poses = _amid_bright_lamps(site, seen)
    if len(poses) < MIN_FRAMES or poses[:, :2].std(axis=0).max() < _MIN_SPREAD * height:
        raise InputError(
            "it has no true positions, and too few frames or too little motion to do without; "
            "drive under every lamp, or add the columns x and y (for a bag, --truth-topic)"
        )
    if drive.has_odometry:
        check_gain(seen)
    return drive, poses


def _amid_bright_lamps(site: Site, seen: Measurements) -> Array:
    """Rough poses, from the spots that the lamps light."""
    leds, poses = site.leds, np.repeat(_level_of(site), len(seen.tilt), axis=0)
    drop = site.bounds[:, 2].mean() - leds.position[:, 2]
    reach = np.abs(drop) / np.abs(leds.direction[:, 2]).clip(0.3)
    spots = (leds.position + reach[:, None] * leds.direction)[:, :2].clip(*site.bounds[:, :2])
    frames, lamps, weights = seen.brightest()
    poses[:, :2] = spots.mean(axis=0)
    poses[frames, :2] = np.einsum("mk,mki->mi", weights, spots[lamps])
    poses[:, 2] *= site.axes == 3
    return poses


def is_fitted(site: Site) -> bool:
    """Every fit gives each LED a noise of its own."""
    return not np.isnan(site.leds.noise_variance).any()


def localized(site: Site, drive: Drive) -> tuple[Array, Array]:
    """The smoothed poses (N, 4), and the sigma (N,) of each axis, which is inf for no pose.

    The uncertainty of the map itself is left out: it is shared by all that is fitted in it.
    """
    site = replace(site, region=replace(site.region, place_sigma=0.0, scale_sigma=0.0))
    tracker, steps = Tracker(Estimator(site)), drive.odometry[:, [0, 1, 3]].tolist()
    records = [Record(f, Odometry(*x)) for f, x in zip(drive.frames, steps, strict=True)]
    tracked = ((record, tracker.update(record.frame, record.odometry)) for record in records)
    poses, sigmas = np.zeros((len(records), 4)), np.full(len(records), np.inf)
    for row, fix in enumerate(smoothed(site, tracked)):
        if fix.position is not None and fix.yaw is not None:
            poses[row], sigmas[row] = (*fix.position, fix.yaw), fix.sigma / site.axes**0.5
    poses[:, 2] *= site.axes == 3
    # The wheels' factor needs the whole turns, which odometry has.
    poses[:, 3] = drive.odometry[:, 3] + np.unwrap(poses[:, 3] - drive.odometry[:, 3])
    return poses, sigmas
