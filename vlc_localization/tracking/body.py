"""The robot in a track's filters: on wheels once it has a heading, and smooth until then."""

import math

import numpy as np

from ..model.attitude import UNKNOWN_HEADING, Heading
from ..model.frame import Estimate, Frame
from ..model.site import Site
from ..model.types import Array
from .bank import Bank
from .errors import ERRORS, HEIGHT, LAG, MOUNT, TURN_SCALE, RobotError, Step
from .motion import SURE_LAG, UNSEEN_TURN_RATE, Sensor, Smooth, Wheeled
from .odometry_check import OdometryCheck
from .path_fit import Path, PathFit
from .relearning import is_outdone, is_strained, relearn
from .settings import TrackerSettings
from .state import FACING, PLACE, POSITION, PUSHED, ROBOT, VELOCITY, YAW
from .summary import Errors, errors_in, is_shown, likeliest
from .trail import Trail

FIRM_YAW = 0.11
"""The sigma, in radians, past which a heading is in doubt: 20° is then within reach."""

DISAGREEMENT = 20.0  # squared Mahalanobis distance between a fix and the track
_LENT_RISE = 0.015  # m; less moves a fix by millimetres
_FAR_MOUNT = 0.2  # m from the stated one, which is more than a tape measure errs
_LONGEST_BLIND = 1.5  # s without odometry, before the heading is dropped
_WATCHED = 1.0  # s after a frame; beyond it, a parked robot is taken to stay parked
_VOUCHING = 1.5  # m
_SETTLING = 0.5  # m with a heading, before the filters predict as well as they will
_COVERED = 3.0  # sigmas within which a heading holds one that is far less likely
_LEVEL_MARGIN = 1.15  # the true noise lies between the levels of two filters
_BODY = slice(0, ROBOT.stop)
_LEAST_COVARIANCE = 1e-7 * np.eye(4)
_UNKNOWN_YAW = math.pi**2 / 3


