"""Poses that each draw on the whole log, the future as well as the past."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, tee

import numpy as np
from scipy.stats import chi2

from ..model.codes import by_led
from ..model.frame import Fix, Reason, Record, Status
from ..model.on_map import on_the_map
from ..model.site import Site
from ..model.types import Array
from .drive import Drive, gather_drive
from .path_fit import with_free_path
from .problem.fit import Fit, lamp_height
from .problem.light_factor import LightFactor
from .problem.measurements import turned
from .problem.motion import ConstantVelocity
from .problem.noise_fit import Noise
from .problem.site_model import SiteModel
from .problem.solver import POSE, Prior

_WINDOW, _OVERLAP = 2000, 200  # frames; poses further apart say nothing of each other
_SHORTEST = 30  # frames
_MIN_FIXES = 3
# Sigmas of how the lamps may have changed since calibration, in `SiteModel`'s units.
_CHANGES_OF_EACH = {"gain": 0.05, "place": 0.01}
_CHANGES_OF_ALL = {"all_gain": 0.3, "all_order": 0.05, "all_offset": 0.01, "all_height": 0.02}
_MOUNT, _LAG = 0.03, 0.1  # sigmas, m and s
_FAR_MOUNT = 3 * _MOUNT  # m: the fit finds a nearer one by itself
_MUCH_LESS = 0.5  # of the misfit
_LAST_PART = 0.25  # of a window's frames, by when the tracker has learnt most
_OUTLIER = 3.7  # sigmas
_GATE, _MAX_OUTSIDE = 0.999, 0.03  # the tracker's region, and the share that may lie outside


def smoothed(site: Site, tracked: Iterable[tuple[Record, Fix]]) -> Iterator[Fix]:
    """One fix for each record, in order. It has a yaw where the log has odometry.

    Each record comes with the tracker's pose, which has weighed the mirror images already.
    """
    first, second = tee(tracked)
    site, records = by_led(site, (record for record, _ in first))
    stream = zip(records, (fix for _, fix in second), strict=True)
    window, skip = list(islice(stream, _WINDOW + _OVERLAP)), 0
    while window:
        more = list(islice(stream, _WINDOW))
        own, fixes = zip(*window, strict=True)
        mount = _learnt_mount(site, own, fixes)
        yield from _smoothed(site, own, fixes, mount)[skip : -_OVERLAP if more else None]
        window, skip = (window[-2 * _OVERLAP :] + more if more else []), _OVERLAP


def _learnt_mount(site: Site, records: tuple[Record, ...], tracked: tuple[Fix, ...]) -> Array:
    """The photodiode's offset (2,) from its stated mount, as the tracker's last poses imply it."""
    last = slice(-math.ceil(_LAST_PART * len(records)), None)
    drive = _drive_of(site, records[last], tracked[last])
    start = _on_tracked_path(site, drive, tracked[last], np.zeros(2))
    if start is None or not drive.has_odometry:
        return np.zeros(2)
    stated, shifted = start.solved(5), start.freed(mount=1.0).solved(15)
    mount, is_better = shifted.state["mount"], shifted.misfit() < _MUCH_LESS * stated.misfit()
    return mount * (is_better and np.linalg.norm(mount) > _FAR_MOUNT)


def _smoothed(
    site: Site, records: tuple[Record, ...], tracked: tuple[Fix, ...], mount: Array
) -> list[Fix]:
    """One fit takes the lamps and the wheels to stay as they are. Where they do not, it is halved.

    The tracker follows such changes, so its poses stand in the short stretch that holds one.
    """
    drive = _drive_of(site, records, tracked)
    if (start := _on_tracked_path(site, drive, tracked, mount)) is None:
        return list(tracked)
    fit = _with_priors(start.solved(10), drive).settled(4, light=False)
    if _agrees_with_tracker(fit, tracked, mount):
        return [on_the_map(site, fix) for fix in _fixes(fit, drive, tracked)]
    if (half := len(records) // 2) < _SHORTEST:
        return list(tracked)
    parts = slice(half), slice(half, None)
    return [fix for part in parts for fix in _smoothed(site, records[part], tracked[part], mount)]


def _drive_of(site: Site, records: tuple[Record, ...], tracked: tuple[Fix, ...]) -> Drive:
    return gather_drive(site, map(_without_rejected, records, tracked), 0.0, len(records))


def _without_rejected(record: Record, fix: Fix) -> Record:
    frame = record.frame
    if not fix.rejected_ids or frame.shape_error():
        return record
    rss = np.where(np.isin(frame.led_ids, fix.rejected_ids), np.nan, frame.rss)
    return replace(record, frame=replace(frame, rss=rss))


def _positions(tracked: tuple[Fix, ...]) -> Array:
    """(N, 3), interpolated where there is no fix."""
    fixed = [row for row, fix in enumerate(tracked) if fix.position is not None]
    known = np.array([tracked[row].position for row in fixed])
    return np.column_stack([np.interp(np.arange(len(tracked)), fixed, each) for each in known.T])


def _on_tracked_path(
    site: Site, drive: Drive, tracked: tuple[Fix, ...], mount: Array
) -> Fit | None:
    """Unsolved, with only the gains free. None if there is too little to fit."""
    fixed = sum(fix.position is not None for fix in tracked)
    if fixed < _MIN_FIXES or not any(frame.rss.any() for frame in drive.frames):
        return None
    places = _positions(tracked) * [1, 1, site.axes == 3]
    seen = drive.measurements(site).near(places, site.leds.position)
    poses = np.column_stack([places, drive.headings(places)])
    model = SiteModel(site, lamp_height(site, poses), float(np.abs(seen.rss).max()))
    noise = Noise(np.sqrt(site.noise_variance), site.receiver.relative_noise)
    share = np.full(len(seen.rss), 1 / max(site.receiver.covariance_scale, 1))
    read = np.bincount(seen.led, minlength=len(site.leds)) > 0
    priors = {"all_gain": Prior(1.0), "gain": Prior(0.3 * read)}
    state = model.zero() | {POSE: poses, "mount": mount}
    return Fit(LightFactor(model, seen, noise, share), priors, state)


def _with_priors(fit: Fit, drive: Drive) -> Fit:
    """With the path free, and the lamps and the mount loosely held where they stand."""
    is_read = np.bincount(fit.light.seen.led, minlength=len(fit.leds)) > 0
    sigmas: dict[str, Array | float] = {
        **_CHANGES_OF_ALL,
        "gain": _CHANGES_OF_EACH["gain"] * is_read,
        "place": _CHANGES_OF_EACH["place"] * is_read[:, None],
    }
    if drive.has_odometry:
        sigmas |= {"mount": max(_MOUNT, math.hypot(*fit.state["mount"]) / 4), "lag": _LAG}
    fit = replace(fit, priors={name: Prior(x, fit.state[name]) for name, x in sigmas.items()})
    fit = with_free_path(fit, fit.state[POSE], drive if drive.has_odometry else None)
    unlinked = ~(drive.linked & drive.has_odometry)
    return replace(fit, motion=(*fit.motion, ConstantVelocity.of(drive.stamps, unlinked)))


def _agrees_with_tracker(fit: Fit, tracked: tuple[Fix, ...], mount: Array) -> bool:
    """Whether its poses keep within the tracker's regions.

    The tracker's poses are off by the `mount` until it has learnt that, so the regions gain it.
    """
    axes, poses, squares = fit.light.model.start.axes, fit.state[POSE], []
    arms = turned(np.tile([*mount, 0.0], (len(poses), 1)), poses[:, 3])
    for pose, arm, fix in zip(poses, arms, tracked, strict=True):
        if fix.position is not None and fix.covariance is not None:
            gap, region = pose[:axes] - fix.position[:axes], fix.covariance + np.outer(arm, arm)
            squares.append(gap @ np.linalg.solve(region[:axes, :axes], gap))
    return bool(np.mean(np.array(squares) > chi2.ppf(_GATE, axes)) <= _MAX_OUTSIDE)


def _covariances(fit: Fit, tracked: tuple[Fix, ...]) -> Array:
    """Those (N, 4, 4) of the poses, which are never surer than the tracker's.

    The fit has one hypothesis and white noise. The tracker knows of mirror images and of errors
    that last, and hindsight settles neither.
    """
    covariances = fit.problem.pose_covariances(fit.state)
    for covariance, fix in zip(covariances[:, :3, :3], tracked, strict=True):
        if fix.covariance is not None:
            lacking = 1 - covariance.trace() / fix.covariance.trace()
            covariance += max(lacking, 0) * fix.covariance
    return covariances


def _fixes(fit: Fit, drive: Drive, tracked: tuple[Fix, ...]) -> Iterator[Fix]:
    site, seen, poses = fit.site, fit.light.seen, fit.state[POSE].copy()
    covariances = _covariances(fit, tracked)
    if site.axes == 2:
        poses[:, 2] = site.bounds[0, 2] - seen.tilt[:, 2] @ site.receiver.mount_position
    # With no heading, the base may be on any side of the photodiode.
    arm = np.square((seen.tilt @ site.receiver.mount_position)[:, :2]).sum(axis=1)
    covariances[:, [0, 1], [0, 1]] += (arm * ~seen.headed)[:, None] / 2
    is_outlier = np.abs(fit.light.residual(fit.predicted)) > _OUTLIER
    is_lit = fit.above_dark() > 2 * fit.light.noise.sigma[seen.led]
    ids, ends = site.leds.ids[seen.led], seen.frame.searchsorted(np.arange(len(poses) + 1))
    for row, (pose, covariance, fix) in enumerate(zip(poses, covariances, tracked, strict=True)):
        own = slice(ends[row], ends[row + 1])
        used = tuple(ids[own][is_lit[own] & ~is_outlier[own]].tolist())
        rejected = tuple(sorted({*ids[own][is_outlier[own]].tolist(), *fix.rejected_ids}))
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
