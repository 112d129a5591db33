"""Poses that each draw on the whole log, the future as well as the past."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ..model.frame import Fix, Reason, Record, Status
from ..model.site import Site
from ..model.types import Array
from .drive import Drive, gather_drive
from .path_fit import settled, with_free_path
from .problem.fit import Fit, lamp_height
from .problem.light_factor import LightFactor
from .problem.motion import Steadiness
from .problem.noise_fit import Noise
from .problem.site_model import SiteModel
from .problem.solver import POSE, Prior

_WINDOW, _OVERLAP = 2000, 200  # frames; poses further apart say nothing of each other
_FEWEST_FIXES = 3
_GAIN_OF_ALL, _GAIN_OF_EACH = 0.3, 0.05
_MOUNT, _LAG = 0.01, 0.1  # m and s
_OUTLIER = 3.7  # sigmas


def smoothed(site: Site, tracked: Iterable[tuple[Record, Fix]]) -> Iterator[Fix]:
    """One fix for each record, in order. It has a yaw where the log has odometry.

    Each record comes with the tracker's pose, which has weighed the mirror images already.
    """
    stream = iter(tracked)
    window, skip = list(islice(stream, _WINDOW + _OVERLAP)), 0
    while window:
        more = list(islice(stream, _WINDOW))
        yield from _smoothed(site, *zip(*window, strict=True))[skip : -_OVERLAP if more else None]
        window, skip = (window[-2 * _OVERLAP :] + more if more else []), _OVERLAP


def _smoothed(site: Site, records: tuple[Record, ...], tracked: tuple[Fix, ...]) -> list[Fix]:
    fixed = np.flatnonzero([fix.position is not None for fix in tracked])
    drive = gather_drive(site, records, 0.0, len(records))
    if len(fixed) < _FEWEST_FIXES or not any(frame.rss.size for frame in drive.frames):
        return list(tracked)
    places = np.array([tracked[row].position for row in fixed]) * [1, 1, site.axes == 3]
    places = np.column_stack([np.interp(np.arange(len(records)), fixed, x) for x in places.T])
    fit = settled(_fit(site, drive, places), 4, light_noise=False)
    fit = replace(fit, light=replace(fit.light, share=fit.light.share * fit.independence()))
    return list(_fixes(fit, drive, tracked))


def _fit(site: Site, drive: Drive, places: Array) -> Fit:
    seen = drive.sightings(site).near(places, site.leds.position)
    poses = np.column_stack([places, drive.headings(places)])
    model = SiteModel(site, lamp_height(site, poses), float(np.abs(seen.rss).max()))
    noise = Noise(np.sqrt(site.noise_variance), site.receiver.relative_noise)
    share = np.full(len(seen.rss), 1 / max(site.receiver.covariance_scale, 1))
    read = np.bincount(seen.led, minlength=len(site.leds)) > 0
    priors = {"all_gain": Prior(_GAIN_OF_ALL), "gain": Prior(_GAIN_OF_EACH * read)}
    fit = Fit(LightFactor(model, seen, noise, share), priors, model.zero() | {POSE: poses})
    fit = with_free_path(fit, poses, drive if drive.has_odometry else None)
    if drive.has_odometry:
        fit = fit.freed(mount=_MOUNT, lag=_LAG)
    unlinked = ~(drive.linked & drive.has_odometry)
    return replace(fit, motion=(*fit.motion, Steadiness.of(drive.stamps, unlinked)))


def _lasting_variance(fit: Fit) -> Array:
    """What no number of frames averages away (3,): errors of the site, which readings repeat."""
    by_pose = next(x for x in fit.light(fit.state, [POSE]).slopes if x.name == POSE).values[:, :3]
    told = np.array([np.bincount(fit.light.seen.frame, x**2) for x in by_pose.T])
    typical = np.median(told, axis=1) / max(fit.site.receiver.covariance_scale, 1)
    return np.divide(fit.repetition(), typical, out=np.zeros(3), where=typical > 0)


def _fixes(fit: Fit, drive: Drive, tracked: tuple[Fix, ...]) -> Iterator[Fix]:
    site, seen, poses = fit.site, fit.light.seen, fit.state[POSE].copy()
    covariances = fit.problem.pose_covariances(fit.state)
    covariances[:, :3, :3] += np.diag(_lasting_variance(fit))
    if site.axes == 2:
        poses[:, 2] = site.bounds[0, 2] - seen.tilt[:, 2] @ site.receiver.mount_position
    arm = np.square((seen.tilt @ site.receiver.mount_position)[:, :2]).sum(axis=1)
    covariances[:, [0, 1], [0, 1]] += (arm * ~seen.headed)[:, None] / 2
    aside = np.abs(fit.light.residual(fit.predicted)) > _OUTLIER
    lit = fit.above_dark() > 2 * fit.light.noise.sigma[seen.led]
    ids, ends = site.leds.ids[seen.led], seen.frame.searchsorted(np.arange(len(poses) + 1))
    for row, (pose, covariance, fix) in enumerate(zip(poses, covariances, tracked, strict=True)):
        own = slice(ends[row], ends[row + 1])
        used, rejected = (tuple(ids[own][x[own]].tolist()) for x in (lit & ~aside, aside))
        reason = Reason.LEDS_REJECTED if rejected else Reason.NONE if used else Reason.COASTING
        status = Status.OK if reason is Reason.NONE else Status.DEGRADED
        yield Fix(
            fix.stamp,
            status,
            reason,
            pose[:3],
            covariance[:3, :3],
            used,
            rejected,
            math.remainder(pose[3], math.tau) if drive.has_odometry else None,
            covariance if drive.has_odometry else None,
        )
