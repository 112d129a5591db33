"""The tracker: raw RSS, and odometry if there is any, in; position and heading out."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ..estimation.estimator import Estimator, Sight
from ..model.attitude import UNKNOWN_HEADING, Attitude
from ..model.frame import LATEST_READING, Estimate, Fix, Frame, Odometry, Reason, Status, mounted
from ..model.health import Finding
from ..model.types import Array, InputError
from .correction import Correction
from .errors import MOUNT
from .memory import Hint
from .odometry_check import OdometryCheck
from .rivals import Rivals
from .settings import TrackerSettings
from .summary import Errors, findings_on
from .track import FIRM_YAW, Track, firm
from .trail import Trail

_GUESSED_MOTION = 0.05  # s; light that is further ahead of odometry waits for it
_GIVEN_PLACE = 0.3  # m by which it may be off; else its error would be learnt as the mount's
_MENDING_DOUBT = 0.2  # the share of a learnt shift that may be wrong
_STILL = 0.02  # m and rad
_COVERING_SIGMAS = 2.0  # within which a widened fix holds the track
_AFTER_A_BREAK = 0.04  # rad by which a heading is in doubt after a new start


class Tracker:
    """Follows a robot. It needs no initial pose, and learns its heading and errors by driving."""

    def __init__(self, estimator: Estimator, settings: TrackerSettings | None = None) -> None:
        self.settings = settings or TrackerSettings()
        self._estimator = estimator
        self.reset()

    def reset(self) -> None:
        """Forget the pose, and what has been learnt of the robot."""
        self._trail = Trail(self.settings.max_speed)
        self._rivals: Rivals | None = None
        self._waiting: deque[tuple[Sight, Fix]] = deque(maxlen=200)
        self._last = Correction()
        self._errors: Errors = {}  # for the next start
        self._hint: Hint | None = None

    def set_pose(self, x: float, y: float, yaw: float, covariance: Array) -> None:
        """Start from a pose in the map, with the covariance (3, 3) of x, y and yaw."""
        if np.shape(covariance) != (3, 3) or not np.isfinite(np.sum(covariance) + x + y + yaw):
            raise InputError("set_pose needs finite x, y and yaw, and their 3 × 3 covariance")
        site, covariance = self._estimator.site, np.asarray(covariance)
        low, high = site.bounds[:, 2] - site.receiver.mount_position[2]
        z = self.lead.pose()[0][2] if self.lead else np.clip(0.0, low, high)
        spread = np.diag([_GIVEN_PLACE**2, _GIVEN_PLACE**2, (high - low) ** 2 / 12])
        spread[:2, :2] += covariance[:2, :2]
        track = self._new_track(self.errors, None)
        track.start(np.array([x, y, z]), spread, (yaw, math.sqrt(max(covariance[2, 2], 1e-4))))
        self._rivals, self._hint = Rivals(track, self._new_track, proven=True), None

    def update(self, frame: Frame, odometry: Odometry | None) -> Fix:
        """The pose after this frame. `odometry` is at the frame's stamp, or None if there is none.

        With odometry, only the roll and pitch of the frame's attitude are used.
        """
        sight = self._estimator.screened(frame, odometry)
        return self.correct(sight, odometry, self.locate(sight, odometry))

    def locate(self, sight: Sight, odometry: Odometry | None) -> Fix:
        """The first half of `update`: the fix from this frame alone, with the tracked heading."""
        frame, solve = sight.frame, self._estimator.solve
        tilt = frame.attitude
        if odometry is None and not self._trail.has_odometry:
            return solve(sight)
        if tilt.heading is not UNKNOWN_HEADING:
            tilt = Attitude(tilt.roll, tilt.pitch)
            sight = sight._replace(frame=replace(frame, attitude=tilt))
        mount = tilt.levelled_mount(mounted(self._estimator.site.receiver, frame.mount))
        if not (self._rivals and np.count_nonzero(mount[:, :2])):
            return solve(sight)
        self._advance(frame.stamp, odometry)
        lead = self._rivals.lead
        if self._rivals.has_rival or not (heading := lead.heading_at(frame)):
            return solve(sight)
        attitude = replace(tilt, heading=heading)
        fix = solve(sight._replace(frame=replace(frame, attitude=attitude)))
        # A robot that has been carried may face anywhere.
        if fix.photodiode and lead.agrees(fix.photodiode, frame):
            return fix
        return solve(sight, learn=False)

    def correct(self, sight: Sight, odometry: Odometry | None, fix: Fix) -> Fix:
        """The second half of `update`, given the frame's own fix."""
        stamp, trail = sight.frame.stamp, self._trail
        self._advance(stamp, odometry)
        assert trail.stamp is not None
        if trail.stamp - stamp > LATEST_READING:
            return self._pose(Reason.OUT_OF_ORDER)
        trail.insert(stamp, odometry)
        self._rivals = self._rivals or self._started(sight.frame, fix)
        if self._rivals is None:
            reason = Reason.POOR_GEOMETRY if fix.reason is Reason.NONE else fix.reason
            return Fix(stamp, Status.NO_FIX, reason, rejected_ids=fix.rejected_ids)
        self._waiting.append((sight, fix))
        covered = trail.stamp + _GUESSED_MOTION + max(self._rivals.lead.lag, -LATEST_READING)
        while self._waiting and (self._waiting[0][0].frame.stamp <= covered or not odometry):
            self._last = self._rivals.correct(*self._waiting.popleft())
        if self._last.borrowed is not Reason.NONE:
            return self._pose(self._last.borrowed, self._last)
        if not self._last.used_ids:
            frozen = sight.readings.refusal is Reason.FROZEN
            return self._pose(Reason.FROZEN if frozen else Reason.COASTING, self._last)
        return self._pose(
            Reason.LEDS_REJECTED if self._last.rejected_ids else Reason.NONE, self._last
        )

    def mended(self, fix: Fix, frame: Frame) -> Fix:
        """A frame's own fix, with what has been learnt of the lag and the mount taken off.

        Where the track knows the lamps' gains better, the covariance reaches to the track.
        """
        if fix.position is None or fix.covariance is None or not (self.lead and self.knows_heading):
            return fix
        position, covariance = fix.position, fix.covariance
        if (gap := self.lead.overruled) is not None:
            covariance = covariance + np.outer(gap, gap) / _COVERING_SIGMAS**2
        if (off := self.lead.misplacement(frame)) is not None:
            position = position - off
            # Light that is early is of motion that has yet to come, which may be any.
            reach = max(math.hypot(*off), -self.lead.lag * self.settings.max_speed)
            covariance = covariance + np.diag([1, 1, 0]) * (_MENDING_DOUBT * reach) ** 2
        if covariance is fix.covariance:
            return fix
        return replace(fix, position=position, covariance=covariance)

    def coast(self, stamp: float, odometry: Odometry | None) -> Fix:
        """The pose at `stamp`, with no new light."""
        self._advance(stamp, odometry)
        return self._pose(Reason.COASTING)

    def remount(self, turn: float) -> None:
        """A mount has become known. Start again at the next fix, facing `turn` further left."""
        yaw = self.lead.yaw() if self.lead and self.knows_heading else None
        self._errors = {}
        if turn:
            self._trail = Trail(self.settings.max_speed)  # odometry goes on in another frame
        if yaw and self.lead:
            pose, path = Odometry(0.0, 0.0, yaw[0] + turn), None if turn else self.lead.check.path
            self._hint = Hint(self._trail, pose, math.hypot(yaw[1], _AFTER_A_BREAK), None, path)
        self._rivals = None
        self._waiting.clear()

    def recall(self, pose: tuple[float, ...] | None, errors: Errors) -> None:
        """Start from an earlier run. Its pose is used only if the first fix agrees with it."""
        self._errors = errors
        if pose:
            x, y, z, yaw, sigma = pose
            self._hint = Hint(self._trail, Odometry(x, y, yaw), max(sigma, _AFTER_A_BREAK), z)

    def recognises(self, frame: Frame, fix: Fix) -> bool:
        """Whether a frame's own fix is where a pose that has yet to be checked would have it."""
        seen = firm(fix.photodiode)
        return bool(seen and self._hinted_yaw(frame, seen))

    @property
    def lead(self) -> Track | None:
        return self._rivals.lead if self._rivals else None

    @property
    def has_moved(self) -> bool:
        return abs(self._trail.place) + abs(self._trail.yaw) > _STILL

    @property
    def errors(self) -> Errors:
        return self.lead.errors if self.lead else dict(self._errors)

    @property
    def knows_heading(self) -> bool:
        return bool(self.lead and self.lead.was_firm) and not self.is_contested

    @property
    def is_contested(self) -> bool:
        """Whether a rival track may well be the true one."""
        return bool(self._rivals and self._rivals.is_contested)

    def remembered_pose(self) -> tuple[float, ...] | None:
        """What `recall` takes. Until a pose that it was given has been checked, that one."""
        if self.lead is None:
            return self._hint.given if self._hint else None
        pose, covariance = self.lead.pose()
        return (*pose.tolist(), math.sqrt(covariance[3, 3])) if self.knows_heading else None

    def faults(self) -> list[Finding]:
        """What is set aside of odometry. A mirror image sees faults where there are none."""
        found = list(self._trail.findings())
        return (
            found + list(self.lead.check.findings())
            if self.lead and not self.is_contested
            else found
        )

    def learnt(self) -> list[Finding]:
        return list(findings_on(self.errors)) if self.knows_heading else []

    def _new_track(self, errors: Errors, check: OdometryCheck | None) -> Track:
        return Track(self._estimator, self.settings, self._trail, errors, check)

    def _advance(self, stamp: float, odometry: Odometry | None) -> None:
        if self._trail.stamp is None or stamp > self._trail.stamp:
            seconds, step = self._trail.advance(stamp, odometry)
            if self._rivals and seconds:
                self._rivals.move(seconds, step)

    def _started(self, frame: Frame, fix: Fix) -> Rivals | None:
        places = fix.solutions or (fix.photodiode,)
        if (seen := firm(places[0]) if self._trail.has_odometry else fix.photodiode) is None:
            return None
        track, yaw = self._new_track(self._errors, None), None
        for place in filter(None, places):
            if yaw := self._hinted_yaw(frame, place):
                seen = place
                break
        self._hint = None
        track.start_at(seen, frame, yaw)
        return Rivals(track, self._new_track, proven=yaw is not None)

    def _hinted_yaw(self, frame: Frame, place: Estimate) -> tuple[float, float] | None:
        site = self._estimator.site
        mount = frame.attitude.levelled_mount(mounted(site.receiver, frame.mount))
        mount[0, :2] += self._errors.get(MOUNT.name, [0.0])[0]
        return self._hint.yaw_at(place, mount, site.axes) if self._hint else None

    def _pose(self, reason: Reason, last: Correction = Correction()) -> Fix:  # noqa: B008
        stamp = self._trail.stamp or 0.0
        if self._rivals is None:
            return Fix(stamp, Status.NO_FIX, reason)
        pose, covariance, covers = self._rivals.pose()
        if covers and reason is not Reason.OUT_OF_ORDER:
            reason = Reason.AMBIGUOUS
        elif covariance[3, 3] > FIRM_YAW**2 and reason in (Reason.NONE, Reason.LEDS_REJECTED):
            reason = Reason.HEADING_UNKNOWN
        if not covariance[:3, :3].trace() <= self._estimator.settings.max_sigma**2:
            return Fix(stamp, Status.NO_FIX, reason)
        status = Status.OK if reason is Reason.NONE else Status.DEGRADED
        leds = last.used_ids, last.rejected_ids
        return Fix(stamp, status, reason, pose[:3], covariance[:3, :3], *leds, pose[3], covariance)
