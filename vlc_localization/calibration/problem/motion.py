"""The factors that hold a chain of poses together: odometry, or else a constant velocity."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ...model.types import Array
from .measurements import turned
from .solver import POSE, Prior, Rows, Slope, State

WHEELS = "wheels"
"""The odometry's errors: of distance and of turns, as shares; drift in rad/m and in rad/s."""

WHEEL_PRIOR = Prior(np.array([0.3, 0.2, 0.03, 0.001]))

_TAIL = 4.0  # a slip of the wheels pulls little
_MIN_SIGMA = 2e-4  # m and rad, of a step
_TURN_ARM = 0.1  # m that a radian of turning counts for, in slip


@dataclass(frozen=True, eq=False)
class Motion:
    """Rows whose variance is `parts` (R, K) @ `levels`² (K,). The levels are learnt."""

    first: Array  # (M,): the first pose of each link
    parts: Array
    levels: Array

    def __call__(self, state: State, free: Collection[str]) -> Rows:
        raise NotImplementedError

    def sigma(self) -> Array:
        return np.sqrt(self.parts @ self.levels**2 + _MIN_SIGMA**2)

    def with_its_noise(self, state: State, left: Array) -> "Motion":
        """With the levels that its residuals show, by variance component estimation.

        `left` (R,) is the share of each row's noise that the fit leaves in its residual.
        """
        raw = np.square(self(state, ()).residual)
        squares = raw * (_TAIL + 1) / (_TAIL + raw)
        shares = self.parts * self.levels**2 / self.sigma()[:, None] ** 2
        # A prior of one row that fits keeps a level as it is where no row shows it.
        ratio = (squares @ shares + 1) / (left @ shares + 1)
        return replace(self, levels=(self.levels * ratio.clip(0.1, 25) ** 0.5).clip(1e-3, 10))


@dataclass(frozen=True, eq=False)
class Wheels(Motion):
    """Four rows a link: along, across, up, and the turn."""

    steps: Array  # (M, 4), each in the frame of its first pose
    seconds: Array  # (M,)

    @classmethod
    def of(cls, stamps: Array, odometry: Array, linked: Array) -> "Wheels":
        """From poses (N, 4) with an unwrapped yaw, of which `linked` (N - 1,) lead to the next."""
        first = np.flatnonzero(linked)
        steps = turned(np.diff(odometry, axis=0), -odometry[:-1, 3])[first]
        distance, turn = np.hypot(*steps[:, :2].T), np.abs(steps[:, 3])
        parts = np.zeros((len(first), 4, 5))
        parts[:, [0, 1, 2], [0, 1, 2]] = (distance + _TURN_ARM * turn)[:, None]
        parts[:, 3, 3], parts[:, 3, 4] = distance, turn
        levels = np.array([0.02, 0.02, 0.01, 0.02, 0.03])
        return cls(first, parts.reshape(-1, 5), levels, steps, np.diff(stamps)[first].clip(0))

    def corrected(self, errors: Array) -> tuple[Array, Array]:
        """The steps (M, 4) less these errors, and the slopes (M, 3) of the turn by its errors."""
        causes = np.column_stack([self.steps[:, 3], self.steps[:, 0], self.seconds])
        steps = self.steps * [1 + errors[0], 1 + errors[0], 1, 1]
        steps[:, 3] += causes @ errors[1:]
        return steps, causes

    def __call__(self, state: State, free: Collection[str]) -> Rows:
        before, after = state[POSE][self.first], state[POSE][self.first + 1]
        steps, causes = self.corrected(state[WHEELS])
        # An error in the turn also swings the travel, by half as much.
        yaw = (before[:, 3] + after[:, 3] - self.steps[:, 3]) / 2
        moved, sigma = turned(after - before, -yaw), self.sigma()
        rows = Rows((moved - steps).ravel() / sigma, 1.0, _TAIL)
        if not free:
            return rows
        by_pose = np.zeros((len(yaw), 4, 2, 4))
        by_pose[:, 0, 1, 0] = by_pose[:, 1, 1, 1] = np.cos(yaw)
        by_pose[:, 0, 1, 1], by_pose[:, 1, 1, 0] = np.sin(yaw), -np.sin(yaw)
        by_pose[:, 2, 1, 2] = by_pose[:, 3, 1, 3] = 1
        by_pose[:, :, 0] = -by_pose[:, :, 1]
        swing = np.column_stack([moved[:, 1], -moved[:, 0]])
        by_pose[:, :2, :, 3] = swing[..., None] / 2
        by_error = np.zeros((len(yaw), 4, 4))
        by_error[:, :2, 0], by_error[:, 3, 1:] = -self.steps[:, :2], -causes
        index = np.repeat(4 * self.first, 4)[:, None] + np.arange(8)
        slopes = (
            Slope(POSE, by_pose.reshape(-1, 8) / sigma[:, None], index),
            Slope(WHEELS, by_error.reshape(-1, 4) / sigma[:, None]),
        )
        return rows._replace(slopes=slopes)


@dataclass(frozen=True, eq=False)
class ConstantVelocity(Motion):
    """Three rows for each three poses in a row: the change of velocity along x, y and z."""

    weights: Array  # (M, 3), of the three poses

    @classmethod
    def of(cls, stamps: Array, linked: Array) -> "ConstantVelocity":
        seconds = np.diff(stamps)
        linked = linked & (seconds > 1e-6)
        first = np.flatnonzero(linked[:-1] & linked[1:])
        early, late = seconds[first], seconds[first + 1]
        parts = ((early + late) / 3)[:, None, None] * np.array([[1, 0], [1, 0], [0, 1]])
        weights = np.column_stack([1 / early, -1 / early - 1 / late, 1 / late])
        return cls(first, parts.reshape(-1, 2), np.array([0.3, 0.3]), weights)

    def __call__(self, state: State, free: Collection[str]) -> Rows:
        index = (4 * self.first[:, None] + np.arange(3)).reshape(-1, 1) + 4 * np.arange(3)
        values = np.repeat(self.weights, 3, axis=0) / self.sigma()[:, None]
        residual = (values * state[POSE].ravel()[index]).sum(axis=1)
        return Rows(residual, 1.0, _TAIL, [Slope(POSE, values, index)])
