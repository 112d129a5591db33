"""The tracker calls its three parts in order: the filter, the monitor and the diagnosis."""

import math

import numpy as np

from ..model.frame import Fix, Odometry, Reason, Status
from ..model.health import Finding
from ..model.on_map import on_the_map
from ..model.site import Site
from ..model.types import Array, InputError
from ..streams.frame_queue import FrameQueue, Observation
from . import memory
from .assumptions import Assumptions
from .diagnosis import Diagnosis, is_reversed
from .filter import Correction, Filter
from .integrity import Monitor
from .memory import GivenPose, Memory
from .readout import UNKNOWN_YAW_VARIANCE, Readout, read_out
from .settings import TrackerSettings

_OK_YAW, _KNOWN_YAW = math.radians(6), math.radians(12)  # sigmas
_GIVEN_SIGMA = 0.2  # m by which a given place may be off, whatever its covariance says
_KEPT_SIGMA, _KEPT_YAW_SIGMA = 0.02, 0.04  # m and rad by which a robot may shift while it is off
_POOR_FIT = 0.1  # m that the monitor adds for the light's sake


class GaussianSumTracker:
    """All that is remembered from one frame to the next."""

    def __init__(
        self, site: Site, settings: TrackerSettings, max_sigma: float, unknown_gain: bool
    ) -> None:
        self._assumed, self._max_sigma = Assumptions(site, settings, unknown_gain), max_sigma
        self.reset()

    def reset(self) -> None:
        self._queue = FrameQueue(self._assumed.settings.max_speed)
        self.odometry = self._queue.odometry
        self.filter = Filter(self._assumed, self.odometry)
        self.monitor = Monitor(self._assumed, self.odometry)
        self.diagnosis = Diagnosis(self._assumed, self.odometry, self.monitor)
        self.readout: Readout | None = None  # the last, widened
        self._correction: Correction | None = None  # the last frame's, if it was lit
        self._unconfirmed: GivenPose | None = None
        self._may_publish = False

    def update(self, stamp: float, odometry: Odometry | None, light: Observation | None) -> None:
        """Take the odometry at a stamp, and the light if there is any."""
        driven = self.odometry.distance
        self._queue.add(stamp, odometry, light)
        for its_stamp, observation in self._queue.ready(self.filter.least_lag):
            self.filter.predict(its_stamp)
            self._observe(observation and self.filter.correct(observation))
        if self._correction and (given := self._unconfirmed):
            given.way_to_confirm -= self.odometry.distance - driven
            self._unconfirmed = given if given.way_to_confirm > 0 else None

    def learn(self, light: Observation, suspects: Array, metres: float, seconds: float) -> bool:
        """Learn the light from a frame that may be from anywhere, and say if that explains it."""
        self._observe(correction := self.filter.learn(light, suspects, metres, seconds))
        return correction is None or correction.explains_the_light

    def pose(self, refusal: Reason = Reason.NONE) -> Fix:
        """At the newest stamp. `refusal` is why the frame may have had no usable light."""
        now = self._queue.now or 0.0
        if not self._may_publish:
            return Fix(now, Status.NO_FIX, Reason.COASTING if refusal is Reason.NONE else refusal)
        readout = read_out(self.filter, self.odometry, now)
        covariance = self.monitor.widened(readout.covariance, self.filter.mixture[0])
        if is_reversed(self._assumed, self.filter.mixture):
            covariance[3], covariance[:, 3], covariance[3, 3] = 0, 0, UNKNOWN_YAW_VARIANCE
        self.readout = readout._replace(covariance=covariance)
        if self.monitor.is_foreign_light:
            return Fix(now, Status.NO_FIX, Reason.INCONSISTENT)
        return on_the_map(self._assumed.site, self._as_fix(now, self.readout, refusal))

    def coast(self, stamp: float, odometry: Odometry | None) -> Fix:
        """The pose at `stamp`, with no new light."""
        self.update(stamp, odometry, None)
        return self.pose()

    @property
    def now(self) -> float | None:
        """The newest stamp."""
        return self._queue.now

    @property
    def is_contested(self) -> bool:
        """Whether the robot may well be somewhere else."""
        return self.readout is not None and len(self.readout.other_places) > 0

    @property
    def knows_heading(self) -> bool:
        is_known = self.readout is not None and self.readout.covariance[3, 3] < _KNOWN_YAW**2
        return bool(is_known) and not (self.is_contested or self.monitor.is_foreign_light)

    def set_pose(self, x: float, y: float, yaw: float, covariance: Array) -> None:
        """Start from a pose in the map, with the covariance (3, 3) of x, y and yaw."""
        if np.shape(covariance) != (3, 3) or not np.isfinite(np.sum(covariance) + x + y + yaw):
            raise InputError("set_pose needs finite x, y and yaw, and their 3 × 3 covariance")
        low, high = self._assumed.site.bounds[:, 2] - self.filter.motion.mount[2]
        z = self.readout.pose[2] if self.readout else np.clip(0.0, low, high)
        lacking = np.maximum(_GIVEN_SIGMA**2 - np.diagonal(covariance)[:2], 0)
        spread = np.diag([*lacking, (high - low) ** 2 / 12, 0.0])
        spread[np.ix_([0, 1, 3], [0, 1, 3])] += covariance
        self._place(np.array([x, y, z, yaw]), spread)
        self._may_publish = True
        self.pose()

    def memory(self) -> Memory:
        return memory.remembered(self.filter, self.readout if self.knows_heading else None)

    def recall(self, kept: Memory) -> None:
        """Start from an earlier run. Its pose is published only once light has agreed with it."""
        memory.recall_errors(self.filter, kept.errors)
        memory.recall_gains(self.filter, kept.gains)
        if kept.pose and kept.pose[4] < _KNOWN_YAW:
            yaw_sigma, *place_sigma = kept.pose[4:]
            sigmas = [math.hypot(_KEPT_SIGMA, *place_sigma)] * 3 + [max(yaw_sigma, _KEPT_YAW_SIGMA)]
            self._place(np.array(kept.pose[:4]), np.diag(np.square(sigmas)))

    def restart(self) -> None:
        """The clock has gone back. The robot is where it was, until the light says otherwise."""
        self._queue.forget_time()
        self.filter.stamp = None

    def findings(self) -> list[Finding]:
        """What is wrong with the robot, its input, or the pose that it was given."""
        found = list(self._queue.findings())
        if self.filter.has_tracked and self.odometry.distance + self.odometry.turning:
            found += self.diagnosis.of_robot(self.filter.mixture[0])
        if self._unconfirmed and self._unconfirmed.is_contradicted and not self.knows_heading:
            text = "the light contradicts the pose that was given or kept, so that is dropped"
            found.append(Finding("start", f"{text}: drive on, or give the robot's true pose"))
        return found

    def faults(self) -> list[Finding]:
        """The findings that the tracker cannot make up for."""
        found = [*self.diagnosis.of_site(), *self.findings()]
        return [each for each in found if not each.learnt]

    def _observe(self, correction: Correction | None) -> None:
        self._correction = correction
        if correction:
            self._may_publish |= self.filter.has_tracked
            self.monitor.observe(correction)
            self.diagnosis.observe(correction)

    def _place(self, pose: Array, covariance: Array) -> None:
        self._unconfirmed = memory.place(self.filter, pose, covariance)
        self.monitor.trust_the_pose()

    def _as_fix(self, stamp: float, readout: Readout, refusal: Reason) -> Fix:
        pose, covariance, correction = readout.pose, readout.covariance, self._correction
        led_ids = (correction.used_ids, correction.rejected_ids) if correction else ((), ())
        reason = self._reason(refusal, covariance[3, 3], *map(bool, led_ids))
        if not covariance[:3, :3].trace() <= self._max_sigma**2:
            return Fix(stamp, Status.NO_FIX, reason)
        status = Status.OK if reason is Reason.NONE else Status.DEGRADED
        place = pose[:3], covariance[:3, :3]
        return Fix(stamp, status, reason, *place, *led_ids, float(pose[3]), covariance)

    def _reason(self, refusal: Reason, yaw_variance: float, is_lit: bool, rejects: bool) -> Reason:
        if refusal is Reason.OUT_OF_ORDER:
            return refusal
        if self.is_contested:
            return Reason.AMBIGUOUS
        if not is_lit:
            return Reason.FROZEN if refusal is Reason.FROZEN else Reason.COASTING
        if yaw_variance > _OK_YAW**2 or self._unconfirmed:
            return Reason.HEADING_UNKNOWN
        if self.monitor.light_sigma > _POOR_FIT:
            return Reason.POOR_FIT
        return Reason.LEDS_REJECTED if rejects else Reason.NONE
