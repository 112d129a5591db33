"""Fitting another robot's receiver to a site, which stays as it is."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.codes import by_led
from ..model.frame import Record
from ..model.site import Receiver, Site, with_receiver
from ..model.types import Array, InputError
from .drive import Drive
from .localizing import MAX_FRAMES, localized, rough_drive, usual_height
from .path_fit import with_free_path
from .problem.fit import Fit
from .problem.noise_fit import Noise, normal_cover
from .problem.solver import Prior
from .receiver_faults import MARGIN, unhidden, with_hidden_sector
from .trial import LOOSEST_MAP

_ENOUGH_FRAMES = 600
# Sigmas, in `SiteModel`'s units. Each lamp may have aged a little since the site was fitted.
_SIGMAS = {"response": 0.7, "mount": 1.0, "lag": 0.2, "all_reflected": 0.7}
_AGEING, _HEIGHT = 0.03, 0.3
_SIGNIFICANT = 4.0  # sigmas
_MIN_RISE = 0.04  # lamp heights: errors of the site's own light feign up to half of it
_LOOSEST_MOUNT = 0.05  # m
_MAX_LOST = 0.25  # of the frames
_WORST_MISFIT = 0.15


class ReceiverFit(NamedTuple):
    """`receiver` has a `gain` and a `noise_scale` against the site's."""

    receiver: Receiver
    frames: int
    misfit: float  # the share of the bright lamps' light that is left over
    mount_sigma: float  # m
    lag: float  # s


def calibrate_receiver(
    site: Site, records: Iterable[Record], progress: Callable[[str], None] = lambda _: None
) -> ReceiverFit:
    """From a drive with odometry. It needs no truth."""
    site, records = by_led(site, records)
    drive, rough = rough_drive(site, records, MAX_FRAMES)
    if not drive.has_odometry:
        raise InputError("it has no odometry, which a receiver's fit needs; record that too")
    gain = _fit_at(site, drive, rough).leds.power[0] / site.leds.power[0]
    receiver = replace(site.receiver, gain=float(gain), hidden_sector_deg=(0.0, 0.0))
    if len(drive.frames) > _ENOUGH_FRAMES:
        drive = drive.only(drive.spaced(usual_height(site)))
    # The first path is tracked with a receiver that is only roughly right.
    first, _ = _refitted(site, receiver, drive, progress)
    found, sigmas = _refitted(site, first.receiver, drive, progress)
    if np.mean(sigmas > LOOSEST_MAP) > _MAX_LOST or found.misfit > _WORST_MISFIT:
        raise _no_fit()
    if found.mount_sigma > _LOOSEST_MOUNT:
        raise InputError(
            f"it settles the mount only to {found.mount_sigma:.2f} m; drive again, and turn both "
            "ways under the lamps"
        )
    return found


def _no_fit() -> InputError:
    return InputError(
        "no receiver makes its light fit the site. Check that the site is this floor's and is "
        "calibrated, and drive where it was surveyed, turning both ways"
    )


def _fit_at(site: Site, drive: Drive, poses: Array) -> Fit:
    """Unsolved, in the site's building."""
    seen = drive.measurements(site).near(poses, site.leds.position)
    fit = Fit.of_powers(replace(site, leds=site.leds.bare), seen, poses)
    return fit.with_model(building=site.leds.building)


def _refitted(
    shared: Site, receiver: Receiver, drive: Drive, progress: Callable[[str], None]
) -> tuple[ReceiverFit, Array]:
    """A better `receiver`, and the sigmas (N,) with which the given one tracked the drive."""
    progress("path")
    site = with_receiver(shared, receiver)
    poses, sigmas = localized(site, drive)
    rows = np.flatnonzero(np.isfinite(sigmas))
    if len(rows) < _MAX_LOST * len(sigmas):
        raise _no_fit()
    progress("receiver")
    drive, poses = drive.only(rows), poses[rows]
    site = replace(site, receiver=replace(site.receiver, hidden_sector_deg=(0.0, 0.0)))
    site = with_hidden_sector(site, drive, poses, usual_height(site), MARGIN)
    fit = _solved(site, unhidden(site, drive, poses), poses)
    fitted, noise, rise = fit.site.receiver, _noise_of(fit), -float(fit.state["all_height"][0])
    more_gain = float(np.exp(fit.state["all_gain"][0]))
    more_noise = float(np.median(noise.sigma)) / site.receiver.noise_variance**0.5
    receiver = replace(
        receiver,
        gain=receiver.gain * more_gain,
        reflection_gain=float(fit.light.model.reflected(fit.state)[0]),
        noise_scale=receiver.noise_scale * more_noise / more_gain,
        # The site's holds the errors of its model all over the floor, which a short drive misses.
        relative_noise=max(min(noise.relative, 1.0), shared.receiver.relative_noise),
        angular_order=fitted.angular_order,
        mount_position=(*fitted.mount_position[:2], fitted.mount_position[2] + rise),
        fixed_height=None if fitted.fixed_height is None else fitted.fixed_height + rise,
        hidden_sector_deg=fitted.hidden_sector_deg,
    )
    lag, mount_sigma = float(fit.state["lag"][0]), _sigma_of(fit, "mount")
    return ReceiverFit(receiver, len(rows), fit.misfit(), mount_sigma, lag), sigmas


def _solved(site: Site, drive: Drive, poses: Array) -> Fit:
    """The height looks much like the response, so it changes only if it plainly must."""
    fit = _fit_at(site, drive, poses)
    fit = replace(fit, priors={**fit.priors, "gain": Prior(_AGEING)})
    fit = fit.freed("", **_SIGMAS).solved(10)
    # A field would take up the broad patterns of light, which are what shows the response.
    fit = with_free_path(fit, poses, drive).settled(4)
    if site.receiver.fixed_height is None:
        return fit
    raised = fit.freed(all_height=_HEIGHT).settled(2)
    least = max(_SIGNIFICANT * _sigma_of(raised, "all_height"), _MIN_RISE * fit.light.model.height)
    return raised if abs(raised.state["all_height"][0]) > least else fit


def _sigma_of(fit: Fit, name: str) -> float:
    errors = fit.problem.posterior_draws(fit.state)[0][name]
    return float(errors.std(axis=-1).max() / fit.independence() ** 0.5)


def _noise_of(fit: Fit) -> Noise:
    """Among walls, without the errors that follow place: the site's model sigma holds those."""
    if fit.light.model.building:
        field = fit.on_its_path().with_field().with_field().light.field
        assert field
        return field.as_normal().noise(len(fit.leds))
    return normal_cover(fit.light.noise, *fit.measured(fit.widened(fit.predicted)))