class Body:
    """The pose, and the robot's errors. `size` is that of the whole state."""

    def __init__(self, site: Site, settings: TrackerSettings, trail: Trail, size: int) -> None:
        self._site, self._trail, self._max_speed = site, trail, settings.max_speed
        self._bank = Bank(size)
        self._free_axes = (np.arange(3) < site.axes).astype(float)
        self._wheeled = Wheeled(trail, self._free_axes, settings.odometry_noise)
        self._smooth = Smooth(trail, self._free_axes)
        self.check = OdometryCheck(trail, Path())
        self.is_placed = self.is_checked = False  # the light has borne its place out
        self.is_given = False  # it started from a pose, and not from a fix
        self._headed_way = 0.0
        self._blind = self._unwatched = 0.0  # s without odometry, and without a frame
        self._given: Heading | None = None  # by the last frame, on a base with no odometry
        self.take_errors({})
        self._open_motion()

    @property
    def has_odometry(self) -> bool:
        return self._trail.has_odometry

    @property
    def is_settled(self) -> bool:
        return self._headed_way > _SETTLING or not self.has_odometry

    @property
    def is_slipping(self) -> bool:
        return self.is_headed and (self._bank.weights[PUSHED] > 0.5 or self.check.misfits)

    @property
    def lag(self) -> float:
        return self._bank.mean[PLACE[LAG].start] if self.is_headed else 0.0

    @property
    def sure_lag(self) -> float:
        """The lag; but light that may not be early at all is not kept waiting for odometry."""
        lag = self.lag
        return lag if lag >= 0 or -lag > SURE_LAG * self._bank.sigma(PLACE[LAG].start) else 0.0

    @property
    def mean_pose(self) -> Array:
        return self._bank.mean[: YAW + 1]

    @property
    def rise(self) -> float:
        """How far above a fixed height the photodiode has been shown to be, to a centimetre."""
        index = PLACE[HEIGHT].start
        rise = float(self._bank.mean[index])
        shown = abs(rise) > _LENT_RISE and abs(rise) > 3 * self._bank.sigma(index)
        return round(rise, 2) if shown else 0.0

    @property
    def errors(self) -> Errors:
        return errors_in(self._bank)

    def take_errors(self, errors: Errors) -> None:
        """Those that are not given are forgotten."""
        for error in ERRORS:
            mean, sigma = errors.get(error.name, (0.0, error.sigma))
            self._bank.reset(PLACE[error], mean, np.square(sigma))

    def start(self, position: Array, covariance: Array, yaw: tuple[float, float] | None) -> None:
        """Put the base here, with a yaw and its sigma if they are known."""
        self._open_motion()
        self._bank.reset(POSITION, position, 0.0)
        self._bank.covariances[:, POSITION, POSITION] = covariance * np.outer(
            *[self._free_axes] * 2
        )
        self.is_placed = True
        if yaw and not self.check.is_lying:
            self._bank.reset(YAW, yaw[0], yaw[1] ** 2)
            self.is_headed = self.was_firm = True

    def start_at(
        self, seen: Estimate, frame: Frame, yaw: tuple[float, float] | None, widening: float = 9
    ) -> None:
        """Put the photodiode at a fix. It is widened where its frame is about to be fused too."""
        self.start(seen.position, widening * seen.covariance, yaw)
        self._take_heading(frame)
        self._keep_photodiode(Sensor(seen.position, np.eye(3, self._bank.size)), frame)
        self.is_checked, self.is_given = True, False

    def _moved(self, seconds: float, step: Step | None) -> tuple[float, float]:
        """Returns the seconds and the metres that count as gone."""
        if step and step.parked:
            seconds = min(seconds, max(_WATCHED - self._unwatched, 0.0))
            step = step._replace(seconds=seconds)
        blind, self._blind = self._blind, 0.0 if step else self._blind + seconds
        if self.is_headed and self._blind > _LONGEST_BLIND:
            self._open_motion()
        distance = step.distance if step else seconds * self._max_speed / 2
        if not self.is_headed:
            self._smooth.move(self._bank, seconds, None if self.check.is_lying else step)
            distance = seconds * math.hypot(*self._bank.mean[VELOCITY])
        elif step:
            self._wheeled.move(self._bank, step)
            self._headed_way += distance
        else:
            # Speed persists, so the variance grows with the square of the time.
            growth = seconds * (seconds + 2 * blind)
            self._wheeled.loosen(
                self._bank, growth * (self._max_speed / 2) ** 2, growth * UNSEEN_TURN_RATE**2
            )
        self._unwatched += seconds
        return seconds, distance

    def photodiode(self, frame: Frame) -> Estimate:
        """Where the track has the photodiode at a frame."""
        return self._at(self._sensor(frame))

    def misplacement(self, frame: Frame) -> Array | None:
        """How far (3,) a frame's own fix is off by the lag and the mount, if either is notable."""
        mean = self._bank.mean
        if not (shown := [error for error in (LAG, MOUNT) if self._is_shown(error, mean)]):
            return None
        stated = mean.copy()
        for error in shown:
            stated[PLACE[error]] = 0
        taken, assumed = (
            self._wheeled.sensor(each, self._mount(frame), frame.stamp) for each in (mean, stated)
        )
        return (taken.value - assumed.value)[:3]

    def agrees(self, seen: Estimate, frame: Frame) -> bool:
        return self.surprise(seen, self.photodiode(frame)) <= DISAGREEMENT

    def surprise(self, seen: Estimate, predicted: Estimate) -> float:
        """The squared Mahalanobis distance between two places of the photodiode."""
        axes = self._site.axes
        gap, spread = seen.position - predicted.position, seen.covariance + predicted.covariance
        if axes == 3:
            return float(gap @ np.linalg.solve(spread, gap))
        (x, y, _), ((a, b, _), (_, d, _), _) = gap.tolist(), spread.tolist()
        return (d * x * x - 2 * b * x * y + a * y * y) / (a * d - b * b)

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
        lag, mount = PLACE[LAG].start, PLACE[MOUNT]
        if self.is_headed:
            if self.check.other_turn and not self.was_firm:
                covariance[YAW, YAW] += FIRM_YAW**2 + (self.check.other_turn / _COVERED) ** 2
                swing = self.check.path.arm * min(self.check.other_turn, 2) / 2
                covariance[:2, :2] += swing**2 * np.eye(2)
            elif not self.was_firm and covariance[YAW, YAW] < (2 * FIRM_YAW) ** 2:
                # A heading may seem sure too soon, but not after it has held for some way.
                limit = FIRM_YAW if self._headed_way > _VOUCHING else FIRM_YAW / 2.5
                self.was_firm = likeliest(self._bank, sure=True)[1][YAW, YAW] < limit**2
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
        height, rise = PLACE[HEIGHT].start, self.rise
        pose[2] += rise
        covariance[2, 2] += (whole[height, height] + (mean[height] - rise) ** 2) * (
            self._site.axes == 2
        )
        pose[YAW] = math.remainder(pose[YAW], math.tau)
        return pose, (covariance + covariance.T) / 2 + _LEAST_COVARIANCE

    def _sensor(self, frame: Frame) -> Sensor:
        given = self._bank.mean, self._mount(frame), frame.stamp
        if self.is_headed:
            return self._wheeled.sensor(*given, self._bank.sigma(PLACE[LAG].start))
        return self._smooth.sensor(*given)

    def _at(self, sensor: Sensor) -> Estimate:
        jacobian = sensor.jacobian[:3, : ROBOT.stop]
        return Estimate(
            sensor.value[:3], jacobian.dot(self._bank.mixture(_BODY)[1]).dot(jacobian.T)
        )

    def _is_shown(self, error: RobotError, mean: Array) -> bool:
        place = PLACE[error]
        value = mean[place].tolist()
        return is_shown(error, value, 0.0) and is_shown(error, value, self._bank.sigma(place.start))

    def _speed(self, mean: Array) -> float:
        """By odometry or by the light, since either may be the late one."""
        return max(self._trail.speed, math.hypot(*mean[VELOCITY]))

    def _mount(self, frame: Frame) -> Array:
        return frame.levelled_mount(self._site.receiver)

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
        self.is_headed = self.was_firm = False  # its heading has been beyond doubt since

    def _keep_photodiode(self, before: Sensor, frame: Frame) -> None:
        """Move the base so that the photodiode stays where it was under the model before."""
        after = self._sensor(frame)
        jacobian = before.jacobian[:3] - after.jacobian[:3] + np.eye(3, self._bank.size)
        self._bank.means[:, POSITION] += (before.value[:3] - after.value[:3]) * self._free_axes
        self._bank.transform(POSITION, jacobian * self._free_axes[:, None])

    def _keep_unshown(self, about: Array, before: Sensor, frame: Frame) -> None:
        """Keep what is known of the photodiode as the readings gave it, under the new estimate.

        Else each correction would pass for a change of course, which shows the lag and the mount.
        """
        bank = self._bank
        for error in MOUNT, LAG:
            index = PLACE[error].start
            unshown = bank.weights.dot(bank.covariances[:, index, index]) > error.notable**2
            if unshown and np.count_nonzero(before.jacobian[:2, index]):
                after = self._sensor(frame)
                measured = before.value[:3] + before.jacobian[:3] @ (bank.mean - about)
                bank.means[:, :2] += (measured - after.value[:3])[:2]
                bank.transform(
                    slice(2), np.eye(2, bank.size) + (before.jacobian - after.jacobian)[:2]
                )
                return

    def _check_odometry(self, frame: Frame, places: list[Estimate], seconds: float) -> None:
        """Where the filters are unsure or strained, ask the path for the heading."""
        bank, yaw = self._bank, self.yaw()
        moved = self.check.path.add(self._trail, frame.stamp, places, self._mount(frame))
        if yaw is None and frame.mount and frame.mount.one_of_several and not self.check.is_lying:
            self._face_as_seen(frame)
        pushed = yaw is not None and self.check.is_pushed_on(bank.weights[PUSHED], seconds)
        strained = yaw is None or yaw[1] > FIRM_YAW or is_strained(bank)
        fit = self.check.heading() if moved and strained else None
        self.check.misfits &= bool(strained)
        if moved and yaw and math.hypot(*bank.mean[PLACE[MOUNT]]) > _FAR_MOUNT:
            # A base that is taken to face backwards has its photodiode on the wrong side.
            self.check.try_signs()
        if moved and (yaw or fit) and not self.was_firm:
            self.check.weigh_sideways()
        if fit and yaw and not is_outdone(bank, fit):
            fit = None
        if fit or (yaw and (pushed or self.check.is_lying)):
            self._change_model(frame, fit)

    def _face_as_seen(self, frame: Frame) -> None:
        """Photodiodes that are apart on the base show its heading, even at rest."""
        (cos, sin), covariance = self._bank.mixture(FACING)
        variance = covariance.trace() / 2 / max(cos**2 + sin**2, 1e-9)
        if variance < FIRM_YAW**2 and abs(math.hypot(cos, sin) - 1) < 3 * FIRM_YAW:
            before = self._sensor(frame)
            self._bank.reset(YAW, math.atan2(sin, cos), variance)
            self.is_headed = self.was_firm = True
            self._keep_photodiode(before, frame)

    def _change_model(self, frame: Frame, fit: PathFit | None) -> None:
        """Take the heading and the errors of a fit, or with none, drop the heading."""
        bank = self._bank
        before = self._sensor(frame)
        # The base moves to the photodiode first, so that it keeps nothing of what is forgotten.
        bank.means[:, POSITION] += (before.value[:3] - bank.mean[POSITION]) * self._free_axes
        bank.transform(POSITION, before.jacobian[:3] * self._free_axes[:, None])
        relearn(bank, fit, forget=self.is_headed)
        if self.is_headed and (self.check.other_turn is not None or self.check.path.goes_sideways):
            self.check.other_turn, self.was_firm = FIRM_YAW, False  # y may be reversed after all
        if fit:
            self.is_headed = True
        else:
            self._open_motion()
        self._keep_photodiode(Sensor(before.value, np.eye(3, bank.size)), frame)
