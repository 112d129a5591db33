"""One account of where the robot is: on wheels once it has a heading, and smooth until then."""

import math
from functools import partial

import numpy as np

from ..estimation.estimator import Estimator, Sight
from ..model.attitude import UNKNOWN_HEADING, Heading
from ..model.frame import Estimate, Fix, Frame, Status, mounted
from ..model.site import Site
from ..model.types import Array
from .bank import Bank
from .correction import Correction, Corrector
from .errors import ERRORS, LAG, MOUNT, TURN_SCALE, Step
from .gains import Gains, state_size
from .motion import UNSEEN_TURN_RATE, Sensor, Smooth, Wheeled
from .odometry_check import OdometryCheck
from .path_fit import Path, PathFit
from .relearning import is_outdone, is_strained, relearn
from .settings import TrackerSettings
from .state import FACING, PLACE, POSITION, PUSHED, VELOCITY, YAW
from .summary import Errors, errors_in, is_shown, likeliest
from .trail import Trail
from .unaided import NO_SHADOW, UNSURE, LastingDoubt, cannot_choose

FIRM_YAW = 0.11
"""The sigma, in radians, past which a heading is in doubt: 20° is then within reach."""

_DISAGREEMENT = 20.0  # squared Mahalanobis distance between a fix and the track
_OTHER_GAIN = 0.15  # in log gain
_VOUCHING = 1.0  # m on one heading, after which the wheels vouch for a track's gains
_FIRM_SIGMA = 0.4  # m; a fix that is vaguer than this may be at the wrong one of two places
_FAR_MOUNT = 0.2  # m from the stated one, which is more than a tape measure errs
_LONGEST_BLIND = 1.5  # s without odometry, before the heading is dropped
_WATCHED = 1.0  # s after a frame; beyond it, a parked robot is taken to stay parked
_LEVEL_MARGIN = 1.15  # the true noise lies between the levels of two filters
_UNKNOWN_YAW = math.pi**2 / 3


