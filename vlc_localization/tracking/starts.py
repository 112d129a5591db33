"""The tracks that a belief starts with, from a pose that is given or from an earlier run."""

import math
from collections.abc import Callable

import numpy as np

from ..model.site import Site
from ..model.types import Array, InputError
from .anchor import Anchor
from .body import FIRM_YAW
from .rivals import CARRIED
from .summary import Errors, Memory
from .track import Track

AFTER_A_BREAK = 0.04  # rad by which a heading is in doubt after a new start

_GIVEN_PLACE = 0.3  # m by which it may be off; else its error would be learnt as the mount's
_SETTLING = 0.02  # m by which a robot may shift while it is off
# −2 log of the odds that the light was changed, or the robot moved, while the node was off.
_CHANGED_MEANWHILE, _MOVED_MEANWHILE = 3.0, 12.0


def given(
    site: Site, lead: Track, pose: tuple[float, float, float], covariance: Array
) -> list[Track]:
    """At x, y and yaw, with their covariance (3, 3). A lead with a heading stays, as a rival."""
    if np.shape(covariance) != (3, 3) or not np.isfinite(np.sum(covariance) + sum(pose)):
        raise InputError("set_pose needs finite x, y and yaw, and their 3 × 3 covariance")
    (x, y, yaw), covariance, track = pose, np.asarray(covariance), lead.anew()
    low, high = site.bounds[:, 2] - site.receiver.mount_position[2]
    z = lead.pose()[0][2] if lead.is_placed else np.clip(0.0, low, high)
    spread = np.diag([_GIVEN_PLACE**2, _GIVEN_PLACE**2, (high - low) ** 2 / 12])
    spread[:2, :2] += covariance[:2, :2]
    track.start(np.array([x, y, z]), spread, (yaw, math.sqrt(max(covariance[2, 2], 1e-4))))
    track.is_checked = track.is_given = True
    lead.behind, lead.probation, lead.is_given = CARRIED, 1, False
    return [track, lead] if lead.was_firm and lead.is_checked else [track]


def recalled(site: Site, memory: Memory, new_track: Callable[[Errors], Track]) -> list[Track]:
    """All is as it was kept; or the light has changed; or the robot has been moved too."""
    log_gain, sigma = np.zeros((2, len(site.leds)))
    index, known = site.index_of(np.array(list(memory.gains), int))
    values = np.reshape(list(memory.gains.values()), (-1, 2))
    log_gain[index[known]], sigma[index[known]] = values[known].T
    tracks = kept, relit, fresh = [new_track(memory.errors) for _ in range(3)]
    if memory.pose and memory.pose[4] < 2 * FIRM_YAW:
        x, y, z, yaw, turn, *sigmas = memory.pose
        spread = math.hypot(_SETTLING, *sigmas) ** 2 * np.eye(3)
        for track in kept, relit:
            track.start(np.array([x, y, z]), spread, (yaw, max(turn, AFTER_A_BREAK)))
            track.is_given, track.anchor = True, Anchor(is_firm=True)
    if not (np.abs(log_gain) > 3 * sigma).any():
        return [kept]
    kept.lamps.recall(log_gain, sigma**2)
    relit.lamps.reopen()
    relit.probation = fresh.probation = 1
    relit.behind, fresh.behind = _CHANGED_MEANWHILE, _CHANGED_MEANWHILE + _MOVED_MEANWHILE
    return tracks


def remembered(site: Site, track: Track, with_pose: bool) -> Memory:
    """What `recalled` takes."""
    kept = None
    if with_pose and track.is_placed and track.was_firm:
        pose, covariance = track.pose()
        kept = (
            *pose.tolist(),
            *np.sqrt([covariance[3, 3], covariance[:2, :2].trace() / 2]).tolist(),
        )
    log_gain, variance, met = track.lamps.learnt()
    lamps = zip(log_gain[met].tolist(), np.sqrt(variance[met]).tolist(), strict=True)
    return Memory(kept, track.errors, dict(zip(site.leds.ids[met].tolist(), lamps, strict=True)))
