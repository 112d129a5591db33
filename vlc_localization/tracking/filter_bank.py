"""Kalman filters for a wheeled base that differ only in how far they trust odometry.

They are mixed by how well each predicts the light (an interacting multiple model), so precise
and slipping wheels both get an honest covariance with no tuning.

Heading is the pair (cos, sin). Motion and mount are linear in it, so the filters can start with
no idea of it. Once it is narrow it is *locked* to the unit circle, and acts as an angle.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.attitude import UNKNOWN_HEADING, Heading, heading_jacobian
from ..model.frame import Odometry
from ..model.types import Array

POSITION, HEADING = slice(0, 3), slice(3, 5)
SCALE, DRIFT, TURN_SCALE, GAIN = 5, 6, 7, 8
SIZE = 9

# For each filter: its long-run share, and its noise in m and in rad after one metre or radian.
_SHARE = np.array([0.2, 0.15, 0.25, 0.2, 0.15, 0.05])
_POSITION_NOISE = np.array([0.0001, 0.0015, 0.005, 0.013, 0.04, 0.15])
_HEADING_NOISE = np.array([0.0001, 0.002, 0.006, 0.015, 0.045, 0.15])
_PUSH_VARIANCE = np.array([1e-9, 1e-7, 1e-6, 1e-6, 1e-5, 3e-3])  # m² a second, moving or not
_SWITCHES_PER_METRE, _SWITCHES_PER_SECOND = 0.01, 0.001
_ODOMETRY_ERRORS = np.array([0.03, 0.02, 0.02])  # of scale, of rad a metre, of turn scale
_ERROR_LIFETIME = np.array([1e5, 5e3, 1e3, 300.0, 100.0, 100.0])[:, None]  # m
_GAIN_VARIANCE_PER_SECOND = 0.01
_LOCK_VARIANCE, _UNLOCK_VARIANCE = 0.05, 0.4
_LEFT = np.array([[0.0, 1.0], [-1.0, 0.0]])  # turns row vectors by a right angle
_IDENTITY = np.eye(SIZE)
_IDENTITIES = np.tile(_IDENTITY, (len(_SHARE), 1, 1))


class Update(NamedTuple):
    """The filters after some readings, and the readings' −2 log likelihood."""

    means: Array
    covariances: Array
    weights: Array
    misfit: float


