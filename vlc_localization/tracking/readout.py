"""What the tracks say, as the fixes that are published."""

import math
from dataclasses import replace

import numpy as np

from ..model.frame import Fix, Frame, Reason, Status
from ..model.types import Array
from .anchor import UNEVEN_SHIFT
from .body import FIRM_YAW
from .correction import Trial
from .misfit import Misfit
from .rivals import Rivals
from .track import Track

_MENDING_DOUBT = 0.2  # the share of a learnt shift that may be wrong
_IN_PLANE = np.diag([1.0, 1.0, 0.0, 0.0])


def _unseen_shift(lead: Track, misfit: Misfit) -> Array:
    """The covariance (4, 4) of errors that shift whole rooms, which no residual shows."""
    if misfit.is_notable:
        return misfit.distortion
    if lead.anchor.variance or lead.lamps.are_steady:
        return lead.anchor.variance * _IN_PLANE
    # Gains that keep changing may be following errors of the site, and taking the place along.
    return min(misfit.scale * lead.lamps.in_view().std(), UNEVEN_SHIFT / 2) ** 2 * _IN_PLANE


def widened(fix: Fix, lead: Track, misfit: Misfit) -> Fix:
    """A frame's own fix, under light that is not the site's."""
    if fix.covariance is None:
        return fix
    dimmed = fix.reason is Reason.DIMMED and not misfit.is_notable
    unseen = UNEVEN_SHIFT**2 * _IN_PLANE if dimmed else _unseen_shift(lead, misfit)
    return replace(fix, covariance=fix.covariance + unseen[:3, :3])


def mended(fix: Fix, frame: Frame, lead: Track, max_speed: float) -> Fix:
    """A frame's own fix, with what has been learnt of the lag and the mount taken off."""
    if fix.covariance is None or (off := lead.misplacement(frame)) is None:
        return fix
    # Light that is early is of motion that has yet to come, which may be any.
    reach = max(math.hypot(*off), -lead.lag * max_speed)
    covariance = fix.covariance + _IN_PLANE[:3, :3] * (_MENDING_DOUBT * reach) ** 2
    return replace(fix, position=fix.position - off, covariance=covariance)


def reason_after(trial: Trial, lead: Track, refusal: Reason) -> Reason:
    """What a frame leaves to say against the tracked pose."""
    if lead.borrowed is not Reason.NONE:
        return lead.borrowed
    if not trial.is_calm:
        return Reason.FROZEN if refusal is Reason.FROZEN else Reason.COASTING
    return Reason.LEDS_REJECTED if trial.rejected_ids else Reason.NONE


def tracked(
    stamp: float, reason: Reason, trial: Trial, rivals: Rivals, misfit: Misfit, max_sigma: float
) -> Fix:
    """The lead's pose, with a covariance that covers its rivals and the site's errors."""
    if not (lead := rivals.lead).is_checked:
        return Fix(stamp, Status.NO_FIX, reason)
    pose, covariance, covers = rivals.pose()
    if lead.borrowed is Reason.NONE:
        covariance *= misfit.variances[1]
    covariance += _unseen_shift(lead, misfit)
    if covers and reason is not Reason.OUT_OF_ORDER:
        reason = Reason.AMBIGUOUS
    elif covariance[3, 3] > FIRM_YAW**2 and reason in (Reason.NONE, Reason.LEDS_REJECTED):
        reason = Reason.HEADING_UNKNOWN
    if not sum(covariance.diagonal().tolist()[:3]) <= max_sigma**2:
        return Fix(stamp, Status.NO_FIX, reason)
    status = Status.OK if reason is Reason.NONE else Status.DEGRADED
    leds = trial.used_ids, trial.rejected_ids
    return Fix(stamp, status, reason, pose[:3], covariance[:3, :3], *leds, pose[3], covariance)
