"""One account of where the robot drives: its filters, and when to start them again."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..estimation.estimator import Estimator
from ..estimation.readings import Screen, in_view
from ..model.attitude import UNKNOWN_HEADING, Attitude, Heading
from ..model.frame import Estimate, Fix, Frame, Odometry, Reason, Status
from ..model.odometry import is_jump, relative
from ..model.rotations import planar_rotation
from ..model.types import Array
from .correction import Correction, correct, to_photodiode
from .filter_bank import FilterBank
from .settings import TrackerSettings

LATEST_READING = 1.0
"""Seconds by which a frame may trail the newest and still be used."""

_START_SIGMA = 0.4  # m; a fix that is vaguer than this may be at the wrong one of two places
_DISAGREEMENT = 20.0  # squared Mahalanobis distance between a fix and the track
_CONFIRMATIONS = 3
_PATIENCE = 5.0  # s of disagreement that shadows would explain
_SLIP = 0.4  # m; after a longer jump, or a second one within a metre, heading is not kept
_ERROR_LENGTH, _ERROR_TIME = 0.1, 1.0  # m and s over which the model's error changes
_SETTLING_TIME = 2.0  # s at one place after which its bias is all in the estimate
_BIAS_SHARE = 0.5  # of one frame's covariance
_UNSEEN_TURN_RATE = 0.5  # rad/s
_LOST_VARIANCE = 0.1  # m² and rad² a second, while the light contradicts the track
_LEVEL_MARGIN = 1.15  # the true odometry noise lies between the levels of two filters
_MIN_VARIANCE = 1e-7
_DRAG_LENGTH = 1.0  # m over which the light's corrections are summed
_MOST_DRAG = 0.35  # m of them, and three sigmas, before the heading is taken to be wrong


class Evidence(NamedTuple):
    """What the last frame said of a track."""

    misfit: float = 0.0  # −2 log likelihood, but for a constant
    disputed: bool = False  # by the frame's own fix
    distance: float = 0.0  # m since the frame before
    slipping: bool = False  # the light and the wheels agree only loosely


class Track:
    """Starts at a firm fix, and again when fixes have contradicted it."""

    def __init__(self, estimator: Estimator, settings: TrackerSettings) -> None:
        self._estimator, self._site, self._settings = estimator, estimator.site, settings
        self._screen = Screen(estimator.site)
        self._bank = FilterBank(
            estimator.site.axes == 2, estimator.settings.unknown_gain, settings.odometry_noise
        )
        self._reset()

    def _reset(self) -> None:
        self.evidence = Evidence()
        self.headed_distance = 0.0  # m since its heading became known
        self._since_frame = 0.0  # m
        self._started = False
        self._stamp: float | None = None
        self._odometry: Odometry | None = None
        self._blind = 0.0  # s without odometry
        self._novelty = 1.0
        self._dwell = 0.0  # s near this place
        self._since_start = math.inf  # m
        self._bias = np.zeros((3, 3))
        self._doubt = np.zeros((3, 3))
        self._drag = np.zeros(2)
        self._disagreed: list[float] = []  # stamps of the first fixes of the present dispute

    def set_pose(self, x: float, y: float, yaw: float, covariance: Array) -> None:
        """Start from a pose in the map, with the covariance (3, 3) of x, y and yaw."""
        low, high = self._site.bounds[:, 2] - self._site.receiver.mount_position[2]
        z = self._bank.pose()[0][2] if self._started else np.clip(0.0, low, high)
        spread = np.diag([_MIN_VARIANCE, _MIN_VARIANCE, (high - low) ** 2 / 12])
        spread[:2, :2] += np.asarray(covariance)[:2, :2]
        heading = Heading.from_yaw(yaw, max(covariance[2][2], 1e-4))
        self._reset()
        self._bank.start(np.array([x, y, z]), spread, np.zeros(3), heading)
        self._started = True

    def start_at(
        self, seen: Estimate, heading: Heading, frame: Frame, odometry: Odometry | None
    ) -> Fix:
        """Start at one of the places that fit a frame."""
        self.coast(frame.stamp, odometry)
        mount = frame.attitude.levelled_mount(self._site.receiver)
        self._start(seen, mount, heading)
        return self.pose(Reason.NONE, self._corrected(frame, mount, seen))

    def heading(self) -> Heading:
        return self._bank.heading()

    def surprise_at(self, place: Estimate, frame: Frame) -> float:
        """The squared Mahalanobis distance to a place of the photodiode; inf if it is vague."""
        mount = frame.attitude.levelled_mount(self._site.receiver)
        return self._surprise(place, mount) if _firm(place) else math.inf

    def nearer_of(self, places: tuple[Estimate, ...], frame: Frame) -> int:
        """Which of some places of the photodiode this track is at."""
        predicted = self._predicted(frame.attitude.levelled_mount(self._site.receiver))
        return int(np.argmin([math.dist(predicted.position, each.position) for each in places]))

    def locate(self, frame: Frame, odometry: Odometry | None, with_heading: bool) -> Fix:
        """The fix from this frame alone."""
        tilt = frame.attitude
        if tilt.heading is not UNKNOWN_HEADING:
            tilt = Attitude(tilt.roll, tilt.pitch)
        mount = tilt.levelled_mount(self._site.receiver)
        if with_heading and np.count_nonzero(mount[:, :2]) and not self._disagreed:
            self.coast(frame.stamp, odometry)
            heading = self._bank.heading()
            if self._stamp is not None and frame.stamp < self._stamp:
                heading = heading.blurred((_UNSEEN_TURN_RATE * (self._stamp - frame.stamp)) ** 2)
            headed = replace(frame, attitude=replace(tilt, heading=heading))
            fix = self._estimator.locate(headed)
            if fix.photodiode is not None and not self._disagrees(fix.photodiode, mount):
                return fix
        return self._estimator.locate(replace(frame, attitude=tilt))

    def coast(self, stamp: float, odometry: Odometry | None) -> None:
        """Move on to `stamp` by odometry alone."""
        if self._stamp is not None and stamp <= self._stamp:
            return
        seconds = 0.0 if self._stamp is None else stamp - self._stamp
        before, self._stamp, self._odometry = self._odometry, stamp, odometry
        if not self._started:
            return
        speed = self._settings.max_speed
        if before and odometry and not is_jump(before, odometry, speed * seconds):
            step = relative(before, odometry)
            self._bank.move(step, seconds)
            distance, self._blind = math.hypot(step.x, step.y), 0.0
        else:
            # Speed persists, so the variance grows with the square of the time, for a while.
            growth = min(seconds * (seconds + 2 * min(self._blind, 0.5)), 1e4)
            self._bank.loosen(growth * (speed / 2) ** 2, growth * _UNSEEN_TURN_RATE**2)
            distance, self._blind = seconds * speed / 2, self._blind + seconds
        self._since_start += distance
        self._since_frame += distance
        self.headed_distance = (self.headed_distance + distance) * self._bank.locked
        self._novelty += distance / _ERROR_LENGTH + seconds / _ERROR_TIME
        self._dwell = (self._dwell + seconds) * math.exp(-distance / _ERROR_LENGTH)

    def correct(self, frame: Frame, odometry: Odometry | None, fix: Fix) -> Fix:
        """The pose after a frame, given the frame's own fix."""
        self.coast(frame.stamp, odometry)
        self.evidence = Evidence()
        mount = self._mount(frame, odometry)
        if mount is None:
            return self.pose(Reason.OUT_OF_ORDER)
        seen = fix.photodiode
        start = _firm(fix.solutions[0] if fix.solutions else seen)
        if start and not self._started:
            self._start(start, mount, UNKNOWN_HEADING)
        if not self._started:
            reason = Reason.POOR_GEOMETRY if fix.reason is Reason.NONE else fix.reason
            return Fix(frame.stamp, Status.NO_FIX, reason, rejected_ids=fix.rejected_ids)
        disagrees = seen is not None and self._disagrees(seen, mount)
        before = self._bank.mixture()[0][:2]
        result = self._corrected(frame, mount, None if disagrees or fix.solutions else start)
        # A frame that fits no place at all, as a dark one, favours no track.
        misfit = result.misfit if seen else 0.0
        self.evidence = Evidence(misfit, disagrees, self._since_frame, self._bank.slipping)
        if self._bank.locked and self._is_dragged(before):
            self._start(self._predicted(mount), mount, UNKNOWN_HEADING)
        self._since_frame = 0.0
        if seen is not None and disagrees:
            if self._settle_dispute(frame.stamp, fix, seen, mount, result) and start:
                self._restart(start, mount)
                result = self._corrected(frame, mount, start)
        elif seen is not None or (result.used_ids and not result.rejected_ids):
            self._disagreed, self._doubt = [], np.zeros((3, 3))
        lighting = Reason.LEDS_REJECTED if result.rejected_ids else Reason.NONE
        return self.pose(lighting if result.used_ids else Reason.COASTING, result)

    def pose(self, reason: Reason = Reason.COASTING, last: Correction | None = None) -> Fix:
        """The pose at the newest stamp."""
        stamp = self._stamp or 0.0
        if not self._started:
            return Fix(stamp, Status.NO_FIX, reason)
        pose, covariance = self._bank.pose()
        covariance *= _LEVEL_MARGIN
        covariance[:3, :3] += self._bias + self._doubt
        covariance = (covariance + covariance.T) / 2 + _MIN_VARIANCE * np.eye(4)
        if self._disagreed:
            reason = Reason.AMBIGUOUS
            covariance[3, 3] += 1.0
        elif not self._bank.locked and reason is not Reason.COASTING:
            reason = Reason.HEADING_UNKNOWN
        if not covariance[:3, :3].trace() <= self._estimator.settings.max_sigma**2:
            return Fix(stamp, Status.NO_FIX, reason)
        status = Status.OK if reason is Reason.NONE else Status.DEGRADED
        leds = (last.used_ids, last.rejected_ids) if last else ((), ())
        return Fix(stamp, status, reason, pose[:3], covariance[:3, :3], *leds, pose[3], covariance)

    @property
    def knows_heading(self) -> bool:
        return self._started and self._bank.locked

    def _mount(self, frame: Frame, odometry: Odometry | None) -> Array | None:
        """Where the photodiode was, on the base as it is now; None if a frame is too late."""
        mount = frame.attitude.levelled_mount(self._site.receiver)
        if self._stamp is None or frame.stamp >= self._stamp:
            return mount
        if not (odometry and self._odometry and self._stamp - frame.stamp <= LATEST_READING):
            return None
        back = relative(self._odometry, odometry)
        mount[:, :2] = mount[:, :2] @ planar_rotation(back.yaw).T
        mount[0, :2] += back.x, back.y
        return mount

    def _corrected(self, frame: Frame, mount: Array, guess: Estimate | None) -> Correction:
        readings = in_view(self._site, self._screen(frame))
        if not len(readings.leds):
            return Correction((), readings.rejected_ids, 0, False, False, np.zeros((3, 3)), 0.0)
        novelty, start = min(max(self._novelty, 1e-3), 1.0), None
        # Linearise at the fix when it is the sharper of the two.
        if guess and guess.covariance.trace() < self._predicted(mount).covariance.trace():
            start = guess.position
        gain = self._estimator.settings.unknown_gain
        result = correct(self._bank, self._site, readings, mount, novelty, start, gain)
        if result.contradicted:
            self._bank.loosen(*[_LOST_VARIANCE * novelty * _ERROR_LENGTH] * 2)
        if result.used_ids:
            # Averaging at one place removes noise, and leaves that place's bias.
            share = _BIAS_SHARE * (1 - math.exp(-self._dwell / _SETTLING_TIME)) ** 3
            self._bias = share * np.linalg.inv(result.fisher + np.eye(3) / 0.1**2)
            self._bias[self._site.axes :] = 0
        self._novelty = 0.0
        return result._replace(rejected_ids=result.rejected_ids + readings.rejected_ids)

    def _is_dragged(self, before: Array) -> bool:
        """Whether the light keeps pulling the track from where odometry leads it.

        The loosest filter would follow for ever, even facing backwards.
        """
        mean, covariance = self._bank.mixture()
        pull, driven = mean[:2] - before, self._since_frame
        pull *= min(2 * driven / max(math.hypot(*pull), 1e-9), 1)  # more is a jump
        self._drag = self._drag * math.exp(-driven / _DRAG_LENGTH) + pull
        return math.hypot(*self._drag) > _MOST_DRAG + 3 * covariance[:2, :2].trace() ** 0.5

    def _predicted(self, mount: Array) -> Estimate:
        mean, covariance = self._bank.mixture()
        matrix = to_photodiode(mount[0])
        return Estimate(matrix @ mean + [0.0, 0.0, mount[0, 2]], matrix @ covariance @ matrix.T)

    def _disagrees(self, seen: Estimate, mount: Array) -> bool:
        return self._surprise(seen, mount) > _DISAGREEMENT

    def _surprise(self, seen: Estimate, mount: Array) -> float:
        predicted, axes = self._predicted(mount), self._site.axes
        gap = (seen.position - predicted.position)[:axes]
        spread = (seen.covariance + predicted.covariance)[:axes, :axes]
        return float(gap @ np.linalg.solve(spread, gap))

    def _settle_dispute(
        self, stamp: float, fix: Fix, seen: Estimate, mount: Array, result: Correction
    ) -> bool:
        """Cover the fix while it is in dispute, and say whether it has won."""
        gap = seen.position - self._predicted(mount).position
        # If the fix is right, the robot may have been turned as well, and its base is anywhere
        # around the photodiode.
        around = np.diag([1.0, 1.0, 0.0]) * (mount[0, :2] @ mount[0, :2])
        self._doubt = (np.outer(gap, gap) + seen.covariance) / 4 + around / 2
        self._disagreed = [*self._disagreed, stamp][:_CONFIRMATIONS]
        index, _ = self._site.index_of(np.array(fix.rejected_ids, int))
        better = result.rejected_vaps - len(set(self._site.leds.vap[index].tolist()))
        # Shadows can hide any number of lamps, but they never add light.
        proven = result.contradicted or (better > 1 and result.too_bright)
        lasting = stamp - self._disagreed[0] > _PATIENCE
        return len(self._disagreed) == _CONFIRMATIONS and (proven or lasting)

    def _restart(self, seen: Estimate, mount: Array) -> None:
        jump = np.linalg.norm(seen.position - self._predicted(mount).position)
        slipped = jump < _SLIP and self._since_start > 1.0
        self._start(seen, mount, self._bank.heading().blurred(0.04 if slipped else 3.0))
        self._since_start = 0.0

    def _start(self, seen: Estimate, mount: Array, heading: Heading) -> None:
        # Widened, because the frame behind this fix is about to be fused as well.
        covariance = 9 * seen.covariance
        covariance[self._site.axes :] = 0
        self._bank.start(seen.position, covariance, mount[0], heading)
        self._started, self._novelty, self._dwell, self._drag = True, 1.0, 0.0, np.zeros(2)
        self._disagreed, self._doubt = [], np.zeros((3, 3))


def _firm(seen: Estimate | None) -> Estimate | None:
    return seen if seen and seen.covariance.trace() < _START_SIGMA**2 else None