class FilterBank:
    """Means (M, 9), covariances (M, 9, 9) and probabilities (M,) of the filters."""

    def __init__(self, known_height: bool, unknown_gain: bool, noise_factor: float) -> None:
        self._free_axes = np.array([1.0, 1.0, 0.0 if known_height else 0.25])
        self._unknown_gain = unknown_gain
        self._position_variance = (noise_factor * _POSITION_NOISE) ** 2
        self._heading_variance = (noise_factor * _HEADING_NOISE) ** 2
        self.means = np.zeros((len(_SHARE), SIZE))
        self.covariances = np.zeros((len(_SHARE), SIZE, SIZE))
        self.weights = _SHARE.copy()
        self.locked = False
        self._mixture: tuple[Array, Array] | None = None

    def start(self, position: Array, covariance: Array, mount: Array, heading: Heading) -> None:
        """Start again, with the point `mount` of the levelled base at `position`."""
        mean, spread = np.zeros(SIZE), np.zeros((SIZE, SIZE))
        mean[POSITION], spread[POSITION, POSITION] = position, covariance
        mean[HEADING], spread[HEADING, HEADING] = heading.mean, heading.covariance
        errors = np.arange(SCALE, GAIN)
        spread[errors, errors], spread[GAIN, GAIN] = _ODOMETRY_ERRORS**2, self._unknown_gain
        to_base = np.eye(SIZE)
        to_base[:2, HEADING] = -heading_jacobian(mount)
        self.means[:] = to_base @ mean
        self.means[:, 2] -= mount[2]
        self.covariances[:] = to_base @ spread @ to_base.T
        self.weights, self.locked, self._mixture = _SHARE.copy(), False, None
        self._lock_if_narrow()

    def mixture(self) -> tuple[Array, Array]:
        """The mean (9,) and covariance (9, 9) over all filters."""
        if self._mixture is None:
            means, covariances = self._mixed(self.weights[None])
            self._mixture = means[0], covariances[0]
        return self._mixture

    @property
    def slipping(self) -> bool:
        """Whether only the loosest filter explains the light."""
        return bool(self.weights[-1] > 0.9)

    def heading(self) -> Heading:
        """The heading, or unknown until it is locked."""
        if not self.locked:
            return UNKNOWN_HEADING
        pose, covariance = self.pose()
        return Heading.from_yaw(pose[3], covariance[3, 3])

    def pose(self) -> tuple[Array, Array]:
        """x, y, z and yaw, and their covariance (4, 4)."""
        mean, covariance = self.mixture()
        cos, sin = mean[HEADING].tolist()
        to_pose = np.eye(4, SIZE)
        to_pose[3, HEADING] = np.array([-sin, cos]) / max(cos**2 + sin**2, 0.25)
        covariance = to_pose @ covariance @ to_pose.T
        if not self.locked:
            covariance[3], covariance[:, 3] = 0, 0
            covariance[3, 3] = math.pi**2 / 3
        return np.append(mean[POSITION], math.atan2(sin, cos)), covariance

    def move(self, step: Odometry, seconds: float) -> None:
        """Apply a step of odometry, given in the base's frame at its start."""
        distance = math.hypot(step.x, step.y)
        self._switch(_SWITCHES_PER_METRE * distance + _SWITCHES_PER_SECOND * seconds)
        means, by_heading = self.means, heading_jacobian(np.array([step.x, step.y]))
        travel = means[:, HEADING] @ by_heading.T
        forward = math.copysign(distance, step.x)
        turn = step.yaw * (1 + means[:, TURN_SCALE]) + forward * means[:, DRIFT]
        jacobian = self._turning(turn)
        means[:, :2] += travel * (1 + means[:, SCALE, None])
        means[:, HEADING] = (jacobian[:, HEADING, HEADING] @ means[:, HEADING, None])[..., 0]
        tangent = means[:, HEADING] @ _LEFT
        jacobian[:, :2, HEADING] = by_heading * (1 + means[:, SCALE, None, None])
        jacobian[:, :2, SCALE] = travel
        jacobian[:, HEADING, DRIFT] = tangent * forward
        jacobian[:, HEADING, TURN_SCALE] = tangent * step.yaw
        self._transform(jacobian)
        motion = distance + abs(step.yaw)
        noise = np.zeros(means.shape)
        wander = self._position_variance * (distance + 0.1 * abs(step.yaw))
        noise[:, POSITION] = np.outer(wander + _PUSH_VARIANCE * seconds, self._free_axes)
        noise[:, SCALE:GAIN] = _ODOMETRY_ERRORS**2 * (distance / _ERROR_LIFETIME)
        noise[:, GAIN] = self._unknown_gain * _GAIN_VARIANCE_PER_SECOND * seconds
        self._add_variances(noise)
        self._blur_heading(self._heading_variance * motion)

    def loosen(self, position_variance: float, heading_variance: float) -> None:
        """Allow for motion that nothing measured."""
        noise = np.zeros(self.means.shape)
        noise[:, POSITION] = position_variance * self._free_axes
        noise[:, GAIN] = self._unknown_gain * position_variance
        self._add_variances(noise)
        self._blur_heading(np.full(len(noise), heading_variance))

    def updated(self, about: Array, gradient: Array, residual: Array) -> Update:
        """The result of whitened readings, linearised at `about` (9,)."""
        innovation = residual - (self.means - about) @ gradient
        slope = innovation @ gradient.T
        gained = _IDENTITY + self.covariances @ (gradient @ gradient.T)
        covariances = np.linalg.solve(gained, self.covariances)
        shift = (covariances @ slope[..., None])[..., 0]
        cost = (innovation**2).sum(axis=1) - (shift * slope).sum(axis=1)
        cost += np.linalg.slogdet(gained)[1]
        weights = self.weights * np.exp((cost.min() - cost) / 2) + 1e-12
        covariances = (covariances + covariances.swapaxes(1, 2)) / 2
        total = weights.sum()
        misfit = cost.min() - 2 * math.log(total)
        return Update(self.means + shift, covariances, weights / total, misfit)

    def accept(self, update: Update) -> None:
        """Take over the result of `updated`."""
        before = self.means[:, HEADING]
        self.means, self.covariances, self.weights, _ = update
        self._mixture = None
        if self.locked:
            self._follow_circle(before)
        else:
            self._lock_if_narrow()

    def _switch(self, expected_switches: float) -> None:
        chance = -math.expm1(-expected_switches)
        flow = ((1 - chance) * np.eye(len(_SHARE)) + chance * _SHARE[:, None]) * self.weights
        self.weights = flow.sum(axis=1)
        self.means, self.covariances = self._mixed(flow / self.weights[:, None])

    def _mixed(self, shares: Array) -> tuple[Array, Array]:
        means = shares @ self.means
        apart = self.means - means[:, None]
        within = (shares @ self.covariances.reshape(len(_SHARE), -1)).reshape(-1, SIZE, SIZE)
        return means, within + (apart * shares[..., None]).swapaxes(1, 2) @ apart

    def _turning(self, angle: Array) -> Array:
        jacobian = _IDENTITIES.copy()
        jacobian[:, 3, 3] = jacobian[:, 4, 4] = np.cos(angle)
        jacobian[:, 4, 3] = np.sin(angle)
        jacobian[:, 3, 4] = -jacobian[:, 4, 3]
        return jacobian

    def _transform(self, jacobian: Array) -> None:
        self._mixture = None
        self.covariances = jacobian @ self.covariances @ jacobian.swapaxes(1, 2)

    def _add_variances(self, variances: Array) -> None:
        self.covariances += variances[:, None] * _IDENTITY

    def _blur_heading(self, variance: Array) -> None:
        self._mixture = None
        if self.locked:
            tangent = self.means[:, HEADING] @ _LEFT
            spread = self.covariances[:, HEADING, HEADING]
            total = spread[:, 0, 0] + spread[:, 1, 1]
            if self.weights @ (total + variance) < _UNLOCK_VARIANCE:
                spread += variance[:, None, None] * tangent[:, :, None] * tangent[:, None]
                return
            self.locked = False
        # Fade toward the mean and covariance of a heading that is unknown.
        kept = np.exp(-variance / 2)
        scale = np.ones(self.means.shape)
        scale[:, HEADING] = kept[:, None]
        self.means *= scale
        self.covariances *= scale[:, :, None] * scale[:, None]
        self.covariances[:, HEADING, HEADING] += (1 - kept**2)[:, None, None] * np.eye(2) / 2

    def _lock_if_narrow(self) -> None:
        mean, covariance = self.mixture()
        variance, length = covariance[HEADING, HEADING].trace(), np.linalg.norm(mean[HEADING])
        if variance > 2 * _LOCK_VARIANCE:
            return
        if abs(length - 1) > 4 * math.sqrt(variance) + 0.1:
            # The wheels turn but the robot does not follow, so they tell nothing of heading.
            self._blur_heading(np.full(len(_SHARE), 1.0))
        elif length > 0.6:
            radial = np.zeros((SIZE, 1))
            radial[HEADING, 0] = mean[HEADING] / length
            sigma = variance + 1e-3
            update = self.updated(mean, radial / sigma, np.array([1 - length]) / sigma)
            self.means, self.covariances, self.locked = update.means, update.covariances, True
            self._follow_circle(np.tile(mean[HEADING], (len(_SHARE), 1)))

    def _follow_circle(self, before: Array) -> None:
        """Put the heading back on the circle, and turn its covariance along with it."""
        after = self.means[:, HEADING]
        after /= np.hypot(after[:, :1], after[:, 1:])
        old, new = before @ _LEFT / np.hypot(before[:, :1], before[:, 1:]), after @ _LEFT
        jacobian = _IDENTITIES.copy()
        jacobian[:, HEADING, HEADING] = new[:, :, None] * old[:, None]
        self._transform(jacobian)