class Track:
    """`errors` is what an earlier track has learnt of the robot."""

    def __init__(
        self,
        estimator: Estimator,
        settings: TrackerSettings,
        trail: Trail,
        errors: Errors,
        check: OdometryCheck | None = None,
    ) -> None:
        site, known = estimator.site, estimator.gains
        unknown_gain = estimator.settings.unknown_gain
        self._site, self._trail, self._max_speed = site, trail, settings.max_speed
        self._bank = Bank(state_size(site))
        self._free_axes = (np.arange(3) < site.axes).astype(float)
        self._wheeled = Wheeled(trail, self._free_axes, settings.odometry_noise)
        self._smooth = Smooth(trail, self._free_axes)
        self.gains = Gains(self._bank, site, known.log_gain, known.variance, unknown_gain)
        self._corrector = Corrector(self._bank, self.gains, site, unknown_gain)
        self.check = check or OdometryCheck(trail, Path())
        self.headed_distance: float | None = None  # m since it has had a heading
        self.was_firm = False  # its heading has been beyond doubt since then
        self.overruled: Array | None = None  # from the track to a fix whose gains it knows better
        self._blind = self._unwatched = 0.0  # s without odometry, and without a frame
        self._estimator = estimator
        self._parked_under: Site | None = None  # the single fixes' site, when the robot stopped
        self._doubt = LastingDoubt()
        self._given: Heading | None = None  # by the last frame, on a base with no odometry
        for error in ERRORS:
            mean, sigma = errors.get(error.name, (0.0, error.sigma))
            self._bank.reset(PLACE[error], mean, np.square(sigma))
        self._open_motion()

    @property
    def is_headed(self) -> bool:
        return self.headed_distance is not None

    @property
    def has_odometry(self) -> bool:
        return self._trail.has_odometry

    @property
    def is_slipping(self) -> bool:
        return self.is_headed and (self._bank.weights[PUSHED] > 0.5 or self.check.misfits)

    @property
    def lag(self) -> float:
        return self._bank.mean[PLACE[LAG].start] if self.is_headed else 0.0

    @property
    def errors(self) -> Errors:
        return errors_in(self._bank)

    def start(self, position: Array, covariance: Array, yaw: tuple[float, float] | None) -> None:
        """Put the base here, with a yaw and its sigma if they are known."""
        self._bank.reset(POSITION, position, 0.0)
        self._bank.covariances[:, POSITION, POSITION] = covariance * np.outer(
            *[self._free_axes] * 2
        )
        if yaw and not self.check.is_lying:
            self._bank.reset(YAW, yaw[0], yaw[1] ** 2)
            self.headed_distance, self.was_firm = 0.0, True

    def start_at(
        self, seen: Estimate, frame: Frame, yaw: tuple[float, float] | None, widening: float = 9
    ) -> None:
        """Put the photodiode at a fix. It is widened where its frame is about to be fused too."""
        self.start(seen.position, widening * seen.covariance, yaw)
        self._take_heading(frame)
        self._keep_photodiode(Sensor(seen.position, np.eye(3, self._bank.size)), frame)

    def move(self, seconds: float, step: Step | None) -> None:
        parked = step and step.parked and self.is_headed
        self._parked_under = (self._parked_under or self._estimator.gains.site) if parked else None
        if step and step.parked:
            seconds = min(seconds, max(_WATCHED - self._unwatched, 0.0))
            step = step._replace(seconds=seconds)
        blind, self._blind = self._blind, 0.0 if step else self._blind + seconds
        if self.is_headed and self._blind > _LONGEST_BLIND:
            self._open_motion()
        distance = step.distance if step else seconds * self._max_speed / 2
        if self.headed_distance is None:
            self._smooth.move(self._bank, seconds, None if self.check.is_lying else step)
            distance = seconds * math.hypot(*self._bank.mean[VELOCITY])
        elif step:
            self._wheeled.move(self._bank, step)
            self.headed_distance += distance
        else:
            # Speed persists, so the variance grows with the square of the time.
            growth = seconds * (seconds + 2 * blind)
            self._wheeled.loosen(
                self._bank, growth * (self._max_speed / 2) ** 2, growth * UNSEEN_TURN_RATE**2
            )
        self.gains.age(seconds)
        self._corrector.pass_by(distance, seconds)
        self._unwatched += seconds

    def correct(self, sight: Sight, fix: Fix) -> tuple[Correction, bool]:
        """Fuse a frame, given its own fix. Also says whether that fix disputes the track."""
        frame, seen, seconds = sight.frame, fix.photodiode, self._unwatched
        self._take_heading(frame)
        predicted = self.photodiode(frame)
        unsure = not self.has_odometry and fix.reason in UNSURE
        if unsure:
            near = sum(self.surprise(each, predicted) <= _DISAGREEMENT for each in fix.solutions)
            if cannot_choose(predicted, near):
                return self._borrow(fix, frame), False
        disputed = seen is not None and self.surprise(seen, predicted) > _DISAGREEMENT
        # Linearise at the fix when it is the sharper of the two.
        sharper = seen and seen.covariance.trace() < predicted.covariance.trace()
        guess = seen.position if seen and sharper and not (disputed or fix.solutions) else None
        # A frame that fits the known gains elsewhere must not teach new ones here.
        better = seen is not None and self._knows_gains_better(sight)
        hearsay = disputed and better
        may_learn = hearsay or not (disputed and fix.status is Status.OK)
        # With no wheels to hold the place, shadows and a move together would pass for gains.
        may_learn &= self.has_odometry or fix.reason in NO_SHADOW
        sensor_at = partial(self._motion.sensor, mount=self._mount(frame), stamp=frame.stamp)
        result = self._corrector.correct(sight.readings, sensor_at, guess, may_learn)
        if unsure and seen and not result.is_calm:
            return self._borrow(fix, frame), False
        self.overruled = None
        if seen and (better or (self._parked_under and disputed)) and may_learn and result.is_calm:
            disputed, self.overruled = False, seen.position - predicted.position
        if result.used_ids:
            self._unwatched = 0.0
        if seen and not self.has_odometry:
            repeats = unsure or self._estimator.gains.site is not self._site
            self._doubt.add(seen, self.photodiode(frame), repeats)
        if self.has_odometry and len(sight.readings.leds):
            self._check_odometry(frame, self._places(fix, frame, predicted, disputed), seconds)
        return result, disputed

    def photodiode(self, frame: Frame) -> Estimate:
        """Where the track has the photodiode at a frame."""
        mean, covariance = self._bank.mixture()
        value, jacobian = self._motion.sensor(mean, self._mount(frame), frame.stamp)
        return Estimate(value[:3], jacobian[:3] @ covariance @ jacobian[:3].T)

    def misplacement(self, frame: Frame) -> Array | None:
        """How far (3,) a frame's own fix is off by the lag and the mount, if either is notable."""
        mean = self._bank.mean
        stated = mean.copy()
        for error in LAG, MOUNT:
            if is_shown(error, mean[PLACE[error]], self._bank.sigma(PLACE[error].start)):
                stated[PLACE[error]] = 0
        if not self.was_firm or (stated == mean).all():
            return None
        taken, assumed = (
            self._wheeled.sensor(each, self._mount(frame), frame.stamp) for each in (mean, stated)
        )
        return (taken.value - assumed.value)[:3]

    def agrees(self, seen: Estimate, frame: Frame) -> bool:
        return self.surprise(seen, self.photodiode(frame)) <= _DISAGREEMENT

    def surprise(self, seen: Estimate, predicted: Estimate) -> float:
        """The squared Mahalanobis distance between two places of the photodiode."""
        axes = self._site.axes
        gap = (seen.position - predicted.position)[:axes]
        spread = (seen.covariance + predicted.covariance)[:axes, :axes]
        return float(gap @ np.linalg.solve(spread, gap))

    def yaw(self) -> tuple[float, float] | None:
        """With its sigma."""
        return (self._bank.mean[YAW], self._bank.sigma(YAW)) if self.is_headed else None

    def heading_at(self, frame: Frame) -> Heading | None:
        """The heading that takes the mount off a frame's own fix, if it is firm enough.

        Doubt of the lag and the mount does not count: it turns the heading and the mount alike.
        """
        if not self.is_headed:
            return None
        mean, variance = self._bank.mean, self._bank.sigma(YAW) ** 2
        if variance > (FIRM_YAW / 2) ** 2:
            mean, covariance = likeliest(self._bank, sure=True)
            variance = covariance[YAW, YAW]
        turn = self._trail.back(frame.stamp - mean[PLACE[LAG].start])[1]
        yaw = mean[YAW] + turn * (1 + mean[PLACE[TURN_SCALE].start])
        return Heading.from_yaw(yaw, variance) if self.was_firm or variance < FIRM_YAW**2 else None

    def pose(self) -> tuple[Array, Array]:
        """x, y, z and yaw, and their covariance (4, 4)."""
        mean, whole = likeliest(self._bank)
        pose, covariance = mean[: YAW + 1], _LEVEL_MARGIN * whole[: YAW + 1, : YAW + 1]
        covariance[:3, :3] += self._corrector.bias + self._doubt.covariance
        lag, mount = PLACE[LAG].start, PLACE[MOUNT]
        if self.is_headed:
            if not self.was_firm and covariance[YAW, YAW] < (2 * FIRM_YAW) ** 2:
                self.was_firm = (
                    likeliest(self._bank, sure=True)[1][YAW, YAW] < (FIRM_YAW / 2.5) ** 2
                )
            if mean[lag] < -LAG.notable:
                # Then it may be odometry that is late, and the robot further on than it says.
                ahead, turn = self._trail.back((self._trail.stamp or 0.0) + mean[lag])
                covariance += np.diag([abs(ahead) ** 2, abs(ahead) ** 2, 0, turn**2]) / 8
        else:
            cos, sin = mean[FACING]
            pose[YAW], covariance[YAW], covariance[:, YAW] = math.atan2(sin, cos), 0, 0
            covariance[YAW, YAW] = self._given.covariance.trace() if self._given else _UNKNOWN_YAW
            if self._trail.has_odometry:
                late = (mean[lag] ** 2 + whole[lag, lag]) * self._speed(mean) ** 2
                shift = mean[mount] @ mean[mount] + whole[mount, mount].trace()
                covariance[:2, :2] += (late + shift / 2) * np.eye(2)
        pose[YAW] = math.remainder(pose[YAW], math.tau)
        return pose, (covariance + covariance.T) / 2 + 1e-7 * np.eye(4)

    @property
    def _motion(self) -> Wheeled | Smooth:
        return self._wheeled if self.is_headed else self._smooth

    def _knows_gains_better(self, sight: Sight) -> bool:
        """Whether a fix stands on gains that it learnt in one place, or has yet to learn."""
        known, leds = self._estimator.gains, sight.readings.leds
        if self._parked_under and self._parked_under is not known.site:
            return True
        if not (self.was_firm and (self.headed_distance or 0.0) > _VOUCHING):
            return False
        by_state, constant = self.gains.slope(leds)
        gap = self._bank.mean @ by_state + constant - known.log_gain[leds]
        return bool(np.abs(gap).max() > _OTHER_GAIN)

    def _borrow(self, fix: Fix, frame: Frame) -> Correction:
        """Start again at a frame's own fix, whose covariance covers all that fits."""
        if fix.photodiode is None:
            return Correction((), fix.rejected_ids)
        self._open_motion()
        self._doubt = LastingDoubt()
        self.start_at(fix.photodiode, frame, None, widening=1)
        return Correction(fix.used_ids, fix.rejected_ids, borrowed=fix.reason)

    def _speed(self, mean: Array) -> float:
        """By odometry or by the light, since either may be the late one."""
        return max(self._trail.speed, math.hypot(*mean[VELOCITY]))

    def _mount(self, frame: Frame) -> Array:
        return frame.attitude.levelled_mount(mounted(self._site.receiver, frame.mount))

    def _take_heading(self, frame: Frame) -> None:
        """With odometry a frame's own heading is not used, since it may be an IMU's."""
        heading = frame.attitude.heading
        known = heading is not UNKNOWN_HEADING and not (self._trail.has_odometry or self.is_headed)
        self._given = heading if known else None
        if known:
            self._bank.reset(FACING, heading.mean, heading.covariance.diagonal())
        if self._site.axes == 2:
            self._bank.means[:, 2] = self._site.bounds[0, 2] - self._mount(frame)[0, 2]

    def _open_motion(self) -> None:
        """Go on smoothly, with neither the velocity nor the heading known."""
        self._bank.reset(VELOCITY, 0.0, self._free_axes * (self._max_speed / 2) ** 2)
        self._bank.reset(FACING, 0.0, 0.5)
        self.headed_distance, self.was_firm = None, False

    def _keep_photodiode(self, before: Sensor, frame: Frame) -> None:
        """Move the base so that the photodiode stays where it was under the model before."""
        after = self._motion.sensor(self._bank.mean, self._mount(frame), frame.stamp)
        jacobian = before.jacobian[:3] - after.jacobian[:3] + np.eye(3, self._bank.size)
        self._bank.means[:, POSITION] += before.value[:3] - after.value[:3]
        self._bank.transform(POSITION, jacobian * self._free_axes[:, None])

    def _places(
        self, fix: Fix, frame: Frame, predicted: Estimate, disputed: bool
    ) -> list[Estimate]:
        """A frame's solutions, ours first; none if they are vague, or are not where we are."""
        seen = fix.photodiode
        places = sorted(
            fix.solutions or filter(None, [seen]),
            key=lambda each: math.dist(each.position, predicted.position),
        )
        elsewhere = disputed and seen and not self.agrees(seen, frame)
        return places if places and firm(places[0]) and not elsewhere else []

    def _check_odometry(self, frame: Frame, places: list[Estimate], seconds: float) -> None:
        """Where the filters are unsure or strained, ask the path for the heading."""
        bank, yaw = self._bank, self.yaw()
        moved = self.check.path.add(self._trail, frame.stamp, places, self._mount(frame))
        pushed = yaw is not None and self.check.is_pushed_on(bank.weights[PUSHED], seconds)
        strained = yaw is None or yaw[1] > FIRM_YAW or is_strained(bank)
        fit = self.check.heading() if moved and strained else None
        self.check.misfits &= bool(strained)
        if moved and yaw and math.hypot(*bank.mean[PLACE[MOUNT]]) > _FAR_MOUNT:
            # A base that is taken to face backwards has its photodiode on the wrong side.
            self.check.try_signs()
        if fit and yaw and not is_outdone(bank, fit):
            fit = None
        if fit or (yaw and (pushed or self.check.is_lying)):
            self._change_model(frame, fit)

    def _change_model(self, frame: Frame, fit: PathFit | None) -> None:
        """Take the heading and the errors of a fit, or with none, drop the heading."""
        bank = self._bank
        before = self._motion.sensor(bank.mean, self._mount(frame), frame.stamp)
        # The base moves to the photodiode first, so that it keeps nothing of what is forgotten.
        bank.means[:, POSITION] += before.value[:3] - bank.mean[POSITION]
        bank.transform(POSITION, before.jacobian[:3] * self._free_axes[:, None])
        relearn(bank, fit, forget=self.is_headed)
        if fit:
            self.headed_distance = 0.0
        else:
            self._open_motion()
        self._keep_photodiode(Sensor(before.value, np.eye(3, bank.size)), frame)


def firm(seen: Estimate | None) -> Estimate | None:
    return seen if seen and seen.covariance.trace() < _FIRM_SIGMA**2 else None
